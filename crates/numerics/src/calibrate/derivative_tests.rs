//! The derivatives of the calibration, against finite differences of the network formula.

use super::network::Network;
use super::packed::Packed;
use super::records::{Records, Side};
use crate::lanes::Precision;
use crate::linalg::{Dense, gaussian, scaled, solve_general};
use crate::model::{Complex, Control, Dataset, Matrix, Sample};

const ELEMENTS: usize = 9;
const FEEDS: usize = 3;
const STEP: f64 = 1e-5;

/// Records of every kind: with and without reflections, and with none, one or two users.
fn records(states: usize, symmetric: bool, reflections: bool) -> Records {
    let mut data = Dataset::with_states(ELEMENTS, FEEDS, states);
    for index in 0..40 {
        let block = |rows, seed| Matrix::from_view(gaussian(rows, FEEDS, seed).as_ref());
        let users = index as usize % 3;
        let h = (users > 0).then(|| block(users, 2 * index));
        let r = (users == 0 || index % 4 > 0).then(|| block(FEEDS, 2 * index + 1));
        data.push(Sample::new(
            Control::random_states(ELEMENTS, states, 1, index),
            index as usize % 2,
            h,
            r,
        ))
        .unwrap();
    }
    Records::new(&data, symmetric, reflections)
}

fn random_network(records: &Records, seed: u64) -> Network {
    let half = scaled(&gaussian(records.size(), records.size(), seed), 0.07);
    let mut loads = scaled(
        &gaussian(ELEMENTS, Network::zeros(records).loads.ncols(), seed + 50),
        0.6,
    );
    loads
        .col_iter_mut()
        .take(1)
        .for_each(|mut column| column.fill(Complex::ZERO));
    let s = if records.symmetric {
        &half + half.transpose()
    } else {
        half
    };
    Network { s, loads }
}

/// For each measured value: its record's weight, the value, and S0 + Q·(I − Φ·Γ)⁻¹·Φ·P there.
fn compared(records: &Records, weights: &[f64], network: &Network) -> Vec<(f64, Complex, Complex)> {
    let (mut values, s) = (Vec::new(), &network.s);
    for (record, &weight) in records.records.iter().zip(weights) {
        let load = |m: usize| match network.own_loads() {
            Some(loads) => loads[(m, record.control.state(m).into())],
            None => f64::from(record.control.state(m)).into(),
        };
        let system = Dense::from_fn(ELEMENTS, ELEMENTS, |i, j| {
            f64::from(i == j) - load(i) * s[(i, j)]
        });
        let drive = Dense::from_fn(ELEMENTS, records.size(), |i, port| load(i) * s[(i, port)]);
        let predicted = s + s.subcols(0, ELEMENTS) * solve_general(system, drive).unwrap();
        for p in records.ports(record, Side::Receivers) {
            for q in records.ports(record, Side::Sources) {
                let measured = records.measured(record, p, q);
                values.extend(measured.map(|measured| (weight, measured, predicted[(p, q)])));
            }
        }
    }
    values
}

/// The derivative of each predicted value along `change`.
fn slopes(records: &Records, weights: &[f64], s: &Network, change: &Network) -> Vec<Complex> {
    let [above, below] = [STEP, -STEP].map(|step| {
        let mut moved = s.clone();
        moved.add_scaled(step, change);
        compared(records, weights, &moved)
    });
    (above.iter().zip(below))
        .map(|(above, below)| (above.2 - below.2) / (2.0 * STEP))
        .collect()
}

#[test]
fn the_gradient_and_the_curvature_are_those_of_the_network_formula() {
    for states in [2, 5] {
        for (symmetric, reflections) in [(true, true), (true, false), (false, true), (false, false)]
        {
            for (precision, tolerance) in [(Precision::Double, 1e-6), (Precision::Single, 1e-3)] {
                check_derivatives(
                    records(states, symmetric, reflections),
                    precision,
                    tolerance,
                );
            }
        }
    }
}

fn check_derivatives(records: Records, precision: Precision, tolerance: f64) {
    let weights: Vec<f64> = (0..records.records.len())
        .map(|k| 1.0 + k as f64 % 5.0)
        .collect();
    let (s, packed) = (
        random_network(&records, 100),
        Packed::new(&records, precision),
    );
    let (tangent, values) = (packed.at(&s).unwrap(), compared(&records, &weights, &s));
    let assert_near = |ours: f64, theirs: f64| {
        assert!(
            (ours / theirs - 1.0).abs() < tolerance,
            "{ours} against {theirs}"
        )
    };
    let cost = values
        .iter()
        .map(|(_, measured, predicted)| (measured - predicted).norm_sqr());
    assert_near(tangent.errors.iter().sum(), cost.sum());
    for seed in 0..5 {
        let [first, second] = [200 + seed, 300 + seed].map(|seed| random_network(&records, seed));
        let [along_first, along_second] =
            [&first, &second].map(|change| slopes(&records, &weights, &s, change));
        let overlap = |other: &dyn Fn(usize) -> Complex| -> f64 {
            (0..values.len())
                .map(|at| values[at].0 * (along_first[at].conj() * other(at)).re)
                .sum()
        };
        assert_near(
            first.inner(&tangent.descent(&weights)),
            overlap(&|at| values[at].1 - values[at].2),
        );
        assert_near(
            first.inner(&tangent.pull(&weights, &tangent.response(&second))),
            overlap(&|at| along_second[at]),
        );
    }
}

#[test]
fn the_written_out_matrix_gives_the_step_of_the_conjugate_gradients() {
    for (states, reflections) in [(2, true), (2, false), (5, true), (5, false)] {
        let records = records(states, true, reflections);
        let weights = vec![1.0; records.records.len()];
        let (s, packed) = (
            random_network(&records, 100),
            Packed::new(&records, Precision::Double),
        );
        let tangent = packed.at(&s).unwrap();
        let normal = super::step::Normal::new(&records, &tangent, &s, &weights, 1.0).unwrap();
        let drive = normal.descent();
        let (iterated, _) = normal.iterate(&drive, 0.1, 1e-10, 1000).unwrap();
        let mut difference = normal.solve(&drive, 0.1).unwrap();
        difference.add_scaled(-1.0, &iterated);
        assert!(difference.inner(&difference) < 1e-12 * iterated.inner(&iterated));
    }
}
