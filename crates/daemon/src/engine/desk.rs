//! What people ask of the queue: submit, pause, resume and cancel.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use dmalab_instrument::Position;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::{Engine, Halt};
use crate::campaign::{Plan, Spec, review};
use crate::proto::{self, Campaign, Progress, Run, RunState};
use crate::store::{Flag, Tables};
use crate::{Error, Result, limits, lock, unix_time_s};

pub const PAUSED_BY_REQUEST: &str = "paused on request: continue with `dmalab resume`";

/// Why a run must leave the bench. A later one overrides an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Order {
    Pause,
    Cancel,
}

/// The line to the run that is on the bench.
pub struct Orders {
    order: Mutex<Option<Order>>,
    /// Cancelled by an order, and when the daemon stops.
    stop: CancellationToken,
    resume: Notify,
    accept_change: Mutex<bool>,
    /// Cancelled once the run has left the bench and its state is stored.
    pub left: CancellationToken,
}

impl Orders {
    pub fn new(stop: CancellationToken) -> Self {
        Self {
            order: Mutex::new(None),
            stop,
            resume: Notify::new(),
            accept_change: Mutex::new(false),
            left: CancellationToken::new(),
        }
    }

    fn give(&self, order: Order) {
        let mut given = lock(&self.order);
        *given = given.max(Some(order));
        self.stop.cancel();
    }

    pub fn order(&self) -> Option<Order> {
        *lock(&self.order)
    }

    pub fn token(&self) -> &CancellationToken {
        &self.stop
    }

    pub fn check(&self) -> std::result::Result<(), Halt> {
        match self.stop.is_cancelled() {
            true => Err(Halt::Ordered),
            false => Ok(()),
        }
    }

    pub async fn unless_stopped<T>(
        &self,
        work: impl Future<Output = T>,
    ) -> std::result::Result<T, Halt> {
        let done = self.stop.run_until_cancelled(work).await;
        done.ok_or(Halt::Ordered)
    }

    /// Like [`Self::unless_stopped`], but gives the work some time to finish.
    pub async fn with_grace<T>(
        &self,
        grace: Duration,
        work: impl Future<Output = T>,
    ) -> std::result::Result<T, Halt> {
        let overdue = async {
            self.stop.cancelled().await;
            tokio::time::sleep(grace).await;
        };
        tokio::select! {
            biased;
            done = work => Ok(done),
            () = overdue => Err(Halt::Ordered),
        }
    }

    /// Waits for a resume of a run that the guard holds, and tells whether it accepts the change.
    pub async fn resumed(&self) -> bool {
        self.resume.notified().await;
        self.take_acceptance()
    }

    /// Whether a change was accepted since the last call.
    pub fn take_acceptance(&self) -> bool {
        std::mem::take(&mut *lock(&self.accept_change))
    }
}

/// What an operator granted in resuming a run.
#[derive(Clone, Copy, Default)]
pub struct Permits {
    pub accept_change: bool,
    pub placed: Option<Position>,
}

/// Who is on the bench. Whoever changes the state of a run that is not holds this locked.
#[derive(Default)]
pub struct Desk {
    pub active: Option<(u64, Arc<Orders>)>,
    /// Where the operator was asked to place the probe.
    pub awaited: Option<Position>,
    /// For the run that was resumed last.
    pub permits: Option<(u64, Permits)>,
}

impl Desk {
    fn orders_of(&self, run_id: u64) -> Option<Arc<Orders>> {
        let (active, orders) = self.active.as_ref()?;
        (*active == run_id).then(|| orders.clone())
    }
}

impl Engine {
    /// Checks a campaign against the bench's limits and the stored calibrations.
    pub async fn review(&self, campaign: Campaign) -> Result<(Spec, proto::Plan)> {
        let (config, store) = (self.config.clone(), self.store.clone());
        tokio::task::spawn_blocking(move || review(campaign, &config, Some(&store))).await?
    }

