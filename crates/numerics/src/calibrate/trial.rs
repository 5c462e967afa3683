//! Trying a fit on records that it has not seen.
//!
//! With about as many unknowns as values, a wrong model can leave as small a residual as the right
//! one. Only records that were kept from the fit tell them apart.

use super::Options;
use super::descent::{Effort, Progress, WARM, descend, overflow};
use super::expected::{FINE, drawn_error};
use super::inspect::typical_level;
use super::packed::Packed;
use super::records::Records;
use crate::Result;
use crate::lanes::Precision;
use crate::model::metrics::power_db;

/// So many records give their typical error to about 0.3 dB.
const TRIAL_RECORDS: usize = 64;
/// The fit without them must still be like the whole one.
const LEAST_STRIDE: usize = 8;
/// An error this much above the expected one may be the luck of the draw.
const CHANCE_DB: f64 = 0.3;
/// Without positions the fit picks its own strong couplings, and flatters itself again as it goes on.
const SELF_CHOSEN_DB: f64 = 0.8;
/// A model without coupling leaves about −4 dB. One that leaves more than this is not worth finishing.
const HOPELESS_DB: f64 = -6.0;

/// Runs `descent` on most of the records, notes how much more it errs on the others than it
/// expects, and goes on with all.
pub fn tried(
    records: &Records,
    options: &Options,
    descent: impl FnOnce(&Records) -> Result<Progress>,
) -> Result<Progress> {
    let stride = (records.records.len() / TRIAL_RECORDS).max(LEAST_STRIDE);
    let (unseen, mut seen) = records.split(stride);
    let mut progress = descent(&seen)?;
    seen.pooling = progress.pooling;
    let errors_of = |records| Packed::new(records, Precision::Double).errors_at(&progress.network);
    let level = typical_level(&unseen, &errors_of(&unseen));
    progress.trial = Trial::Failed;
    if power_db(level / records.signal_variance()) >= HOPELESS_DB {
        progress.errors = errors_of(records);
    } else {
        let optimism_db = optimism_db(&seen, &unseen, &progress, options.seed)?;
        progress.trial = Trial::Passed {
            optimism_db: (optimism_db - CHANCE_DB).max(0.0)
                + SELF_CHOSEN_DB
                    * f64::from(records.element_positions_mm.is_none() && !records.has_few_modes),
        };
        descend(records, &mut progress, Effort::whole(WARM), options)?;
    }
    Ok(progress)
}

/// Each record's error is set against the one expected for its own configuration, since some are
/// far harder than others. The extremes may be wrong sweeps, and do not count.
fn optimism_db(seen: &Records, unseen: &Records, progress: &Progress, seed: u64) -> Result<f64> {
    let (network, packs) = (
        &progress.network,
        [seen, unseen].map(|part| Packed::new(part, progress.precision)),
    );
    let [Some(fitted), Some(tried)] = packs.each_ref().map(|packed| packed.at(network)) else {
        return Err(overflow());
    };
    let noise = fitted.errors.iter().sum::<f64>() / (seen.values() as f64 * seen.free_share());
    let (change, _) = drawn_error(
        seen,
        &fitted,
        network,
        noise.max(1e-16 * seen.signal_variance()),
        FINE,
        seed,
    )?;
    let pairs = tried
        .errors
        .iter()
        .zip(tried.energies(&tried.response(&change)));
    let mut ratios_db: Vec<f64> = (pairs.zip(&unseen.records))
        .map(|((error, own), record)| {
            power_db(error / (noise * (own + unseen.values_in(record) as f64)))
        })
        .collect();
    ratios_db.sort_by(f64::total_cmp);
    let middle = &ratios_db[ratios_db.len() / 8..ratios_db.len() - ratios_db.len() / 8];
    Ok(middle.iter().sum::<f64>() / middle.len() as f64)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Trial {
    NotNeeded,
    /// The fit has erred by this much more than it expected.
    Passed {
        optimism_db: f64,
    },
    Failed,
}
