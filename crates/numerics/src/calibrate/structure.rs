//! Whether the prior of Γ should be that it is sparse, or that it has few modes.

use super::attempt::Attempt;
use super::descent::LUKEWARM;
use super::inspect::typical_level;
use super::modes::Modes;
use super::network::Network;
use super::records::Records;
use super::trial::Trial;
use crate::Result;

/// Few modes are plain to see if they leave less than this share of the energy of Γ.
const PLAIN_SHARE: f64 = 0.02;
/// With ample data they gain a decibel at most, and only if they leave next to nothing.
const PLAIN_SHARE_IF_AMPLE: f64 = 0.005;
/// A sparse prior buries them in its errors if the data is scarce. They are then looked for unless
/// they leave as much as in a sparse Γ, which is about a third.
const FAINT_SHARE: f64 = 0.2;
/// They are kept if they promise this share of the error.
const CLEAR_GAIN: f64 = 0.95;

/// Whether a fit should take few modes from this start on.
pub fn shows_few_modes(data: &Records, start: &Network) -> Result<bool> {
    Ok(share_beside_modes(data, start)? < PLAIN_SHARE)
}

/// Goes on with few modes if they give the better fit.
pub fn try_few_modes(attempt: &mut Attempt) -> Result<()> {
    let is_near = !attempt.records.is_scarce() && attempt.is_legible();
    let limit = match is_near {
        true if attempt.records.is_ample() => PLAIN_SHARE_IF_AMPLE,
        true => PLAIN_SHARE,
        false => FAINT_SHARE,
    };
    let share = share_beside_modes(&attempt.records, &attempt.progress.network)?;
    if share.is_nan() || share >= limit {
        return Ok(());
    }
    let mut other = attempt.clone();
    other.records.has_few_modes = true;
    match is_near {
        true => other.descend(LUKEWARM)?,
        false => other.start_afresh()?,
    }
    attempt.progress.iterations = other.progress.iterations;
    if error(&other) < CLEAR_GAIN * error(attempt) {
        *attempt = other;
    }
    Ok(())
}

/// The share of the energy of Γ that the most modes leave, or all if the fit cannot use them.
fn share_beside_modes(data: &Records, network: &Network) -> Result<f64> {
    if !(data.reflections && data.symmetric && data.job().learns_a_prior()) {
        return Ok(1.0);
    }
    Modes::least_remaining_share(network.gamma().view())
}

/// The variance by which a fit is expected to miss a new value.
fn error(attempt: &Attempt) -> f64 {
    let Attempt {
        records, progress, ..
    } = attempt;
    let optimism_db = match progress.trial {
        Trial::NotNeeded => 0.0,
        Trial::Passed { optimism_db } => optimism_db,
        Trial::Failed => return f64::INFINITY,
    };
    let noise = typical_level(records, &progress.errors) / records.free_share();
    noise / records.free_telling_share(progress.pooling.spared_couplings)
        * 10f64.powf(optimism_db / 10.0)
}
