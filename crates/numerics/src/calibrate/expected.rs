//! The accuracy to expect of a fit: what simulated noise does to it, linearised.

use std::ops::Range;

use super::descent::{Progress, overflow};
use super::network::Network;
use super::packed::Packed;
use super::prior::Prior;
use super::records::{Record, Records};
use super::step::Normal;
use super::tangent::Tangent;
use crate::Result;
use crate::model::Matrix;
use crate::model::metrics::power_db;
use crate::omega::{Coupling, Omegas, probe_count};

const PROBES: usize = 256;
/// One draw gives a small fit's error only roughly, so it gets as many as hold this many unknowns.
const DRAWN_UNKNOWNS: usize = 2000;
const MOST_DRAWS: usize = 8;
/// With one feed, most of the error is in the few directions that it barely lights.
const DRAWS_OF_ONE_FEED: usize = 3;
/// The error's energy is right to a percent once its equations are solved to this share.
pub const FINE: f64 = 0.03;
const SMALL_SYSTEM_ITERATIONS: usize = 40;
const LARGE_SYSTEM_ITERATIONS: usize = 200;
/// Only enough to hold the gauge.
const DAMPING: f64 = 1e-9;

/// An error that the fit may have, in units of the noise's deviation. `noise` is its variance.
pub fn drawn_error(
    data: &Records,
    tangent: &Tangent,
    s: &Network,
    noise: f64,
    tolerance: f64,
    seed: u64,
) -> Result<(Network, Prior)> {
    let weights = vec![1.0 / noise; data.records.len()];
    let normal = Normal::new(data, tangent, s, &weights, noise * data.free_share())?;
    let mut drive = tangent.noise_descent(&weights, seed);
    drive.add_scaled(noise.sqrt().recip(), &normal.pull_of_a_draw(seed));
    let limit = if normal.is_small() {
        SMALL_SYSTEM_ITERATIONS
    } else {
        LARGE_SYSTEM_ITERATIONS
    };
    let (mut change, reached) = match normal.pairings().have_gaps() {
        false => normal.iterate(&drive, DAMPING, tolerance, limit)?,
        // Conjugate gradients would leave out the directions that the data barely shows. So they
        // start with all of the prior's error, and must take away what the data determines.
        true => {
            let start = normal.drawn_network(seed).scaled(noise.sqrt().recip());
            let (bent, mut rest) = (normal.curvature(&start), drive.clone());
            rest.add_scaled(-1.0, &bent);
            let excess = start.inner(&bent) * noise / data.unknowns() as f64;
            let tolerance = tolerance / (1.0 + excess).sqrt();
            let (mut change, reached) = normal.iterate(&rest, DAMPING, tolerance, limit)?;
            change.add_scaled(1.0, &start);
            (change, reached)
        }
    };
    if !reached && normal.is_small() {
        change = normal.solve(&drive, DAMPING)?;
    }
    Ok((change, normal.prior))
}

/// The ζ to expect on new random configurations.
pub struct Expected {
    pub reflections_db: Option<f64>,
    /// Over the joint users, if there are any.
    pub channels_db: Option<f64>,
    /// The variance of the noise in one channel value, in the users' own units.
    pub channel_noise: f64,
    /// The same for the model's own error.
    pub channel_error: f64,
    /// The variance of the error of Γ and B over that of the signal: in R, or else in H.
    pub error_share: f64,
    /// What a model without error would reach: on the channels, if there are any.
    pub ceiling_db: f64,
    pub prior: Prior,
}

