use dmalab_numerics::estimate::Method::{self, *};
use dmalab_numerics::estimate::{Fit, Options, Stop, check_counts, estimate};
use dmalab_numerics::model::*;
use dmalab_numerics::study::Study;
use dmalab_numerics::{Error, Result};

use crate::antenna::{Antenna, SNR_DB};
use crate::assert_refused;

const METHODS: [Method; 5] = [Btals1, Btals2, Rbf, Btals3, Btals4];

fn options(method: Method) -> Options {
    let mut options = Options::default();
    options.method = method;
    options
}

/// Fits with just what the method takes as known.
fn fit(antenna: &Antenna, data: &Dataset, options: &Options) -> Result<Fit> {
    let mut known = antenna.coupling();
    known.h0 = antenna
        .truth
        .h0
        .clone()
        .filter(|_| options.method.needs_h0());
    known.b = antenna.truth.b.clone().filter(|_| options.method.needs_b());
    estimate(data, &known, options)
}

#[test]
fn every_method_recovers_exact_data_for_any_alpha() {
    for alpha in [Complex::ZERO, Complex::new(0.8, -0.3)] {
        let mut antenna = Antenna::new(13, 3, 2, 1);
        antenna.truth.alpha = alpha;
        let data = antenna.random_data(200);
        for method in METHODS {
            let fit = fit(&antenna, &data, &options(method)).unwrap();
            assert!(fit.report.converged, "{method}: {:?}", fit.report);
            assert!(
                antenna.score(&fit.model).nmse_db < -100.0,
                "{method}, alpha {alpha}"
            );
        }
    }
}

#[test]
fn noise_and_accuracy_are_reported_as_they_are() {
    let mut antenna = Antenna::new(24, 3, 3, 2).with_noise(SNR_DB);
    for (method, count) in [
        (Btals1, 60),
        (Btals2, 60),
        (Rbf, 900),
        (Btals3, 40),
        (Btals4, 40),
    ] {
        let data = antenna.random_data(count);
        let Fit { model, report, .. } = fit(&antenna, &data, &options(method)).unwrap();
        let zeta_db = antenna.score(&model).zeta_db;
        assert!(zeta_db > 41.0, "{method}: {zeta_db}");
        assert!(
            (report.expected_zeta_db.unwrap() - zeta_db).abs() < 0.8,
            "{method}: {zeta_db}, {report:?}"
        );
        assert!(
            (report.noise_deviation / antenna.noise.0 - 1.0).abs() < 0.12,
            "{method}: {report:?}"
        );
    }
}

#[test]
fn the_global_fit_is_found_well_below_the_papers_count() {
    let mut antenna = Antenna::new(96, 7, 4, 3).with_noise(SNR_DB);
    let data = antenna.random_data(60);
    let fit = fit(&antenna, &data, &options(Btals1)).unwrap();
    // 1083 unknowns from 1680 values cost 4.5 dB of the 43.4.
    assert!(antenna.score(&fit.model).zeta_db > 38.0);
}

/// Makes the users differ by only this share of their amplitude.
fn with_alike_users(mut antenna: Antenna, difference: f64) -> Antenna {
    let a = antenna.truth.a.take().unwrap();
    antenna.truth.a = Some(Matrix::from_fn(a.rows(), a.columns(), |user, m| {
        a[(0, m)] + a[(user, m)] * difference
    }));
    antenna.with_noise(SNR_DB)
}

#[test]
fn the_global_fit_is_found_for_users_that_are_nearly_alike() {
    let mut antenna = with_alike_users(Antenna::new(96, 7, 4, 8), 0.15);
    let data = antenna.random_data(70);
    let Fit { model, report, .. } = fit(&antenna, &data, &options(Btals1)).unwrap();
    assert!(report.converged, "{report:?}");
    assert!((report.noise_deviation / antenna.noise.0 - 1.0).abs() < 0.1);
    // B rests on differences that are 16.5 dB down, and counting unknowns costs 3.5 dB more.
    assert!(antenna.score(&model).zeta_db > SNR_DB - 20.0);
}

