//! Using the bench directly, while no run is on it.

use std::sync::Arc;
use std::time::Duration;

use dmalab_instrument::{Instrument, Position, Remedy, VnaRequest};
use dmalab_numerics::model::Control;
use tokio::sync::OwnedMutexGuard;
use tokio_util::sync::CancellationToken;

use super::acquire::Acquisition;
use super::desk::Orders;
use super::rig::Rig;
use super::{Engine, Halt};
use crate::analysis::BeamRequest;
use crate::campaign::{Spec, parse_control, vna_request};
use crate::proto::{self, Beam, MeasureRequest, SweepChunk};
use crate::store::Flag;
use crate::{Error, Result, limits};

/// A person is waiting for the answer, so an absent instrument is reported soon.
const MOST_RETRIES: u32 = 2;
const LOOK_AGAIN: Duration = Duration::from_millis(50);

impl Engine {
    /// The rig, after other direct uses, unless a run has it.
    pub(super) async fn idle_rig(&self) -> Result<OwnedMutexGuard<Rig>> {
        let mut rig = std::pin::pin!(self.rig.clone().lock_owned());
        loop {
            self.check_storage()?;
            if let Some((run_id, _)) = self.desk.lock().await.active {
                return Err(Error::NotNow(format!(
                    "run {run_id} is using the bench: wait for it, or pause it with `dmalab pause`"
                )));
            }
            if let Ok(rig) = tokio::time::timeout(LOOK_AGAIN, &mut rig).await {
                return match self.stopping.is_cancelled() {
                    true => Err(stopped()),
                    false => Ok(rig),
                };
            }
        }
    }

