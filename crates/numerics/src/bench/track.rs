//! One gain over time: a random walk or a smooth curve, with a few jumps.
//!
//! The gain is a complex logarithm. How it moves and where it jumps are chosen by the likelihood
//! of the readings, so a steady gain stays a constant.

use super::kalman::{FREE, Motion, Pause, Reading, Series};
use crate::linalg::median;
use crate::model::Complex;

const MOST_JUMPS: usize = 12;
/// Fewer readings than this between two jumps are taken for wrong sweeps.
const SHORTEST_STRETCH: usize = 3;
/// In nats: what a walk must gain over a constant, and a jump beyond the price of its place.
const LEAST_GAIN: f64 = 6.0;
/// The ratio between the smoother's windows that are tried.
const WINDOW_STEP: f64 = 2.0;
/// So many stretches stand for all.
const MOST_CARRIED_STRETCHES: usize = 6;

#[derive(Clone)]
pub struct Track {
    /// At each sweep.
    pub values: Vec<Complex>,
    /// The first sweep after each jump, ascending.
    pub jumps: Vec<usize>,
    /// In nats, over a gain that does not change.
    pub evidence: f64,
    /// In nats, over the same jumps with nothing between them. Zero if it does not walk.
    pub walk_evidence: f64,
    /// The unknowns that it is worth.
    pub unknowns: f64,
    /// The variance of its error at each sweep.
    pub variances: Vec<f64>,
    /// That of a stretch between restarts once it has been brought to the last sweep, on average.
    pub carried_variance: f64,
    pub motion: Motion,
}

/// What is known of a gain beforehand, and what is asked of its track.
#[derive(Clone, Copy, Default)]
pub struct Terms<'a> {
    /// Sweeps before which the gain may change freely without that being a jump.
    pub restarts: &'a [usize],
    /// Whether it may before the first. Otherwise a level other than zero is evidence too.
    pub starts_free: bool,
    /// How it moves unless its own readings clearly show otherwise.
    pub presumed: Motion,
    pub least_evidence: f64,
    /// Whether the track needs its `carried_variance`, which is zero otherwise.
    pub is_carried: bool,
}

pub fn fit(readings: &mut [Reading], pauses: &[Pause], terms: Terms) -> Option<Track> {
    let Terms {
        restarts, presumed, ..
    } = terms;
    discount_scatter(readings)?;
    let mut series = Series {
        readings,
        pauses,
        leaps: vec![0.0; readings.len()],
    };
    restarts.iter().for_each(|&at| series.leaps[at] = FREE);
    series.leaps[0] = if terms.starts_free { FREE } else { 0.0 };
    let steady = series.likelihood(Motion::default());
    series.leaps[0] = FREE;
    let (mut motion, mut likelihood) = best_motion(&series);
    let (mut jumps, place_price) = (Vec::new(), (readings.len() as f64).ln());
    while jumps.len() < MOST_JUMPS
        && let Some(at) = likeliest_jump(&series, motion)
    {
        series.leaps[at] = FREE;
        let (next_motion, next) = best_motion(&series);
        if next < likelihood + place_price + LEAST_GAIN {
            series.leaps[at] = 0.0;
            break;
        }
        (motion, likelihood) = (next_motion, next);
        jumps.push(at);
    }
    let evidence = likelihood - steady - place_price * jumps.len() as f64;
    if evidence.is_nan() || evidence < terms.least_evidence {
        return None;
    }
    jumps.sort_unstable();
    // One long, quiet visit must not make a probe seem calmer than the cables.
    let is_plausible =
        presumed != Motion::default() && series.likelihood(presumed) > likelihood - LEAST_GAIN;
    let motion = if motion == Motion::default() || is_plausible {
        presumed
    } else {
        motion
    };
    let (values, variances): (Vec<Complex>, Vec<f64>) = series.smoothed(motion).unzip();
    let shares = variances.iter().zip(series.readings);
    Some(Track {
        unknowns: shares
            .map(|(variance, read)| variance * read.precision)
            .sum(),
        walk_evidence: likelihood - series.likelihood(Motion::default()),
        carried_variance: match terms.is_carried {
            true => carried_variance(&series, restarts, motion),
            false => 0.0,
        },
        values,
        jumps,
        evidence,
        variances,
        motion,
    })
}

