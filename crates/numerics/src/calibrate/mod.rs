//! Calibration: the coupling, the loads and the channels of an unknown antenna, from its
//! reflections, its channels or both.
//!
//! Measurements cannot tell the physical loads and Γ from other sets with the same responses. With
//! two states, the result is the set with α = 0, β = 1 and a zero diagonal of Γ. With more, state 0
//! has the load 0, and the elements' other loads are as alike as they can be.

mod appeal;
mod attempt;
#[cfg(test)]
mod derivative_tests;
mod descent;
mod expected;
mod follow;
mod foresee;
mod hessian;
mod inspect;
mod kronecker;
mod lead;
mod modes;
mod network;
mod outlook;
mod packed;
mod pairings;
mod prior;
mod reciprocity;
mod records;
mod redundancy;
mod report;
mod search;
mod sharing;
mod start;
mod step;
mod structure;
mod tangent;
mod trial;
mod unseen;
mod watch;
mod weigh;

use std::collections::HashSet;

pub(crate) use follow::{Followed, follow};
pub use outlook::Forecast;
pub(crate) use outlook::Outlook;
pub use report::Report;
pub use unseen::UnseenState;
pub use watch::{Status, Watch};

use crate::counts::Calibrating;
use crate::error::require;
use crate::model::metrics::power_db;
use crate::model::{Control, Dataset, Matrix, Model};
use crate::{Cancel, Error, Result, estimate};
use attempt::Attempt;
use records::Records;

/// A free Γ must promise this much more than a symmetric one to show that the antenna is not reciprocal.
const PROOF_OF_ONE_WAY_DB: f64 = 1.0;

/// How to calibrate.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Seeds the simulated noise behind the expected ζ. The model does not depend on it.
    pub seed: u64,
    /// An earlier calibration of this antenna, which is tried first.
    pub start: Option<Model>,
    /// Ends the fit early.
    pub cancel: Cancel,
    /// With `false`, Γ need not be symmetric. That doubles the unknowns, and the model predicts
    /// only the channels.
    pub reciprocal: bool,
    /// Shows the progress, and keeps the best model so far.
    pub watch: Watch,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 0,
            start: None,
            cancel: Cancel::default(),
            reciprocal: true,
            watch: Watch::default(),
        }
    }
}

/// A calibrated model and its figures.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Calibration {
    /// The loads, Γ and B, with R0 if the data has reflections, and H0 and A if it has channels. Use it only if `report.converged`.
    pub model: Model,
    /// How the fit went.
    pub report: Report,
    /// The variance of the noise in one channel value.
    pub(crate) channel_noise: f64,
    /// Whether the residual of a fit to channels alone may be a sign that Γ is not symmetric.
    pub(crate) is_in_doubt: bool,
    /// What more data would bring, if it is too scarce for the fit to reach the noise.
    pub(crate) scarcity: Option<Outlook>,
}

/// Fits every parameter to the reflections and the channels in `data`. Either may be absent.
///
/// Wrong input and too few configurations are errors. A fit that ran and failed is returned,
/// with `report.converged` false and `report.problem` saying why.
pub fn calibrate(data: &Dataset, options: &Options) -> Result<Calibration> {
    let records = checked_records(data, options.reciprocal)?;
    let has_reflections = records.reflections;
    let noise = inspect::measured_noise_variance(data, &records);
    (options.watch).begin(noise.map(|noise| power_db(noise / records.signal_variance())));
    let mut calibration = fit(data, records, options)?;
    if has_reflections {
        return Ok(calibration);
    }
    if options.reciprocal && calibration.is_in_doubt {
        calibration = with_second_opinion(data, calibration, options)?;
    }
    if calibration.report.converged && data.samples().iter().any(|sample| sample.r.is_some()) {
        let text = "too few measurements have reflections, so those were not used, and the model predicts only channels";
        calibration.report.warn(text.into());
    }
    Ok(calibration)
}

/// From the options' start, and from nothing if that does not serve.
fn fit(data: &Dataset, records: Records, options: &Options) -> Result<Calibration> {
    let from_model = |model| Attempt::from_model(data, records.clone(), model, options)?.finish();
    let warm = options.start.as_ref().map(from_model).transpose()?;
    let warm = warm.filter(|warm| warm.report.converged);
    // The start's dead elements stay dead, and may be what keeps it from the noise.
    let may_lack_elements = |Calibration {
                                 report, scarcity, ..
                             }: &Calibration| {
        !report.dead_elements.is_empty()
            && scarcity.is_none()
            && report::is_far_above(report.residual_db, report.noise_db)
    };
    let warm = match warm {
        Some(warm) if !may_lack_elements(&warm) => return Ok(warm),
        doubtful => doubtful,
    };
    let cold = Attempt::from_nothing(data, records, options)?.finish()?;
    let is_better = |warm: &Calibration| {
        !cold.report.converged || warm.report.residual_db <= cold.report.residual_db
    };
    Ok(warm.filter(is_better).unwrap_or(cold))
}

