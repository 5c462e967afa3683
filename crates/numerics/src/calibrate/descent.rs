//! Levenberg-Marquardt on a robust loss.
//!
//! A record whose configuration is nearly resonant in the present model has a huge residual that
//! says little. The Cauchy loss Σ n·ln(knee + error/n) weights each record by its own misfit, so
//! the easy ones lead and the hard ones join as the model improves.

use super::Options;
use super::network::Network;
use super::packed::Packed;
use super::records::{Pooling, Records};
use super::step::Normal;
use super::trial::Trial;
use crate::lanes::Precision;
use crate::linalg::{median, quantile};
use crate::model::metrics::power_db;
use crate::omega::{LEAST_SINGLE_RESIDUAL, rough_precision};
use crate::{Error, Result};

/// The damping for a start without coupling, for one after the problem has changed, and for one
/// near the solution.
pub const COLD: f64 = 1.0;
pub const LUKEWARM: f64 = 0.01;
pub const WARM: f64 = 1e-4;
const LEAST_DAMPING: f64 = 1e-9;
const MOST_ITERATIONS: usize = 120;
/// With scarce data a wrong model goes on gaining, and a right one needs about half of these.
/// Modes come out one after another, and get twice as many.
const MOST_SCARCE_STEPS: usize = 40;
const MOST_REJECTIONS: usize = 14;
/// The range of the share of a rejected step that is tried next.
const SHORTER: (f64, f64) = (0.25, 0.6);
/// Of a step's gain to its promise.
const POOR_RATIO: f64 = 0.25;
/// Fitting noise gains about one for each unknown, so this share of that is negligible.
const NEGLIGIBLE_GAIN: f64 = 0.005;
/// A rough solution of each step is enough, as the next step corrects it.
const STEP_TOLERANCE: f64 = 0.2;
/// Iterations after which factoring a small system is cheaper, and the limit for a large one.
/// An impatient descent always stops at the first.
const SMALL_SYSTEM_ITERATIONS: usize = 25;
const LARGE_SYSTEM_ITERATIONS: usize = 100;
/// A residual this far below the signal is rounding.
const EXACT: f64 = 1e-16;

/// The loss judges a record with fewer values as if it had this many. The misfit of a single value
/// is mostly luck, and weighting by it would waste a third of the data.
const LEAST_COUNT: f64 = 8.0;

/// An impatient descent ends when so many steps have shrunk the residual to no less than this share.
const PATIENCE_STEPS: usize = 6;
const PATIENCE_SHARE: f64 = 0.8;

/// How a descent starts, and when it ends short of the minimum.
#[derive(Clone, Copy)]
pub struct Effort {
    pub damping: f64,
    pub most_steps: usize,
    /// Whether it goes on through a stretch of slow progress.
    pub is_patient: bool,
    /// It has settled after a step that gains this share of what fitting noise does.
    pub negligible_gain: f64,
    /// The share of the records that the loss does not give up on.
    pub heeded_share: f64,
}

impl Effort {
    pub fn whole(damping: f64) -> Self {
        Self {
            damping,
            most_steps: MOST_ITERATIONS,
            is_patient: true,
            negligible_gain: NEGLIGIBLE_GAIN,
            heeded_share: 0.5,
        }
    }
}

/// The unknowns as the descents have left them.
#[derive(Clone)]
pub struct Progress {
    pub network: Network,
    pub iterations: usize,
    /// Whether the last descent ended because it had stopped gaining.
    pub settled: bool,
    /// Each record's squared residual, as the last descent had the records.
    pub errors: Vec<f64>,
    /// The one that the last descent has ended in, which serves for whatever else is asked there.
    pub precision: Precision,
    pub pooling: Pooling,
    /// The variance of a load between elements.
    pub load_variance: f64,
    pub trial: Trial,
}

impl Progress {
    pub fn at(network: Network) -> Self {
        Self {
            network,
            iterations: 0,
            settled: false,
            errors: Vec::new(),
            precision: Precision::Double,
            pooling: Pooling::default(),
            load_variance: 0.0,
            trial: Trial::NotNeeded,
        }
    }

    /// The sum of the squared residuals.
    pub fn cost(&self) -> f64 {
        self.errors.iter().sum()
    }
}

pub fn descend(
    data: &Records,
    progress: &mut Progress,
    mut effort: Effort,
    options: &Options,
) -> Result<()> {
    if data.is_scarce() {
        effort.most_steps = effort
            .most_steps
            .min(MOST_SCARCE_STEPS * (1 + usize::from(data.has_few_modes)));
    }
    let loads = progress.network.own_loads();
    progress.precision = rough_precision(data.elements, loads, data.signal_variance());
    if progress.precision == Precision::Single && take_steps(data, progress, &mut effort, options)?
    {
        return Ok(());
    }
    progress.precision = Precision::Double;
    take_steps(data, progress, &mut effort, options)?
        .then_some(())
        .ok_or_else(overflow)
}

