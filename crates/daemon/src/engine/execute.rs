//! One run, from where it stands to its end: measure, fit, optimise.
//!
//! A first start, a resume and a restart after a crash all take this one path, which reads from
//! the store what is left to do.

use std::sync::{Arc, Mutex};

use dmalab_numerics::model::Model;

use super::acquire::Acquisition;
use super::desk::{Orders, Permits};
use super::live::Live;
use super::rig::Rig;
use super::{Engine, Halt};
use crate::analysis::{self, Cancel, CancelOnDrop, Fitted, Lesson, Source, Tutor};
use crate::campaign::{Plan, Spec, Step};
use crate::proto::{ModelRef, Role, Run};
use crate::stability::Monitor;
use crate::store::{Batch, SweepQuery, Tables};
use crate::{Error, Result, lock};

/// The learner of the run at the head of the queue, kept so that a pause costs no refit.
pub struct KeptTutor {
    pub run_id: u64,
    tutor: Arc<Mutex<Tutor>>,
    _cancel: CancelOnDrop,
}

/// Returns when the run is complete.
pub async fn execute(
    engine: &Arc<Engine>,
    rig: &mut Rig,
    run: &Run,
    orders: &Orders,
    permits: Permits,
    kept: &mut Option<KeptTutor>,
) -> std::result::Result<(), Halt> {
    let (spec, known) = load(engine, run).await?;
    let stored = run.clone();
    let is_fitted = (engine.store.read(move |t| t.has_final_model(&stored))).await?;
    let (live, buffer) = match spec.plan {
        Plan::Fixed(_) if spec.fits() && !is_fitted => {
            let started = Live::start(engine.clone(), spec.clone(), run.id, known.clone());
            Some(started.await?).unzip()
        }
        _ => (None, None),
    };
    let mut bench = Acquisition::new(engine, rig, &spec, orders, run, buffer).await?;
    (bench.accept_change, bench.placed) = (permits.accept_change, permits.placed);
    let outcome = async {
        bench.enter("starting").await?;
        bench.monitor = replay(engine, &spec, run.id).await?;
        match &spec.plan {
            _ if is_fitted => {}
            Plan::Fixed(plan) => {
                let measured = bench.follow(|done| plan.step(done), true).await;
                let measured = bench.flush().await.and(measured);
                let calibration = match live {
                    Some(live) => live.finish().await,
                    None => None,
                };
                measured?;
                bench.fit(known, calibration).await?;
            }
            Plan::Target { .. } => bench.learn(known, kept).await?,
        }
        bench.optimize().await
    };
    let outcome = outcome.await;
    bench.flush().await.and(outcome)
}

/// The run's campaign, and what it knows of the antenna. The first start fixes the latter.
async fn load(engine: &Arc<Engine>, run: &Run) -> Result<(Arc<Spec>, Option<Model>)> {
    let (run_id, elements, config) = (run.id, run.elements as usize, engine.config.clone());
    let loaded = engine.persist(move |tables| {
        let spec = Spec::new(tables.campaign(run_id)?, elements)?;
        spec.check_bench(&config)?;
        let which = match (tables.known_model_id(run_id)?, spec.calibration_name()) {
            (Some(model_id), _) => ModelRef::of_fit(model_id),
            (None, Some(name)) => ModelRef::named(name),
            (None, None) => return Ok((Arc::new(spec), None)),
        };
        let (info, model) = tables.model(&which)?;
        let known = spec.known_from(tables, &info, model)?;
        spec.check_enough(Some(&known))?;
        tables.set_known_model_id(run_id, info.model_id)?;
        Ok((Arc::new(spec), Some(known)))
    });
    loaded.await
}

async fn replay(engine: &Engine, spec: &Spec, run_id: u64) -> Result<Monitor> {
    let (store, mut monitor) = (engine.store.clone(), Monitor::new(spec.stability));
    let query = SweepQuery {
        include_excluded: true,
        ..SweepQuery::new(run_id, &[], spec.point)
    };
    tokio::task::spawn_blocking(move || {
        store.for_each_sweep(query, |sweep| monitor.replay(&sweep))?;
        Ok(monitor)
    })
    .await?
}

