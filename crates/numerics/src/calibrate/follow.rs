//! A short fit from a start that is known to be near, such as a neighbouring frequency's model.

use super::attempt::Attempt;
use super::descent::WARM;
use super::weigh::reweigh_users;
use super::{Calibration, Options, checked_records, report};
use crate::Result;
use crate::model::{Dataset, Model};

/// After a step that gains this share of what fitting noise does, a few percent of that are left.
const NEAR_ENOUGH: f64 = 0.15;
/// A start that takes more was not near.
const MOST_STEPS: usize = 30;

pub(crate) struct Followed {
    pub model: Model,
    /// Whether the residual is noise, so that no other model fits better.
    pub is_at_noise: bool,
    /// The same model with its figures and findings, if they were asked for or came free.
    pub judged: Option<Calibration>,
}

/// Descends from `near`, and never starts afresh. The elements that are dead in it stay so.
/// `None` if that leads nowhere.
pub(crate) fn follow(
    data: &Dataset,
    near: &Model,
    options: &Options,
    is_judged: bool,
) -> Result<Option<Followed>> {
    let mut attempt = Attempt::new(data, checked_records(data, options.reciprocal)?, options);
    attempt.forbid_restarts();
    attempt.progress.network = attempt.start_from(near)?;
    // The start already shows the spikes, which a step would partly take into the model.
    if attempt.review()? {
        attempt.records.refill(&attempt.bench.corrected());
    }
    // One step shows the noise well enough to weigh the users by.
    attempt.effort.most_steps = 1;
    attempt.descend(WARM)?;
    attempt.effort.most_steps = MOST_STEPS;
    attempt.effort.negligible_gain = NEAR_ENOUGH;
    if !attempt.bench.is_sound() && attempt.is_legible() {
        attempt.mend()?;
    }
    reweigh_users(&mut attempt.records, &mut attempt.progress)?;
    attempt.descend(WARM)?;
    if !attempt.is_legible() {
        return Ok(None);
    }
    attempt.mend()?;
    let is_at_noise = attempt.is_at_noise();
    let are_all_joint = data.users() == attempt.records.leading_users();
    let mut judged = (is_judged || !are_all_joint)
        .then(|| report::judge(&attempt, true))
        .transpose()?;
    let mut model = attempt.joint_model();
    if let Some(calibration) = &mut judged {
        if data.users() > 0 && calibration.report.converged {
            attempt.add_channels(calibration);
        }
        attempt.bench.apply_last_gains(&mut calibration.model);
        model = calibration.model.clone();
    } else {
        model.r0.take_if(|_| near.r0.is_none());
        attempt.bench.apply_last_gains(&mut model);
    }
    Ok(Some(Followed {
        model,
        is_at_noise,
        judged,
    }))
}
