//! Finding the global fit of A and B: anneal on a subset, polish on all data, and start
//! again until starts agree.

use rayon::prelude::*;

use super::als::{Descent, ROUNDING_FLOOR, StopRule, descend};
use super::anneal::anneal;
use super::problem::Problem;
use super::rescale::has_loose_scales;
use super::unwind::Tree;
use super::{Method, Options, Task};
use crate::Result;
use crate::linalg::{Dense, energy, gaussian, median, product};

/// Values for each unknown in the subset that is annealed: few, yet enough to be quick and sure.
const SUBSET_RATIO: f64 = 4.5;
/// Each subset on the way to the whole data is this many times the one before, so that all of
/// them together cost little beside the last.
const SUBSET_GROWTH: usize = 16;
/// With less data than this many subsets, annealing a subset would save less than the polish costs.
const LEAST_SUBSETS: f64 = 1.5;
/// A later subset is worth its own descent only if the data is this many times larger still.
const LEAST_GROWTH_TO_THE_WHOLE: usize = 4;
/// Ends the search on small antennas, whose starts are too cheap for `SEARCH_EFFORT` to end it.
const MOST_STARTS: usize = 24;
/// Starts that must agree on a minimum whose residual is large, since that could be a false one.
/// As many are tried whatever they cost, or they could never agree.
const STARTS_TO_AGREE: usize = 3;
/// The same for a close fit, or once no more starts are affordable: the fewest that can agree.
const FEWEST_STARTS_TO_AGREE: usize = 2;
/// When some starts end higher, a rare one could still end lower, so at least this many are tried.
const STARTS_AFTER_DISAGREEMENT: usize = MOST_STARTS / 3;
/// A close fit is usable as it is, so confirming it gets this many times less effort.
const CLOSE_FIT_THRIFT: usize = 3;
/// Iterations × configurations × M² after which no further start begins: about ten seconds.
const SEARCH_EFFORT: f64 = 2e9;
/// A model whose error is this far below the signal is of use whether or not a better one exists.
/// That only spares effort and keeps it from being thrown away: it confirms nothing.
const CLOSE_FIT: f64 = 2e-3;
/// False minima end near each other, so one that leaves this share of their cost is the true one.
const STANDS_OUT: f64 = 0.1;
/// A residual within this many times the scatter of the repeats is noise.
const NEAR_NOISE: f64 = 1.5;
/// A residual within a thousand roundings of zero, which no other start can beat.
const EXACT_FIT: f64 = 1e3 * ROUNDING_FLOOR;
/// Unwinding that leaves more than this share of the cost has only continued the same descent.
const UNWOUND_COST_SHARE: f64 = 0.99;
/// Costs that differ by this share of the noise that a fit absorbs belong to equally good models.
const SAME_COST: f64 = 0.01;
/// The squared cosine from which two B are one. Below 1, as a descent ends before its slow modes do.
const SAME_DIRECTION: f64 = 0.95;

/// What is known of the best minimum.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Minimum {
    Global,
    /// Nothing confirms it, but its residual is so small that the model serves anyway.
    Unconfirmed,
    Stalled,
}

pub struct Search {
    pub descent: Descent,
    pub minimum: Minimum,
}

fn stop_rule(task: &Task) -> StopRule {
    StopRule {
        tries_rescaling: has_loose_scales(&task.unit_gamma),
        is_polish: false,
    }
}

/// Takes the minimum below `start` for the global one.
pub fn descend_only(
    task: &Task,
    problem: &Problem,
    start: &Dense,
    options: &Options,
) -> Result<Search> {
    let compressed = problem.compressed()?;
    Ok(Search {
        descent: descend(
            compressed.as_ref().unwrap_or(problem),
            start,
            stop_rule(task),
            &options.cancel,
        )?,
        minimum: Minimum::Global,
    })
}