impl Acquisition<'_> {
    /// Runs a long computation off the async runtime, and abandons it on an order to stop.
    async fn compute<T: Send + 'static>(
        &mut self,
        phase: &str,
        job: impl FnOnce(&Cancel) -> Result<T> + Send + 'static,
    ) -> std::result::Result<T, Halt> {
        self.progress.phase = phase.into();
        self.flush().await?;
        Ok(self.orders.unless_stopped(analysis::spawn(job)).await??)
    }

    /// The final fit of a fixed plan.
    async fn fit(
        &mut self,
        known: Option<Model>,
        earlier: Option<Model>,
    ) -> std::result::Result<(), Halt> {
        if !self.spec.fits() {
            return Ok(());
        }
        self.rf_off().await;
        let (store, spec, run_id) = (self.engine.store.clone(), self.spec.clone(), self.run_id);
        let fitted = self.compute("fitting", move |cancel| {
            let source = Source::of_run(&store, run_id)?;
            analysis::final_fit(&spec, &source, known.as_ref(), earlier, cancel)
        });
        let (fitted, calibration) = fitted.await?;
        let spec = self.spec.clone();
        let stored = self
            .engine
            .persist(move |tables| conclude(tables, &spec, run_id, &fitted, calibration.as_ref()));
        Ok(stored.await?)
    }

    /// Measures what the learner asks for, until it is satisfied.
    async fn learn(
        &mut self,
        known: Option<Model>,
        kept: &mut Option<KeptTutor>,
    ) -> std::result::Result<(), Halt> {
        let (engine, run_id, rules) = (self.engine, self.run_id, self.spec.stability);
        let tutor = match kept {
            Some(kept) => kept.tutor.clone(),
            None => {
                let cancel = CancelOnDrop::default();
                let tutor = Tutor::new(self.spec, known, cancel.0.clone())?;
                let tutor = Arc::new(Mutex::new(tutor));
                *kept = Some(KeptTutor {
                    run_id,
                    tutor: tutor.clone(),
                    _cancel: cancel,
                });
                tutor
            }
        };
        let mut batches = engine.store.read(move |t| t.batches(run_id)).await?;
        // The learner cannot take a sweep back, so it sees none before the guard has.
        let close_each = rules.thresholds_db.is_some() || rules.remove_drift;
        let (fitted, reason, message) = loop {
            self.progress.total = batches.last().map_or(0, Batch::end);
            self.follow(|done| step_of(&batches, done), close_each)
                .await?;
            let (tutor, store, measured) = (tutor.clone(), engine.store.clone(), batches.clone());
            let lesson = self.compute("fitting", move |_| {
                lock(&tutor).catch_up(&store, run_id, &measured)
            });
            match lesson.await? {
                Lesson::Measure(batch, so_far) => {
                    batches.push(batch.clone());
                    let planned = engine.persist(move |tables| {
                        if let Some(fitted) = &so_far {
                            fitted.publish(tables, run_id, true)?;
                        }
                        tables.add_batch(run_id, &batch)
                    });
                    planned.await?;
                }
                Lesson::Finished {
                    fitted,
                    reason,
                    message,
                } => break (fitted, reason, message),
            }
        };
        self.follow(|done| step_of(&batches, done), true).await?;
        self.flush().await?;
        let (spec, cause) = (self.spec.clone(), message.clone());
        let has_model = fitted.is_some();
        let stored = engine.persist(move |tables| {
            tables.update_run(run_id, |run| {
                (run.stop_reason, run.message) = (reason.clone(), message.clone());
            })?;
            match &fitted {
                Some(fitted) => conclude(tables, &spec, run_id, fitted, Some(fitted)),
                None => Ok(()),
            }
        });
        stored.await?;
        has_model.then_some(()).ok_or(Halt::Failed(cause))
    }

    /// Designs, applies and measures the beams that are still to do.
    async fn optimize(&mut self) -> std::result::Result<(), Halt> {
        let (store, run_id) = (&self.engine.store, self.run_id);
        let run = store.read(move |tables| tables.run(run_id)).await?;
        let Some(fit) = run.fit else { return Ok(()) };
        if !fit.converged {
            return Err(Halt::Failed(format!("the fit failed: {}", fit.problem)));
        }
        for request in self.spec.beams.iter().skip(run.beams.len()) {
            let (store, goal) = (store.clone(), request.clone());
            let designed = self.compute("optimizing", move |cancel| {
                let (_, model) = store.read_now(|t| t.model(&ModelRef::of_run(run_id)))?;
                goal.design(&model, Some(&Source::of_run(&store, run_id)?), cancel)
            });
            let beam = designed.await?;
            let repeats = request.repeats(&beam, fit.zeta_db.or(self.progress.snr_db));
            self.measure_beam(beam, repeats).await?;
        }
        Ok(())
    }
}

fn step_of(batches: &[Batch], done: u64) -> Option<Step> {
    let batch = batches.get(batches.partition_point(|batch| batch.end() <= done))?;
    Some(Step {
        user: batch.user,
        role: Role::Training,
        control: batch.controls[(done - batch.steps_before) as usize].clone(),
    })
}

/// Stores a run's final model, and its calibration under the name that the campaign gave.
fn conclude(
    tables: Tables,
    spec: &Spec,
    run_id: u64,
    fitted: &Fitted,
    calibration: Option<&Fitted>,
) -> Result<()> {
    let mut fitted = fitted.clone();
    if let Some(model_id) = tables.known_model_id(run_id)?
        && fitted.result.dead_elements.is_empty()
    {
        fitted.result.dead_elements = tables
            .model_info(&ModelRef::of_fit(model_id))?
            .dead_elements;
    }
    let result = fitted.publish(tables, run_id, false)?;
    let calibration = calibration.filter(|calibration| calibration.result.converged);
    let (Some(calibration), Some((name, replace))) = (calibration, spec.save_as()) else {
        return Ok(());
    };
    let model_id = match calibration.model == fitted.model {
        true => result.model_id,
        false => calibration.store(tables, run_id, false)?.model_id,
    };
    match tables.name_model(name, model_id, replace) {
        // Somebody took the name during the run. Neither calibration may be lost over that.
        Err(Error::NotNow(_)) => {
            let other = format!("{name:.170} (run {run_id})");
            let text = format!("the name {name:?} is now in use, so the calibration is {other:?}");
            tables.add_event(run_id, super::notice(run_id, true, text))?;
            tables.name_model(&other, model_id, true)
        }
        named => named,
    }
}
