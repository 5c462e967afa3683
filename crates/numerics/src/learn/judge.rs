//! Refitting the learner's model, and deciding whether it is good enough.

use std::collections::HashSet;

use super::fit::{FailedFit, UsableFit, fit_to};
use super::forecast::Forecast;
use super::validation::{Errors, ceiling_db};
use super::{Learner, MARGIN_DB, Outcome, PLATEAU_DB, Progress, REACHABLE_DB, Reason};
use crate::Result;
use crate::counts::{FOLDS, Unknowns};
use crate::finding::Finding;
use crate::omega::channel_variances;

/// The result is uncertain, so it should pass the target by this. Near the ceiling that would be
/// dear, and it is no more than the second figure's share of the distance.
const RESERVE_DB: f64 = 0.15;
const RESERVE_SHARE: f64 = 0.07;
/// The checks give ζ to about 0.3 dB, and the fit's own expectation is twice as sure if it holds.
const WEIGHT_OF_THE_CHECKS: f64 = 0.25;
/// Checks that fall further below the result than this show that it does not.
const LUCK_OF_THE_CHECKS_DB: f64 = 0.5;
/// A batch refutes a model that misses it by this much more than it claims. Chosen configurations
/// are the hardest ones, and cost a sound model up to half of that.
const REFUTING_DB: f64 = 6.0;
/// With few feeds the checks are the only random sweeps, and bring up to this many times what counting says.
const WORTH_OF_THE_ONLY_RANDOM_SWEEPS: f64 = 2.5;

impl Learner {
    /// Tests the model on the sweeps from `first` on, before any fit has seen them.
    pub(super) fn is_refuted_since(&self, first: usize) -> Result<bool> {
        let Some((fit, ..)) = &self.base else {
            return Ok(false);
        };
        let numbers: HashSet<_> = self.data.samples()[first..]
            .iter()
            .map(|new| new.number)
            .collect();
        let mut errors = Errors::new(&fit.model);
        errors.add(fit, &self.data, |sample| numbers.contains(&sample.number))?;
        if errors.is_empty() {
            return Ok(false);
        }
        let tested_db = errors.zeta_db(&channel_variances(&fit.model)?, fit.noise);
        Ok(tested_db.is_some_and(|db| db < fit.expected_zeta_db - REFUTING_DB))
    }

    /// A plan that makes up for unlucky checks may ask for far more than turns out to be needed.
    pub(super) fn may_have_reached_the_target(&self, counts: &[usize]) -> bool {
        let both = self.base.as_ref().zip(self.progress.as_ref());
        both.is_some_and(|((fit, forecast, _), progress)| {
            let worth = match self.size.has_few_feeds() {
                true => WORTH_OF_THE_ONLY_RANDOM_SWEEPS,
                false => 1.0,
            };
            let with_the_checks_db = worth * (forecast.zeta_db(counts) - fit.expected_zeta_db);
            progress.zeta_db + with_the_checks_db + MARGIN_DB
                >= self.safe_target_db(progress.ceiling_db)
        })
    }

    /// The target with its reserve.
    fn safe_target_db(&self, ceiling_db: f64) -> f64 {
        let target_db = self.setup.target_zeta_db;
        let reserve_db = (RESERVE_SHARE * (ceiling_db - target_db)).clamp(0.0, RESERVE_DB);
        target_db + reserve_db
    }

    pub(super) fn goal_db(&self, ceiling_db: f64) -> f64 {
        let target = self.setup.target_zeta_db;
        if target <= ceiling_db - REACHABLE_DB {
            self.safe_target_db(ceiling_db)
        } else {
            ceiling_db - PLATEAU_DB
        }
    }

    /// Fits all but the checks, and scores that fit on them.
    pub(super) fn refit(&mut self) -> Result<Result<(), FailedFit>> {
        let training = self.data.filter(|sample| self.fold_of(sample).is_none());
        let fit = match fit_to(
            &self.setup,
            &training,
            self.base.as_ref().map(|(fit, ..)| fit),
        )? {
            Ok(fit) => fit,
            Err(failure) => return Ok(Err(failure)),
        };
        let mut errors = Errors::new(&fit.model);
        errors.add(&fit, &self.data, |sample| self.fold_of(sample).is_some())?;
        self.findings.clone_from(&fit.findings);
        let progress = progress_of(&fit, &errors)?;
        let fitted: Vec<usize> = self
            .counts(&training)
            .into_iter()
            .filter(|&count| count > 0)
            .collect();
        let forecast = Forecast::new(&self.setup, progress.ceiling_db, &fit, &fitted);
        self.base = Some((fit, forecast, self.data.samples().len()));
        (self.progress, self.failures) = (Some(progress), 0);
        Ok(Ok(()))
    }