#[test]
fn equal_users_or_feeds_count_as_one() {
    let equal_users = with_alike_users(Antenna::new(32, 4, 4, 9), 0.0);
    let mut equal_feeds = Antenna::new(32, 4, 4, 9);
    let b = equal_feeds.truth.b.take().unwrap();
    equal_feeds.truth.b = Some(Matrix::from_fn(32, 4, |m, _| b[(m, 0)]));
    for mut antenna in [equal_users, equal_feeds.with_noise(SNR_DB)] {
        // Ample for 271 unknowns, but one user or feed has 148 values for its 163.
        let data = antenna.random_data(37);
        let report = fit(&antenna, &data, &options(Btals1)).unwrap().report;
        assert!(!report.converged, "{report:?}");
        let enough = antenna.random_data(report.configurations_needed.unwrap());
        let Fit { model, report, .. } = fit(&antenna, &enough, &options(Btals1)).unwrap();
        assert!(report.converged, "{report:?}");
        assert!(antenna.score(&model).zeta_db > 35.0);
    }
}

#[test]
fn a_fit_near_the_least_count_is_right_or_says_that_it_is_not() {
    let mut failures = 0;
    for seed in 0..6 {
        let mut antenna = Antenna::new(32, 4, 3, seed).with_noise(SNR_DB);
        let data = antenna.random_data(21 + seed as usize % 3);
        let Fit { model, report, .. } = fit(&antenna, &data, &options(Btals1)).unwrap();
        if report.converged {
            assert!(antenna.score(&model).zeta_db > 20.0, "{report:?}");
        } else {
            failures += 1;
            let needed = report.configurations_needed.unwrap();
            assert!(report.problem.unwrap().contains(&needed.to_string()));
            let enough = antenna.random_data(needed);
            assert!(
                fit(&antenna, &enough, &options(Btals1))
                    .unwrap()
                    .report
                    .converged
            );
        }
    }
    assert!(
        failures > 0,
        "the counts are too generous to test a failure"
    );
}

#[test]
fn noisy_data_is_not_taken_for_a_stall() {
    let mut antenna = Antenna::new(24, 3, 3, 4).with_noise(18.0);
    let data = antenna.random_data(300);
    let fit = fit(&antenna, &data, &options(Btals1)).unwrap();
    assert!(
        fit.report.converged && antenna.score(&fit.model).zeta_db > 17.0,
        "{:?}",
        fit.report
    );
}

#[test]
fn the_coupling_of_another_antenna_is_a_failure() {
    let data = Antenna::new(24, 3, 3, 5)
        .with_noise(SNR_DB)
        .random_data(600);
    for method in [Btals1, Btals3] {
        let report = fit(&Antenna::new(24, 3, 3, 6), &data, &options(method))
            .unwrap()
            .report;
        assert!(
            !report.converged && matches!(report.stop, Stop::Mismatch | Stop::Stalled),
            "{report:?}"
        );
    }
}

#[test]
fn an_element_that_is_never_on_leaves_the_model_undetermined() {
    let mut antenna = Antenna::new(12, 3, 2, 7).with_noise(SNR_DB);
    let without_fifth = |control: Control| {
        control
            .bits()
            .iter()
            .enumerate()
            .map(|(m, &on)| on && m != 4)
            .collect()
    };
    let controls = antenna
        .controls(80)
        .into_iter()
        .map(without_fifth)
        .collect();
    let data = antenna.measure(controls);
    let report = fit(&antenna, &data, &options(Btals3)).unwrap().report;
    assert_eq!(report.stop, Stop::Undetermined);
    assert!(report.problem.unwrap().contains("element 5"));
}

#[test]
fn without_coupling_gamma_is_zero_and_only_an_uncoupled_antenna_fits() {
    let mut coupled = Antenna::new(24, 3, 3, 8).with_noise(SNR_DB);
    let mut uncoupled = Antenna::new(24, 3, 3, 8);
    uncoupled.truth.gamma = Matrix::zeros(24, 24);
    for method in METHODS {
        let mut options = options(method);
        options.coupling = false;
        let data = coupled.random_data(400);
        let model = fit(&coupled, &data, &options).unwrap().model;
        assert_eq!(model.gamma, Matrix::zeros(24, 24));
        assert!(coupled.score(&model).zeta_db < 8.0, "{method}");
        let data = uncoupled.random_data(60);
        let model = fit(&uncoupled, &data, &options).unwrap().model;
        assert!(uncoupled.score(&model).nmse_db < -100.0, "{method}");
    }
}

