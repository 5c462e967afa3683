//! On made-up sweeps whose signal, noise and gain are known.

use dmalab_numerics::model::{Complex, Control, Matrix};

use super::*;
use crate::proto::{Role, Sweep};

const ELEMENTS: usize = 64;
const FEEDS: usize = 4;

/// A number of unit variance and near-Gaussian parts, the same for the same arguments.
fn draw(series: u64, index: u64) -> Complex {
    let bits = Control::random(100, 0.5, series, index);
    let part = |bits: &[bool]| (bits.iter().filter(|&&on| on).count() as f64 - 25.0) / 5.0;
    Complex::new(part(&bits.bits()[..50]), part(&bits.bits()[50..]))
}

/// An antenna without coupling, whose entries deviate by 1 over random configurations.
fn sweep(number: u64, control: &Control, noise: f64, gain: Complex) -> Sweep {
    let entry = |at: usize| {
        let on = (0..ELEMENTS).filter(|&element| control.bits()[element]);
        let phases = on.map(|element| draw(at as u64, element as u64).arg());
        let signal: Complex = phases.map(|phase| Complex::from_polar(0.25, phase)).sum();
        gain * signal + noise * draw(1000 + at as u64, number)
    };
    let h = Matrix::from_fn(1, FEEDS, |_, feed| entry(feed));
    let r = Matrix::from_fn(FEEDS, FEEDS, |row, feed| entry((row + 1) * FEEDS + feed));
    Sweep {
        number,
        user: 1,
        session: 1,
        role: Role::Training.into(),
        control: control.to_string(),
        h: vec![(&h).into()],
        r: vec![(&r).into()],
        ..Default::default()
    }
}

fn repeat(number: u64, noise: f64, gain: Complex) -> Sweep {
    sweep(number, &Control::random(ELEMENTS, 0.5, 9, 9), noise, gain)
}

fn monitor_after(controls: impl Iterator<Item = Control>) -> Monitor {
    let mut monitor = Monitor::new(Rules {
        thresholds_db: Some((20.0, 30.0)),
        density: 0.5,
        ..Default::default()
    });
    monitor.judge(&repeat(0, 0.01, Complex::ONE), 0, false);
    for (number, control) in (1..).zip(controls) {
        monitor.observe(&sweep(number, &control, 0.01, Complex::ONE), &control, 0);
    }
    monitor
}

fn random_controls() -> impl Iterator<Item = Control> {
    (0..150).map(|index| Control::random(ELEMENTS, 0.5, 1, index))
}

#[test]
fn the_snr_is_the_signal_over_the_noise_also_from_single_flips() {
    let flips = (0..ELEMENTS).map(|element| Control::single_flip(ELEMENTS, element));
    for mut monitor in [monitor_after(random_controls()), monitor_after(flips)] {
        let points = (200..300).map(|n| monitor.judge(&repeat(n, 0.01, Complex::ONE), 0, false));
        let points: Vec<_> = points.collect();
        assert!(points.iter().all(|point| point.good));
        for (at, tolerance_db) in [(10, 1.5), (99, 0.6)] {
            assert!((points[at].snr_db.unwrap() - 40.0).abs() < tolerance_db);
        }
    }
}

#[test]
fn between_its_thresholds_the_guard_keeps_its_state() {
    let mut monitor = monitor_after(random_controls());
    let mut number = 200;
    let verdicts = [40.0, 40.0, 40.0, 25.0, 10.0, 25.0, 40.0, 25.0].map(|snr_db: f64| {
        number += 1;
        let sweep = repeat(number, 10f64.powf(-snr_db / 20.0), Complex::ONE);
        monitor.judge(&sweep, 0, false).good
    });
    assert_eq!(verdicts, [true, true, true, true, false, false, true, true]);
}

#[test]
fn the_gain_is_interpolated_within_a_session_and_never_across_two() {
    let gain =
        |db: f64, degrees: f64| Complex::from_polar(10f64.powf(db / 20.0), degrees.to_radians());
    let mut drift = Drift::default();
    for (number, session, gain) in [
        (1, 1, gain(0.0, 0.0)),
        (11, 1, gain(1.0, 30.0)),
        (21, 2, gain(5.0, 90.0)),
    ] {
        drift.add(
            &Sweep {
                session,
                ..repeat(number, 0.0, gain)
            },
            0,
        );
    }
    for (number, session, expected) in [
        (3, 1, gain(0.2, 6.0)),
        (20, 1, gain(1.0, 30.0)),
        (30, 2, gain(5.0, 90.0)),
    ] {
        let sweep = Sweep {
            number,
            session,
            ..Default::default()
        };
        assert!((drift.gain_at(&sweep) - expected).norm() < 1e-12);
    }
}

#[test]
fn thinning_keeps_a_lone_refusal_and_the_newest_point() {
    let point = |sweep| StabilityPoint {
        sweep,
        good: sweep != 4321,
        ..Default::default()
    };
    let kept = thin((1..=50_000).map(point).collect());
    assert!(kept.len() <= 2001 && kept.contains(&point(4321)));
    assert_eq!(kept.last(), Some(&point(50_000)));
}
