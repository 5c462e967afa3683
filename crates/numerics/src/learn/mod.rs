//! Choosing what to measure until a model is good enough.
//!
//! The first position is measured until what all users share can be fitted. A forecast then
//! gives each position the sweeps that it needs. A few random check sweeps at each position are
//! kept from the fit to judge it, and join it only at the end. Each batch tests the model before
//! it is fitted.

mod batch;
mod design;
mod fit;
mod forecast;
mod judge;
mod setup;
mod validation;

use std::collections::HashMap;

pub use batch::ladder;
pub use setup::{Outcome, Progress, Reason, Setup, Step};

use crate::Result;
use crate::counts::{FOLDS, Learning};
use crate::finding::Finding;
use crate::model::{Control, Dataset, Sample};
use batch::check_controls;
use fit::{FailedFit, UsableFit};
use forecast::{Forecast, first_true};

/// Plans aim this far above the goal, since a miss costs another round.
pub(crate) const MARGIN_DB: f64 = 0.1;
/// A target closer than this to the ceiling is out of reach: the checks cannot tell the two apart.
pub(crate) const REACHABLE_DB: f64 = 0.25;
/// Where to stop then. Half of this distance would cost twice the sweeps.
pub(crate) const PLATEAU_DB: f64 = 0.7;
/// The data grows by these shares after the first failed fit, the second, and so on: little at
/// first, since the first try is frugal. After the last it is eight times that try, and more data
/// is not the cure.
const GROWTH_AFTER_FAILURES: [f64; 11] = [
    0.08, 0.1, 0.15, 0.2, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25,
];
/// After so many batches in a row that refute the model, it is for the checks and the findings to say what the model is worth.
const MOST_REFUTATIONS: usize = 3;
/// On a tiny antenna those shares would round to nothing.
const LEAST_SWEEPS_AFTER_A_FAILURE: usize = 4;
/// Between many positions, a refit is worth its time only when the data has grown by this much.
const REFIT_GROWTH_PERCENT: usize = 10;
/// What the checks showed to be lacking is partly their luck, so it is made up in steps of this size.
const CATCHING_UP_PERCENT: usize = 4;
/// The forecast is surer from nearby, so what would be the last batch is cut to this.
const APPROACH_PERCENT: usize = 75;
/// Where counting unknowns does not explain the error, a batch is halved, and adds at most this much.
const UNSURE_PERCENT: usize = 12;
/// Where positions take turns, one may get what so many lack, so that fewer fits are needed.
const TURNS_AT_ONCE: usize = 4;
/// Smaller batches than this are not worth a fit.
const LEAST_BATCHES_IN_A_ROUGH_FIT: usize = 5;
/// The stage is slow, so staying at a position is worth this many times the sweeps of a tour.
const STAYING_PREMIUM: f64 = 1.5;
/// A forecast from a few sweeps may still plan this many rough fits' worth for each position.
const ROUGH_FITS_ALWAYS_ALLOWED: usize = 3;

/// Plans the sweeps of a campaign that stops at a target accuracy.
pub struct Learner {
    setup: Setup,
    size: Learning,
    data: Dataset,
    /// The fold of each check, by position and configuration.
    folds: HashMap<(usize, Control), usize>,
    /// The fit without the checks, its forecast, and how many sweeps there were.
    base: Option<(UsableFit, Forecast, usize)>,
    progress: Option<Progress>,
    /// What the checks have shown the forecast to overstate.
    shortfall_db: f64,
    failures: usize,
    /// The batches in a row that the model before them has missed.
    refutations: usize,
    /// Those of the latest fit, whether it failed or not.
    findings: Vec<Finding>,
}

impl Learner {
    /// Refuses a setup that cannot work, before anything is measured.
    pub fn new(setup: Setup) -> Result<Self> {
        setup.validate()?;
        let checks = |position| {
            check_controls(&setup, position)
                .enumerate()
                .map(move |(index, control)| ((position, control), index % FOLDS))
        };
        Ok(Self {
            size: setup.size(),
            data: Dataset::with_states(setup.sweep.elements, setup.sweep.feeds, setup.sweep.states),
            folds: (0..setup.positions).flat_map(checks).collect(),
            base: None,
            progress: None,
            shortfall_db: 0.0,
            failures: 0,
            refutations: 0,
            findings: Vec::new(),
            setup,
        })
    }

    /// See [`Dataset::set_element_positions_mm`]. Call it before the first step.
    pub fn set_element_positions_mm(&mut self, positions: Vec<[f64; 3]>) -> Result<()> {
        self.data.set_element_positions_mm(positions)
    }

    /// The latest model, and its accuracy on sweeps that it had not seen.
    pub fn progress(&self) -> Option<&Progress> {
        self.progress.as_ref()
    }

