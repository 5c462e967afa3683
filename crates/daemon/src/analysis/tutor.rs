//! The learner of a campaign with a target, fed from the store.

use std::time::Instant;

use dmalab_numerics::learn::{Learner, Progress, Setup, Step};
use dmalab_numerics::model::Model;

use super::{Cancel, Fitted, Source};
use crate::campaign::{Plan, Spec};
use crate::error::damaged;
use crate::proto::{FitResult, Role};
use crate::store::{Batch, Store, SweepQuery};
use crate::{Error, Result};

/// What the learner wants next.
#[derive(Clone)]
pub enum Lesson {
    /// A batch, and the model so far if it is new.
    Measure(Batch, Option<Fitted>),
    Finished {
        /// Absent if no fit converged.
        fitted: Option<Fitted>,
        reason: String,
        message: String,
    },
}

pub struct Tutor {
    learner: Learner,
    /// The batches that the learner has seen, and its answer to the last of them.
    taught: Option<(usize, Lesson)>,
    /// The accuracy of the last model that was handed out.
    shown_db: Option<f64>,
    /// What the results of all fits share.
    template: FitResult,
}

impl Tutor {
    /// Refuses a budget that cannot determine the model.
    pub fn new(spec: &Spec, known: Option<Model>, cancel: Cancel) -> Result<Self> {
        let Plan::Target {
            zeta_db,
            sweep_budget,
        } = spec.plan
        else {
            return Err(Error::Invalid("the campaign has no target_zeta_db".into()));
        };
        let learner = Learner::new(Setup {
            elements: spec.elements,
            feeds: spec.feeds,
            users: spec.users,
            known,
            target_zeta_db: zeta_db,
            sweep_budget: sweep_budget as usize,
            seed: spec.campaign.seed,
            cancel,
        });
        Ok(Self {
            learner: learner.map_err(|error| Error::Invalid(format!("sweep_budget: {error}")))?,
            taught: None,
            shown_db: None,
            template: FitResult {
                method: "learner".into(),
                converged: true,
                frequency_hz: spec.frequency_hz(),
                drift_removed: spec.stability.remove_drift,
                ..Default::default()
            },
        })
    }

    /// Shows the learner those of the measured batches that it has not seen: the last one, or
    /// after a restart all. Asking again without a new batch gives the same answer.
    pub fn catch_up(&mut self, store: &Store, run_id: u64, measured: &[Batch]) -> Result<Lesson> {
        loop {
            let seen = match &self.taught {
                Some((seen, lesson)) if *seen >= measured.len() => return Ok(lesson.clone()),
                Some((seen, _)) => seen + 1,
                None => 0,
            };
            let last = measured[..seen].last();
            let samples = match last {
                Some(batch) => samples_of(store, run_id, batch)?,
                None => Vec::new(),
            };
            let started = Instant::now();
            let step = self.learner.advance(&samples)?;
            self.template.seconds += started.elapsed().as_secs_f64();
            self.template.training_sweeps = last.map_or(0, Batch::end);
            self.taught = Some((seen, self.lesson(step)));
        }
    }

    fn lesson(&mut self, step: Step) -> Lesson {
        match step {
            Step::Measure { user, controls } => {
                let batch = Batch {
                    steps_before: self.template.training_sweeps,
                    user,
                    controls,
                };
                let progress = self.learner.progress();
                let shown_db = std::mem::replace(&mut self.shown_db, progress.map(|p| p.zeta_db));
                let news = progress.filter(|progress| Some(progress.zeta_db) != shown_db);
                Lesson::Measure(batch, news.map(|progress| self.fitted(progress)))
            }
            Step::Finished(outcome) => Lesson::Finished {
                fitted: outcome.result.as_ref().map(|result| self.fitted(result)),
                reason: serde_json::json!(outcome.reason)
                    .as_str()
                    .unwrap_or_default()
                    .into(),
                message: outcome.message,
            },
        }
    }

    fn fitted(&self, progress: &Progress) -> Fitted {
        Fitted {
            model: progress.model.clone(),
            result: FitResult {
                zeta_db: Some(progress.zeta_db),
                dead_elements: progress.dead_elements.iter().map(|&n| n as u32).collect(),
                report_json: serde_json::json!({ "ceiling_db": progress.ceiling_db }).to_string(),
                ..self.template.clone()
            },
        }
    }
}

fn samples_of(
    store: &Store,
    run_id: u64,
    batch: &Batch,
) -> Result<Vec<dmalab_numerics::model::Sample>> {
    let first = store.read_now(|tables| tables.sweep_of_step(run_id, batch.steps_before + 1))?;
    let source = Source::of_run(store, run_id)?;
    source.samples(SweepQuery {
        after_number: first.ok_or_else(|| damaged("a batch has no sweeps"))? - 1,
        limit: batch.controls.len() as u64,
        ..source.query(&[Role::Training])
    })
}
