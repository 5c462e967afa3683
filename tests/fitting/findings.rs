//! What the commands say of a faulty bench, and of data at another frequency.

use dmalab::model::{Complex, Control, Matrix};
use dmalab::npz::{read_model, write_dataset, write_model};
use dmalab_formats::{Array, Metadata, dataset_arrays, write_dataset_with};
use serde_json::{Value, json};

use crate::Folder;
use crate::antenna::{Antenna, SNR_DB};

fn antenna(seed: u64) -> Antenna {
    Antenna::new(12, 3, 2, seed).with_noise(SNR_DB)
}

fn kinds(report: &Value) -> Vec<&str> {
    let findings = report["findings"].as_array().unwrap().iter();
    findings
        .map(|finding| finding["kind"].as_str().unwrap())
        .collect()
}

#[test]
fn findings_follow_the_clock_and_the_model_file_keeps_the_gains() {
    let (folder, mut antenna) = (Folder::new(), antenna(0));
    let mut samples = antenna.random_data(240).samples().to_vec();
    for (index, sample) in samples.iter_mut().enumerate() {
        // The rows are in no order of time. The probe's cable was knocked in the middle.
        let time_s = (index * 7 % 240) as f64;
        let turn = Complex::cis(if time_s < 120.0 { 0.2 } else { 0.0 });
        let (h, r) = (sample.h.take().unwrap(), sample.r.take().unwrap());
        sample.h = Some(Matrix::from_fn(2, 3, |u, f| h[(u, f)] * turn));
        sample.r = Some(Matrix::from_fn(3, 3, |i, j| {
            r[(i, j)] * Complex::cis(0.1 * i as f64)
        }));
        sample.time_s = Some(time_s);
    }
    write_dataset(folder.path("data.npz"), &antenna.dataset(samples)).unwrap();
    let report = folder.succeeds("calibrate data.npz -o model.npz");
    assert_eq!(kinds(&report), ["port_mismatch", "step_change"]);
    assert_eq!(report["findings"][1]["measurements"], json!([121]));
    let model = read_model(folder.path("model.npz")).unwrap();
    assert!(antenna.score(&model).zeta_db > 42.5);
    assert_eq!(model.uncertainty.unwrap().calibration_end_s, Some(239.0));

    let score = folder.succeeds("evaluate data.npz --model model.npz");
    let zeta_db = |part: &Value| part["zeta_db"].as_f64().unwrap();
    assert!(
        zeta_db(&score) < 25.0 && zeta_db(&score["corrected"]) > 42.5,
        "{score}"
    );
    assert!(
        score["reflections"]["nmse_db"].as_f64().unwrap() < -42.0,
        "{score}"
    );
}

#[test]
fn a_refusal_has_findings_too() {
    let (folder, mut antenna) = (Folder::new(), antenna(0));
    let still = antenna.sample(Control::all_off(12), 0..2);
    let mut samples = vec![still; 100];
    (samples.iter_mut().zip(antenna.controls(100)))
        .for_each(|(sample, control)| sample.control = control);
    write_dataset(folder.path("still.npz"), &antenna.dataset(samples)).unwrap();
    write_model(folder.path("known.npz"), &antenna.coupling()).unwrap();
    for command in ["calibrate", "estimate --known known.npz"] {
        let report = folder.fails(&format!("{command} still.npz -o model.npz"), "diodes");
        assert_eq!(kinds(&report), ["no_response"]);
        let report = folder.fails(&format!("{command} absent.npz -o model.npz"), "absent.npz");
        assert_eq!(
            (&report["converged"], &report["findings"]),
            (&json!(false), &json!([]))
        );
    }
}