#[test]
fn each_user_may_have_its_own_configurations() {
    let mut antenna = Antenna::new(13, 3, 3, 9);
    let mut samples = Vec::new();
    // The last user alone could not determine B.
    for (user, count) in [(0, 150), (1, 140), (2, 8)] {
        samples.extend(
            antenna
                .controls(count)
                .into_iter()
                .map(|control| antenna.sample(control, user..user + 1)),
        );
    }
    for method in [Btals1, Btals2, Btals3, Btals4] {
        let model = fit(
            &antenna,
            &antenna.dataset(samples.clone()),
            &options(method),
        )
        .unwrap()
        .model;
        assert!(antenna.score(&model).nmse_db < -90.0, "{method}");
    }
    samples.extend(
        antenna
            .controls(140)
            .into_iter()
            .map(|control| antenna.sample(control, 2..3)),
    );
    let model = fit(&antenna, &antenna.dataset(samples), &options(Rbf))
        .unwrap()
        .model;
    assert!(antenna.score(&model).nmse_db < -90.0);
}

#[test]
fn many_users_are_compressed_without_loss() {
    let mut antenna = Antenna::new(12, 1, 300, 10);
    let data = antenna.random_data(30);
    for method in [Btals1, Btals2] {
        let model = fit(&antenna, &data, &options(method)).unwrap().model;
        assert!(antenna.score(&model).nmse_db < -90.0, "{method}");
    }
}

#[test]
fn a_subset_of_feeds_and_a_large_data_set_fit() {
    let mut antenna = Antenna::new(8, 3, 2, 11).with_noise(SNR_DB);
    let (data, test) = (antenna.random_data(4000), antenna.random_data(500));
    let model = estimate(
        &data.select_feeds(&[2, 0]).unwrap(),
        &antenna.coupling(),
        &Options::default(),
    )
    .unwrap()
    .model;
    let best = Accuracy::of_channels(
        &antenna.truth.select_feeds(&[2, 0]).unwrap(),
        &test.select_feeds(&[2, 0]).unwrap(),
    )
    .unwrap();
    assert!(
        Accuracy::of_channels(&model, &test.select_feeds(&[2, 0]).unwrap())
            .unwrap()
            .zeta_db
            > best.zeta_db - 0.05
    );
}

#[test]
fn btals_takes_a_non_symmetric_gamma_and_rbf_refuses_it() {
    let mut antenna = Antenna::new(13, 3, 2, 12);
    (0..13).for_each(|m| antenna.truth.gamma[(m, (m + 3) % 13)] *= Complex::I);
    let data = antenna.random_data(150);
    for method in [Btals1, Btals2, Btals3, Btals4] {
        let model = fit(&antenna, &data, &options(method)).unwrap().model;
        assert!(antenna.score(&model).nmse_db < -100.0, "{method}");
    }
    assert_refused(fit(&antenna, &data, &options(Rbf)), "symmetric gamma");
}

#[test]
fn auto_trusts_what_is_known_only_as_far_as_the_data_agrees() {
    let mut antenna = Antenna::new(24, 3, 3, 13).with_noise(SNR_DB);
    let mut known = antenna.truth.clone();
    known.h0 = Some(Matrix::zeros(3, 3));
    let few = estimate(&antenna.random_data(15), &known, &Options::default()).unwrap();
    assert_eq!(
        (few.report.method, &few.model.b, &few.model.r0),
        (Btals3, &known.b, &known.r0)
    );
    known
        .b
        .as_mut()
        .unwrap()
        .values_mut()
        .iter_mut()
        .step_by(2)
        .for_each(|entry| *entry *= 1.05);
    let many = estimate(&antenna.random_data(300), &known, &Options::default()).unwrap();
    assert_eq!((many.report.method, &many.model.r0), (Btals1, &None));
    assert!(antenna.score(&many.model).nmse_db < -40.0);
}

#[test]
fn the_same_seed_gives_the_same_model() {
    let mut antenna = Antenna::new(24, 3, 3, 14).with_noise(SNR_DB);
    let data = antenna.random_data(120);
    let run = || fit(&antenna, &data, &options(Btals1)).unwrap().model;
    assert_eq!(run(), run());
}

