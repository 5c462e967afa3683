//! One calibration, from its start to its model, taking turns with the bench.

use super::descent::{Effort, LUKEWARM, Progress, WARM, descend};
use super::inspect::{looks_like_noise, remove_dead_elements, typical_level};
use super::network::Network;
use super::records::Records;
use super::search::{self, SAME_COST};
use super::trial::{self, Trial};
use super::weigh::reweigh_users;
use super::{Calibration, Options, appeal, foresee, lead, report, start, structure};
use crate::Result;
use crate::bench::{Bench, Fitted, MOST_ROUNDS, Scope};
use crate::estimate::Fit;
use crate::finding::Finding;
use crate::model::metrics::power_db;
use crate::model::{Dataset, Model};

/// A fit without coupling leaves about −4 dB. Above this, the residual is the fit's own, and
/// says nothing of the bench, of the noise or of what an element adds.
const LEGIBLE_RESIDUAL_DB: f64 = -8.0;
/// Fresh starts on data that has been corrected since the last. Each costs as much as the first.
const MOST_RESTARTS: usize = 3;
/// On scarce data neither the descents nor the corrections may ever settle, so each round is short.
const STEPS_OF_A_SCARCE_ROUND: usize = 3;
/// A user's scale is worth a descent if it shrinks to this share, and so many such rounds settle it.
const QUIETER: f64 = 0.6;
const MOST_QUIETENINGS: usize = 5;
/// Channels with this ζ need no fit of their own to show that they are more than noise.
const PLAINLY_HEARD_DB: f64 = 20.0;
/// Scales that differ by this share give fits within a hundredth of a decibel.
const SAME_SCALE: f64 = 0.08;
/// A fit that is short of the noise may not have found its weak elements yet, and cutting one out is
/// for good. It must be able to see one with this share of a typical element's effect.
const TELLING_SHARE_IF_SCARCE: f64 = 0.02;
const TELLING_SHARE_IF_STALLED: f64 = 0.005;

#[derive(Clone)]
pub struct Attempt<'a> {
    pub data: &'a Dataset,
    pub bench: Bench<'a>,
    /// The data as the bench has corrected it.
    pub records: Records,
    pub progress: Progress,
    pub options: &'a Options,
    /// That of every descent from where it stands, but for the damping.
    pub effort: Effort,
    pub knows_dead_elements: bool,
    restarts: usize,
    leads_with_reflections: bool,
    /// Its starts are read from one record in so many.
    start_stride: usize,
}

impl<'a> Attempt<'a> {
    pub fn new(data: &'a Dataset, mut records: Records, options: &'a Options) -> Self {
        let scope = Scope {
            reflections: records.reflections,
            users: records.leading_users(),
        };
        let mut bench = Bench::new(data, scope, Fitted::Everything);
        if records.reflections && records.symmetric {
            bench.match_ports();
        }
        if !bench.is_sound() {
            records.refill(&bench.corrected());
        }
        Self {
            data,
            bench,
            progress: Progress::at(Network::zeros(&records)),
            records,
            options,
            effort: Effort::whole(WARM),
            knows_dead_elements: true,
            restarts: 0,
            leads_with_reflections: false,
            start_stride: 1,
        }
    }

    pub fn from_nothing(data: &'a Dataset, records: Records, options: &'a Options) -> Result<Self> {
        let mut attempt = Self::new(data, records, options);
        attempt.leads_with_reflections = lead::is_needed(&attempt.records)?;
        foresee::from_nothing(&mut attempt)?;
        attempt.start_afresh()?;
        structure::try_few_modes(&mut attempt)?;
        Ok(attempt)
    }

    pub fn from_model(
        data: &'a Dataset,
        records: Records,
        model: &Model,
        options: &'a Options,
    ) -> Result<Self> {
        let mut attempt = Self::new(data, records, options);
        foresee::from_model(&mut attempt, model)?;
        let start = attempt.start_from(model)?;
        attempt.take(attempt.tried(|records| {
            let mut progress = Progress::at(start);
            descend(records, &mut progress, Effort::whole(WARM), options).map(|()| progress)
        })?);
        Ok(attempt)
    }

    /// The network of an earlier model. Its dead elements and its kind of prior are taken over.
    pub fn start_from(&mut self, model: &Model) -> Result<Network> {
        let start = start::from_model(&mut self.records, &self.bench.corrected(), model)?;
        self.records.has_few_modes = structure::shows_few_modes(&self.records, &start)?;
        Ok(start)
    }