    /// What the latest fit has found wrong with the bench, even if it failed.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// Takes the sweeps of the last step, none at first, and says what to do next. It fits, so
    /// it blocks for seconds. Replaying the same batches restores a learner.
    pub fn advance(&mut self, new: &[Sample]) -> Result<Step> {
        let earlier = self.data.samples().len();
        for sample in new {
            // The fits see parts of the data, in which a place would name another sweep.
            let number = sample.number.or(Some(self.data.samples().len() + 1));
            self.data.push(Sample {
                number,
                ..sample.clone()
            })?;
        }
        let (counts, spent) = (self.counts(&self.data), self.data.samples().len());
        if let Some((position, size)) = self.opening(&counts) {
            return self.batch(position, size);
        }
        let here = self.position_of(&self.data.samples()[spent - 1]);
        self.refutations = match self.is_refuted_since(earlier)? {
            true => self.refutations + 1,
            false => 0,
        };
        let all_visited = !counts.contains(&0);
        let is_stale = self
            .base
            .as_ref()
            .is_none_or(|(_, _, fitted)| spent * 100 > fitted * (100 + REFIT_GROWTH_PERCENT));
        if (is_stale || all_visited || self.failures + self.refutations > 0)
            && let Err(failure) = self.refit()?
        {
            return self.after_failure(here, &counts, failure);
        }
        let mut plan = self.plan(here, &counts);
        if plan == counts || (all_visited && self.may_have_reached_the_target(&counts)) {
            // The checks are older than that batch, and cannot vouch for the model that has taken it in.
            let retest = self.size.checks().min(self.spare_budget(&counts));
            if (1..=MOST_REFUTATIONS).contains(&self.refutations) && retest > 0 {
                return Ok(self.random_batch(here, retest));
            }
            match self.judge()? {
                Err(failure) => return self.after_failure(here, &counts, failure),
                Ok(Some(outcome)) => return Ok(Step::Finished(Box::new(outcome))),
                Ok(None) => plan = self.plan(here, &counts),
            }
        }
        let (position, size) = self.part_of(&plan, &counts, here);
        self.batch(position, size)
    }

    /// The position and the size of the next batch of a plan.
    fn part_of(&self, plan: &[usize], counts: &[usize], here: usize) -> (usize, usize) {
        let (spent, unvisited) = (
            self.data.samples().len(),
            counts.iter().position(|&count| count == 0),
        );
        // Chosen configurations then bring far more than the forecast says.
        let is_unsure = self.size.has_few_feeds()
            || (self.base.as_ref()).is_some_and(|(_, forecast, _)| forecast.is_unsure());
        // A small shortfall here is cheaper to make up at the positions ahead.
        let slack = |position: usize| unvisited.map_or(0, |_| counts[position] / 2);
        let lacking = (here..counts.len())
            .chain(0..here)
            .find(|&position| plan[position] > counts[position] + slack(position));
        // With few feeds the positions take turns, since each user shows Γ from another side.
        let takes_turns = self.size.has_few_feeds() && unvisited.is_none();
        let position = match self.size.has_few_feeds() {
            true => (0..counts.len()).min_by_key(|&position| counts[position]),
            false => lacking,
        };
        let position = position.unwrap_or(here);
        let least = (self.size.rough_fit_sweeps() / LEAST_BATCHES_IN_A_ROUGH_FIT)
            .max(spent / 100)
            .min(self.spare_budget(counts))
            .max(1);
        let rough = usize::from(counts[position] == 0) * self.first_visit();
        let is_last = counts[position + 1..].iter().all(|&count| count > 0);
        let mut size = plan[position] - counts[position];
        if takes_turns {
            size = (TURNS_AT_ONCE * size)
                .min(plan.iter().sum::<usize>() - counts.iter().sum::<usize>());
        }
        if self.shortfall_db > 0.0 {
            size = size.min(spent * CATCHING_UP_PERCENT / 100);
        } else if is_last && !takes_turns && size > 4 * least {
            size = (size * APPROACH_PERCENT / 100).max(rough).min(size);
        }
        if is_unsure {
            size = size.min(rough.max((size / 2).min(spent * UNSURE_PERCENT / 100)));
        }
        (position, size.max(least))
    }

    /// The next of the batches before the first fit.
    fn opening(&self, counts: &[usize]) -> Option<(usize, usize)> {
        let (size, visited) = (
            self.size,
            counts.iter().take_while(|&&count| count > 0).count(),
        );
        let wanted = match self.data.element_positions_mm() {
            Some(_) => size.first_sweeps_of_a_surface(),
            None => size.first_sweeps(),
        };
        let owed = counts.len() * size.checks() + (counts.len() - 1) * size.rough_fit_sweeps();
        let sweeps = wanted.min(self.setup.sweep_budget - owed);
        let (positions, spent) = (size.opening_positions(sweeps), self.data.samples().len());
        let left = (sweeps + visited * size.checks()).saturating_sub(spent);
        (visited < positions && left > 0 && self.base.is_none() && self.failures == 0)
            .then(|| (visited, left / (positions - visited) + size.checks()))
    }

