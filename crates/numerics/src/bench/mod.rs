//! What a bench adds to an antenna's response: port gains that differ, drift and jump, wrong
//! sweeps and wrong values.
//!
//! A fit takes turns with a [`Bench`]. It fits the corrected data as if that were perfect, and the
//! bench then reads the residual and corrects the data better. Each correction is made only if
//! the residual demands it, so on a sound bench the first fit stands. The data itself never changes.

mod assess;
mod carry;
mod describe;
mod diagnose;
mod gains;
mod kalman;
mod misfit;
mod mismatch;
mod respond;
mod response;
mod sheet;
mod swap;
mod track;

use std::borrow::Cow;

pub use assess::{Assessment, as_measured, assess};
pub(crate) use assess::{without_gains, without_glitches};
pub(crate) use carry::Carried;
pub(crate) use gains::Fitted;
pub use response::no_response;
pub(crate) use sheet::Scope;

use crate::Result;
use crate::finding::Finding;
use crate::linalg::quantile;
use crate::model::metrics::power_db;
use crate::model::{Complex, Dataset, HiddenError, Model};
use gains::{Comparison, Gains};
use misfit::Misfit;
use respond::Responder;
use sheet::Sheet;

/// The turns that a fit may take with the bench. Each shrinks what is left by the share of the
/// values that the fit absorbs, which is at most 0.8.
pub(crate) const MOST_ROUNDS: usize = 30;
/// Corrections have settled when a round moves the data by less than this share of the residual.
const SETTLED_SHARE: f64 = 2e-3;
const SUSPECT_SHARE: f64 = 0.15;
const UPSETTING_SHARE: f64 = 1.0;
/// A score must count the sweeps on which a model is merely at its worst, so it drops only gross ones.
const LENIENCY_IN_SCORING: f64 = 4.0;
/// The same goes for a fit that leaves less than this share of the noise: it absorbs that too unevenly.
const EVEN_FREE_SHARE: f64 = 0.2;

/// The least variance that is taken for noise. No bench repeats to 80 dB, and what a solver
/// leaves of exact data is not random.
fn signal_floor(signal_variance: f64) -> f64 {
    1e-8 * signal_variance
}

/// The energy, in units of the noise, that so many unknowns take out of pure noise in about one
/// data set of 100,000.
fn chance_limit(unknowns: usize) -> f64 {
    unknowns as f64 + 4.0 * (unknowns as f64).sqrt() + 9.0
}

/// The finding, if R shows ports that do not track.
pub fn port_mismatch(data: &Dataset) -> Option<Finding> {
    mismatch::mismatch(data)
        .as_deref()
        .map(describe::port_mismatch)
}

/// The share of `data` that seems to be sweeps which the model was calibrated on.
pub fn calibrated_share(model: &Model, data: &Dataset) -> f64 {
    HiddenError::of(model.uncertainty.as_ref(), data).own_share
}

/// For a fit that has failed, a cause that the data shows without any model.
pub(crate) fn plain_cause(data: &Dataset) -> Option<Finding> {
    match swap::swap(data) {
        Some(swap) => Some(describe::swapped_cables(&swap)),
        None => no_response(data),
    }
}

/// Measurements, and what is known so far of the bench that took them.
#[derive(Clone)]
pub(crate) struct Bench<'data> {
    sheet: Sheet<'data>,
    fitted: Fitted,
    gains: Gains,
    /// The last model's values, with the gains.
    expected: Vec<Complex>,
    misfit: Misfit,
    /// The values without the gains, and the model's in place of wrong ones. `None` is no change.
    corrected: Option<Vec<Complex>>,
    /// The energy by which the last review changed them, over that of its residual.
    moved_share: f64,
}

/// What a bench has to say of a finished fit.
pub(crate) struct Verdict {
    pub findings: Vec<Finding>,
    /// The factor by which the fit's residual understates its error.
    understatement: f64,
    last_gain_error_share: f64,
    /// What ζ of the channels gains where the feeds' noise differs, over one noise for all.
    pub uneven_noise_db: f64,
}

impl Verdict {
    /// The ζ of fresh sweeps, from the one that the corrected data promised.
    pub fn zeta_db(&self, promised_db: f64) -> f64 {
        let error_share = 10f64.powf(-promised_db / 10.0) * self.understatement;
        -power_db(error_share + self.last_gain_error_share)
    }
}

impl<'data> Bench<'data> {
    pub fn new(data: &'data Dataset, scope: Scope, fitted: Fitted) -> Self {
        Self {
            sheet: Sheet::new(data, scope),
            fitted,
            gains: Gains::default(),
            expected: Vec::new(),
            misfit: Misfit::default(),
            corrected: None,
            moved_share: 0.0,
        }
    }

