//! The engine: serves the queue on the bench, one run at a time.

/// Evaluates a block of instrument calls, and after a fault that a new connection may cure, again.
macro_rules! retrying {
    ($engine:expr, $rig:ident, $attempt:block) => {{
        let mut attempts = 0;
        loop {
            let outcome: dmalab_instrument::Result<_> = async $attempt.await;
            match outcome {
                Ok(value) => break Ok(value),
                Err(fault) => {
                    let rig: &mut $crate::engine::Rig = &mut *$rig;
                    if let Err(error) = $engine.retry_after(rig, fault, &mut attempts).await {
                        break Err(error);
                    }
                }
            }
        }
    }};
}

mod acquire;
mod check;
mod desk;
mod execute;
mod idle;
mod live;
mod recorder;
mod rig;
mod schedule;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use dmalab_instrument::Position;
use tokio::sync::{Notify, watch};
use tokio_util::sync::CancellationToken;

pub use desk::Order;
use desk::{Desk, Orders, PAUSED_BY_REQUEST, Permits};
use execute::KeptTutor;
use rig::{Rig, View};

use crate::proto::event::Kind;
use crate::proto::{Notice, Run, RunState};
use crate::store::{Flag, Store, Tables};
use crate::{Config, Error, Result, lock};

const STORAGE_RETRY: Duration = Duration::from_millis(500);

/// Why a run left the bench before its end.
#[derive(Debug)]
enum Halt {
    /// A pause, a cancel, or the daemon's stop.
    Ordered,
    /// An instrument failed; recovery has not been tried yet.
    Fault(dmalab_instrument::Error),
    NeedsOperator(String),
    /// The probe must be placed at the position of this user, from 0.
    ByHand(usize, Position),
    /// The run cannot give what was asked.
    Failed(String),
    /// The run can go on once this is put right, if it has measured anything.
    Error(Error),
}

impl From<dmalab_instrument::Error> for Halt {
    fn from(fault: dmalab_instrument::Error) -> Self {
        Self::Fault(fault)
    }
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

pub struct Engine {
    config: Arc<Config>,
    store: Arc<Store>,
    rig: Arc<tokio::sync::Mutex<Rig>>,
    view: Arc<Mutex<View>>,
    desk: tokio::sync::Mutex<Desk>,
    /// The queue has changed.
    wake: Notify,
    stopping: CancellationToken,
    /// Why nothing can be stored, or empty.
    storage_problem: watch::Sender<String>,
}

impl Engine {
    /// Takes over the store from the last daemon, however that ended.
    pub async fn new(
        config: Config,
        store: Arc<Store>,
        stopping: CancellationToken,
    ) -> Result<Arc<Self>> {
        let may_move = config.daemon.move_after_crash;
        let crashed = store
            .write(move |tables| take_over(tables, may_move))
            .await?;
        let config = Arc::new(config);
        let rig = Rig::new(config.clone(), crashed);
        Ok(Arc::new(Self {
            view: rig.view(),
            rig: Arc::new(tokio::sync::Mutex::new(rig)),
            config,
            store,
            desk: Default::default(),
            wake: Notify::new(),
            stopping,
            storage_problem: watch::Sender::default(),
        }))
    }

    /// Serves the queue until the daemon stops, and then makes the bench safe.
    pub async fn run(self: Arc<Self>) {
        self.stopping.run_until_cancelled(self.greet()).await;
        let mut tutor = None;
        while !self.stopping.is_cancelled() {
            if let Err(error) = self.serve_next(&mut tutor).await {
                tracing::error!(%error, "the queue cannot be served");
                let wait = tokio::time::sleep(10 * STORAGE_RETRY);
                self.stopping.run_until_cancelled(wait).await;
            }
        }
        self.rig.lock().await.close().await;
        if let Err(error) = self.store.write(|t| t.set_flag(Flag::Serving, false)).await {
            tracing::warn!(%error, "the next start will take this stop for a crash");
        }
    }