/// A stretch is brought to the last sweep by the changes over all later ones, and its own level
/// drops out. Those changes err alike where the gain bends, so their errors add up.
fn carried_variance(series: &Series, restarts: &[usize], motion: Motion) -> f64 {
    let sweeps = series.readings.len();
    let edges = [&[0], restarts, &[sweeps]].concat();
    let of_stretch = |index: usize| {
        let mut weights = vec![0.0; sweeps];
        let own = &mut weights[edges[index]..edges[index + 1]];
        own.fill(-1.0 / own.len() as f64);
        weights[sweeps - 1] += 1.0;
        for &restart in &restarts[index..] {
            weights[restart - 1] += 1.0;
            weights[restart] -= 1.0;
        }
        series.variance_of_sum(&weights, motion)
    };
    let stride = (restarts.len() + 1).div_ceil(MOST_CARRIED_STRETCHES);
    let some = (stride / 2..=restarts.len()).step_by(stride);
    some.clone().map(of_stretch).sum::<f64>() / some.count() as f64
}

/// Lowers the precisions to the scatter between neighbours. A model's error moves all values of
/// a sweep together, and would otherwise pass for a gain that walks fast.
fn discount_scatter(readings: &mut [Reading]) -> Option<()> {
    let taken: Vec<&Reading> = readings.iter().filter(|r| r.precision > 0.0).collect();
    let square = |pair: &[&Reading]| {
        (pair[1].value - pair[0].value).norm_sqr()
            / (pair[0].precision.recip() + pair[1].precision.recip())
    };
    let squares: Vec<f64> = taken.windows(2).map(square).collect();
    if squares.len() < 2 * SHORTEST_STRETCH {
        return None;
    }
    // A jump is one huge square, which must not count as scatter.
    let cap = 20.0 * median(&squares);
    let scatter = squares.iter().map(|square| square.min(cap)).sum::<f64>() / squares.len() as f64;
    (readings.iter_mut()).for_each(|reading| reading.precision /= scatter.max(1.0));
    Some(())
}

/// The likeliest motion, and its likelihood.
fn best_motion(series: &Series) -> (Motion, f64) {
    let count = series.readings.len() as f64;
    let noise = count / series.readings.iter().map(|r| r.precision).sum::<f64>();
    let steady = series.likelihood(Motion::default());
    // From a motion that the whole series barely shows, to one that outruns every reading.
    let best_of = |widest: f64, motion_with: &dyn Fn(f64) -> Motion| {
        let (mut best, mut window) = ((Motion::default(), steady), widest);
        while window > 0.2 {
            let likelihood = series.likelihood(motion_with(window));
            if likelihood > best.1 {
                best = (motion_with(window), likelihood);
            } else if likelihood < best.1 - 5.0 * LEAST_GAIN {
                break;
            }
            window /= WINDOW_STEP;
        }
        best
    };
    let mut best = best_of(count / 5.0, &|window| Motion {
        walk: noise / window.powi(2),
        bend: 0.0,
    });
    // A walk sees most of a curve, but lags behind it at the ends.
    if best.1 > steady + LEAST_GAIN / 2.0 {
        let curve = best_of(count, &|window| Motion {
            walk: 0.0,
            bend: noise / window.powi(4),
        });
        best = if curve.1 > best.1 { curve } else { best };
    }
    if best.1 > steady + LEAST_GAIN {
        best
    } else {
        (Motion::default(), steady)
    }
}