    pub async fn submit(self: &Arc<Self>, campaign: Campaign) -> Result<Run> {
        let (spec, _) = self.review(campaign).await?;
        // A bench that is in use has just shown that its instruments are there.
        if let Ok(mut rig) = self.idle_rig().await {
            retrying!(self, rig, {
                rig.roll_call(!spec.positions.is_empty()).await?;
                rig.check_ports(&spec.request)
            })?;
        }
        let run = Run {
            name: spec.campaign.name.clone(),
            submitted_unix_s: unix_time_s(),
            elements: spec.elements as u32,
            feeds: spec.feeds as u32,
            users: spec.users as u32,
            progress: Some(Progress {
                total: match &spec.plan {
                    Plan::Fixed(plan) => plan.steps(),
                    Plan::Target { .. } => 0,
                },
                ..Default::default()
            }),
            ..Default::default()
        };
        let engine = self.clone();
        let added = tokio::task::spawn_blocking(move || {
            let run = engine
                .store
                .write_now(|tables| enqueue(tables, run, &spec))?;
            engine.wake.notify_one();
            tracing::info!(run = run.id, name = ?run.name, "queued");
            Ok(run)
        });
        added.await?
    }

    /// Pauses or cancels a run, and returns it once it has stopped.
    pub async fn stop_run(&self, run_id: u64, order: Order) -> Result<Run> {
        self.check_storage()?;
        let run_id = self.store.read(move |t| t.run(run_id)).await?.id;
        let mut was_active = false;
        let _desk = loop {
            let desk = self.desk.lock().await;
            let Some(orders) = desk.orders_of(run_id) else {
                break desk;
            };
            orders.give(order);
            drop(desk);
            orders.left.cancelled().await;
            was_active = true;
        };
        let stopped = self.store.write(move |tables| {
            let run = tables.run(run_id)?;
            match (run.state(), order) {
                (state, _) if state.is_final() && was_active => Ok(run),
                (RunState::Cancelled, Order::Cancel) | (RunState::Paused, Order::Pause) => Ok(run),
                (state, _) if state.is_final() => Err(is_over(&run)),
                (_, Order::Pause) => tables.set_state(run_id, RunState::Paused, PAUSED_BY_REQUEST),
                (_, Order::Cancel) => tables.set_state(run_id, RunState::Cancelled, ""),
            }
        });
        let stopped = stopped.await;
        self.wake.notify_one();
        stopped
    }

    pub async fn resume(&self, run_id: u64, accept_change: bool) -> Result<Run> {
        self.check_storage()?;
        let mut desk = self.desk.lock().await;
        let run = self.store.read(move |t| t.run(run_id)).await?;
        if run.state().is_final() {
            return Err(is_over(&run));
        }
        (self.store.write(|t| t.set_flag(Flag::MotionLocked, false))).await?;
        if !matches!(run.state(), RunState::Paused | RunState::Waiting) {
            return Ok(run);
        }
        if let Some(orders) = desk.orders_of(run.id) {
            *lock(&orders.accept_change) = accept_change;
            orders.resume.notify_one();
            return Ok(run);
        }
        if run.started_unix_s.is_some() {
            let placed = desk.awaited.filter(|_| run.state() == RunState::Waiting);
            let permits = Permits {
                accept_change,
                placed,
            };
            desk.permits = Some((run.id, permits));
        }
        let queued = (self.store).write(move |t| t.set_state(run.id, RunState::Queued, ""));
        let queued = queued.await;
        self.wake.notify_one();
        queued
    }
}

fn is_over(run: &Run) -> Error {
    Error::NotNow(format!(
        "run {} is over ({}): submit its campaign again for a new run",
        run.id,
        run.state()
    ))
}

fn enqueue(tables: Tables, run: Run, spec: &Spec) -> Result<Run> {
    let waiting = tables.queue()?.len();
    if waiting >= limits::QUEUED_RUNS {
        return Err(Error::Limit(format!(
            "the queue holds {waiting} runs, which is its limit: wait, or cancel some"
        )));
    }
    if waiting == 0 {
        // Whoever submits to an idle bench expects it to move.
        tables.set_flag(Flag::MotionLocked, false)?;
    }
    tables.add_run(run, &spec.campaign)
}
