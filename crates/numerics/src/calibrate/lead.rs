//! A start in which the reflections go first.
//!
//! Users see elements that the feeds barely light, and from a poor start their channels pull those
//! into false minima. So the reflections are fitted alone, and the users join by degrees.
//!
//! With few values the couplings among the faint elements soak up the error of all else, and hold
//! those elements in the wrong place. So they are forgotten again and again, while the couplings
//! to the bright elements keep what they have learned.

use super::descent::{Effort, Progress, WARM, descend};
use super::inspect::residual_variance;
use super::network::Network;
use super::records::Records;
use super::weigh::{channel_residual, scale_for_equal_residuals};
use super::{Options, search, start};
use crate::Result;
use crate::linalg::quantile;
use crate::model::{Complex, Dataset};

/// The reflections can lead if they have this many values for each of their unknowns.
const LEADING_RATIO: f64 = 0.5;
/// The users join over so many short descents.
const JOINING_ROUNDS: usize = 3;
const STEPS_OF_A_JOINING_ROUND: usize = 3;
/// The share of the elements that count as faint.
const FAINT_SHARE: f64 = 0.5;
/// While they are sought, the users' scale and the prior's pull have this share of their due. The
/// channels' residual understates their error most, and the learned prior the faint couplings.
const SEEKING_SHARE: f64 = 0.45;
/// Each try forgets once, and takes two rounds.
const MOST_TRIES: usize = 16;
/// The search ends when so many tries have shrunk the channels' error to no less than this share.
const PATIENCE_TRIES: usize = 2;
const PATIENCE_SHARE: f64 = 0.85;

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
    let mut joining = Joining {
        due_scales: &records.user_scales,
        joint,
        progress,
        least_noise,
        options,
    };
    if records.is_tight() {
        joining.seek_faint_elements()?;
    }
    for _ in 0..JOINING_ROUNDS {
        joining.round(1.0)?;
    }
    let (mut joint, mut progress) = (joining.joint, joining.progress);
    joint.set_scales(&mut progress.network, |user, _| records.user_scales[user]);
    descend(records, &mut progress, Effort::whole(WARM), options).map(|()| progress)
}

/// A fit in which the users do not have their full weight yet.
struct Joining<'a> {
    due_scales: &'a [f64],
    joint: Records,
    progress: Progress,
    least_noise: f64,
    options: &'a Options,
}

impl Joining<'_> {
    /// A short descent with `share` of the users' scale at which their residual is that of the reflections.
    fn round(&mut self, share: f64) -> Result<()> {
        let scale = scale_for_equal_residuals(&self.joint, &self.progress, self.least_noise)?;
        (self.joint).set_scales(&mut self.progress.network, |user, _| {
            (share * scale).min(self.due_scales[user])
        });
        self.joint.prior_weight = share;
        let effort = Effort {
            most_steps: STEPS_OF_A_JOINING_ROUND,
            ..Effort::whole(WARM)
        };
        descend(&self.joint, &mut self.progress, effort, self.options)
    }

    fn seek_faint_elements(&mut self) -> Result<()> {
        let mut errors: Vec<f64> = Vec::new();
        for _ in 0..MOST_TRIES {
            self.round(SEEKING_SHARE)?;
            self.round(SEEKING_SHARE)?;
            let error = channel_residual(&self.joint, &self.progress)?;
            let earlier = errors.iter().rev().nth(PATIENCE_TRIES - 1);
            if earlier.is_some_and(|earlier| error > PATIENCE_SHARE * earlier) {
                break;
            }
            errors.push(error);
            forget_faint_couplings(&mut self.progress.network, self.joint.feeds);
        }
        Ok(())
    }
}

fn forget_faint_couplings(network: &mut Network, feeds: usize) {
    let (elements, s) = (network.elements(), &mut network.s);
    let direct = |m: usize| s.submatrix(m, elements, 1, feeds).squared_norm_l2();
    // About a quarter of what the others could pass on arrives.
    let lighting = |m: usize| {
        let passed_on = (0..elements).map(|other| s[(m, other)].norm_sqr() * direct(other));
        direct(m) + passed_on.sum::<f64>() / 4.0
    };
    let lightings: Vec<f64> = (0..elements).map(lighting).collect();
    let limit = quantile(&lightings, FAINT_SHARE);
    let faint = || (0..elements).filter(|&m| lightings[m] < limit);
    for pair in faint().flat_map(|i| faint().map(move |j| (i, j))) {
        s[pair] = Complex::ZERO;
    }
}
