//! What a finished descent shows: the residual, the noise and the dead elements.

use super::descent::{Progress, overflow};
use super::packed::Packed;
use super::records::{Records, mean_variance};
use crate::Result;
use crate::linalg::median;
use crate::model::{Complex, Control, Dataset, Matrix};

/// An element is dead if cutting it out costs less than this many times what fitting noise gains.
const DEAD_MARGIN: f64 = 10.0;
/// One record in so many mostly shows already that an element works.
const FIRST_LOOK_STRIDE: usize = 16;

/// The variance of the residual in one entry of R, allowing for what the fit has absorbed.
pub fn residual_variance(data: &Records, progress: &Progress) -> f64 {
    progress.cost() / (data.values() as f64 * data.free_share())
}

/// The squared residual of a value in the median record, which wrong sweeps do not move.
pub fn typical_level(data: &Records, errors: &[f64]) -> f64 {
    let levels: Vec<f64> = (errors.iter().zip(&data.records))
        .map(|(error, record)| error / data.values_in(record) as f64)
        .collect();
    match levels.is_empty() {
        true => f64::INFINITY,
        false => median(&levels),
    }
}

/// Whether the residual is spread over the records as noise is, where no R − Rᵀ shows the noise.
/// What a false minimum leaves gathers on a few.
pub fn looks_like_noise(data: &Records, progress: &Progress) -> bool {
    if data.reflections && data.feeds > 1 {
        return false;
    }
    let (mut energy, mut scatter) = (0.0, 0.0);
    for (error, record) in progress.errors.iter().zip(&data.records) {
        let count = data.values_in(record) as f64;
        energy += error / count;
        scatter += (error / count).powi(2) / (1.0 + 1.0 / count);
    }
    // The fit absorbs more of some records' noise than of others', which is uneven too.
    let limit = 1.1 + 0.25 * (1.0 - data.free_share());
    scatter * (data.records.len() as f64) < limit * energy.powi(2)
}

/// The noise variance that would explain R − Rᵀ. Zero unless the records take R for symmetric.
pub fn skew_variance(data: &Dataset, records: &Records) -> f64 {
    let skew = |r: &Matrix| -> Vec<Complex> {
        let below = (0..r.rows()).flat_map(|i| (0..i).map(move |j| (i, j)));
        below.map(|(i, j)| r[(i, j)] - r[(j, i)]).collect()
    };
    let reflections = data.samples().iter().filter_map(|sample| sample.r.as_ref());
    f64::from(records.reflections && records.symmetric) * mean_variance(reflections.map(skew)) / 2.0
}

/// The noise variance on the scale of [`Records::signal_variance`], from the data alone: with its
/// ports' gains divided out, a reciprocal antenna has R = Rᵀ, and any antenna answers a repeated
/// configuration alike. `None` if the data shows neither.
pub fn measured_noise_variance(data: &Dataset, records: &Records) -> Option<f64> {
    let (mut last, mut repeats) = (std::collections::HashMap::new(), Vec::new());
    let mut compare = |key: (&'_ Control, usize), values: &'_ [Complex], factor: f64| {
        if let Some(earlier) = last.insert((key.0.clone(), key.1), values.to_vec()) {
            let squares = values
                .iter()
                .zip(earlier)
                .map(|(now, before)| (now - before).norm_sqr());
            // The median of a mean of few squares lies below their variance (Wilson and Hilferty).
            let count = values.len() as f64;
            let median_share = (1.0 - 1.0 / (9.0 * count)).powi(3);
            repeats.push(factor * squares.sum::<f64>() / (2.0 * count * median_share));
        }
    };
    for sample in data.samples() {
        match (records.reflections, &sample.r, &sample.h) {
            (true, Some(r), _) => compare((&sample.control, 0), r.values(), 1.0),
            (false, _, Some(h)) => {
                let scales = records
                    .user_scales
                    .iter()
                    .enumerate()
                    .skip(sample.first_user);
                for ((user, scale), row) in scales.zip(h.values().chunks(h.columns())) {
                    compare(
                        (&sample.control, user),
                        row,
                        scale.powi(2) * records.copies_of_a_channel(),
                    );
                }
            }
            _ => {}
        }
    }
    // Repeats see drift as well, which no model can fit either. One glitch must not pass for noise.
    let from_repeats = if repeats.len() >= 3 {
        median(&repeats)
    } else {
        0.0
    };
    Some(skew_variance(data, records).max(from_repeats)).filter(|&variance| variance > 0.0)
}

/// Finds the elements that change nothing, and cuts them out of `s` and of the records. It gives up,
/// with `false`, if one with `telling_share` of a typical element's effect would pass for dead.
pub fn remove_dead_elements(
    data: &mut Records,
    progress: &mut Progress,
    telling_share: f64,
) -> Result<bool> {
    let (packed, s) = (Packed::new(data, progress.precision), &mut progress.network);
    let tangent = packed.at(s).ok_or_else(overflow)?;
    let ones = vec![1.0; data.records.len()];
    let grams: Vec<_> = data
        .sides()
        .iter()
        .map(|&side| tangent.gram(side, &ones))
        .collect();
    let strength = |i: usize| grams.iter().map(|gram| gram[(i, i)].re).product::<f64>();
    // Once the prior has cut a dead element off, its users' entries may grow without effect.
    let feeding = |i: usize| {
        s.s.submatrix(i, data.elements, 1, data.feeds)
            .squared_norm_l2()
    };
    let orders = [&strength as &dyn Fn(usize) -> f64, &feeding].map(|key| {
        let mut weakest: Vec<usize> = (0..data.elements).collect();
        weakest.sort_by(|&i, &j| key(i).total_cmp(&key(j)));
        weakest
    });
    let mut before: f64 = tangent.errors.iter().sum();
    let noise = (before / data.values() as f64).max(1e-12 * data.signal_variance())
        / data.free_share().powi(2);
    let limit = DEAD_MARGIN * (grams.len() * data.size()) as f64 * noise;
    let typical = data.signal_variance() * data.values() as f64 / data.elements as f64;
    if limit > telling_share * typical {
        return Ok(false);
    }
    let cost = |packed: &Packed, s: &_| packed.errors_at(s).iter().sum::<f64>();
    let some = data.thinned(FIRST_LOOK_STRIDE);
    let some = Packed::new(&some, progress.precision);
    let mut dead = Vec::new();
    let mut working = None;
    for weakest in orders {
        for element in weakest {
            if data.dead.contains(&element) || dead.contains(&element) {
                continue;
            }
            if working == Some(element) {
                break;
            }
            let mut without = s.clone();
            without.cut_out(element);
            let after = match cost(&some, &without) - cost(&some, s) > 2.0 * limit {
                true => f64::INFINITY,
                false => cost(&packed, &without),
            };
            if after - before > limit {
                working = Some(element);
                break;
            }
            (*s, before) = (without, after);
            dead.push(element);
        }
    }
    data.cut_out(&dead);
    Ok(true)
}
