//! Taking sweeps for a run: through faults, and never under a wrong label.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dmalab_instrument::{Position, Remedy};
use dmalab_numerics::model::{Complex, Control};
use tokio::sync::mpsc;

use super::desk::Orders;
use super::recorder::{Exclusion, Feed, Record, Recorder};
use super::rig::{Rig, difference, needed};
use super::{Engine, Halt, notice};
use crate::campaign::{Spec, Step};
use crate::proto::event::Kind;
use crate::proto::{Beam, Progress, Role, Run, Session, StabilityPoint, Sweep};
use crate::stability::{Monitor, divide};
use crate::store::Flag;

/// How long a sweep in progress may take to end after an order to stop.
const SWEEP_GRACE: Duration = Duration::from_secs(2);
/// After this wait for the disk, RF goes off.
const STORAGE_PATIENCE: Duration = Duration::from_secs(5);

/// One session of a run on the bench.
pub struct Acquisition<'a> {
    pub engine: &'a Arc<Engine>,
    pub spec: &'a Arc<Spec>,
    pub orders: &'a Orders,
    pub run_id: u64,
    pub progress: Progress,
    pub monitor: Monitor,
    /// Take the next repeat for the new baseline, whatever it shows.
    pub accept_change: bool,
    /// The operator's word on where the probe is.
    pub placed: Option<Position>,
    /// The judgement of the latest repeat.
    pub last_repeat: StabilityPoint,
    /// Reconnections after which a fault needs a person.
    pub most_retries: u32,
    rig: &'a mut Rig,
    recorder: Recorder,
    /// The bench as the run first found it.
    first_session: Option<Session>,
    /// 0 until this session is on record.
    session: u32,
    /// Faults since the last stored sweep.
    attempts: u32,
    counted_triggers: u64,
    /// The channels of the beam sweeps so far, summed.
    beam_sum: Vec<Complex>,
    sweep_pace: Pace,
    move_pace: Pace,
}

/// The mean duration of something, with recent ones counting most.
#[derive(Default)]
struct Pace {
    seconds: f64,
    count: f64,
}

impl Pace {
    fn add(&mut self, duration: Duration) {
        self.count = (self.count + 1.0).min(500.0);
        self.seconds += (duration.as_secs_f64() - self.seconds) / self.count;
    }
}

impl<'a> Acquisition<'a> {
    pub async fn new(
        engine: &'a Arc<Engine>,
        rig: &'a mut Rig,
        spec: &'a Arc<Spec>,
        orders: &'a Orders,
        run: &Run,
        buffer: Option<mpsc::Sender<Feed>>,
    ) -> crate::Result<Self> {
        let run_id = run.id;
        let sessions = engine.store.read(move |t| t.sessions(run_id)).await?;
        rig.distrust();
        Ok(Self {
            engine,
            spec,
            orders,
            run_id,
            progress: run.progress.clone().unwrap_or_default(),
            monitor: Monitor::new(spec.stability),
            accept_change: false,
            placed: None,
            last_repeat: StabilityPoint::default(),
            most_retries: engine.config.daemon.retries,
            recorder: Recorder::start(engine.clone(), run_id, buffer),
            first_session: sessions.into_iter().next(),
            session: 0,
            attempts: 0,
            counted_triggers: rig.triggers,
            beam_sum: Vec::new(),
            sweep_pace: Pace::default(),
            move_pace: Pace::default(),
            rig,
        })
    }

    /// Whether this session has yet to touch the bench.
    pub fn is_fresh(&self) -> bool {
        self.session == 0
    }