    /// Runs a job on the idle rig, in a task of its own, so that RF goes off even if the caller
    /// goes away. The job's token is cancelled then, and when the daemon stops.
    pub(super) async fn on_idle_rig<T, Job>(
        self: &Arc<Self>,
        job: impl FnOnce(Arc<Self>, OwnedMutexGuard<Rig>, CancellationToken) -> Job + Send + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        Job: Future<Output = (OwnedMutexGuard<Rig>, Result<T>)> + Send,
    {
        let mut rig = self.idle_rig().await?;
        rig.distrust();
        let (engine, cancel) = (self.clone(), self.stopping.child_token());
        let _abandon = cancel.clone().drop_guard();
        let task = tokio::spawn(async move {
            let (mut rig, outcome) = job(engine, rig, cancel).await;
            rig.rf_off().await;
            outcome
        });
        task.await?
    }

    /// Prepares another attempt after a fault, or gives the error to return.
    pub(super) async fn retry_after(
        &self,
        rig: &mut Rig,
        fault: dmalab_instrument::Error,
        attempts: &mut u32,
    ) -> Result<()> {
        rig.forget(&fault).await;
        *attempts += 1;
        let config = &self.config.daemon;
        if fault.remedy != Remedy::Reconnect || *attempts > config.retries.min(MOST_RETRIES) {
            return Err(fault.into());
        }
        tokio::time::sleep(config.retry_delay(*attempts)).await;
        Ok(())
    }

    pub async fn set_configuration(self: &Arc<Self>, control: &str) -> Result<()> {
        let control = parse_control(control, self.elements())?;
        let job = move |engine: Arc<Self>, mut rig: OwnedMutexGuard<Rig>, _| async move {
            let latched = retrying!(engine, rig, {
                rig.connect(&[Instrument::Board]).await?;
                rig.latch(&control).await
            });
            (rig, latched)
        };
        self.on_idle_rig(job).await
    }

    pub async fn move_probe(self: &Arc<Self>, target: Position) -> Result<()> {
        self.config.stage.check_travel(&[target])?;
        let job = move |engine: Arc<Self>, mut rig: OwnedMutexGuard<Rig>, cancel| async move {
            let moved = retrying!(engine, rig, {
                rig.connect(&[Instrument::Stage]).await?;
                rig.placed_by_hand(target).await?;
                rig.move_to(target, &cancel).await
            });
            (rig, moved)
        };
        self.on_idle_rig(job).await?;
        (self.store.write(|t| t.set_flag(Flag::MotionLocked, false))).await
    }

    pub async fn measure_once(self: &Arc<Self>, request: MeasureRequest) -> Result<SweepChunk> {
        let control = match request.control.as_str() {
            "" => self.view().control.ok_or_else(|| {
                Error::Invalid("no configuration has been set yet: give one to measure".into())
            })?,
            text => parse_control(text, self.elements())?,
        };
        let newest = self.store.read(|tables| match tables.runs(0, 1)?.pop() {
            Some(run) => tables.campaign(run.id).map(Some),
            None => Ok(None),
        });
        let newest = newest.await?;
        crate::error::require!(
            newest.is_some() || request.sweep.is_some(),
            "there is no earlier run to take the analyser's settings from: give them, as with `dmalab measure --campaign FILE`"
        );
        let newest = newest.unwrap_or_default();
        let (sweep, ports) = (
            request.sweep.or(newest.sweep),
            request.ports.or(newest.ports),
        );
        let settings = vna_request(sweep.as_ref(), ports.as_ref())?;
        self.config.vna.check_request(&settings)?;
        let job = move |engine: Arc<Self>, mut rig: OwnedMutexGuard<Rig>, cancel| async move {
            let taken = engine.take(&mut rig, &settings, &[control], &cancel).await;
            (rig, taken)
        };
        let mut chunk = self.on_idle_rig(job).await?;
        for sweep in &mut chunk.sweeps {
            sweep.position = self.view().position.map(Into::into);
        }
        Ok(chunk)
    }

    /// One sweep of each configuration, wherever the probe is.
    pub(super) async fn take(
        &self,
        rig: &mut Rig,
        settings: &VnaRequest,
        controls: &[Control],
        cancel: &CancellationToken,
    ) -> Result<SweepChunk> {
        let mut chunk = SweepChunk::default();
        let all = async {
            for control in controls {
                let sweep = retrying!(self, rig, {
                    rig.connect(&[Instrument::Vna, Instrument::Board]).await?;
                    chunk.frequencies_hz = rig.configure(settings).await?.frequencies_hz.clone();
                    rig.latch(control).await?;
                    rig.sweep_and_confirm(Some(control), None, false).await.0
                });
                chunk.sweeps.extend(sweep?);
            }
            Result::Ok(())
        };
        cancel
            .run_until_cancelled(all)
            .await
            .ok_or_else(stopped)??;
        Ok(chunk)
    }

    /// Measures a beam with the settings of a finished run, and adds it to that run.
    pub async fn apply_beam(
        self: &Arc<Self>,
        model: proto::ModelInfo,
        request: BeamRequest,
        beam: Beam,
    ) -> Result<Beam> {
        let job = move |engine: Arc<Self>, mut rig: OwnedMutexGuard<Rig>, cancel| async move {
            let measured = async {
                let (run, spec) = engine.finished_run_of(&model).await?;
                if run.beams.len() >= limits::BEAMS_IN_A_RUN {
                    return Err(Error::Limit(format!(
                        "run {} holds {} beams, which is its limit: use `dmalab measure` for more",
                        run.id,
                        run.beams.len()
                    )));
                }
                (engine
                    .store
                    .write(|t| t.set_flag(Flag::MotionLocked, false)))
                .await?;
                let orders = Orders::new(cancel);
                let mut bench =
                    Acquisition::new(&engine, &mut rig, &spec, &orders, &run, None).await?;
                bench.most_retries = bench.most_retries.min(MOST_RETRIES);
                let repeats = request.repeats(&beam, model.zeta_db.or(bench.progress.snr_db));
                let measured = bench.measure_beam(beam, repeats).await;
                bench.progress.phase.clear();
                Ok(bench.flush().await.and(measured)?)
            };
            let measured = measured.await;
            (rig, measured)
        };
        self.on_idle_rig(job).await
    }

    /// The run whose settings and positions a model holds for.
    pub(super) async fn finished_run_of(
        &self,
        model: &proto::ModelInfo,
    ) -> Result<(proto::Run, Arc<Spec>)> {
        let run_id = model.run_id;
        crate::error::require!(
            run_id != 0,
            "this model was uploaded, so the bench does not know its settings and positions: name a run that used it"
        );
        let stored = self.store.read(move |tables| {
            let run = tables.run(run_id)?;
            let spec = Spec::new(tables.campaign(run_id)?, run.elements as usize)?;
            Ok((run, Arc::new(spec)))
        });
        let (run, spec) = stored.await?;
        if !run.state().is_final() {
            return Err(Error::NotNow(format!(
                "run {run_id} is not over yet: wait for it, or cancel it"
            )));
        }
        spec.check_bench(&self.config)?;
        Ok((run, spec))
    }
}

fn stopped() -> Error {
    Error::NotNow("the daemon is stopping, or the request was withdrawn: try again later".into())
}

impl From<Halt> for Error {
    fn from(halt: Halt) -> Self {
        match halt {
            Halt::Ordered => stopped(),
            Halt::Fault(fault) => fault.into(),
            Halt::NeedsOperator(cause) | Halt::Failed(cause) => Self::NotNow(cause),
            Halt::ByHand(_, at) => Self::NotNow(format!(
                "the probe must be at {at}: place it there, confirm with `dmalab move {} {}`, and ask again",
                at.x_mm, at.y_mm
            )),
            Halt::Error(error) => error,
        }
    }
}
