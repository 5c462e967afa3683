//! Finding the global fit of A and B: anneal on a subset, polish on all data, restart in doubt.

use super::als::{Descent, descend};
use super::anneal::anneal;
use super::problem::Problem;
use super::{Method, Options, Task};
use crate::Result;
use crate::linalg::{Dense, energy, gaussian, product};

/// Values for each unknown in the subset that is annealed: few, yet enough to be quick and sure.
const SUBSET_RATIO: f64 = 6.0;
/// Each subset on the way to the whole data is this many times the one before.
const SUBSET_GROWTH: usize = 16;
const MOST_STARTS: u64 = 4;
const MOST_ITERATIONS: usize = 400;
/// A residual this far below the signal, allowing for what the fit absorbs, is never a stall.
const BEYOND_DOUBT: f64 = 2e-3;

pub struct Search {
    pub descent: Descent,
    /// Whether the minimum is known to be the global one.
    pub confirmed: bool,
}

/// Fits B to `problem`, which holds all of the task's data.
pub fn search(
    task: &Task,
    problem: &Problem,
    start: Option<&Dense>,
    options: &Options,
) -> Result<Search> {
    let compressed = problem.compressed()?;
    let whole = compressed.as_ref().unwrap_or(problem);
    let (shape, cancel) = (problem.shape, &options.cancel);
    if !shape.coupled {
        // Without coupling each element is a rank-one problem, which has no false minima.
        let start = start
            .cloned()
            .unwrap_or_else(|| gaussian(shape.elements, shape.feeds, options.seed));
        return Ok(Search {
            descent: descend(whole, &start, MOST_ITERATIONS, cancel)?,
            confirmed: true,
        });
    }
    if problem.method == Method::Btals2
        && task.fewest_configurations() >= Method::Btals1.configurations_at(1.0, shape)
    {
        // A fixed H0 adds false minima and slows ALS tenfold, so it is imposed only at the end.
        let free = search(
            task,
            &task.problem(Method::Btals1, usize::MAX),
            start,
            options,
        )?;
        let descent = descend(whole, &free.descent.b, MOST_ITERATIONS, cancel)?;
        return Ok(Search {
            descent: Descent {
                iterations: descent.iterations + free.descent.iterations,
                ..descent
            },
            ..free
        });
    }
    let subset = |configurations: usize| -> Result<Option<Problem>> {
        if task.most_configurations() < configurations * 3 / 2 {
            return Ok(None);
        }
        let subset = task.problem(problem.method, configurations);
        Ok(Some(subset.compressed()?.unwrap_or(subset)))
    };
    let mut best: Option<Descent> = None;
    let mut iterations = 0;
    for attempt in u64::from(start.is_none())..=MOST_STARTS {
        let mut configurations = problem
            .method
            .configurations_at(SUBSET_RATIO * attempt.max(1) as f64, shape);
        let mut b = match start {
            Some(start) if attempt == 0 => start.clone(),
            _ => {
                let small = subset(configurations)?;
                let seed = options.seed.wrapping_mul(MOST_STARTS).wrapping_add(attempt);
                let (b, spent) = anneal(small.as_ref().unwrap_or(whole), seed, cancel)?;
                iterations += spent;
                match &small {
                    // ALS has a few slow modes, and they are cheapest to settle here.
                    Some(small) => {
                        descend(small, &b, MOST_ITERATIONS, cancel)
                            .inspect(|d| iterations += d.iterations)?
                            .b
                    }
                    None => b,
                }
            }
        };
        configurations *= SUBSET_GROWTH;
        while task.most_configurations() >= 4 * configurations
            && let Some(larger) = subset(configurations)?
        {
            b = descend(&larger, &b, MOST_ITERATIONS, cancel)
                .inspect(|d| iterations += d.iterations)?
                .b;
            configurations *= SUBSET_GROWTH;
        }
        let descent = descend(whole, &b, MOST_ITERATIONS, cancel)?;
        iterations += descent.iterations;
        let found_twice = best
            .as_ref()
            .is_some_and(|best| are_parallel(&best.b, &descent.b));
        if found_twice || is_beyond_doubt(whole, descent.cost) {
            return Ok(Search {
                descent: Descent {
                    iterations,
                    ..descent
                },
                confirmed: true,
            });
        }
        if best.as_ref().is_none_or(|best| descent.cost < best.cost) {
            best = Some(descent);
        }
    }
    Ok(Search {
        descent: Descent {
            iterations,
            ..best.expect("there was an attempt")
        },
        confirmed: false,
    })
}

fn is_beyond_doubt(problem: &Problem, cost: f64) -> bool {
    let left_free = 1.0 - problem.unknowns() as f64 / problem.values() as f64;
    // Once for the noise that the fit has absorbed, and once for how that spreads into predictions.
    cost <= BEYOND_DOUBT * problem.energy() * left_free.powi(2)
}

/// Whether two B differ by little more than the scale that A absorbs.
fn are_parallel(first: &Dense, second: &Dense) -> bool {
    let overlap = product(first.adjoint(), second.as_ref())
        .diagonal()
        .column_vector()
        .sum();
    overlap.norm_sqr() >= 0.95 * energy(first) * energy(second)
}