#[test]
fn the_least_counts_follow_from_counting_unknowns() {
    let known = Antenna::new(96, 7, 4, 0).truth;
    // Type 1: K·28 > 28 + 96·11 − 1. RBF: 96·97/2.
    for (method, least) in [
        (Btals1, 39),
        (Btals2, 38),
        (Rbf, 4656),
        (Btals3, 15),
        (Btals4, 14),
    ] {
        assert!(
            check_counts(&known, 7, &[least; 4], &options(method)).is_ok(),
            "{method}"
        );
        let refusal = check_counts(&known, 7, &[least - 1; 4], &options(method));
        assert!(
            matches!(refusal, Err(Error::TooFewConfigurations { needed, .. }) if needed == least),
            "{method}: {refusal:?}"
        );
    }
}

#[test]
fn impossible_requests_are_refused() {
    let mut antenna = Antenna::new(6, 2, 2, 15);
    let data = antenna.random_data(60);
    assert_refused(
        estimate(&data, &antenna.coupling(), &options(Btals3)),
        "needs b",
    );
    assert_refused(
        estimate(&data, &antenna.coupling(), &options(Rbf)),
        "needs h0",
    );
    assert_refused(
        estimate(&data, &Antenna::new(7, 2, 2, 0).coupling(), &options(Auto)),
        "6 elements",
    );
    let repeats = antenna.dataset(vec![data.samples()[0].clone(); 60]);
    assert_refused(
        estimate(&repeats, &antenna.coupling(), &options(Auto)),
        "has 1:",
    );
    let constant = antenna.dataset(
        data.samples()
            .iter()
            .map(|sample| Sample::new(sample.control.clone(), 0, Some(Matrix::zeros(2, 2)), None)),
    );
    assert_refused(
        estimate(&constant, &antenna.coupling(), &options(Auto)),
        "the same for every configuration",
    );
    let resonant = Model::new(
        Complex::ZERO,
        Complex::ONE,
        Matrix::from_fn(6, 6, |i, j| f64::from(i == j).into()),
    );
    assert_refused(estimate(&data, &resonant, &options(Auto)), "singular");
    let cancelled = options(Btals1);
    cancelled.cancel.cancel();
    assert!(matches!(
        fit(&antenna, &data, &cancelled),
        Err(Error::Cancelled)
    ));
}

#[test]
fn a_job_beyond_any_memory_is_refused() {
    // 700 elements make a normal matrix of 245,350² entries, about a terabyte.
    let elements = 700;
    let mut known = Model::new(
        Complex::ZERO,
        Complex::ONE,
        Matrix::from_fn(elements, elements, |_, _| 1e-4.into()),
    );
    known.h0 = Some(Matrix::zeros(1, 1));
    let mut data = Dataset::new(elements, 1);
    for (i, j) in (0..elements).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let mut bits = vec![false; elements];
        (bits[i], bits[j]) = (true, true);
        data.push(Sample::new(
            bits.into_iter().collect(),
            0,
            Some(Matrix::from_fn(1, 1, |_, _| Complex::ONE)),
            None,
        ))
        .unwrap();
    }
    assert!(matches!(
        estimate(&data, &known, &options(Rbf)),
        Err(Error::TooLarge { .. })
    ));
}

#[test]
fn a_study_finds_the_count_that_least_squares_theory_gives() {
    let mut antenna = Antenna::new(24, 3, 4, 16).with_noise(SNR_DB);
    let (data, test) = (antenna.random_data(300), antenna.random_data(300));
    let study = Study::new(&data, Some(&test), &antenna.truth, 0).unwrap();
    // 27 unknowns cost 3 dB at 54 values, which is 18 configurations.
    let mut panel = study.with_feeds(3).unwrap();
    let curve = panel.curve(Btals3, true, SNR_DB - 3.0, drop).unwrap();
    assert!(
        (16..=24).contains(&curve.least_configurations.unwrap()),
        "{curve:?}"
    );
    assert_eq!(
        panel
            .curve(Btals3, false, SNR_DB - 3.0, drop)
            .unwrap()
            .least_configurations,
        None
    );
}