    /// Connects at once, so that the status shows what is there. Nothing moves or emits.
    async fn greet(&self) {
        let mut rig = self.rig.lock().await;
        if rig.connect(rig::needed(true)).await.is_err() {
            for shown in self.view().instruments.iter().filter(|i| !i.connected) {
                tracing::warn!("{} is not ready: {}", shown.kind, shown.problem);
            }
        }
        rig.rf_off().await;
        let _ = rig.position().await;
    }

    async fn serve_next(self: &Arc<Self>, tutor: &mut Option<KeptTutor>) -> Result<()> {
        let mut desk = self.desk.lock().await;
        let head = self.store.read(|t| t.queue()).await?.into_iter().next();
        let head_id = head.as_ref().map(|run| run.id);
        tutor.take_if(|kept| Some(kept.run_id) != head_id);
        // A run that is still marked running lost its last change of state to a failing store.
        let is_ready = |run: &Run| matches!(run.state(), RunState::Queued | RunState::Running);
        let Some(run) = head.filter(is_ready) else {
            drop(desk);
            self.rest(head_id.is_none()).await;
            return Ok(());
        };
        let permits = desk.permits.take_if(|(id, _)| *id == run.id);
        let permits = permits.map_or(Permits::default(), |(_, permits)| permits);
        let orders = Arc::new(Orders::new(self.stopping.child_token()));
        let _left = orders.left.clone().drop_guard();
        desk.active = Some((run.id, orders.clone()));
        drop(desk);

        let mut rig = self.rig.lock().await;
        let outcome = match self
            .set_state(run.id, RunState::Running, String::new())
            .await
        {
            Ok(run) => execute::execute(self, &mut rig, &run, &orders, permits, tutor).await,
            Err(error) => Err(error.into()),
        };
        rig.rf_off().await;
        drop(rig);

        let mut desk = self.desk.lock().await;
        (desk.active, desk.awaited) = (None, None);
        if let Err(Halt::ByHand(_, position)) = outcome {
            desk.awaited = Some(position);
        }
        let run = self.store.read(move |t| t.run(run.id)).await?;
        let (state, cause) = ending(outcome, orders.order(), &run);
        self.set_state(run.id, state, cause).await.map(drop)
    }

    /// Waits for the queue to change. If it is empty, checks the newest model on schedule.
    async fn rest(self: &Arc<Self>, is_empty: bool) {
        let minutes = self.config.daemon.check_every_minutes.filter(|_| is_empty);
        let interval = minutes.map(|minutes| Duration::from_secs_f64(60.0 * minutes));
        tokio::select! {
            () = self.wake.notified() => {}
            () = self.stopping.cancelled() => {}
            () = tokio::time::sleep(interval.unwrap_or_default()), if interval.is_some() => {
                if let Err(error) = self.check(Default::default(), true).await {
                    tracing::debug!(%error, "no scheduled check");
                }
            }
        }
    }

    async fn set_state(&self, run_id: u64, state: RunState, cause: String) -> Result<Run> {
        match cause.as_str() {
            "" => tracing::info!(run = run_id, "{state}"),
            cause => tracing::warn!(run = run_id, "{state}: {cause}"),
        }
        (self.persist(move |tables| tables.set_state(run_id, state, &cause))).await
    }

    /// Writes to the store, and on a full or failing disk keeps trying until the daemon stops.
    async fn persist<T: Send + 'static>(
        &self,
        changes: impl Fn(Tables) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let changes = Arc::new(changes);
        loop {
            let attempt = changes.clone();
            let problem = match self.store.write(move |tables| attempt(tables)).await {
                Err(Error::Storage(problem)) if !self.stopping.is_cancelled() => problem,
                written => {
                    self.report_storage(String::new());
                    return written;
                }
            };
            self.report_storage(format!("{problem}; the run then goes on by itself"));
            let wait = tokio::time::sleep(STORAGE_RETRY);
            self.stopping.run_until_cancelled(wait).await;
        }
    }

