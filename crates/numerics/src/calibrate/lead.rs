//! A start in which the reflections go first.
//!
//! Users see elements that the feeds barely light, and from a poor start their channels pull those
//! into false minima. So the reflections are fitted alone, and the users join by degrees.

use super::descent::{Effort, Progress, WARM, descend};
use super::inspect::residual_variance;
use super::records::Records;
use super::weigh::scale_for_equal_residuals;
use super::{Options, search, start};
use crate::Result;
use crate::model::Dataset;

/// The reflections can lead if they have this many values for each of their unknowns.
const LEADING_RATIO: f64 = 0.5;
/// The users join over so many short descents.
const JOINING_ROUNDS: usize = 3;
const STEPS_OF_A_JOINING_ROUND: usize = 3;

pub fn is_needed(records: &Records) -> Result<bool> {
    if !(records.reflections && records.symmetric) || records.user_scales.is_empty() {
        return Ok(false);
    }
    let alone = records.without_users();
    Ok(
        alone.values() as f64 >= LEADING_RATIO * alone.unknowns() as f64
            && !records.is_scarce()
            && start::is_lit_locally(&alone, &start::uncoupled(&alone, 0)?),
    )
}

/// `data` is what the records were filled from.
pub fn descent(
    records: &Records,
    data: &Dataset,
    start_stride: usize,
    options: &Options,
) -> Result<Progress> {
    let mut alone = records.without_users();
    let mut progress = search::roughly(&alone, start_stride, options)?;
    alone.pooling = progress.pooling;
    // The residual of scarce reflections is far below the error that they leave in the channels.
    let error = residual_variance(&alone, &progress) / alone.free_share();
    let least_noise = f64::from(alone.is_scarce()) * error;

    options.watch.outdate_best();
    let mut joint = records.clone();
    progress.network = start::from_model(&mut joint, data, &progress.network.model(&alone, 0))?;
    let effort = Effort {
        most_steps: STEPS_OF_A_JOINING_ROUND,
        ..Effort::whole(WARM)
    };
    for _ in 0..JOINING_ROUNDS {
        let scale = scale_for_equal_residuals(&joint, &progress, least_noise)?;
        joint.set_scales(&mut progress.network, |user, _| {
            scale.min(records.user_scales[user])
        });
        descend(&joint, &mut progress, effort, options)?;
    }
    joint.set_scales(&mut progress.network, |user, _| records.user_scales[user]);
    descend(records, &mut progress, Effort::whole(WARM), options).map(|()| progress)
}
