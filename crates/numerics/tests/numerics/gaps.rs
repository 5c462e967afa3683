//! Configurations in which some pairs of elements never take all four joint states.

use dmalab_numerics::calibrate::{Options, calibrate};
use dmalab_numerics::model::Control;

use crate::antenna::{Antenna, SNR_DB};

/// Makes the second element of one pair in six obey `rule(first, second)`.
fn tied(control: &Control, rule: fn(u8, u8) -> u8) -> Control {
    let mut states: Vec<u8> = control.states().collect();
    for pair in states.as_chunks_mut::<2>().0.iter_mut().step_by(6) {
        pair[1] = rule(pair[0], pair[1]);
    }
    Control::from_states(states)
}

#[test]
fn a_coupling_that_no_sweep_shows_is_counted_as_error_and_named() {
    type Rule = fn(u8, u8) -> u8;
    let rules: [(Rule, &str); 2] = [
        (|first, second| second & (1 - first), "both on"),
        (|first, second| second | (1 - first), "both off"),
    ];
    // The smaller antenna learns no prior, and solves its equations directly.
    for (elements, count) in [(24, 200), (72, 500)] {
        for (rule, case) in rules {
            let mut antenna = Antenna::new(elements, 5, 2, 1).with_noise(SNR_DB);
            let controls = antenna.controls(count);
            let data = antenna.measure(controls.iter().map(|it| tied(it, rule)).collect());
            let calibration = calibrate(&data, &Options::default()).unwrap();
            let (zeta_db, report) = (
                antenna.score(&calibration.model).zeta_db,
                calibration.report,
            );
            let claimed_db = report.expected_channel_zeta_db.unwrap();
            // The error is one draw of a few couplings. Without them the claim would be above 40 dB.
            assert!(
                zeta_db < 32.0 && (claimed_db - zeta_db).abs() < 7.0,
                "{elements}, {case}: {zeta_db} dB, {report:?}"
            );
            let named = format!(
                "elements 1 and 2 are never {case}. The coupling of such pairs, {}",
                elements / 12
            );
            assert!(report.warning.unwrap().contains(&named));
            assert!(report.forecast.is_empty() && report.findings.is_empty());
        }
    }
}

#[test]
fn the_only_sweep_that_shows_a_coupling_is_not_taken_for_wrong() {
    for seed in 0..6 {
        let mut antenna = Antenna::new(72, 7, 4, seed).with_noise(SNR_DB);
        let sparse = |index| Control::random(72, 0.05 + index as f64 / 2500.0, seed, index);
        let data = antenna.measure((0..350).map(sparse).collect());
        let report = calibrate(&data, &Options::default()).unwrap().report;
        assert!(report.converged && report.findings.is_empty(), "{report:?}");
    }
}