#[test]
fn the_points_of_a_study_are_those_of_fits_made_alone() {
    let mut antenna = Antenna::new(24, 3, 4, 16).with_noise(SNR_DB);
    let (data, test) = (antenna.random_data(120), antenna.random_data(300));
    let mut known = antenna.truth.clone();
    let study = Study::new(&data, Some(&test), &known, 0).unwrap();
    let mut panel = study.with_feeds(3).unwrap();
    (known.a, known.b) = (None, None);
    for method in [Btals2, Btals1] {
        let curve = panel.curve(method, true, SNR_DB - 3.0, drop).unwrap();
        assert!(curve.least_configurations.is_some(), "{curve:?}");
        for point in curve.points {
            let mut counts = [0; 4];
            let first = data.samples().iter().filter(|sample| {
                counts[sample.first_user] += 1;
                counts[sample.first_user] <= point.configurations
            });
            let first = antenna.dataset(first.cloned());
            let alone = dmalab_numerics::estimate::estimate(&first, &known, &options(method));
            let alone = alone.unwrap();
            assert_eq!(
                alone.report.converged, point.converged,
                "{method} {point:?}"
            );
            let score = dmalab_numerics::model::Accuracy::of_channels(&alone.model, &test);
            let gap_db = score.unwrap().zeta_db - point.accuracy.zeta_db;
            assert!(
                !point.converged || gap_db.abs() < 0.2,
                "{method} {point:?}: {gap_db}"
            );
        }
    }
}

#[test]
fn weak_coupling_and_a_ring_of_neighbours_reach_the_noise() {
    for seed in 0..10 {
        let mut antenna = Antenna::new(24, 3, 3, seed);
        let strong = antenna.truth.gamma.clone();
        let are_neighbours = |i: usize, j: usize| [1, 23].contains(&i.abs_diff(j));
        antenna.truth.gamma = Matrix::from_fn(24, 24, |i, j| {
            if seed % 2 == 0 {
                strong[(i, j)] * 0.02
            } else {
                (0.1 * f64::from(are_neighbours(i, j))).into()
            }
        });
        let mut antenna = antenna.with_noise(SNR_DB);
        let data = antenna.random_data(400);
        let fit = fit(&antenna, &data, &options(Btals1)).unwrap();
        assert!(
            antenna.score(&fit.model).zeta_db > 42.7,
            "{seed}: {:?}",
            fit.report
        );
    }
}

#[test]
fn a_large_fit_finds_the_noise_and_is_as_exact_as_its_data_in_any_units() {
    for (method, snr_db, unit) in [
        (Btals1, 55.0, 1.0),
        (Btals2, 55.0, 1e3),
        (Btals1, SNR_DB, 1e-9),
        (Btals1, 110.0, 1.0),
    ] {
        let mut antenna = Antenna::new(72, 3, 3, 1);
        // A direct path far above the variation is what single precision would lose it in.
        for (block, gain) in [(&mut antenna.truth.a, 1.0), (&mut antenna.truth.h0, 300.0)] {
            let values = block.as_mut().unwrap().values_mut();
            values.iter_mut().for_each(|value| *value *= gain * unit);
        }
        let mut antenna = antenna.with_noise(snr_db);
        let data = antenna.random_data(1200);
        let Fit { model, report, .. } = fit(&antenna, &data, &options(method)).unwrap();
        let zeta_db = antenna.score(&model).zeta_db;
        assert!(
            (report.noise_deviation / antenna.noise.0 - 1.0).abs() < 0.02 && zeta_db > snr_db - 0.7,
            "{method} at {snr_db} dB: {zeta_db} dB, {report:?}"
        );
    }
}

#[test]
fn a_large_rbf_recovers_exact_data_for_any_alpha() {
    for alpha in [Complex::ZERO, Complex::new(0.8, -0.3)] {
        let mut antenna = Antenna::new(72, 2, 2, 1);
        antenna.truth.alpha = alpha;
        let data = antenna.random_data(4000);
        let model = fit(&antenna, &data, &options(Rbf)).unwrap().model;
        let nmse_db = antenna.score(&model).nmse_db;
        assert!(nmse_db < -100.0, "alpha {alpha}: {nmse_db} dB");
    }
}
