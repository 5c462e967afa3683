//! Encodings, and the messages about TOML files.

use dmalab_formats::{decode_text, parse_toml};

use crate::assert_refused;

#[test]
fn every_way_of_saving_gives_the_same_text() {
    let clean = "a = \"Größe 📡\"\nb = 2\n";
    for ending in ["\n", "\r\n", "\r", "\r\r\n"] {
        for mark in ["", "\u{FEFF}"] {
            let text = format!("{mark}{}", clean.replace('\n', ending));
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode_text(bytes).unwrap(), clean);
            }
        }
    }
    assert_refused(decode_text(b"PK\x03\x04"), &["workbook", "CSV"]);
}

#[derive(Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Plan {
    name: Option<String>,
    #[serde(default)]
    positions: Vec<Position>,
}

#[derive(Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Position {
    x_mm: f64,
}

fn plan(bytes: &[u8]) -> dmalab_formats::Result<Plan> {
    parse_toml(&decode_text(bytes)?)
}

#[test]
fn a_legacy_code_page_matters_only_in_values() {
    let read = plan(b"# 5 \xB5m\nname = 'a'\n[[positions]]\nx_mm = 2").unwrap();
    assert_eq!(
        (read.name.as_deref(), read.positions[0].x_mm),
        (Some("a"), 2.0)
    );
    assert_refused(plan(b"\nname = 'Gr\xF6\xDFe'"), &["line 2", "UTF-8"]);
}

#[test]
fn toml_errors_give_line_key_and_advice() {
    let cases: [(&str, &[&str]); 7] = [
        (
            "[[positions]]\nx_mm = 1\n[[positions]]\nx_mm = 'far'",
            &["line 4", "`positions[2].x_mm`", "a number"],
        ),
        ("\n[[positions]]\n", &["line 2", "missing key `x_mm`"]),
        (
            "\n\nName = 'a'",
            &["line 3", "unknown key `Name`", "lower case"],
        ),
        ("[[positions]]\nx_mm = 1,5", &["line 2", "`x_mm`", "point"]),
        ("name = “a”", &["line 1", "curly quotes"]),
        ("name = \"C:\\data\"", &["line 1", "single quotes"]),
        ("My plan\nname = 'a'", &["line 1", "with #"]),
    ];
    for (text, phrases) in cases {
        assert_refused(plan(text.as_bytes()), phrases);
    }
}
