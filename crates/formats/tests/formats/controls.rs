//! Tables of control vectors, as people save them.

use dmalab_formats::import::{HexOrder, Options, Variables, import};
use dmalab_formats::{Array, Arrays, Result};

use crate::assert_refused;

/// Imports a table of three rows, beside channels that need no table of their own.
fn read(table: &str, elements: Option<usize>, hex_order: Option<HexOrder>) -> Result<Vec<String>> {
    let folder = tempfile::tempdir().unwrap();
    let (path, channels) = (folder.path().join("table.csv"), folder.path().join("h.npz"));
    std::fs::write(&path, table).unwrap();
    let mut arrays = Arrays::default();
    arrays.insert("h", Array::real(&[3, 1, 1], vec![1.0; 3]));
    arrays.write(&channels)?;
    let options = Options {
        controls: Some(path),
        elements,
        hex_order,
        variables: Variables::default(),
        ..Default::default()
    };
    let data = import(channels, &options)?.data;
    Ok(data
        .samples()
        .iter()
        .map(|sample| sample.control.to_string())
        .collect())
}

#[test]
fn every_layout_gives_the_same_bits() {
    for table in [
        "0011\n1000\n0101",
        "control\n0b0011\n0b1000\n0b0101\n",
        "Run of 3 May, bench 2\n\nNo.;File Name; Bits \n1;a.s2p;'0011\n;;\n2;b.s2p;=\"1000\"\n3;c.s2p;0101\n",
        "sep=;\nconfig;note\n00 11;x\n10_00;\"a;b\"\n[0, 1, 0, 1];\n",
        "a.s2p,0011\nb.s2p,1000\nc.s2p,0101",
        "0,0,1,1\n1,0,0,0\n0,1,0,1",
        "Controls\n0 0 1 1\n1 0 0 0\n0 1 0 1",
        "# e1 e2 e3 e4\n0.0e+00 0.0e+00 1.0e+00 1.0e+00\n1.0e+00 0 0 0\n0 1 0 1",
        ",0,1,2,3\n0,0,0,1,1\n1,1,0,0,0\n2,0,1,0,1",
        "config\tE4\tE1\tE2\tE3\n1\tTRUE\tfalse\t0,0\t1,0\n2\t0\t1\t0\t0\n3\t1\t0\t1\t0",
        "bits,user,sweep,excluded,run\n0b0011,1,2,0,control\n0b1000,1,3,0,hex\n0b0101,1,4,0,v",
        "Control vector\nfile,control\nfile1,0011\nfile2,1000\nfile,control\nfile3,0101",
    ] {
        assert_eq!(
            read(table, None, None).expect(table),
            ["0011", "1000", "0101"],
            "{table}"
        );
    }
}

#[test]
fn hexadecimal_needs_its_bit_order() {
    let table = "hex\n01\nA0\n1f";
    assert_refused(
        read(table, None, None),
        &["table.csv", "line 2", "--hex-order"],
    );
    let msb = Some(HexOrder::MsbFirst);
    assert_eq!(
        read(table, None, msb).unwrap(),
        ["00000001", "10100000", "00011111"]
    );
    assert_eq!(
        read(table, None, Some(HexOrder::LsbFirst)).unwrap(),
        ["10000000", "00000101", "11111000"]
    );
    assert_eq!(
        read("0x1\n0x20\n0x0", Some(6), msb).unwrap(),
        ["000001", "100000", "000000"]
    );
    assert_refused(read("0x1\n0x20\n0x0", None, msb), &["--elements"]);
    assert_refused(read(table, Some(6), msb), &["line 3", "more than 6 bits"]);
}

#[test]
fn what_a_spreadsheet_has_made_a_number_is_refused() {
    let zeros = "0".repeat(20);
    let rounded =
        format!("bits\n101100111000101{zeros}\n110010101110011{zeros}\n100000000011111{zeros}");
    let cases: [(&str, &[&str]); 5] = [
        (
            "bits\n0b01\n1.01101E+95\n0b11",
            &["line 3", "spreadsheet", "0b"],
        ),
        (
            "n;bits\n1;1,01E+95\n2;1,1E+94\n3;1E+95",
            &["line 2", "spreadsheet"],
        ),
        (
            "bits\n1000\n11\n101",
            &["line 3 has 2 digits", "leading zeros"],
        ),
        ("bits\n100\n111\n101", &["start with 1", "--elements 3"]),
        (&rounded, &["past 15 digits"]),
    ];
    for (table, phrases) in cases {
        assert_refused(read(table, None, None), phrases);
    }
    assert_refused(read(&rounded, Some(35), None), &["past 15 digits"]);
    assert_refused(read("bits\n100\n111\n101", Some(4), None), &["3 elements"]);
    assert_eq!(
        read("bits\n100\n111\n101", Some(3), None).unwrap(),
        ["100", "111", "101"]
    );
}

#[test]
fn faults_name_their_line() {
    let cases: [(&str, &[&str]); 7] = [
        ("e1,e2\n#REF!,1\n0,1\n1,1\n0,0", &["line 2", "#REF!"]),
        (
            "e1,e2,e3\n0,1,0\n\n\n1,2,0\n0,0,0",
            &["line 5", "\"e2\"", "not 0 or 1"],
        ),
        ("bits,user\n01,1\n10,2\n11,1", &["different users"]),
        (
            "e1,e2,e4\n0,1,0\n1,1,0\n0,0,0",
            &["line 1", "e3 is missing"],
        ),
        ("bits\n0101\n01O1\n0000", &["line 3", "0 and 1"]),
        ("0,1,0\n1,1\n0,0,0", &["line 2 has 2 cells"]),
        ("bits,note\n01,a\n10,\"b\n11,c", &["line 3", "quote"]),
    ];
    for (table, phrases) in cases {
        assert_refused(read(table, None, None), phrases);
    }
}