    /// Divides out what makes R differ from Rᵀ, for an antenna that is reciprocal.
    pub fn match_ports(&mut self) {
        self.gains.mismatch = mismatch::mismatch(self.sheet.data);
        self.correct();
    }

    /// Whether nothing has needed a correction.
    pub fn is_sound(&self) -> bool {
        self.corrected.is_none()
    }

    /// Whether the last review changed the data by far more than the residual that it left. The
    /// model was then fitted to a gross fault, and may have bent itself to it for good.
    pub fn has_upset_the_data(&self) -> bool {
        self.moved_share > UPSETTING_SHARE
    }

    pub fn follows_a_gain(&self) -> bool {
        !self.gains.tracks.is_empty()
    }

    pub fn has_gains(&self) -> bool {
        !self.gains.is_empty()
    }

    /// Reads the residual of a model that was fitted to [`Self::corrected`], and leaves
    /// `free_share` of the noise in it. Tells whether the data should be fitted again.
    pub fn review(&mut self, model: &Model, free_share: f64) -> Result<bool> {
        if self.has_upset_the_data() {
            self.gains.forget_unusual_paths();
        }
        let sheet = &self.sheet;
        let mut expected = Responder::new(model, sheet)?.sheet(sheet)?;
        if self.has_gains() {
            (self.gains).for_each_value(sheet, |place, _, gain| expected[place] *= gain);
        }
        let earlier = std::mem::take(&mut self.misfit.rejected);
        let leniency = if self.fitted == Fitted::Nothing || free_share < EVEN_FREE_SHARE {
            LENIENCY_IN_SCORING
        } else {
            1.0
        };
        let measure = |sheet: &Sheet, expected: &[Complex]| {
            Misfit::new(sheet, expected, &earlier, free_share, leniency)
        };
        let first = measure(sheet, &expected);
        let mut left_out = first.glitches(sheet);
        let unchanged =
            (!first.rejected.is_empty()).then(|| (self.gains.clone(), expected.clone()));
        let mut weights = first.weights(sheet, &left_out);
        let mut misfit = self
            .follow_gains(&mut expected, &weights)
            .then(|| measure(&self.sheet, &expected));
        let sheet = &self.sheet;
        // A stretch that no gain explains, as after two cables were swapped, must not bend the gains.
        if let (Some(after), Some(unchanged)) = (&misfit, unchanged)
            && after.glitches(sheet).sweeps.len() < after.rejected.sweeps.len()
        {
            (self.gains, expected) = unchanged;
            left_out.sweeps.clone_from(&after.rejected.sweeps);
            weights = first.weights(sheet, &left_out);
            self.follow_gains(&mut expected, &weights);
            misfit = Some(measure(&self.sheet, &expected));
        }
        self.misfit = misfit.unwrap_or(first);
        // An entry that stays wrong is a fault of the bench or of the model, and must go on showing.
        self.misfit.rejected.values = self.misfit.glitches(&self.sheet).values;
        self.expected = expected;
        let mut moved_share = self.correct();
        if self.fitted == Fitted::Users {
            moved_share += self.level_cables();
        }
        self.moved_share = moved_share;
        Ok(moved_share > SETTLED_SHARE || self.misfit.rejected.sweeps != earlier.sweeps)
    }

    /// Leaves out the sweeps that fit worst, until the next review. Where a sweep has few values, a
    /// fit that wrong sweeps have bent errs so unevenly that none of them stands out.
    pub fn suspect_the_worst(&mut self) {
        let levels = &self.misfit.levels;
        let limit = quantile(levels, 1.0 - SUSPECT_SHARE);
        self.misfit.rejected = Default::default();
        self.misfit.rejected.sweeps = (0..levels.len()).filter(|&k| levels[k] > limit).collect();
        self.correct();
    }

    /// The sweeps that are left out, but for those that show the configuration before.
    pub fn unexplained_sweeps(&self) -> usize {
        let left_out = self.misfit.rejected.sweeps.iter();
        left_out.filter(|&&k| !diagnose::is_stale(self, k)).count()
    }

    /// Takes those back into the data, until the next review. The gains stay.
    pub fn readmit_unexplained_sweeps(&mut self) {
        let mut stale = std::mem::take(&mut self.misfit.rejected.sweeps);
        stale.retain(|&k| diagnose::is_stale(self, k));
        self.misfit.rejected.sweeps = stale;
        self.correct();
    }

    /// The variance of the last residual where it is ordinary.
    pub fn typical_residual(&self) -> f64 {
        let known = self
            .misfit
            .precisions
            .iter()
            .filter(|&&precision| precision > 0.0);
        known.map(|precision| precision.recip()).sum()
    }