    /// Measures and stores the steps, which share one position, recovering from faults.
    pub async fn measure(&mut self, mut steps: &[Step]) -> Result<(), Halt> {
        while let Some(first) = steps.first() {
            self.orders.check()?;
            let stored = self.progress.stored;
            let outcome = match self.prepare(first.user).await {
                Ok(()) => self.sweep_through(steps).await,
                halted => halted,
            };
            steps = &steps[(self.progress.stored - stored) as usize..];
            match outcome {
                Err(Halt::Fault(fault)) => self.recover(fault, first.user).await?,
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Applies a designed beam, and completes it with the mean of `repeats` sweeps.
    pub async fn measure_beam(&mut self, mut beam: Beam, repeats: u32) -> Result<Beam, Halt> {
        let goal = beam.goal.clone().unwrap_or_default();
        let step = Step {
            user: goal.user as usize - 1,
            role: Role::Beam,
            control: beam
                .control
                .parse::<Control>()
                .map_err(crate::Error::from)?,
        };
        self.beam_sum = vec![Complex::ZERO; self.spec.feeds];
        self.measure(&vec![step; repeats as usize]).await?;
        let gain = (self.beam_sum[goal.feed as usize - 1] / f64::from(repeats)).norm_sqr();
        (beam.measured_gain, beam.measured_sweeps) = (Some(gain), repeats);
        beam.enhancement = gain / beam.random_mean_gain.max(f64::MIN_POSITIVE);
        self.flush().await?;
        let (run_id, stored) = (self.run_id, beam.clone());
        let saved = self.engine.persist(move |tables| {
            tables.update_run(run_id, |run| run.beams.push(stored.clone()))?;
            tables.add_event(run_id, Kind::Beam(stored.clone()))
        });
        saved.await?;
        Ok(beam)
    }

    /// Brings every instrument into the state that a sweep at this position needs.
    async fn prepare(&mut self, user: usize) -> Result<(), Halt> {
        let target = self.spec.positions.get(user).copied();
        let wanted = needed(target.is_some());
        self.orders
            .unless_stopped(self.rig.connect(wanted))
            .await??;
        let configured = self.rig.configure(&self.spec.request);
        let settings = self.orders.unless_stopped(configured).await??.clone();
        let now = self.rig.session(&settings);
        let first = self.first_session.get_or_insert_with(|| now.clone());
        if let Some(change) = difference(&now, first) {
            return Err(Halt::NeedsOperator(format!(
                "VNA: {change}, so new sweeps would not match this run's: restore it on the analyser"
            )));
        }
        if self.is_fresh() {
            let run_id = self.run_id;
            let added = (self.engine).persist(move |t| t.add_session(run_id, now.clone()));
            self.session = added.await?;
        }
        self.progress.user = user as u32 + 1;
        match target {
            Some(target) if !self.rig.has_arrived(target) => self.travel(target).await,
            _ => Ok(()),
        }
    }

    async fn travel(&mut self, target: Position) -> Result<(), Halt> {
        if let Some(position) = self.placed.take() {
            self.rig.placed_by_hand(position).await?;
        }
        let is_locked = self.engine.store.read(|t| t.flag(Flag::MotionLocked));
        if is_locked.await? && self.rig.needs_motors(target).await? {
            return Err(Halt::NeedsOperator(format!(
                "the daemon was restarted after a crash, and the stage must now move to {target} \
                 (daemon.move_after_crash would allow it): make sure that its way is clear"
            )));
        }
        self.enter("moving").await?;
        let started = Instant::now();
        self.rig.move_to(target, self.orders.token()).await?;
        self.move_pace.add(started.elapsed());
        Ok(())
    }

    /// Each sweep is held back until the stage, asked during the next, has vouched for it.
    async fn sweep_through(&mut self, steps: &[Step]) -> Result<(), Halt> {
        let uses_stage = !self.spec.positions.is_empty();
        self.progress.phase = "measuring".into();
        self.rig.latch(&steps[0].control).await?;
        let mut steps = steps.iter().peekable();
        let mut held: Option<(&Step, Sweep)> = None;
        loop {
            let started = Instant::now();
            let next = steps.next().filter(|_| self.orders.check().is_ok());
            let control = next.map(|step| &step.control);
            let upcoming = steps.peek().map(|step| &step.control);
            let work =
                (self.rig).sweep_and_confirm(control, upcoming, uses_stage && held.is_some());
            let (sweep, confirmed) = self.orders.with_grace(SWEEP_GRACE, work).await?;
            confirmed?;
            if let Some((step, sweep)) = held.take() {
                self.record(step, sweep).await?;
            }
            held = next.zip(sweep?);
            if held.is_none() {
                return Ok(());
            }
            self.sweep_pace.add(started.elapsed());
        }
    }

    async fn record(&mut self, step: &Step, mut sweep: Sweep) -> Result<(), Halt> {
        self.attempts = 0;
        self.progress.stored += 1;
        sweep.set_role(step.role);
        (sweep.number, sweep.session) = (self.progress.stored, self.session);
        sweep.user = step.user as u32 + 1;
        if self.spec.positions.is_empty() {
            sweep.position = None;
        }
        let mut record = Record::default();
        match step.role {
            Role::Stability => self.judge(&sweep, &mut record),
            Role::Beam => {
                let channels = self.corrected(&sweep).entries(0).0;
                (self.beam_sum.iter_mut().zip(channels)).for_each(|(sum, h)| *sum += h);
            }
            role => {
                self.progress.done += 1;
                sweep.step = self.progress.done;
                self.monitor.observe(&sweep, &step.control, self.spec.point);
                let sample = self.corrected(&sweep).to_sample(0);
                record.sample = Some((role, sample.map_err(crate::Error::from)?));
            }
        }
        record.sweep = Some(sweep);
        self.send(record).await
    }

    /// The fitted frequency alone, without the drift so far if the campaign removes it.
    fn corrected(&self, sweep: &Sweep) -> Sweep {
        let point = self.spec.point..self.spec.point + 1;
        let mut corrected = Sweep {
            h: sweep.h[point.clone()].into(),
            r: sweep.r[point].into(),
            control: sweep.control.clone(),
            ..*sweep
        };
        divide(&mut corrected, 0, self.monitor.correction());
        corrected
    }

    fn judge(&mut self, repeat: &Sweep, record: &mut Record) {
        let (doubtful, was_tripped) = (self.monitor.unchecked, self.monitor.refusals > 0);
        let accept = std::mem::take(&mut self.accept_change);
        let point = self.monitor.judge(repeat, self.spec.point, accept);
        self.progress.snr_db = point.snr_db.or(self.progress.snr_db);
        if !point.good {
            self.progress.done -= doubtful;
            self.progress.excluded += doubtful + 1;
            record.guard_trips = u32::from(!was_tripped);
            record.exclusion = Some(Exclusion {
                after_sweep: self.monitor.last_good_sweep,
                steps_left: self.progress.done,
            });
        }
        record.events.push(Kind::Stability(point));
        self.last_repeat = point;
    }

    /// Waits, and lets the caller try again, unless that cannot help.
    async fn recover(&mut self, fault: dmalab_instrument::Error, user: usize) -> Result<(), Halt> {
        self.rig.forget(&fault).await;
        let config = &self.engine.config.daemon;
        self.attempts += 1;
        let halt = match fault.remedy {
            Remedy::Cancelled => return Err(Halt::Ordered),
            Remedy::MoveByHand => return Err(Halt::ByHand(user, self.spec.positions[user])),
            Remedy::FixRequest if self.progress.stored == 0 => {
                Some(Halt::Failed(fault.to_string()))
            }
            Remedy::FixRequest | Remedy::Operator => Some(Halt::NeedsOperator(fault.to_string())),
            Remedy::Reconnect => (self.attempts > self.most_retries)
                .then(|| Halt::NeedsOperator(format!("{fault} (tried {} times)", self.attempts))),
        };
        let delay = config.retry_delay(self.attempts);
        let text = match halt {
            Some(_) => fault.to_string(),
            None => format!("{fault} (trying again in {:.2} s)", delay.as_secs_f64()),
        };
        let record = Record {
            faults: u32::from(self.attempts == 1),
            events: vec![notice(self.run_id, true, text)],
            ..Default::default()
        };
        self.send(record).await?;
        match halt {
            Some(halt) => Err(halt),
            None => self.orders.unless_stopped(tokio::time::sleep(delay)).await,
        }
    }

    /// Reports a new phase.
    pub async fn enter(&mut self, phase: &str) -> Result<(), Halt> {
        self.progress.phase = phase.into();
        self.send(Record::default()).await
    }

    pub async fn tell(&mut self, warning: bool, text: String) -> Result<(), Halt> {
        let record = Record {
            events: vec![notice(self.run_id, warning, text)],
            ..Default::default()
        };
        self.send(record).await
    }

    pub async fn rf_off(&mut self) {
        self.rig.rf_off().await;
    }

    fn current_progress(&mut self) -> Progress {
        let counted = std::mem::replace(&mut self.counted_triggers, self.rig.triggers);
        let progress = &mut self.progress;
        progress.triggers += self.rig.triggers - counted;
        let repeats_per_step = match self.spec.stability.every {
            0 => 0.0,
            every => 1.0 / every as f64,
        };
        let sweeps = progress.total.saturating_sub(progress.done) as f64 * (1.0 + repeats_per_step);
        let moves = self.spec.users.saturating_sub(progress.user as usize) as f64;
        let seconds = sweeps * self.sweep_pace.seconds + moves * self.move_pace.seconds;
        let is_known = self.sweep_pace.count > 0.0 && sweeps > 0.0;
        progress.seconds_left = is_known.then_some(seconds);
        progress.clone()
    }

    async fn send(&mut self, record: Record) -> Result<(), Halt> {
        let progress = self.current_progress();
        let sent = self.recorder.send(record, progress);
        Ok(rf_off_if_slow(self.rig, sent).await?)
    }

    /// Returns when everything measured is durable and reported.
    pub async fn flush(&mut self) -> Result<(), Halt> {
        let progress = self.current_progress();
        Ok(rf_off_if_slow(self.rig, self.recorder.flush(progress)).await?)
    }
}

async fn rf_off_if_slow<T>(rig: &mut Rig, work: impl Future<Output = T>) -> T {
    let mut work = std::pin::pin!(work);
    if let Ok(done) = tokio::time::timeout(STORAGE_PATIENCE, &mut work).await {
        return done;
    }
    rig.rf_off().await;
    work.await
}
