//! Alternating least squares from a given B, with Anderson acceleration.

use std::collections::VecDeque;

use super::problem::{Factor, Problem, Summing, cost};
use super::rescale;
use crate::lanes::Precision;
use crate::linalg::{Cholesky, Dense, add_scaled, energy, inner, scaled};
use crate::model::Complex;
use crate::omega::LEAST_SINGLE_RESIDUAL;
use crate::{Cancel, Result};

/// The residual is a difference of sums, and is rounding below this share of the data's energy.
pub const ROUNDING_FLOOR: f64 = 1e-13;
const REMEMBERED_STEPS: usize = 10;
const RESCALING_PERIOD: usize = 12;
const MOST_ITERATIONS: usize = 400;
/// A polish ends on a gain below this share of the noise that a fit absorbs. What is left then is
/// worth less than 0.01 dB.
const POLISH_TOLERANCE: f64 = 0.1;

/// When a descent may end.
#[derive(Clone, Copy)]
pub struct StopRule {
    /// Whether a rescaling step must fail too before a small gain is taken for the end.
    pub tries_rescaling: bool,
    /// Whether a subset has settled the slow modes already.
    pub is_polish: bool,
}

/// Where a descent ended.
pub struct Descent {
    pub b: Dense,
    /// Each group's Aᵀ before the last step for B, if single precision has served.
    pub rough_a: Option<Vec<Dense>>,
    /// The Gram matrix of the last step for B.
    pub gram: Dense,
    /// The sum of squared residuals.
    pub cost: f64,
    pub iterations: usize,
    /// Whether it ended because it had stopped gaining.
    pub settled: bool,
}

/// One iteration: solves for A, then for B.
pub fn alternate(problem: &Problem, start: &Dense, precision: Precision) -> Result<Descent> {
    let b = Factor::exact(start.clone());
    let mut a = Vec::new();
    for group in &problem.groups {
        let moments = problem.for_a(group, &b, Summing::new(precision, None))?;
        a.push(Factor::exact(
            Cholesky::new(moments.gram, 0.0)?.solve(moments.drive),
        ));
    }
    let moments = problem.for_b(&a, Summing::new(precision, Some(start)))?;
    let b = Cholesky::new(moments.gram.clone(), 0.0)?.solve(moments.drive.clone());
    let rough_a = a.into_iter().map(|factor| factor.mean);
    Ok(Descent {
        cost: cost(&moments, &b),
        b,
        rough_a: (precision == Precision::Single).then(|| rough_a.collect()),
        gram: moments.gram,
        iterations: 1,
        settled: false,
    })
}

/// Descends until an iteration gains far less than the noise lets one know.
pub fn descend(
    problem: &Problem,
    start: &Dense,
    stop_rule: StopRule,
    cancel: &Cancel,
) -> Result<Descent> {
    let precision = problem.rough_precision(start);
    let first = descend_in(precision, problem, start, stop_rule, cancel)?;
    if !is_beyond(precision, problem, first.cost) {
        return Ok(first);
    }
    let mut rest = descend_in(Precision::Double, problem, &first.b, stop_rule, cancel)?;
    rest.iterations += first.iterations;
    Ok(rest)
}

/// Whether a cost is too small for this precision.
fn is_beyond(precision: Precision, problem: &Problem, cost: f64) -> bool {
    precision == Precision::Single && cost < LEAST_SINGLE_RESIDUAL * problem.energy()
}

fn descend_in(
    precision: Precision,
    problem: &Problem,
    start: &Dense,
    stop_rule: StopRule,
    cancel: &Cancel,
) -> Result<Descent> {
    let alternate = |b: &Dense| alternate(problem, b, precision);
    let (values, unknowns) = (problem.values() as f64, problem.unknowns() as f64);
    // Fitting noise takes unknowns/values off the cost. With little data ALS creeps, so a small
    // gain there says less about what remains.
    let share = (1e-5 * (values / unknowns).powi(2)).min(0.02);
    let share = if stop_rule.is_polish {
        POLISH_TOLERANCE
    } else {
        share
    };
    let tolerance = share * unknowns / values;
    // Firm scales need no help where the data is ample.
    let may_rescale =
        rescale::is_affordable(problem) && (stop_rule.tries_rescaling || !problem.is_ample());
    let negligible = |cost: f64| tolerance * cost + ROUNDING_FLOOR * problem.energy();
    let mut history = History::default();
    let mut best = alternate(start)?;
    history.push(start, &best.b);
    let (mut iterations, mut next_rescaling) = (1, RESCALING_PERIOD);
    while iterations < MOST_ITERATIONS && !best.settled && !is_beyond(precision, problem, best.cost)
    {
        cancel.check()?;
        let extrapolated = history.extrapolate();
        let from = extrapolated.as_ref().unwrap_or(&best.b);
        let next = alternate(from)?;
        iterations += 1;
        if extrapolated.is_some() && next.cost > best.cost {
            history.0.clear();
            continue;
        }
        history.push(from, &next.b);
        let gain = best.cost - next.cost;
        best = Descent {
            settled: gain <= negligible(next.cost),
            ..next
        };
        let is_due = (best.settled && stop_rule.tries_rescaling) || iterations >= next_rescaling;
        if is_due && may_rescale {
            let [bold, cautious] =
                rescale::rescaled(problem, &best.b, Summing::new(precision, None))?;
            let mut next = alternate(&bold)?;
            if next.cost >= best.cost && cautious != bold {
                next = alternate(&cautious)?;
            }
            iterations += 1;
            next_rescaling = iterations + RESCALING_PERIOD;
            // Taking it ends the extrapolation, which only a clearly larger gain is worth.
            if best.cost - next.cost > 2.0 * gain.max(negligible(next.cost)) {
                (best, next_rescaling) = (next, iterations + 2);
                history.0.clear();
            }
        }
    }
    Ok(Descent { iterations, ..best })
}

/// The last iterations: where each ended, and how far it moved.
#[derive(Default)]
struct History(VecDeque<(Dense, Dense)>);

impl History {
    fn push(&mut self, from: &Dense, to: &Dense) {
        if self.0.len() == REMEMBERED_STEPS {
            self.0.pop_front();
        }
        self.0.push_back((to.clone(), to - from));
    }

    /// The affine combination of the last results whose combined movement is least.
    fn extrapolate(&self) -> Option<Dense> {
        let count = self.0.len();
        if count < 2 {
            return None;
        }
        let overlaps = Dense::from_fn(count, count, |i, j| {
            inner(&self.0[i].1, &self.0[j].1).into()
        });
        let ridge = 1e-8 * energy(&self.0[count - 1].1);
        let weights =
            Cholesky::new(overlaps, ridge)
                .ok()?
                .solve(Dense::from_fn(count, 1, |_, _| Complex::ONE));
        let total = weights.sum().re;
        let mut combined = scaled(&self.0[0].0, 0.0);
        for (i, (result, _)) in self.0.iter().enumerate() {
            add_scaled(&mut combined, weights[(i, 0)].re / total, result);
        }
        energy(&combined).is_finite().then_some(combined)
    }
}