/// The sweep before which past and future disagree most, if they do so clearly.
fn likeliest_jump(series: &Series, motion: Motion) -> Option<usize> {
    // A curve that has bent itself around a jump no longer shows where that is.
    let walk = motion.walk
        + (motion.bend * series.readings.len() as f64
            / series.readings.iter().map(|r| r.precision).sum::<f64>())
        .sqrt();
    let sides = series.beliefs_on_both_sides(Motion { walk, bend: 0.0 });
    let mut best = (None, if walk > 0.0 { 0.0 } else { LEAST_GAIN });
    let mut first = 0;
    for stretch in series.leaps.chunk_by(|_, &leap| leap == 0.0) {
        let taken = (first..first + stretch.len()).filter(|&k| series.readings[k].precision > 0.0);
        let taken: Vec<usize> = taken.collect();
        let last = (taken.len() + 1).saturating_sub(SHORTEST_STRETCH);
        for &at in taken.get(SHORTEST_STRETCH..last).unwrap_or_default() {
            let (past, future) = sides[at - 1];
            let surprise =
                (past.level - future.level).norm_sqr() / (past.variance + future.variance);
            if surprise > best.1 {
                best = (Some(at), surprise);
            }
        }
        first += stretch.len();
    }
    best.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::gaussian;

    const SWEEPS: usize = 500;
    const DEVIATION: f64 = 2e-3;

    fn fitted(seed: u64, truth: impl Fn(usize) -> f64) -> Option<Track> {
        let noise = gaussian(SWEEPS, 1, seed);
        let reading = |sweep| Reading {
            value: Complex::new(0.0, truth(sweep)) + noise[(sweep, 0)] * DEVIATION,
            precision: DEVIATION.powi(-2),
        };
        let mut readings: Vec<Reading> = (0..SWEEPS).map(reading).collect();
        fit(
            &mut readings,
            &[Pause {
                steps: 1.0,
                wait: 0.0,
            }; SWEEPS],
            Terms {
                starts_free: true,
                least_evidence: 12.0,
                ..Terms::default()
            },
        )
    }

    #[test]
    fn a_steady_gain_has_no_track() {
        assert!((0..300).all(|seed| fitted(seed, |_| 0.3).is_none()));
    }

    #[test]
    fn a_jump_is_placed_exactly_and_is_no_walk() {
        for seed in 0..20 {
            let track = fitted(seed, |sweep| if sweep < 321 { 0.0 } else { 0.02 }).unwrap();
            assert_eq!((track.jumps, track.walk_evidence), (vec![321], 0.0));
        }
    }

    #[test]
    fn a_walk_is_followed_closer_than_a_reading_and_has_no_jump() {
        let truth = |sweep: usize| 0.05 * (sweep as f64 / 150.0).sin();
        for seed in 0..20 {
            let track = fitted(seed, truth).unwrap();
            let errors = track.values.iter().enumerate();
            let energy: f64 = errors
                .map(|(sweep, value)| (value - Complex::new(0.0, truth(sweep))).norm_sqr())
                .sum();
            assert!((energy / SWEEPS as f64).sqrt() < 0.5 * DEVIATION);
            assert!(track.jumps.is_empty());
        }
    }

    #[test]
    fn a_gain_is_carried_over_many_visits_as_well_as_is_claimed() {
        const VISIT: usize = 25;
        let restarts: Vec<usize> = (VISIT..SWEEPS).step_by(VISIT).collect();
        let motion = Motion {
            walk: 0.0,
            bend: 1e-10,
        };
        let pauses = [Pause {
            steps: 1.0,
            wait: 0.0,
        }; SWEEPS];
        let (mut energy, mut claimed) = (0.0, 0.0);
        for seed in 0..200 {
            let draws = gaussian(SWEEPS, 3, seed);
            let mut slope = draws[(0, 2)] * (motion.bend * SWEEPS as f64).sqrt();
            let truth: Vec<Complex> = (0..SWEEPS)
                .scan(Complex::ZERO, |level, sweep| {
                    *level += slope;
                    slope += draws[(sweep, 0)] * motion.bend.sqrt();
                    Some(*level)
                })
                .collect();
            let reading = |sweep: usize| Reading {
                value: truth[sweep] + draws[(sweep, 1)] * DEVIATION,
                precision: DEVIATION.powi(-2),
            };
            let mut readings: Vec<Reading> = (0..SWEEPS).map(reading).collect();
            let track = fit(
                &mut readings,
                &pauses,
                Terms {
                    restarts: &restarts,
                    starts_free: true,
                    presumed: motion,
                    least_evidence: f64::NEG_INFINITY,
                    is_carried: true,
                },
            )
            .unwrap();
            let error = |sweep: usize| track.values[sweep] - truth[sweep];
            let mut carried = error(SWEEPS - 1);
            for first in (0..SWEEPS).step_by(VISIT).rev() {
                let level = (first..first + VISIT).map(error).sum::<Complex>() / VISIT as f64;
                energy += (carried - level).norm_sqr() / (SWEEPS / VISIT) as f64;
                carried += error(first.saturating_sub(1)) - error(first);
            }
            claimed += track.carried_variance;
        }
        assert!(
            (0.7..1.4).contains(&(energy / claimed)),
            "{energy} against {claimed}"
        );
    }

    #[test]
    fn a_curve_is_known_at_its_end_as_well_as_is_claimed() {
        let truth = |sweep: usize| 0.1 * (sweep as f64 / 160.0).sin();
        let (mut energy, mut claimed) = (0.0, 0.0);
        for seed in 0..100 {
            let track = fitted(seed, truth).unwrap();
            energy += (track.values[SWEEPS - 1] - Complex::new(0.0, truth(SWEEPS - 1))).norm_sqr();
            claimed += track.variances[SWEEPS - 1];
        }
        assert!(
            energy / 100.0 < (0.4 * DEVIATION).powi(2) && (0.4..1.5).contains(&(energy / claimed)),
            "{energy} against {claimed}"
        );
    }
}
