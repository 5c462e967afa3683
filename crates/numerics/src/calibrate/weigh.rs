//! Weighing the channels against the reflections, each by its own noise.

use faer::Mat;

use super::descent::{Progress, overflow};
use super::expected::drawn_error;
use super::packed::Packed;
use super::records::{LEAST_FREE_SHARE, Records};
use super::tangent::Tangent;
use crate::Result;

/// A fit that leaves less of the noise than this may have taken far more from one block than from the other.
const EVEN_FREE_SHARE: f64 = 0.75;
/// The tolerance for the draw that shows how much.
const ROUGH: f64 = 0.1;
const ROUGH_IF_AMPLE: f64 = 0.3;

/// Sets the users' scales from the residuals.
pub fn reweigh_users(data: &mut Records, progress: &mut Progress) -> Result<()> {
    if data.user_scales.is_empty() {
        return Ok(());
    }
    let scale = match data.reflections {
        true => scale_for_equal_noise(data, progress)?,
        false => data.unscaled(1.0).sqrt().recip(),
    };
    if scale.is_normal() {
        // The bounds keep exact data in one block from silencing the other. With scarce data a small
        // residual may only mean that the fit has absorbed more.
        let most = if data.is_scarce() && data.reflections {
            1.0
        } else {
            30.0
        };
        data.set_scales(&mut progress.network, |_, old| {
            scale.clamp(1e-3 * old, most * old)
        });
    }
    Ok(())
}

fn scale_for_equal_noise(data: &Records, progress: &Progress) -> Result<f64> {
    let (packed, s) = (Packed::new(data, progress.precision), &progress.network);
    let tangent = packed.at(s).ok_or_else(overflow)?;
    let [reflection_freedom, channel_freedom] = if data.free_share() < EVEN_FREE_SHARE {
        let residual = tangent.errors.iter().sum::<f64>() / data.values() as f64;
        let noise = (residual / data.free_share()).max(1e-16 * data.signal_variance());
        let tolerance = if data.is_ample() {
            ROUGH_IF_AMPLE
        } else {
            ROUGH
        };
        let (change, _) = drawn_error(data, &tangent, s, noise, tolerance, 0)?;
        let absorbed = by_block(data, &tangent.change_energies(&change), |_| 1.0);
        [0, 1].map(|at| (counts(data)[at] - absorbed[at]).max(LEAST_FREE_SHARE * counts(data)[at]))
    } else {
        let [reflections, channels] = counts(data);
        let rows = data.job().users * (data.elements + data.feeds);
        [reflections, (channels - rows as f64).max(0.0)]
    };
    let [reflections, channels] = residual_energies(data, &tangent);
    Ok((reflections / reflection_freedom / (channels / channel_freedom)).sqrt())
}

/// The users' scale at which their residual is that of the reflections, or `least` if that is more.
pub fn scale_for_equal_residuals(data: &Records, progress: &Progress, least: f64) -> Result<f64> {
    let [reflections, channels] = residuals(data, progress)?;
    Ok((reflections.max(least) / channels).sqrt())
}

pub fn channel_residual(data: &Records, progress: &Progress) -> Result<f64> {
    Ok(residuals(data, progress)?[1])
}

/// The variance of the residual in the reflections, and in the channels in the users' own units.
fn residuals(data: &Records, progress: &Progress) -> Result<[f64; 2]> {
    let (packed, s) = (Packed::new(data, progress.precision), &progress.network);
    let energies = residual_energies(data, &packed.at(s).ok_or_else(overflow)?);
    Ok([0, 1].map(|at| energies[at] / counts(data)[at]))
}

/// The independent values of the reflections, and of the channels.
fn counts(data: &Records) -> [f64; 2] {
    let channels = data.channel_values();
    [data.values() - channels, channels].map(|count| count as f64)
}

/// With the channels in the users' own units.
fn residual_energies(data: &Records, tangent: &Tangent) -> [f64; 2] {
    by_block(data, &tangent.residual_energies(), |scale| scale.powi(-2))
}

/// Sums the `energies` of the entries of S over the reflections, and over the channels with a
/// `factor` for each user's scale.
fn by_block(data: &Records, energies: &Mat<f64>, factor: impl Fn(f64) -> f64) -> [f64; 2] {
    let (first, feeds) = (data.elements, data.feeds);
    let users = (data.user_scales.iter().enumerate()).filter(|(_, scale)| **scale > 0.0);
    let of_user = |(user, &scale): (usize, &f64)| {
        factor(scale)
            * energies
                .submatrix(first + feeds + user, first, 1, feeds)
                .sum()
    };
    [
        energies.submatrix(first, first, feeds, feeds).sum(),
        data.copies_of_a_channel() * users.map(of_user).sum::<f64>(),
    ]
}
