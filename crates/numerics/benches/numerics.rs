//! The estimators, the calibration and the two searches, at the paper's size and at 256 elements.

#[allow(dead_code, reason = "the tests use more of it")]
#[path = "../tests/numerics/antenna.rs"]
mod antenna;

use antenna::{Antenna, SNR_DB};
use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use dmalab_numerics::estimate::{self, Method};
use dmalab_numerics::{calibrate, optimize};

fn estimators(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("estimate");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    for (elements, method, count) in [
        (96, Method::Btals3, 100),
        (96, Method::Btals1, 100),
        (96, Method::Btals1, 2000),
        (256, Method::Btals3, 100),
        (256, Method::Btals1, 270),
    ] {
        let mut antenna = Antenna::new(elements, 7, 4, 0).with_noise(SNR_DB);
        let (data, mut known) = (antenna.random_data(count), antenna.coupling());
        known.b = antenna.truth.b.filter(|_| method.needs_b());
        let mut options = estimate::Options::default();
        options.method = method;
        group.bench_function(
            format!("{method}, {elements} elements, K {count}"),
            |bencher| {
                bencher.iter(|| {
                    assert!(
                        estimate::estimate(&data, &known, &options)
                            .is_ok_and(|fit| fit.report.converged)
                    )
                });
            },
        );
    }
}

fn calibration(criterion: &mut Criterion) {
    let data = Antenna::new(96, 7, 1, 0)
        .with_noise(SNR_DB)
        .random_data(400);
    let mut group = criterion.benchmark_group("calibrate");
    group
        .sample_size(10)
        .sampling_mode(SamplingMode::Flat)
        .bench_function("96 elements, K 400", |bencher| {
            bencher.iter(|| {
                assert!(
                    calibrate::calibrate(&data, &Default::default())
                        .is_ok_and(|fit| fit.report.converged)
                )
            });
        });
}

fn searches(criterion: &mut Criterion) {
    let model = Antenna::new(96, 7, 4, 0).truth;
    let mut group = criterion.benchmark_group("optimize");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    for search in [optimize::Search::Genetic, optimize::Search::Tabu] {
        let mut options = optimize::Options::default();
        options.search = search;
        let enhancement = |pair: usize| {
            let optimum =
                optimize::optimize(&model, &optimize::Goal::new(pair % 4, pair % 7), &options)
                    .expect("the goal is sound");
            optimum.gain / optimum.random_mean
        };
        println!(
            "{search:?}: mean enhancement {:.2} over 28 pairs",
            (0..28).map(enhancement).sum::<f64>() / 28.0
        );
        group.bench_function(format!("{search:?}, 4 pairs"), |bencher| {
            bencher.iter(|| (0..4).map(enhancement).sum::<f64>())
        });
    }
}

criterion_group!(benches, estimators, calibration, searches);
criterion_main!(benches);
