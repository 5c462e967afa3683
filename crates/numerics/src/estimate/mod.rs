//! Channel estimation with known coupling: BTALS-I to IV and RBF.

mod als;
mod anneal;
mod finish;
mod forcing;
mod gram;
mod groups;
mod likeness;
mod mending;
mod method;
mod problem;
mod rbf;
mod regressors;
mod report;
mod rescale;
mod search;
mod task;
mod unwind;

pub use method::Method;
pub use report::{Report, Stop};

use crate::model::{Dataset, Model};
use crate::{Cancel, Result};
use method::Shape;
use task::{Effort, Task};

/// How to fit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The method.
    pub method: Method,
    /// With `false`, Γ is taken as zero: the benchmark that is unaware of coupling.
    pub coupling: bool,
    /// Seeds the random starts. The same seed gives the same result on the same machine.
    pub seed: u64,
    /// An earlier fit with the same coupling, whose B is tried first.
    pub start: Option<Model>,
    /// Ends the fit early.
    pub cancel: Cancel,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            coupling: true,
            seed: 0,
            start: None,
            cancel: Cancel::default(),
        }
    }
}

/// A fitted model and its figures.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The model. Use it only if `report.converged`.
    pub model: Model,
    /// How the fit went.
    pub report: Report,
    /// By how much the residual exceeds the scatter of the repeats, if there are any.
    pub(crate) unexplained_db: Option<f64>,
}

/// Fits the channels in `data`, given the loads and the coupling in `known`.
///
/// Wrong input and too few configurations are errors. A fit that ran and failed is returned,
/// with `report.converged` false and `report.problem` saying why. Gains that drift or jump and
/// wrong measurements are allowed for where the data shows them, and named in `report.findings`.
pub fn estimate(data: &Dataset, known: &Model, options: &Options) -> Result<Fit> {
    let mut fit = on_perfect_bench(data, known, options)?;
    if options.coupling {
        return mending::mend(data, known, options, fit);
    }
    // The residual of a fit without coupling is its own, and says nothing of the bench.
    fit.report.ceiling_db = None;
    Ok(mending::concluded(data, fit))
}

/// What [`estimate`] needs to know for a fit without coupling, from the data alone: the loads, as
/// far as they show without it.
pub fn uncoupled(data: &Dataset) -> Result<Model> {
    crate::calibrate::uncoupled_loads(data)
}

/// The fit to the data as it is.
pub(crate) fn on_perfect_bench(data: &Dataset, known: &Model, options: &Options) -> Result<Fit> {
    let (task, methods) = Task::new(data, known, options)?;
    let mut start = options
        .start
        .as_ref()
        .and_then(|start| start.b.clone())
        .or_else(|| known.b.clone());
    start.take_if(|b| b.check("b", (data.elements(), data.feeds()), "").is_err());
    let mut best: Option<Fit> = None;
    for method in methods {
        let is_settled = best.as_ref().is_some_and(|best| best.report.converged);
        // Refitting B from barely enough data cannot beat a B that already fits.
        if is_settled
            && !method.needs_b()
            && task.fewest_configurations() < method.configurations_at(1.5, task.shape)
        {
            continue;
        }
        let fit = task.fit(method, start.as_ref(), Effort::Search, options)?;
        let rank = |fit: &Fit| (fit.report.converged, fit.report.expected_zeta_db);
        if best.as_ref().is_none_or(|best| rank(&fit) > rank(best)) {
            if fit.report.converged && options.start.is_none() {
                start = fit.model.b.clone();
            }
            best = Some(fit);
        }
    }
    Ok(best.expect("there is at least one candidate"))
}

/// Checks, before anything is measured, that a method can work with `known` and with
/// `configurations[user]` distinct configurations for each user.
pub fn check_counts(
    known: &Model,
    feeds: usize,
    configurations: &[usize],
    options: &Options,
) -> Result<()> {
    let shape = Shape::new(known, feeds, configurations.len(), options.coupling);
    options
        .method
        .candidates(known, shape, configurations)
        .map(drop)
}

/// The minimum below the B of `start`, which is taken for the global one. The bench counts as perfect.
pub(crate) fn descend_from(
    data: &Dataset,
    known: &Model,
    start: &Model,
    options: &Options,
) -> Result<Fit> {
    let (task, _) = Task::new(data, known, options)?;
    task.fit(options.method, start.b.as_ref(), Effort::Descend, options)
}