/// Fits B to `problem`, which holds all of the task's data.
pub fn search(
    task: &Task,
    problem: &Problem,
    start: Option<&Dense>,
    options: &Options,
) -> Result<Search> {
    let (shape, cancel, stop_rule) = (problem.shape, &options.cancel, stop_rule(task));
    if !shape.coupled {
        // Without coupling each element is a rank-one problem, which has no false minima.
        let random = gaussian(shape.elements, shape.feeds, options.seed);
        return descend_only(task, problem, start.unwrap_or(&random), options);
    }
    let compressed = problem.compressed()?;
    let whole = compressed.as_ref().unwrap_or(problem);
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
        let descent = descend(whole, &free.descent.b, stop_rule, cancel)?;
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
    if task.most_configurations() < (LEAST_SUBSETS * configurations as f64) as usize {
        return best_of_starts(task, whole, start, stop_rule, options);
    }
    // ALS has a few slow modes, and they are cheapest to settle on a subset.
    let mut found = best_of_starts(task, &subset(configurations)?, start, stop_rule, options)?;
    let polishing = StopRule {
        is_polish: true,
        ..stop_rule
    };
    let mut polish = |problem: &Problem| -> Result<()> {
        let descent = descend(problem, &found.descent.b, polishing, cancel)?;
        found.descent = Descent {
            iterations: found.descent.iterations + descent.iterations,
            ..descent
        };
        Ok(())
    };
    while task.most_configurations() >= LEAST_GROWTH_TO_THE_WHOLE * SUBSET_GROWTH * configurations {
        configurations *= SUBSET_GROWTH;
        polish(&subset(configurations)?)?;
    }
    polish(whole)?;
    if found.minimum == Minimum::Stalled {
        // Very noisy data can leave the subset unconfirmed and still settle the whole.
        let spent = found.descent.iterations;
        found = best_of_starts(task, whole, Some(&found.descent.b), stop_rule, options)?;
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
    stop_rule: StopRule,
    options: &Options,
) -> Result<Search> {
    let cancel = &options.cancel;
    let tree = Tree::of(&task.unit_gamma);
    let settle = |b: &Dense| -> Result<Descent> {
        let mut best = descend(problem, b, stop_rule, cancel)?;
        while let Some(tree) = &tree {
            let next = descend(problem, &tree.unwound(problem, &best.b)?, stop_rule, cancel)?;
            best.iterations += next.iterations;
            if next.cost >= UNWOUND_COST_SHARE * best.cost {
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
    let at_once = rayon::current_num_threads().min(FEWEST_STARTS_TO_AGREE);
    let mut attempts = (0..MOST_STARTS).step_by(at_once).flat_map(|first| {
        let together = (first..first + at_once).into_par_iter();
        together.map(attempt).collect::<Vec<_>>()
    });
    let mut best = attempts.next().expect("there is at least one start")?;
    let (mut starts, mut hits, mut iterations) = (1, 1, best.iterations);
    let mut costs = vec![best.cost];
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
        let is_exact = best.cost <= EXACT_FIT * problem.energy();
        let (quorum, thrift) = match is_close {
            true => (FEWEST_STARTS_TO_AGREE, CLOSE_FIT_THRIFT),
            false => (STARTS_TO_AGREE, 1),
        };
        let is_unanimous = hits == starts && hits >= quorum;
        let is_agreed = hits >= STARTS_TO_AGREE && starts >= STARTS_AFTER_DISAGREEMENT;
        let is_spent = starts >= STARTS_TO_AGREE && iterations * thrift >= affordable;
        if is_exact || is_unanimous || is_agreed || is_spent {
            break;
        }
        let Some(next) = attempts.next().transpose()? else {
            break;
        };
        (starts, iterations) = (starts + 1, iterations + next.iterations);
        costs.push(next.cost);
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
    // Once for the noise that the fit has absorbed, and once for how that spreads into predictions.
    let error = best.cost / left_free(problem).powi(2);
    let is_at_noise = |repeats: f64| error <= NEAR_NOISE * repeats * problem.values() as f64;
    let minimum = if hits >= FEWEST_STARTS_TO_AGREE
        || best.cost <= EXACT_FIT * problem.energy()
        || error <= STANDS_OUT * median(&costs)
        || task.repeat_variance.is_some_and(is_at_noise)
    {
        Minimum::Global
    } else if is_close_fit(problem, best.cost) {
        Minimum::Unconfirmed
    } else {
        Minimum::Stalled
    };
    Ok(Search {
        minimum,
        descent: Descent { iterations, ..best },
    })
}

fn is_close_fit(problem: &Problem, cost: f64) -> bool {
    cost <= CLOSE_FIT * problem.energy() * left_free(problem).powi(2)
}

/// The share of the noise that a fit leaves in its residual.
fn left_free(problem: &Problem) -> f64 {
    1.0 - problem.unknowns() as f64 / problem.values() as f64
}

/// Two descents into one minimum end much closer in cost than the noise that a fit absorbs.
fn is_same_minimum(problem: &Problem, first: &Descent, second: &Descent) -> bool {
    let absorbed = first.cost * problem.unknowns() as f64 / problem.values() as f64;
    (first.cost - second.cost).abs() <= SAME_COST * absorbed && are_parallel(&first.b, &second.b)
}

/// Whether two B differ by little more than the scale that A absorbs.
fn are_parallel(first: &Dense, second: &Dense) -> bool {
    let overlap = product(first.adjoint(), second.as_ref())
        .diagonal()
        .column_vector()
        .sum();
    overlap.norm_sqr() >= SAME_DIRECTION * energy(first) * energy(second)
}
