use dmalab_numerics::calibrate::{Options, calibrate, ladder};
use dmalab_numerics::model::*;

use crate::antenna::{Antenna, SNR_DB};
use crate::assert_refused;

fn reflection_zeta_db(antenna: &mut Antenna, model: &Model) -> f64 {
    Accuracy::of_reflections(model, &antenna.random_data(300))
        .unwrap()
        .zeta_db
}

fn changed(antenna: &Antenna, data: &Dataset, change: impl Fn(usize, &mut Sample)) -> Dataset {
    antenna.dataset(
        data.samples()
            .iter()
            .cloned()
            .enumerate()
            .map(|(index, mut sample)| {
                change(index, &mut sample);
                sample
            }),
    )
}

#[test]
fn the_papers_plan_gives_the_model_and_the_dead_elements() {
    let mut antenna = Antenna::new(24, 4, 2, 1);
    antenna.dead = vec![3, 17];
    let mut antenna = antenna.with_noise(SNR_DB);
    let flips = (0..24).map(|element| Control::single_flip(24, element));
    let controls = [Control::all_off(24)]
        .into_iter()
        .chain(flips)
        .chain(antenna.controls(300))
        .collect();
    let calibration = calibrate(&antenna.measure(controls), &Options::default()).unwrap();
    let report = calibration.report;
    assert_eq!(
        (report.converged, &report.dead_elements[..]),
        (true, &[4, 18][..]),
        "{report:?}"
    );
    let (reflections, channels) = (
        reflection_zeta_db(&mut antenna, &calibration.model),
        antenna.score(&calibration.model).zeta_db,
    );
    assert!(
        reflections > 42.4 && channels > 42.4,
        "{reflections}, {channels}"
    );
    assert!(
        (report.expected_reflection_zeta_db.unwrap() - reflections).abs() < 0.7,
        "{reflections}, {report:?}"
    );
    assert!(
        (report.expected_channel_zeta_db.unwrap() - channels).abs() < 0.7,
        "{channels}, {report:?}"
    );
}

#[test]
fn exact_reflections_alone_give_an_exact_model() {
    let mut antenna = Antenna::new(12, 3, 1, 2);
    let data = antenna.measure(ladder(12, 120, 0));
    let calibration = calibrate(
        &changed(&antenna, &data, |_, sample| sample.h = None),
        &Options::default(),
    )
    .unwrap();
    assert!(
        calibration.report.converged && calibration.report.dead_elements.is_empty(),
        "{:?}",
        calibration.report
    );
    assert!(calibration.model.a.is_none());
    assert!(reflection_zeta_db(&mut antenna, &calibration.model) > 100.0);
}

#[test]
fn users_beyond_the_joint_fit_and_samples_without_reflections_are_served() {
    let mut antenna = Antenna::new(12, 3, 40, 3).with_noise(SNR_DB);
    let data = antenna.random_data(900);
    let data = changed(&antenna, &data, |index, sample| {
        sample.r = sample.r.take().filter(|_| index % 2 == 0)
    });
    let calibration = calibrate(&data, &Options::default()).unwrap();
    assert!(
        antenna.score(&calibration.model).zeta_db > 42.8,
        "{:?}",
        calibration.report
    );
}

#[test]
fn a_single_feed_is_enough() {
    let mut antenna = Antenna::new(8, 1, 1, 4).with_noise(SNR_DB);
    let calibration = calibrate(&antenna.measure(ladder(8, 400, 0)), &Options::default()).unwrap();
    assert!(
        calibration.report.converged && antenna.score(&calibration.model).zeta_db > 41.0,
        "{:?}",
        calibration.report
    );
}

#[test]
fn a_stale_start_does_no_harm() {
    let mut antenna = Antenna::new(16, 4, 1, 5).with_noise(SNR_DB);
    let mut options = Options::default();
    options.start = Some(Antenna::new(16, 4, 1, 6).truth);
    let calibration = calibrate(&antenna.random_data(200), &options).unwrap();
    assert!(
        antenna.score(&calibration.model).zeta_db > 42.0,
        "{:?}",
        calibration.report
    );
}