/// band.npz has one antenna at 18 GHz, which are also its plain keys, and another at 19 GHz.
fn write_band(folder: &Folder) -> [Antenna; 2] {
    let mut antennas = [antenna(1), antenna(2)];
    let controls = antennas[0].controls(200);
    let data = antennas
        .each_mut()
        .map(|antenna| antenna.measure(controls.clone()));
    let at = |frequency_hz| Metadata {
        frequency_hz: Some(frequency_hz),
        ..Default::default()
    };
    write_dataset_with(folder.path("low.npz"), &data[0], &at(18e9)).unwrap();
    let mut arrays = dataset_arrays(&data[0]).unwrap();
    at(18e9).add_to(&mut arrays, 2);
    arrays.insert("f", Array::real(&[2], vec![18e9, 19e9]));
    let samples = || data.iter().flat_map(|data| data.samples());
    let h = samples().flat_map(|sample| sample.h.as_ref().unwrap().values().to_vec());
    let r = samples().flat_map(|sample| sample.r.as_ref().unwrap().values().to_vec());
    arrays.insert(
        "h_by_frequency",
        Array::complex(&[2, 200, 2, 3], h.collect()),
    );
    arrays.insert(
        "r_by_frequency",
        Array::complex(&[2, 200, 3, 3], r.collect()),
    );
    arrays.write(folder.path("band.npz")).unwrap();
    antennas
}

#[test]
fn a_model_is_fitted_and_scored_at_its_own_frequency() {
    let folder = Folder::new();
    let [_, mut high] = write_band(&folder);
    folder.succeeds("calibrate band.npz --frequency-hz 19e9 -o high.npz");
    let model = read_model(folder.path("high.npz")).unwrap();
    assert!(model.frequency_hz == Some(19e9) && high.score(&model).zeta_db > 42.5);
    let zeta_db = |words: &str| folder.succeeds(words)["zeta_db"].as_f64().unwrap();
    assert!(zeta_db("evaluate band.npz --model high.npz") > 42.5);
    assert!(zeta_db("evaluate low.npz --model high.npz --frequency-hz 18e9") < 3.0);
    folder.fails(
        "evaluate low.npz --model high.npz",
        "high.npz is for 19 GHz, but low.npz is at 18 GHz",
    );
    folder.fails(
        "estimate low.npz --known high.npz -o model.npz",
        "is for 19 GHz",
    );
    folder.fails(
        "estimate band.npz --known high.npz --test low.npz -o model.npz",
        "18 GHz alone",
    );
    folder.fails(
        "calibrate low.npz --frequency-hz 19e9 -o model.npz",
        "18 GHz alone",
    );
    folder.fails(
        "calibrate band.npz --frequency-hz 18.9e9 -o model.npz",
        "nearest is 19000000000 Hz",
    );
}

/// The sweeps are from the rough virtual bench, whose elements all switch. Starts from nothing end in
/// a minimum that fits most sweeps, and the others all have element 4 on. In the second file that
/// holds for every start, since many configurations are repeated.
#[test]
fn a_false_minimum_is_not_blamed_on_an_element() {
    let folder = Folder::new();
    for data in [
        &include_bytes!("false-minimum.npz")[..],
        include_bytes!("false-minimum-repeats.npz"),
    ] {
        std::fs::write(folder.path("data.npz"), data).unwrap();
        let report = folder.succeeds("fit data.npz -o model.npz");
        assert!(
            !kinds(&report).contains(&"unreliable_element"),
            "{report:#}"
        );
        assert!(report["expected_channel_zeta_db"].as_f64().unwrap() > 41.0);
    }
}

#[test]
fn a_score_on_the_calibrations_own_sweeps_is_called_flattering() {
    let (folder, mut antenna) = (Folder::new(), antenna(1));
    for name in ["data.npz", "test.npz"] {
        write_dataset(folder.path(name), &antenna.random_data(60)).unwrap();
    }
    folder.succeeds("fit data.npz -o model.npz");
    for (name, is_own) in [("data.npz", true), ("test.npz", false)] {
        let output = std::process::Command::new(env!("CARGO_BIN_EXE_dmalab"))
            .arg("evaluate")
            .args([
                folder.path(name),
                "--model".into(),
                folder.path("model.npz"),
            ])
            .output()
            .unwrap();
        let notes = String::from_utf8(output.stderr).unwrap();
        assert_eq!(notes.contains("they flatter it"), is_own, "{notes}");
    }
}
