//! Finding the global fit of A and B: anneal on a subset, polish on all data, restart in doubt.

use rayon::prelude::*;

use super::als::{Care, Descent, ROUNDING_FLOOR, descend};
use super::anneal::anneal;
use super::problem::Problem;
use super::rescale::has_loose_scales;
use super::unwind::Tree;
use super::{Method, Options, Task};
use crate::Result;
use crate::linalg::{Dense, energy, gaussian, product};

/// Values for each unknown in the subset that is annealed: few, yet enough to be quick and sure.
const SUBSET_RATIO: f64 = 4.5;
/// Each subset on the way to the whole data is this many times the one before.
const SUBSET_GROWTH: usize = 16;
const MOST_STARTS: usize = 24;
/// Iterations × configurations × M² after which no further start begins: about ten seconds.
const SEARCH_EFFORT: f64 = 2e9;
/// After a subset has settled the slow modes, what is left then costs less than 0.01 dB.
const POLISH_TOLERANCE: f64 = 0.1;
/// A residual this far below the signal, allowing for what the fit absorbs, is at worst close to the global fit.
const CLOSE_FIT: f64 = 2e-3;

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
    let care = Care {
        doubts_scales: has_loose_scales(&task.unit_gamma),
        least_tolerance: 0.0,
    };
    if !shape.coupled {
        // Without coupling each element is a rank-one problem, which has no false minima.
        let start = start
            .cloned()
            .unwrap_or_else(|| gaussian(shape.elements, shape.feeds, options.seed));
        return Ok(Search {
            descent: descend(whole, &start, care, cancel)?,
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
        let descent = descend(whole, &free.descent.b, care, cancel)?;
        return Ok(Search {
            descent: Descent {
                iterations: descent.iterations + free.descent.iterations,
                ..descent
            },
            ..free
        });
    }
    let mut configurations = problem.method.configurations_at(SUBSET_RATIO, shape);
    let subset = |configurations: usize| -> Result<Problem> {
        let subset = task.problem(problem.method, configurations);
        Ok(subset.compressed()?.unwrap_or(subset))
    };
    if task.most_configurations() < configurations * 3 / 2 {
        return best_of_starts(task, whole, start, care, options);
    }
    // ALS has a few slow modes, and they are cheapest to settle on a subset.
    let mut found = best_of_starts(task, &subset(configurations)?, start, care, options)?;
    let polishing = Care {
        least_tolerance: POLISH_TOLERANCE,
        ..care
    };
    let mut polish = |problem: &Problem| -> Result<()> {
        let descent = descend(problem, &found.descent.b, polishing, cancel)?;
        found.descent = Descent {
            iterations: found.descent.iterations + descent.iterations,
            ..descent
        };
        Ok(())
    };
    while task.most_configurations() >= 4 * SUBSET_GROWTH * configurations {
        configurations *= SUBSET_GROWTH;
        polish(&subset(configurations)?)?;
    }
    polish(whole)?;
    if !found.confirmed {
        // Very noisy data can leave the subset in doubt and still settle the whole.
        let spent = found.descent.iterations;
        found = best_of_starts(task, whole, Some(&found.descent.b), care, options)?;
        found.descent.iterations += spent;
    }
    Ok(found)
}

/// Descends from `start`, then from annealed random starts, until the best minimum is confirmed.
/// A small residual alone does not confirm one: weak coupling has false minima with small residuals.
fn best_of_starts(
    task: &Task,
    problem: &Problem,
    start: Option<&Dense>,
    care: Care,
    options: &Options,
) -> Result<Search> {
    let cancel = &options.cancel;
    let tree = Tree::of(&task.unit_gamma);
    let settle = |b: &Dense| -> Result<Descent> {
        let mut best = descend(problem, b, care, cancel)?;
        while let Some(tree) = &tree {
            let next = descend(problem, &tree.unwound(problem, &best.b)?, care, cancel)?;
            best.iterations += next.iterations;
            if next.cost >= 0.99 * best.cost {
                break;
            }
            best = Descent {
                iterations: best.iterations,
                ..next
            };
        }
        Ok(best)
    };
    let balanced = problem.balanced()?;
    let attempt = |index: usize| -> Result<Descent> {
        if let (0, Some(start)) = (index, start) {
            return settle(start);
        }
        let seed = options.seed.wrapping_mul(MOST_STARTS as u64);
        let (b, annealing) = anneal(&balanced, problem, seed.wrapping_add(index as u64), cancel)?;
        let mut descent = settle(&b)?;
        descent.iterations += annealing;
        Ok(descent)
    };
    // It takes two starts to agree, and two threads gain more from one each than from sharing one.
    let at_once = rayon::current_num_threads().min(2);
    let mut attempts = (0..MOST_STARTS).step_by(at_once).flat_map(|first| {
        let together = (first..first + at_once).into_par_iter();
        together.map(attempt).collect::<Vec<_>>()
    });
    let mut best = attempts.next().expect("there is at least one start")?;
    let (mut starts, mut hits, mut iterations) = (1, 1, best.iterations);
    // Cheap starts buy more of them.
    let effort = problem
        .groups
        .iter()
        .map(|group| group.omegas.count())
        .sum::<usize>()
        * problem.shape.elements.pow(2);
    let affordable = (SEARCH_EFFORT / effort as f64) as usize;
    loop {
        let is_close = is_close_fit(problem, best.cost);
        let is_exact = best.cost <= 1e3 * ROUNDING_FLOOR * problem.energy();
        let is_unanimous = hits == starts && hits >= if is_close { 2 } else { 3 };
        let is_spent = starts >= 3 && iterations * if is_close { 3 } else { 1 } >= affordable;
        if is_exact || is_unanimous || (hits >= 3 && starts >= MOST_STARTS / 3) || is_spent {
            break;
        }
        let Some(next) = attempts.next().transpose()? else {
            break;
        };
        (starts, iterations) = (starts + 1, iterations + next.iterations);
        let is_better = next.cost < best.cost;
        if is_same_minimum(problem, &best, &next) {
            hits += 1;
        } else if is_better {
            hits = 1;
        }
        if is_better {
            best = next;
        }
    }
    Ok(Search {
        confirmed: is_close_fit(problem, best.cost) || hits >= 2,
        descent: Descent { iterations, ..best },
    })
}

fn is_close_fit(problem: &Problem, cost: f64) -> bool {
    let left_free = 1.0 - problem.unknowns() as f64 / problem.values() as f64;
    // Once for the noise that the fit has absorbed, and once for how that spreads into predictions.
    cost <= CLOSE_FIT * problem.energy() * left_free.powi(2)
}

/// Two descents into one minimum end much closer in cost than the noise that a fit absorbs.
fn is_same_minimum(problem: &Problem, first: &Descent, second: &Descent) -> bool {
    let absorbed = first.cost * problem.unknowns() as f64 / problem.values() as f64;
    (first.cost - second.cost).abs() <= 0.01 * absorbed && are_parallel(&first.b, &second.b)
}

/// Whether two B differ by little more than the scale that A absorbs.
fn are_parallel(first: &Dense, second: &Dense) -> bool {
    let overlap = product(first.adjoint(), second.as_ref())
        .diagonal()
        .column_vector()
        .sum();
    overlap.norm_sqr() >= 0.95 * energy(first) * energy(second)
}