#[test]
fn sweeps_under_the_wrong_vectors_do_not_converge() {
    let mut antenna = Antenna::new(16, 4, 1, 7).with_noise(SNR_DB);
    let data = antenna.random_data(200);
    let shifted = changed(&antenna, &data, |index, sample| {
        sample.control = data.samples()[(index + 1) % 200].control.clone()
    });
    let report = calibrate(&shifted, &Options::default()).unwrap().report;
    assert!(!report.converged && report.dead_elements.is_empty());
    assert!(report.problem.unwrap().contains("far above the noise"));
}

#[test]
fn unusable_data_is_refused() {
    let mut antenna = Antenna::new(16, 4, 1, 8);
    assert_refused(
        calibrate(&antenna.random_data(10), &Options::default()),
        "at least 20",
    );
    let data = antenna.random_data(100);
    assert_refused(
        calibrate(
            &changed(&antenna, &data, |_, sample| {
                (sample.r, sample.h) = (None, None)
            }),
            &Options::default(),
        ),
        "neither channels (h) nor reflections (r)",
    );
    let stuck = changed(&antenna, &data, |_, sample| {
        sample.control = sample
            .control
            .bits()
            .iter()
            .enumerate()
            .map(|(m, &on)| on || m == 1)
            .collect()
    });
    assert_refused(
        calibrate(&stuck, &Options::default()),
        "element 2 never switches",
    );
    let flat = changed(&antenna, &data, |_, sample| {
        sample.r = Some(Matrix::zeros(4, 4))
    });
    assert_refused(
        calibrate(&flat, &Options::default()),
        "the same for every configuration",
    );
}

#[test]
fn the_ladder_climbs_to_half_density() {
    let controls = ladder(100, 1000, 0);
    let density = |part: &[Control]| {
        part.iter()
            .flat_map(Control::bits)
            .filter(|&&on| on)
            .count() as f64
            / (100 * part.len()) as f64
    };
    assert!((density(&controls[..20]) - 0.06).abs() < 0.02);
    assert!((density(&controls[500..]) - 0.5).abs() < 0.01);
}

#[test]
fn an_element_that_is_dead_in_the_start_can_come_to_life() {
    let mut antenna = Antenna::new(24, 4, 2, 1);
    antenna.dead = vec![3];
    let mut antenna = antenna.with_noise(SNR_DB);
    let mut options = Options::default();
    options.start = Some(
        calibrate(&antenna.random_data(300), &options)
            .unwrap()
            .model,
    );
    antenna.dead.clear();
    let calibration = calibrate(&antenna.random_data(300), &options).unwrap();
    assert!(calibration.report.dead_elements.is_empty());
    antenna.assert_calibrated(&calibration, 42.0);
}

/// From 72 elements on, a fit starts in single precision.
#[test]
fn a_large_fit_is_as_exact_as_its_data_in_any_units() {
    for scale in [1.0, 1e-4, 1e-9, 1e6] {
        let mut antenna = Antenna::new(72, 6, 2, 1);
        let truth = &mut antenna.truth;
        for (block, factor) in [
            (&mut truth.b, f64::sqrt(scale)),
            (&mut truth.r0, scale),
            (&mut truth.h0, f64::sqrt(scale)),
        ] {
            (block.as_mut().unwrap().values_mut().iter_mut()).for_each(|value| *value *= factor);
        }
        let calibration = calibrate(&antenna.random_data(300), &Options::default()).unwrap();
        let zeta_db = antenna.score(&calibration.model).zeta_db;
        assert!(
            calibration.report.converged && zeta_db > 140.0,
            "{zeta_db} dB at {scale}: {:?}",
            calibration.report
        );
    }
}
