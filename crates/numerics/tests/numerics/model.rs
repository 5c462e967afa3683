use dmalab_numerics::model::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::antenna::{Antenna, solve};
use crate::assert_refused;

fn distance(a: &Matrix, b: &Matrix) -> f64 {
    assert_eq!((a.rows(), a.columns()), (b.rows(), b.columns()));
    a.values()
        .iter()
        .zip(b.values())
        .map(|(a, b)| (a - b).norm())
        .fold(0.0, f64::max)
}

fn scalar(value: f64) -> Matrix {
    Matrix::from_fn(1, 1, |_, _| value.into())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn predictions_follow_the_formula_at_any_size(elements in 1..20usize, feeds in 1..5usize, users in 1..4usize, seed: u64, reciprocal: bool) {
        let mut antenna = Antenna::new(elements, feeds, users, seed);
        if !reciprocal {
            antenna.truth.gamma[(0, elements - 1)] *= -0.5;
        }
        let predictor = Predictor::new(&antenna.truth).unwrap();
        for control in antenna.controls(3).into_iter().chain([Control::all_off(elements)]) {
            let (h, r) = antenna.respond(&control);
            prop_assert!(distance(&predictor.channels(&control).unwrap(), &h) < 1e-12);
            prop_assert!(distance(&predictor.reflections(&control).unwrap(), &r) < 1e-10);
        }
    }

    #[test]
    fn control_vectors_survive_text(bits: Vec<bool>) {
        let control: Control = bits.iter().copied().collect();
        let parsed: Control = control.to_string().parse().unwrap();
        prop_assert_eq!(parsed.bits(), bits);
    }
}

#[test]
fn the_random_series_is_splitmix64() {
    // With seed and index 0 the state is 0, and the generator's published outputs begin
    // e220…, 6e78…, 06c4…, f88b…, 1b39…: an element is on if its output is in the lower half.
    assert_eq!(Control::random(5, 0.5, 0, 0).to_string(), "01101");
    let on = (0..200)
        .flat_map(|index| Control::random(100, 0.2, 7, index).bits().to_vec())
        .filter(|&on| on)
        .count();
    assert!((3800..4200).contains(&on), "{on}");
}

#[test]
fn zeta_ignores_an_offset_and_nmse_does_not() {
    // One element that takes H from 5 to 6, measured as 6 and 7.1: the error is 1 and 1.1.
    let mut model = Model::new(Complex::ZERO, Complex::ONE, scalar(0.0));
    (model.h0, model.a, model.b) = (Some(scalar(5.0)), Some(scalar(1.0)), Some(scalar(1.0)));
    let mut data = Dataset::new(1, 1);
    for (control, h) in [("0", 6.0), ("1", 7.1)] {
        data.push(Sample::new(
            control.parse().unwrap(),
            0,
            Some(scalar(h)),
            None,
        ))
        .unwrap();
    }
    let accuracy = Accuracy::of_channels(&model, &data).unwrap();
    assert!((accuracy.zeta_db - 20.0 * (1.1f64 / 0.1).log10()).abs() < 1e-9);
    assert!((accuracy.nmse_db - 10.0 * (2.21f64 / 86.41).log10()).abs() < 1e-9);
}

#[test]
fn the_stability_snr_is_a_ratio_of_deviations() {
    let (varied, repeats) = ([scalar(-1.0), scalar(1.0)], [scalar(3.0), scalar(3.02)]);
    assert!((stability_snr_db(&varied, &repeats).unwrap() - 40.0).abs() < 1e-6);
    assert_eq!(stability_snr_db(&varied, &repeats[..1]), None);
}

#[test]
fn terminating_the_model_equals_terminating_its_responses() {
    let mut antenna = Antenna::new(10, 4, 2, 3);
    let (keep, closed) = ([2, 0], [1, 3]);
    for load in [
        Complex::ONE,
        -Complex::ONE,
        Complex::ZERO,
        Complex::new(0.3, -0.4),
    ] {
        let reduced = Predictor::new(&antenna.truth.terminate(&keep, load).unwrap()).unwrap();
        let control = antenna.controls(1).remove(0);
        let (h, r) = antenna.respond(&control);
        let system = Matrix::from_fn(2, 2, |i, j| {
            f64::from(i == j) - load * r[(closed[i], closed[j])]
        });
        let returned = solve(
            &system,
            &Matrix::from_fn(2, 2, |i, j| load * r[(closed[i], keep[j])]),
        );
        let seen = |full: &Matrix, rows: [usize; 2]| {
            Matrix::from_fn(2, 2, |i, j| {
                full[(rows[i], keep[j])]
                    + (0..2)
                        .map(|c| full[(rows[i], closed[c])] * returned[(c, j)])
                        .sum::<Complex>()
            })
        };
        assert!(distance(&reduced.channels(&control).unwrap(), &seen(&h, [0, 1])) < 1e-12);
        assert!(distance(&reduced.reflections(&control).unwrap(), &seen(&r, keep)) < 1e-10);
    }
}

#[test]
fn wrong_input_is_named() {
    let antenna = Antenna::new(4, 2, 1, 0);
    assert_refused("01x".parse::<Control>(), "element 3");
    assert_refused(antenna.truth.terminate(&[2], Complex::ONE), "no feed 3");
    assert_refused(antenna.truth.terminate(&[0, 0], Complex::ONE), "twice");
    assert_refused(
        antenna.truth.terminate(&[0], Complex::new(2.0, 0.0)),
        "not passive",
    );
    assert_refused(
        antenna.coupling().terminate(&[0], Complex::ONE),
        "lacks b or r0",
    );
    assert_refused(
        Predictor::new(&antenna.truth)
            .unwrap()
            .channels(&Control::all_off(5)),
        "5 elements",
    );
    let mut broken = antenna.truth.clone();
    broken.gamma[(1, 2)] = f64::NAN.into();
    assert_refused(
        broken.validate(),
        "gamma holds NaN or infinity at row 2, column 3",
    );
    broken = antenna.truth.clone();
    broken.b = broken.b.map(|b| b.transpose());
    assert_refused(broken.validate(), "b is 2×4");
    assert_refused(
        Dataset::new(4, 2).push(Sample::new(Control::all_off(4), 0, Some(scalar(1.0)), None)),
        "h of measurement 1",
    );
}