    pub fn start_afresh(&mut self) -> Result<()> {
        self.take(self.fresh_descent(self.start_stride)?);
        Ok(())
    }

    fn tried(&self, descent: impl FnOnce(&Records) -> Result<Progress>) -> Result<Progress> {
        match self.records.is_scarce() {
            true => trial::tried(&self.records, self.options, descent),
            false => descent(&self.records),
        }
    }

    /// A descent from nothing, whose start is read from one record in `start_stride`.
    fn fresh_descent(&self, start_stride: usize) -> Result<Progress> {
        self.options.watch.enter("fitting");
        match self.leads_with_reflections {
            true => lead::descent(
                &self.records,
                &self.bench.corrected(),
                start_stride,
                self.options,
            ),
            false => {
                self.tried(|records| search::from_nothing(records, start_stride, self.options))
            }
        }
    }

    /// Goes on from another descent.
    fn take(&mut self, mut progress: Progress) {
        progress.iterations += self.progress.iterations;
        self.records.pooling = progress.pooling;
        self.progress = progress;
    }

    pub fn descend(&mut self, damping: f64) -> Result<()> {
        self.descend_with(Effort {
            damping,
            ..self.effort
        })
    }

    fn descend_with(&mut self, effort: Effort) -> Result<()> {
        descend(&self.records, &mut self.progress, effort, self.options)?;
        self.records.pooling = self.progress.pooling;
        Ok(())
    }

    pub fn is_legible(&self) -> bool {
        let level = typical_level(&self.records, &self.progress.errors) / self.records.free_share();
        power_db(level / self.records.signal_variance()) < LEGIBLE_RESIDUAL_DB
    }

    pub fn review(&mut self) -> Result<bool> {
        self.bench
            .review(&self.joint_model(), self.records.free_share())
    }

    /// Corrects the data and fits it again, until neither changes.
    pub fn mend(&mut self) -> Result<()> {
        for _ in 0..MOST_ROUNDS {
            if !self.review()? {
                break;
            }
            self.records.refill(&self.bench.corrected());
            // Elements that do little grow resonances to fit a gross fault, and no descent sheds those.
            if self.bench.has_upset_the_data()
                && self.records.dead.is_empty()
                && self.restarts < MOST_RESTARTS
            {
                self.restart()?;
            } else if self.records.is_scarce() {
                let most_steps = self.effort.most_steps.min(STEPS_OF_A_SCARCE_ROUND);
                self.descend_with(Effort {
                    most_steps,
                    ..self.effort
                })?;
            } else {
                self.descend(WARM)?;
            }
        }
        Ok(())
    }

    pub fn forbid_restarts(&mut self) {
        self.restarts = MOST_RESTARTS;
    }

    fn restart(&mut self) -> Result<()> {
        self.restarts += 1;
        self.start_afresh()
    }

    fn polish(&mut self) -> Result<()> {
        self.options.watch.enter("polishing");
        self.mend()?;
        let telling_share = if self.records.is_scarce() {
            TELLING_SHARE_IF_SCARCE
        } else if report::is_above_noise(self) {
            TELLING_SHARE_IF_STALLED
        } else {
            f64::INFINITY
        };
        let (mut records, mut progress) = (self.records.clone(), self.progress.clone());
        reweigh_users(&mut records, &mut progress)?;
        self.knows_dead_elements =
            remove_dead_elements(&mut records, &mut progress, telling_share)?;
        let is_unchanged = records.dead == self.records.dead
            && (records.user_scales.iter().zip(&self.records.user_scales))
                .all(|(new, old)| (new - old).abs() <= SAME_SCALE * old);
        if is_unchanged && records.is_ample() && progress.settled && report::is_near_noise(self) {
            return Ok(());
        }
        (self.records, self.progress) = (records, progress);
        self.descend(WARM / 100.0)?;
        self.mend()
    }

    /// Whether the residual is noise: as small as the noise that the data shows, or as even.
    pub fn is_at_noise(&self) -> bool {
        let is_even =
            || self.bench.is_residual_even() || looks_like_noise(&self.records, &self.progress);
        report::is_near_noise(self) || (self.progress.settled && is_even())
    }

    /// The first descent takes all blocks to have the same SNR. Users that hear little but noise, as
    /// behind the antenna, then drown the reflections.
    fn quieten_noisy_users(&mut self) -> Result<()> {
        for _ in 0..MOST_QUIETENINGS {
            let (mut records, mut progress) = (self.records.clone(), self.progress.clone());
            reweigh_users(&mut records, &mut progress)?;
            let mut scales = records.user_scales.iter().zip(&self.records.user_scales);
            if !scales.any(|(new, old)| *new < QUIETER * old) {
                break;
            }
            (self.records, self.progress) = (records, progress);
            self.descend(LUKEWARM)?;
        }
        Ok(())
    }