    /// Cross-validates on the checks. Gives the outcome, or `None` if more sweeps should follow.
    pub(super) fn judge(&mut self) -> Result<Result<Option<Outcome>, FailedFit>> {
        let (base, forecast, _) = self.base.as_ref().expect("a fit has succeeded");
        let mut errors = Errors::new(&base.model);
        // Each fit starts from the one that saw no check, so none has seen its own fold.
        for fold in 0..FOLDS {
            match fit_to(
                &self.setup,
                &self
                    .data
                    .filter(|sample| self.fold_of(sample) != Some(fold)),
                Some(base),
            )? {
                Ok(fit) => errors.add(&fit, &self.data, |sample| {
                    self.fold_of(sample) == Some(fold)
                })?,
                Err(failure) => return Ok(Err(failure)),
            }
        }
        let fit = match fit_to(&self.setup, &self.data, Some(base))? {
            Ok(fit) => fit,
            Err(failure) => return Ok(Err(failure)),
        };
        let progress = progress_of(&fit, &errors)?;
        let (zeta, ceiling, target) = (
            progress.zeta_db,
            progress.ceiling_db,
            self.setup.target_zeta_db,
        );
        let is_at_plateau = fit.scarcity.is_none()
            && fit.expected_zeta_db
                >= ceiling
                    - if self.goal_db(ceiling) < target {
                        PLATEAU_DB
                    } else {
                        REACHABLE_DB
                    };
        let sweeps = self.data.samples().len();
        self.shortfall_db = (forecast.zeta_db(&self.counts(&self.data)) - zeta).max(0.0);
        self.progress = Some(progress.clone());
        self.findings.clone_from(&fit.findings);
        let is_last = is_at_plateau || sweeps >= self.setup.sweep_budget;
        let (reason, message) = if zeta
            >= if is_last {
                target
            } else {
                self.safe_target_db(ceiling)
            } {
            (
                Reason::TargetReached,
                format!(
                    "ζ is {zeta:.1} dB, checked on unseen sweeps, which meets the target of {target} dB"
                ),
            )
        } else if is_at_plateau {
            let less_noise = "lower the IF bandwidth or average, or lower the target";
            let (cause, advice) = match Finding::cause_of_failure(&fit.findings, true) {
                Some(fault) => ("a fault of the bench", fault.message.as_str()),
                None if self.size.unknowns == Unknowns::Antenna => ("the noise", less_noise),
                None => ("the noise, with any error in the known model,", less_noise),
            };
            (
                Reason::Plateau,
                format!(
                    "ζ has levelled off at {zeta:.1} dB, and {cause} limits it to {ceiling:.1} dB, so the target of {target} dB is out of reach: {advice}"
                ),
            )
        } else if sweeps >= self.setup.sweep_budget {
            (
                Reason::BudgetSpent,
                format!(
                    "ζ is {zeta:.1} dB after the whole budget of {sweeps} sweeps, short of the target of {target} dB: allow more sweeps"
                ),
            )
        } else {
            return Ok(Ok(None));
        };
        Ok(Ok(Some(Outcome {
            reason,
            message,
            findings: progress.findings.clone(),
            result: Some(progress),
        })))
    }
}

fn progress_of(fit: &UsableFit, errors: &Errors) -> Result<Progress> {
    let variances = channel_variances(&fit.model)?;
    let checked_db = errors.zeta_db(&variances, fit.noise).unwrap_or(0.0);
    let mut surplus_db = checked_db - fit.expected_zeta_db;
    // The checks have the gains divided out, so they miss the error of carrying those to the last sweep.
    if fit.allows_for_gains() {
        surplus_db = surplus_db.min(0.0);
    }
    Ok(Progress {
        model: fit.model.clone(),
        zeta_db: (fit.expected_zeta_db + WEIGHT_OF_THE_CHECKS * surplus_db)
            .min(checked_db + LUCK_OF_THE_CHECKS_DB),
        ceiling_db: ceiling_db(&variances, fit.noise),
        dead_elements: fit.dead_elements.clone(),
        findings: fit.findings.clone(),
    })
}