    fn report_storage(&self, problem: String) {
        self.storage_problem.send_if_modified(|known| {
            let is_news = *known != problem;
            if is_news && !problem.is_empty() {
                tracing::error!("{problem}");
            }
            *known = problem;
            is_news
        });
    }

    fn check_storage(&self) -> Result<()> {
        match self.storage_problem.borrow().as_str() {
            "" => Ok(()),
            problem => Err(Error::Storage(problem.into())),
        }
    }

    /// Why nothing can be stored, or empty, as it changes.
    pub fn storage_problem(&self) -> watch::Receiver<String> {
        self.storage_problem.subscribe()
    }

    pub fn view(&self) -> View {
        lock(&self.view).clone()
    }

    pub fn elements(&self) -> usize {
        self.config.board.elements
    }
}

/// Puts interrupted runs back at the head of the queue, and tells whether the last daemon crashed.
fn take_over(tables: Tables, may_move: bool) -> Result<bool> {
    let (crashed, queue) = (tables.flag(Flag::Serving)?, tables.queue()?);
    let was_locked = tables.flag(Flag::MotionLocked)?;
    let is_locked = !may_move && !queue.is_empty() && (crashed || was_locked);
    tables.set_flag(Flag::MotionLocked, is_locked)?;
    tables.set_flag(Flag::Serving, true)?;
    for run in queue.iter().filter(|run| run.started_unix_s.is_some()) {
        tables.update_run(run.id, |run| run.resumes += 1)?;
        let done = run.progress.as_ref().map_or(0, |progress| progress.done);
        let how = if crashed { "a crash" } else { "a stop" };
        let text =
            format!("the daemon restarted after {how}, with {done} sweeps of the plan stored");
        tables.add_event(run.id, notice(run.id, crashed, text))?;
        let is_guarded = run.cause.starts_with(schedule::GUARD_TRIPPED);
        if is_guarded || matches!(run.state(), RunState::Running | RunState::Waiting) {
            tables.set_state(run.id, RunState::Queued, "")?;
        }
    }
    Ok(crashed)
}

/// The state in which a run is left, and why.
fn ending(
    outcome: std::result::Result<(), Halt>,
    order: Option<Order>,
    run: &Run,
) -> (RunState, String) {
    let paused = |cause: String| {
        (
            RunState::Paused,
            format!("{cause}. Then use `dmalab resume`"),
        )
    };
    let progress = run.progress.clone().unwrap_or_default();
    let is_midway = progress.stored > 0 && progress.done < progress.total;
    match (outcome, order) {
        (Ok(()), _) => (RunState::Completed, String::new()),
        (Err(_), Some(Order::Cancel)) => (RunState::Cancelled, String::new()),
        (Err(Halt::Ordered), Some(Order::Pause)) => (RunState::Paused, PAUSED_BY_REQUEST.into()),
        (Err(Halt::Ordered | Halt::Error(Error::Storage(_))), None) => {
            (RunState::Queued, String::new())
        }
        (Err(Halt::ByHand(user, position)), _) => (
            RunState::Waiting,
            format!(
                "place the probe at position {} ({position}), then use `dmalab resume`",
                user + 1
            ),
        ),
        (Err(Halt::Fault(fault)), _) => paused(fault.to_string()),
        (Err(Halt::NeedsOperator(cause)), _) => paused(cause),
        (Err(Halt::Error(error)), _) if is_midway => paused(error.to_string()),
        (Err(Halt::Error(error)), _) => (RunState::Failed, error.to_string()),
        (Err(Halt::Failed(cause)), _) => (RunState::Failed, cause),
    }
}

/// A notice for the watchers, which also goes to the log.
fn notice(run_id: u64, warning: bool, text: String) -> Kind {
    match warning {
        true => tracing::warn!(run = run_id, "{text}"),
        false => tracing::info!(run = run_id, "{text}"),
    }
    Kind::Notice(Notice { warning, text })
}