    /// Tells whether `expected` has changed.
    fn follow_gains(&mut self, expected: &mut [Complex], weights: &[f64]) -> bool {
        let had_tracks = !self.gains.tracks.is_empty();
        self.gains.follow(&mut Comparison {
            sheet: &self.sheet,
            expected,
            weights,
            fitted: self.fitted,
        });
        had_tracks || !self.gains.tracks.is_empty()
    }

    fn level_cables(&mut self) -> f64 {
        self.gains.level_cables(&Comparison {
            sheet: &self.sheet,
            expected: &mut self.expected,
            weights: &self.misfit.weights(&self.sheet, &self.misfit.rejected),
            fitted: self.fitted,
        });
        match self.gains.cable_levels {
            Some(_) => self.correct(),
            None => 0.0,
        }
    }

    /// Renews the corrected values. Gives the energy of their change over that of the residual.
    fn correct(&mut self) -> f64 {
        let (sheet, misfit) = (&self.sheet, &self.misfit);
        let is_needed = self.has_gains() || !misfit.rejected.is_empty();
        if !is_needed && self.is_sound() {
            return 0.0;
        }
        let mut corrected = self
            .corrected
            .take()
            .unwrap_or_else(|| sheet.measured.concat());
        let weights = misfit.weights(sheet, &Default::default());
        let (mut spikes, mut moved) = (misfit.rejected.values.iter().peekable(), 0.0);
        self.gains.for_each_value(sheet, |place, measured, gain| {
            let value = spikes
                .next_if_eq(&&place)
                .map_or(measured, |_| self.expected[place]);
            let change = value - corrected[place] * gain;
            moved += change.norm_sqr() * weights.get(place).unwrap_or(&0.0);
            corrected[place] = value / gain;
        });
        self.corrected = is_needed.then_some(corrected);
        moved / sheet.values() as f64
    }

    /// The data as a steady bench would have given it, without the wrong sweeps.
    pub fn corrected(&self) -> Cow<'data, Dataset> {
        let (sheet, feeds) = (&self.sheet, self.sheet.feeds);
        let Some(corrected) = &self.corrected else {
            return Cow::Borrowed(sheet.data);
        };
        let mut samples = vec![None; sheet.sweeps.len()];
        for (index, sweep) in sheet.sweeps.iter().enumerate() {
            if self.misfit.rejected.has_sweep(index) {
                continue;
            }
            let (mut sample, ports) = (
                sweep.sample.clone(),
                self.gains.during(index, feeds, sweep.sample.first_user),
            );
            let mut lines = sweep.lines.clone().peekable();
            for (block, first) in [
                (&mut sample.r, 0),
                (&mut sample.h, feeds + sample.first_user),
            ] {
                let rows = block
                    .iter_mut()
                    .flat_map(|block| block.values_mut().chunks_mut(feeds));
                for (row, receiver) in rows.zip(first..) {
                    match lines.next_if(|&line| sheet.receivers[line] == receiver) {
                        Some(line) => row.copy_from_slice(&corrected[line * feeds..][..feeds]),
                        None => (row.iter_mut().zip(&ports.sources)).for_each(|(value, source)| {
                            *value /= source * ports.receiver(receiver)
                        }),
                    }
                }
            }
            samples[sweep.index] = Some(sample);
        }
        Cow::Owned(
            sheet
                .data
                .with_samples(samples.into_iter().flatten().collect()),
        )
    }

    /// Turns a model of the corrected data into one of the bench at its last sweep.
    pub fn apply_last_gains(&self, model: &mut Model) {
        self.gains.apply_last(&self.sheet, self.fitted, model);
    }

    /// Whether the last residual is spread over the sweeps as noise is. What a model fails to
    /// explain gathers on the configurations that come near a resonance.
    pub fn is_residual_even(&self) -> bool {
        diagnose::is_even(self)
    }

    /// Names the faults in the residual of the model that was last reviewed. If that fit has
    /// failed, its corrections prove nothing, and only faults that explain the residual are named.
    pub fn verdict(&self, model: &Model, is_usable: bool, free_share: f64) -> Result<Verdict> {
        let diagnosis = diagnose::diagnose(self, &Responder::new(model, &self.sheet)?, free_share)?;
        let unknowns: f64 = self.gains.tracks.iter().map(|(_, t)| t.unknowns).sum();
        let spent = unknowns + self.misfit.rejected.values.len() as f64;
        let spent_share = spent / (free_share * self.sheet.values().max(1) as f64);
        Ok(Verdict {
            understatement: diagnosis.hidden_error / (1.0 - spent_share.min(0.9)),
            uneven_noise_db: self.misfit.uneven_noise_db(&self.sheet),
            last_gain_error_share: self.gains.last_error_share(&self.sheet) / free_share,
            findings: describe::findings(self, diagnosis, is_usable),
        })
    }
}