/// Channels alone do not show whether an antenna is reciprocal. So where a symmetric Γ leaves more
/// than noise, a free one is tried.
fn with_second_opinion(
    data: &Dataset,
    first: Calibration,
    options: &Options,
) -> Result<Calibration> {
    let records = match checked_records(data, false) {
        Err(Error::TooFewConfigurations { .. }) => return Ok(first),
        records => records?,
    };
    let promise_db = |calibration: &Calibration| calibration.report.expected_channel_zeta_db;
    let is_worse = |symmetric: &Calibration, free: &Calibration| {
        promise_db(symmetric).map(|db| db + PROOF_OF_ONE_WAY_DB) < promise_db(free)
    };
    // A fault of the bench explains the residual, and a free Γ would only fit some of it.
    if first
        .report
        .findings
        .iter()
        .any(|finding| !finding.corrected)
    {
        return Ok(first);
    }
    let mut free = fit(data, records, options)?;
    if !is_worse(&first, &free) {
        return Ok(first);
    }
    let second =
        Attempt::from_model(data, checked_records(data, true)?, &free.model, options)?.finish()?;
    if !is_worse(&second, &free) {
        return Ok(second);
    }
    let text =
        "the antenna is not reciprocal, so gamma was left free: --non-reciprocal does that at once";
    free.report.warn(text.into());
    Ok(free)
}

/// Checks, before anything is measured, that `configurations` distinct ones with reflections are enough.
///
/// This counts the reflections alone. With channels too, [`calibrate`] accepts fewer.
pub fn check_count(elements: usize, feeds: usize, configurations: usize) -> Result<()> {
    Calibrating::new(elements, feeds, 0).check(configurations)
}

/// `count` configurations to calibrate with, whose density climbs from 5 % to 50 %.
///
/// The sparse ones lead the fit into the right minimum on nearly lossless antennas. The second
/// half stays at 50 %, where a sweep tells the most. Like [`Control::random`], the series is
/// the same in every release.
pub fn ladder(elements: usize, count: usize, seed: u64) -> Vec<Control> {
    crate::learn::ladder(elements, 2, count, seed)
}

/// The data's records, if they can determine a model. Reflections that are too few are left out.
fn checked_records(data: &Dataset, reciprocal: bool) -> Result<Records> {
    let (elements, feeds) = (data.elements(), data.feeds());
    let has_reflections = data.samples().iter().any(|sample| sample.r.is_some());
    require!(
        data.users() > 0 || has_reflections,
        "the data has neither channels (h) nor reflections (r): measure some"
    );
    require!(
        data.users() > 0 || reciprocal,
        "a model of an antenna that is not reciprocal predicts only channels, and the data has none: \
         measure h too, or give r under that name"
    );
    let job = Calibrating {
        states: data.states(),
        ..Calibrating::new(elements, feeds, data.users())
    };
    job.check_memory(data.samples().len())?;
    let checked = |reflections| check(Records::new(data, reciprocal, reflections));
    let reflected = data
        .samples()
        .iter()
        .filter(|sample| sample.r.is_some())
        .count();
    let are_scarce = reflected < (2 * elements).min(data.samples().len() / 2);
    match checked(has_reflections && !(are_scarce && data.users() > 0)) {
        Err(error @ Error::TooFewConfigurations { .. }) if has_reflections && are_scarce => {
            checked(true).map_err(|_| error)
        }
        outcome => outcome,
    }
}

fn check(records: Records) -> Result<Records> {
    let counted =
        (records.records.iter()).filter(|record| record.r.is_some() || !records.reflections);
    let controls: HashSet<&Control> = counted.map(|record| &record.control).collect();
    // Channels are values too, but repeats of a configuration are not.
    let rows: HashSet<(&Control, usize)> = (records.records.iter())
        .flat_map(|record| record.users.clone().map(|user| (&record.control, user)))
        .collect();
    let job = Calibrating {
        rows_per_configuration: rows.len() as f64 / controls.len().max(1) as f64,
        ..records.job()
    };
    job.check(controls.len())?;
    let any = controls.iter().next().expect("the count was checked");
    for (element, state) in any.states().enumerate() {
        require!(
            controls
                .iter()
                .any(|control| control.state(element) != state),
            "element {} never switches in the data, so it cannot be calibrated: add random configurations",
            element + 1
        );
    }
    let block = if records.reflections { "r" } else { "h" };
    require!(
        records.signal_variance().is_normal(),
        "{block} is the same for every configuration, or too large to square: check that the diodes switch and that {block} is linear"
    );
    Ok(records)
}

/// A model without coupling, with the loads that the data shows.
pub(crate) fn uncoupled_loads(data: &Dataset) -> Result<Model> {
    let (elements, states) = (data.elements(), data.states());
    let mut model = Model::new(0.0.into(), 1.0.into(), Matrix::zeros(elements, elements));
    let loads = start::loads(&Records::new(data, false, false))?;
    if loads.len() > 2 {
        let mut is_seen = vec![false; states];
        let all = data
            .samples()
            .iter()
            .flat_map(|sample| sample.control.states());
        all.for_each(|state| is_seen[usize::from(state)] = true);
        let load = |_, state: usize| {
            if is_seen[state] {
                loads[state]
            } else {
                f64::NAN.into()
            }
        };
        model.loads = Some(Matrix::from_fn(elements, states, load));
    }
    Ok(model)
}

/// BTALS-III for the users of `data`, on a bench that may be imperfect.
pub(crate) fn fit_channels(data: &Dataset, model: &Model) -> Result<estimate::Fit> {
    estimate::estimate(data, &model.without_users(), &btals3())
}

/// The same on data that is taken as it is.
fn fit_corrected_channels(data: &Dataset, model: &Model) -> Result<estimate::Fit> {
    estimate::on_perfect_bench(data, &model.without_users(), &btals3())
}

fn btals3() -> estimate::Options {
    estimate::Options {
        method: estimate::Method::Btals3,
        ..Default::default()
    }
}