    /// The fewest sweeps at a position.
    fn first_visit(&self) -> usize {
        self.size.rough_fit_sweeps() + self.size.checks()
    }

    fn position_of(&self, sample: &Sample) -> usize {
        (sample.first_user / self.setup.sweep.users).min(self.setup.positions - 1)
    }

    fn fold_of(&self, sample: &Sample) -> Option<usize> {
        self.folds
            .get(&(self.position_of(sample), sample.control.clone()))
            .copied()
    }

    fn counts(&self, data: &Dataset) -> Vec<usize> {
        let mut counts = vec![0; self.setup.positions];
        let measured = data.samples().iter().filter(|sample| sample.h.is_some());
        measured.for_each(|sample| counts[self.position_of(sample)] += 1);
        counts
    }

    /// The budget that is neither spent nor owed to positions still to come.
    fn spare_budget(&self, counts: &[usize]) -> usize {
        let owed = counts.iter().filter(|&&count| count == 0).count() * self.first_visit();
        self.setup
            .sweep_budget
            .saturating_sub(self.data.samples().len() + owed)
    }

    /// The sweeps that each position should have in the end.
    fn plan(&self, here: usize, counts: &[usize]) -> Vec<usize> {
        let (_, forecast, _) = self.base.as_ref().expect("a fit has succeeded");
        let aim_db = (self.goal_db(forecast.ceiling_db) + MARGIN_DB + self.shortfall_db)
            .min(forecast.ceiling_db - REACHABLE_DB / 2.0);
        let least = self.first_visit();
        let left = self
            .setup
            .sweep_budget
            .saturating_sub(self.data.samples().len());
        let extra = |plan: &[usize]| plan.iter().sum::<usize>() - counts.iter().sum::<usize>();
        // While positions are still ahead, those behind stay as they are: the stage is slow.
        let is_ahead = counts.contains(&0);
        let level = |step: usize| -> Vec<usize> {
            let raised = |(position, &count): (usize, &usize)| {
                if is_ahead && position < here {
                    count
                } else {
                    count.max(least + step)
                }
            };
            counts.iter().enumerate().map(raised).collect()
        };
        // Never more than double the data on one forecast.
        let allowed = left
            .min((self.data.samples().len() + ROUGH_FITS_ALWAYS_ALLOWED * least) * counts.len());
        let most = first_true(self.setup.sweep_budget, |step| {
            extra(&level(step + 1)) > allowed
        });
        let everywhere = forecast.first_reaching(aim_db, most, level);
        if is_ahead || (self.size.has_few_feeds() && extra(&everywhere) > 0) {
            return everywhere;
        }
        let only_here = forecast.first_reaching(aim_db, left, |step| {
            counts
                .iter()
                .enumerate()
                .map(|(position, count)| count + if position == here { step } else { 0 })
                .collect()
        });
        let is_enough = forecast.zeta_db(&only_here) >= aim_db
            && extra(&only_here)
                <= (STAYING_PREMIUM * extra(&everywhere) as f64) as usize + least / 2;
        if is_enough || extra(&everywhere) == 0 {
            only_here
        } else {
            everywhere
        }
    }

    /// More data is the cure for a failed fit, unless the bench is at fault.
    fn after_failure(&mut self, here: usize, counts: &[usize], failure: FailedFit) -> Result<Step> {
        let FailedFit {
            problem,
            findings,
            lacks_only_channels,
        } = failure;
        // A scan may start behind the antenna, where the probes hear nothing.
        let ahead = counts.iter().position(|&count| count == 0);
        if let Some(ahead) = ahead.filter(|&ahead| lacks_only_channels && 2 * ahead <= counts.len())
        {
            self.findings = findings;
            return self.batch(ahead, self.first_visit());
        }
        // A frugal first try may fail beside a fault that a fit survives, so that gets a second.
        let was_at_fault =
            self.failures > 0 && Finding::cause_of_failure(&self.findings, true).is_some();
        let is_hopeless = Finding::cause_of_failure(&findings, was_at_fault).is_some();
        self.findings = findings;
        let more = GROWTH_AFTER_FAILURES
            .get(self.failures)
            .map_or(0, |growth| {
                ((growth * self.data.samples().len() as f64) as usize)
                    .max(LEAST_SWEEPS_AFTER_A_FAILURE)
                    .min(self.spare_budget(counts))
            });
        self.failures += 1;
        if more == 0 || is_hopeless {
            let (sweeps, advised) = (self.data.samples().len(), self.size.budget().advised);
            let message = match self.setup.sweep_budget < advised && !is_hopeless {
                true => format!(
                    "no usable model after {sweeps} sweeps: allow a budget of {advised}. The last fit said: {problem}"
                ),
                false => format!("no usable model after {sweeps} sweeps: {problem}"),
            };
            return Ok(Step::Finished(Box::new(Outcome {
                reason: Reason::Failed,
                message,
                result: None,
                findings: self.findings.clone(),
            })));
        }
        self.batch(here, more)
    }
}