/// Leaves in `effort` what remains of it. Tells whether the precision was enough.
fn take_steps(
    data: &Records,
    progress: &mut Progress,
    effort: &mut Effort,
    options: &Options,
) -> Result<bool> {
    let (packed, mut knees) = (Packed::new(data, progress.precision), Vec::new());
    let counts: Vec<f64> = data
        .records
        .iter()
        .map(|record| data.values_in(record) as f64)
        .collect();
    let tolerances: Vec<f64> = counts.iter().map(|count| count.max(LEAST_COUNT)).collect();
    let signal = data.signal_variance();
    let exact_level = EXACT * signal;
    let Some(mut tangent) = packed.at(&progress.network) else {
        return Ok(false);
    };
    progress.errors.clone_from(&tangent.errors);
    let (mut factor_directly, mut last_gain) = (false, 0.0);
    progress.settled = true;
    while effort.most_steps > 0 {
        let levels: Vec<f64> = tangent
            .errors
            .iter()
            .zip(&counts)
            .map(|(error, count)| error / count)
            .collect();
        if levels.iter().all(|&level| level <= exact_level) {
            return Ok(true);
        }
        // The residual understates the misfit by what the fit has absorbed. Without allowing for
        // that, the loss would fit half the records exactly and give up the rest.
        let residual = median(&levels).max(exact_level);
        let knee = quantile(&levels, effort.heeded_share).max(residual)
            / data.free_share_sparing(progress.pooling.spared_couplings);
        if progress.precision == Precision::Single && knee < LEAST_SINGLE_RESIDUAL * signal {
            return Ok(false);
        }
        effort.most_steps -= 1;
        knees.push(knee);
        (options.watch).step(power_db(knee / signal), || {
            progress.network.storable(data, data.leading_users())
        });
        let is_slow =
            (knees.iter().rev().nth(PATIENCE_STEPS)).is_some_and(|old| knee > PATIENCE_SHARE * old);
        if is_slow && !effort.is_patient {
            break;
        }
        let weight = |(error, tolerance): (&f64, &f64)| 1.0 / (knee + error / tolerance);
        let weights: Vec<f64> = tangent.errors.iter().zip(&tolerances).map(weight).collect();
        let normal = Normal::new(data, &tangent, &progress.network, &weights, residual)?;
        progress.pooling.spared_couplings = normal.prior.spared;
        let unknowns = data.unknowns() as f64 - normal.prior.spared;
        let loss = |errors: &[f64], network: &Network| {
            let misfit =
                |(error, tolerance): (&f64, &f64)| tolerance * (error / tolerance / knee).ln_1p();
            errors.iter().zip(&tolerances).map(misfit).sum::<f64>() + normal.prior_cost(network)
        };
        let before = loss(&tangent.errors, &progress.network);
        (progress.pooling.own_load_share, progress.load_variance) =
            (normal.sharing.own_share, normal.sharing.variance);
        let drive = normal.descent();
        let mut accepted = None;
        for _ in 0..MOST_REJECTIONS {
            options.cancel.check()?;
            let mut change = drive.clone();
            if !factor_directly {
                let limit = if normal.is_small() || !effort.is_patient {
                    SMALL_SYSTEM_ITERATIONS
                } else {
                    LARGE_SYSTEM_ITERATIONS
                };
                let reached;
                (change, reached) =
                    normal.iterate(&drive, effort.damping, STEP_TOLERANCE, limit)?;
                factor_directly = !reached && normal.is_small() && effort.is_patient;
            }
            if factor_directly {
                change = normal.solve(&drive, effort.damping)?;
            }
            let (slope, promise) = (
                2.0 * change.inner(&drive),
                normal.promise(&change, &drive, effort.damping),
            );
            let attempt = |length: f64| {
                let mut trial = progress.network.clone();
                trial.add_scaled(length, &change);
                normal.sharing.fix_gauge(&mut trial);
                let next = packed.at(&trial);
                let gain = next
                    .as_ref()
                    .map_or(-1.0, |next| before - loss(&next.errors, &trial));
                (trial, next, gain)
            };
            let (mut trial, mut next, mut gain) = attempt(1.0);
            let ratio = gain / promise;
            let was_damped = effort.damping > WARM;
            let negligible = effort.negligible_gain * unknowns;
            let is_negligible = |gain: f64| gain < negligible && (!was_damped || gain < 1.0);
            // Rounding can hide so small a gain.
            if gain <= 0.0 && is_negligible(promise) && progress.precision == Precision::Single {
                return Ok(true);
            }
            // A shorter step costs far less than another solve. The parabola through this one says how short.
            if gain <= 0.0 {
                let length = slope / (2.0 * (slope - gain));
                (trial, next, gain) = attempt(length.clamp(SHORTER.0, SHORTER.1));
            }
            effort.damping = match ratio {
                0.6.. => (effort.damping / 4.0).max(LEAST_DAMPING),
                POOR_RATIO.. => effort.damping,
                0.0.. => effort.damping * 2.0,
                _ => (effort.damping * 5.0).max(1e-6),
            };
            if let Some(next) = next.filter(|_| gain > 0.0) {
                // Gains that shrink fast leave the rest of their geometric series.
                let shrinking = gain / std::mem::replace(&mut last_gain, gain);
                let gain = gain
                    * if shrinking < 0.5 {
                        (shrinking / (1.0 - shrinking)).max(0.1)
                    } else {
                        1.0
                    };
                // A step that falls far short of its promise does not show that little is left.
                let left = if ratio < POOR_RATIO { promise } else { gain };
                accepted = Some((trial, next, ratio > 0.0 && is_negligible(left)));
                break;
            }
        }
        let Some((network, next, settled)) = accepted else {
            return Ok(true);
        };
        (progress.network, tangent) = (network, next);
        progress.errors.clone_from(&tangent.errors);
        progress.iterations += 1;
        if settled {
            return Ok(true);
        }
    }
    progress.settled = false;
    Ok(true)
}

pub fn overflow() -> Error {
    Error::Invalid("the calibration overflowed: check that r and h hold linear S-parameters".into())
}