    /// Whether the fit has reached the global minimum. A residual that is not noise is the
    /// antenna's or the bench's if a second start leaves the same, and otherwise the solver's.
    pub fn settle(&mut self) -> Result<bool> {
        if self.progress.trial == Trial::Failed {
            return Ok(false);
        }
        if self.records.reflections && !self.is_legible() {
            self.quieten_noisy_users()?;
        }
        // Even a fit that has failed shows gains that wander far.
        while !self.is_legible() {
            if !self.review()? || !self.bench.follows_a_gain() || self.restarts == MOST_RESTARTS {
                return Ok(false);
            }
            self.records.refill(&self.bench.corrected());
            self.restart()?;
        }
        self.polish()?;
        if self.progress.trial != Trial::NotNeeded {
            return Ok(self.progress.trial != Trial::Failed);
        }
        if self.is_at_noise() || !self.progress.settled {
            return Ok(self.is_at_noise());
        }
        let second = self.fresh_descent(self.start_stride + 1)?;
        let ratio = second.cost() / self.progress.cost();
        if ratio < 1.0 - SAME_COST {
            self.take(second);
            self.polish()?;
            return Ok(self.is_at_noise());
        }
        self.progress.iterations += second.iterations;
        Ok(ratio < 1.0 + SAME_COST)
    }

    /// The same fit, with the sweeps back in that it has left out for no known cause. It goes on
    /// from where it stands, or from a start that is read from one record in `start_stride`.
    pub fn reopened(&self, start_stride: Option<usize>, effort: Effort) -> Result<Self> {
        let mut other = self.clone();
        other.bench.readmit_unexplained_sweeps();
        other.records.refill(&other.bench.corrected());
        other.forbid_restarts();
        if let Some(stride) = start_stride {
            other.start_stride = stride;
            other.start_afresh()?;
        }
        other.descend_with(effort)?;
        other.descend(WARM)?;
        Ok(other)
    }

    pub fn finish(mut self) -> Result<Calibration> {
        let is_global = appeal::settle(&mut self)?;
        self.options.watch.enter("judging");
        let mut calibration = report::judge(&self, is_global)?;
        if self.data.users() > 0 && calibration.report.converged {
            self.add_channels(&mut calibration);
        }
        self.bench.apply_last_gains(&mut calibration.model);
        calibration.is_in_doubt =
            !(self.records.reflections || self.records.is_scarce() || self.is_at_noise());
        Ok(calibration)
    }

    /// At the joint minimum each user's row is the least-squares one, so BTALS-III gives the joint
    /// users their own rows again and serves any others too. It also tells whether they hear anything.
    pub fn add_channels(&self, calibration: &mut Calibration) {
        let (data, report) = (self.bench.corrected(), &mut calibration.report);
        let are_all_joint = data.users() == self.records.leading_users();
        let is_heard = report.expected_channel_zeta_db > Some(PLAINLY_HEARD_DB);
        if are_all_joint && is_heard && self.records.is_ample() {
            let Model { a, h0, .. } = self.joint_model();
            (calibration.model.a, calibration.model.h0) = (a, h0);
            return;
        }
        let fit = match are_all_joint {
            true => super::fit_corrected_channels(&data, &calibration.model),
            false => super::fit_channels(&data, &calibration.model),
        };
        let problem = match fit {
            Ok(Fit {
                model, report: own, ..
            }) if own.converged => {
                let joint = std::mem::replace(&mut calibration.model, model).uncertainty;
                if are_all_joint {
                    calibration.model.uncertainty = joint;
                    return;
                }
                report.expected_channel_zeta_db = own.expected_zeta_db;
                calibration.channel_noise = own.noise_deviation.powi(2);
                report.findings =
                    Finding::merged(std::mem::take(&mut report.findings), own.findings);
                return;
            }
            Ok(fit) => fit.report.problem.unwrap_or_default(),
            Err(error) => error.to_string(),
        };
        report.expected_channel_zeta_db = None;
        let lack = format!("the model has no channels, because {problem}");
        match self.records.reflections && self.records.symmetric {
            true => report.warn(lack),
            false => (report.converged, report.problem) = (false, Some(lack)),
        }
    }

    /// The network with the rows of the users that the bench compares.
    pub fn joint_model(&self) -> Model {
        (self.progress.network).model(&self.records, self.records.leading_users())
    }
}
