//! What the repeats of one configuration tell: the noise, the drift, and whether to trust a run.

mod drift;
mod monitor;
mod spread;

use std::collections::BTreeMap;

pub use drift::{Drift, common_gain, divide};
pub use monitor::{Monitor, Rules};
pub use spread::{Spread, is_typical};

use crate::proto::{PositionStability, StabilityPoint};

const MOST_POINTS_SHOWN: usize = 2000;

/// The count of good repeats and the final SNR of each position.
pub fn by_position(points: &[StabilityPoint]) -> Vec<PositionStability> {
    let mut positions = BTreeMap::<u32, PositionStability>::new();
    for point in points.iter().filter(|point| point.good) {
        let position = positions.entry(point.user).or_default();
        position.user = point.user;
        position.repeats += 1;
        position.snr_db = point.snr_db.or(position.snr_db);
    }
    positions.into_values().collect()
}

/// The mean of the positions' ratios, as in ζ.
pub fn ceiling_db(positions: &[PositionStability]) -> Option<f64> {
    let levels_db = positions.iter().filter_map(|position| position.snr_db);
    let ratios: Vec<f64> = levels_db.map(|db| 10f64.powf(db / 20.0)).collect();
    (!ratios.is_empty()).then(|| amplitude_db(ratios.iter().sum::<f64>() / ratios.len() as f64))
}

/// Few enough points to plot. Refused ones are thinned apart, so that a single one still shows.
pub fn thin(points: Vec<StabilityPoint>) -> Vec<StabilityPoint> {
    let (good, refused): (Vec<_>, Vec<_>) = points.into_iter().partition(|point| point.good);
    let newest_first = |points: Vec<StabilityPoint>| {
        let stride = points.len().div_ceil(MOST_POINTS_SHOWN).max(1);
        points.into_iter().rev().step_by(stride)
    };
    let mut kept: Vec<_> = newest_first(good).chain(newest_first(refused)).collect();
    kept.sort_by_key(|point| point.sweep);
    kept
}

/// An amplitude ratio in dB, finite even for exact data.
pub fn amplitude_db(ratio: f64) -> f64 {
    (20.0 * ratio.log10()).clamp(-300.0, 300.0)
}

#[cfg(test)]
mod tests;