/// `coupling` is that of the network, with the loads that are not known marked.
pub fn expected_zeta(
    data: &Records,
    progress: &Progress,
    coupling: &std::sync::Arc<Coupling>,
    noise: f64,
    seed: u64,
) -> Result<Expected> {
    let (elements, feeds, users) = (data.elements, data.feeds, data.user_scales.len());
    let (packed, s) = (Packed::new(data, progress.precision), &progress.network);
    let tangent = packed.at(s).ok_or_else(overflow)?;
    let noise = noise.max(1e-16 * data.signal_variance());
    let (first, prior) = drawn_error(data, &tangent, s, noise, FINE, seed)?;
    let mut changes = vec![first];
    let least_draws = if feeds == 1 { DRAWS_OF_ONE_FEED } else { 1 };
    for draw in 1..(DRAWN_UNKNOWNS / data.unknowns()).clamp(least_draws, MOST_DRAWS) as u64 {
        changes.push(drawn_error(data, &tangent, s, noise, FINE, seed ^ draw << 24)?.0);
    }
    let change_energies = |tangent: &Tangent| {
        let zeros = faer::Mat::<f64>::zeros(data.size(), data.size());
        let sum = (changes.iter()).fold(zeros, |sum, change| sum + tangent.change_energies(change));
        sum * faer::Scale(1.0 / changes.len() as f64)
    };

    // The same draws show how much of the channels' noise the fit has absorbed.
    let channels = |energies: faer::Mat<f64>| {
        energies
            .submatrix(elements + feeds, elements, users, feeds)
            .sum()
    };
    let freedom = data.channel_values() as f64
        - data.copies_of_a_channel() * channels(change_energies(&tangent));
    let channel_noise = (channels(tangent.residual_energies()) / freedom.max(1.0))
        .max(1e-16 * data.signal_variance());
    // Scarce data leaves too little of it to show that it is below that of the reflections.
    let least_share = f64::from(data.is_scarce() && data.reflections);
    let channel_noise = channel_noise.max(least_share * noise / data.copies_of_a_channel());

    let (r, h) = (
        data.reflections.then(|| Matrix::zeros(feeds, feeds)),
        (users > 0).then(|| Matrix::zeros(users, feeds)),
    );
    let count = probe_count(PROBES, feeds * if users > 0 { users } else { feeds });
    let records = coupling.probe_controls(count).map(|control| Record {
        control,
        users: 0..users,
        r: r.clone(),
        h: h.clone(),
    });
    let probes = data.with_records(records.collect());
    let packed = Packed::new(&probes, progress.precision);
    let errors = change_energies(&packed.at(s).ok_or_else(overflow)?);
    let outgoing =
        s.s.submatrix(elements, 0, feeds + users, elements)
            .transpose();
    let variances = Omegas::probes(&coupling.in_precision(progress.precision), count)
        .entry_variances(
            &outgoing.to_owned(),
            &s.s.submatrix(0, elements, elements, feeds).to_owned(),
        )?;
    let error = |entry: usize| {
        noise * errors[(elements + entry / feeds, elements + entry % feeds)] / count as f64
    };
    let (of_r, of_h) = (0..feeds * feeds, feeds * feeds..(feeds + users) * feeds);
    let mean = |entries: &Range<usize>, of: &dyn Fn(usize) -> f64| {
        entries.clone().map(of).sum::<f64>() / entries.len().max(1) as f64
    };
    let zeta_db = |entries: &Range<usize>, entry_noise: f64, error: &dyn Fn(usize) -> f64| {
        let ratio =
            |entry| ((variances[entry] + entry_noise) / (entry_noise + error(entry))).sqrt();
        power_db(mean(entries, &ratio).powi(2))
    };
    // The error of the users' own rows does not pass on to other users.
    let own_share = (data.job().users * (elements + feeds)) as f64 / data.unknowns() as f64;
    let (telling, shared) = match data.reflections {
        true => (&of_r, 1.0),
        false => (&of_h, 1.0 - own_share),
    };
    Ok(Expected {
        prior,
        reflections_db: data.reflections.then(|| zeta_db(&of_r, noise, &error)),
        channels_db: (users > 0).then(|| zeta_db(&of_h, channel_noise, &error)),
        channel_noise: data.unscaled(channel_noise),
        channel_error: data.unscaled(mean(&of_h, &error)),
        error_share: shared * mean(telling, &error) / mean(telling, &|entry| variances[entry]),
        ceiling_db: match users {
            0 => zeta_db(&of_r, noise, &|_| 0.0),
            _ => zeta_db(&of_h, channel_noise, &|_| 0.0),
        },
    })
}
