//! Surfaces whose coupling falls with distance, from fewer values than unknowns.

use dmalab_numerics::calibrate::{Calibration, Options, calibrate};
use dmalab_numerics::counts::Calibrating;
use dmalab_numerics::learn::{Learner, Reason, Setup, Step};
use dmalab_numerics::model::Control;

use crate::antenna::{Antenna, SNR_DB, surface_places};

const SIDE: usize = 8;
const WAVELENGTH_MM: f64 = 16.7;
/// With 3 feeds and 2 users each gives 12 values, which makes 1800 for 2348 unknowns.
const SCARCE: usize = 150;

fn lit_by_horns(seed: u64) -> Antenna {
    Antenna::surface(SIDE, 3, 2, 5.0, seed).with_noise(SNR_DB)
}

fn positions_mm() -> Vec<[f64; 3]> {
    let places = surface_places(SIDE).into_iter();
    places
        .map(|place| place.map(|it| it * WAVELENGTH_MM))
        .collect()
}

fn calibrated(antenna: &mut Antenna, count: usize, knows_positions: bool) -> Calibration {
    let mut data = antenna.random_data(count);
    if knows_positions {
        data.set_element_positions_mm(positions_mm()).unwrap();
    }
    calibrate(&data, &Options::default()).unwrap()
}

#[test]
fn fewer_values_than_unknowns_give_a_model_that_is_truly_claimed() {
    for (seed, knows_positions) in [(1, true), (2, true), (3, false)] {
        let mut antenna = lit_by_horns(seed);
        let calibration = calibrated(&mut antenna, SCARCE, knows_positions);
        let report = &calibration.report;
        assert!(
            report.dead_elements.is_empty() && (report.ceiling_db.unwrap() - SNR_DB).abs() < 1.5,
            "{report:?}"
        );
        antenna.assert_calibrated(&calibration, 20.0);
    }
}

#[test]
fn more_sweeps_bring_what_was_forecast() {
    let mut antenna = lit_by_horns(1);
    for forecast in calibrated(&mut antenna, SCARCE, true).report.forecast {
        let model = calibrated(&mut antenna, forecast.measurements, true).model;
        let zeta_db = antenna.score(&model).zeta_db;
        assert!(
            (zeta_db - forecast.zeta_db).abs() < 2.5,
            "{zeta_db} dB, {forecast:?}"
        );
    }
}

#[test]
fn a_cavity_has_no_weak_couplings_to_spare_and_fails() {
    for knows_positions in [false, true] {
        let mut antenna = Antenna::new(SIDE * SIDE, 3, 2, 1).with_noise(SNR_DB);
        let report = calibrated(&mut antenna, SCARCE, knows_positions).report;
        assert!(!report.converged, "{report:?}");
        assert!(
            report
                .problem
                .unwrap()
                .contains("too little for this antenna")
        );
    }
}

#[test]
fn feeds_among_the_elements_do_not_hide_the_far_ones() {
    let mut antenna = Antenna::surface(SIDE, 3, 2, 0.3, 1).with_noise(SNR_DB);
    let calibration = calibrated(&mut antenna, 700, false);
    assert!(calibration.report.dead_elements.is_empty());
    antenna.assert_calibrated(&calibration, 40.0);
}

#[test]
fn one_feed_among_the_elements_needs_few_more_values_than_unknowns() {
    for seed in 1..=3 {
        let mut antenna = Antenna::surface(7, 1, 1, 0.6, seed).with_noise(SNR_DB);
        let climbing = |index| Control::random(49, 0.2 + index as f64 / 3300.0, seed, index);
        let data = antenna.measure((0..1000).map(climbing).collect());
        let calibration = calibrate(&data, &Options::default()).unwrap();
        assert!(calibration.report.converged, "{:?}", calibration.report);
        assert!(antenna.score(&calibration.model).zeta_db > 28.0);
    }
}

#[test]
fn a_learner_that_knows_the_positions_stops_before_every_coupling_is_determined() {
    let mut antenna = lit_by_horns(4);
    let sweep = Calibrating::new(SIDE * SIDE, 3, 2);
    let mut learner = Learner::new(Setup {
        sweep,
        positions: 1,
        known: None,
        target_zeta_db: 25.0,
        sweep_budget: 3000,
        seed: 0,
        cancel: Default::default(),
        watch: Default::default(),
    })
    .unwrap();
    learner.set_element_positions_mm(positions_mm()).unwrap();
    let (mut batch, mut sweeps) = (Vec::new(), 0);
    let outcome = loop {
        match learner.advance(&batch).unwrap() {
            Step::Measure { controls, .. } => batch = antenna.measure(controls).samples().to_vec(),
            Step::Finished(outcome) => break outcome,
        }
        sweeps += batch.len();
    };
    assert_eq!(outcome.reason, Reason::TargetReached, "{}", outcome.message);
    let result = outcome.result.unwrap();
    let zeta_db = antenna.score(&result.model).zeta_db;
    assert!(
        zeta_db > 24.5 && result.zeta_db < zeta_db + 1.0,
        "{zeta_db} dB against {}",
        result.zeta_db
    );
    assert!(sweeps < sweep.configurations().advised / 2 + 60, "{sweeps}");
}
