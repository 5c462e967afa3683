//! Checks of a stored model on the idle bench, on demand or on schedule.

use std::sync::Arc;

use dmalab_instrument::Instrument;
use dmalab_numerics::model::{Control, Model};
use tokio::sync::OwnedMutexGuard;
use tokio_util::sync::CancellationToken;

use super::rig::Rig;
use super::{Engine, Halt};
use crate::analysis::{self, Evidence, Source};
use crate::campaign::{Spec, frequency_point};
use crate::error::in_range;
use crate::proto::event::Kind;
use crate::proto::{Check, DataRef, ModelInfo, RunCheckRequest, Verdict};
use crate::{Error, Result, unix_time_s};

/// With seven feeds, ζ is then good to about half a decibel.
const VARIED_SWEEPS: u64 = 24;
const REPEATED_SWEEPS: usize = 4;

impl Engine {
    /// Checks a model and records the verdict. A check that cannot measure is recorded too.
    pub async fn check(
        self: &Arc<Self>,
        request: RunCheckRequest,
        scheduled: bool,
    ) -> Result<Check> {
        let which = request.model.unwrap_or_default();
        let (info, model) = self.store.read(move |t| t.sound_model(&which)).await?;
        let (_, spec) = self.finished_run_of(&info).await?;
        let users = model.users().unwrap_or(0);
        let asked = in_range("user", request.user as usize, 0..=users)?.checked_sub(1);
        let (model_id, run_id) = (info.model_id, info.run_id);
        let job = move |engine: Arc<Self>, mut rig: OwnedMutexGuard<Rig>, cancel| async move {
            let check = engine.examine(&mut rig, &spec, info, model, asked, &cancel);
            let check = check.await;
            (rig, check)
        };
        let check = match self.on_idle_rig(job).await {
            Err(error @ (Error::Instrument(_) | Error::Invalid(_))) => Check {
                verdict: Verdict::Unknown.into(),
                message: format!("the check could not be made: {error}"),
                ..Default::default()
            },
            outcome => outcome?,
        };
        let check = Check {
            time_unix_s: unix_time_s(),
            scheduled,
            model_id,
            run_id,
            ..check
        };
        match check.verdict() {
            Verdict::Holds => tracing::info!(run = run_id, "{}", check.message),
            _ => tracing::warn!(run = run_id, "{}", check.message),
        }
        let event = Kind::Check(check.clone());
        self.store.write(|t| t.add_event(0, event)).await?;
        Ok(check)
    }

    async fn examine(
        &self,
        rig: &mut Rig,
        spec: &Spec,
        info: ModelInfo,
        model: Model,
        asked: Option<usize>,
        cancel: &CancellationToken,
    ) -> Result<Check> {
        let user = self.locate(rig, spec, asked, cancel).await?;
        let user = user.filter(|&user| user < model.users().unwrap_or(0));
        crate::error::require!(
            user.is_some() || model.r0.is_some(),
            "the probe is at none of the model's positions, and the model does not predict reflections: name a user to move to"
        );
        // Configurations that neither the model nor an earlier check has seen.
        let seed = (unix_time_s() * 1e3) as u64;
        let draw = |index| Control::random(spec.elements, spec.stability.density, seed, index);
        let repeats = std::iter::repeat_n(spec.stability_control(), REPEATED_SWEEPS);
        let controls: Vec<_> = (0..VARIED_SWEEPS).map(draw).chain(repeats).collect();
        let chunk = self.take(rig, &spec.request, &controls, cancel).await?;
        let point = frequency_point(&chunk.frequencies_hz, info.frequency_hz)?;
        let samples = chunk.sweeps.into_iter().map(|mut sweep| {
            sweep.user = user.unwrap_or(0) as u32 + 1;
            Ok(sweep.to_sample(point)?)
        });
        let mut varied: Vec<_> = samples.collect::<Result<_>>()?;
        let repeats = varied.split_off(VARIED_SWEEPS as usize);
        let evidence = Evidence {
            user,
            varied,
            repeats,
        };
        let (store, tolerance_db) = (self.store.clone(), self.config.daemon.check_tolerance_db);
        let data = DataRef {
            run_id: info.run_id,
            frequency_hz: info.frequency_hz,
            remove_drift: None,
        };
        let judged = analysis::spawn(move |_| {
            let source = Source::open(&store, &data)?;
            analysis::judge_model(&model, &source, info.zeta_db, &evidence, tolerance_db)
        });
        judged.await
    }

    /// The user at whose position the probe is, after moving to the one asked for.
    async fn locate(
        &self,
        rig: &mut Rig,
        spec: &Spec,
        asked: Option<usize>,
        cancel: &CancellationToken,
    ) -> Result<Option<usize>> {
        if spec.positions.is_empty() {
            return Ok(Some(0));
        }
        let position = retrying!(self, rig, {
            rig.connect(&[Instrument::Stage]).await?;
            if let Some(user) = asked {
                rig.move_to(spec.positions[user], cancel).await?;
            }
            rig.position().await
        });
        let position = match (position, asked) {
            (Err(Error::Instrument(fault)), Some(user))
                if fault.remedy == dmalab_instrument::Remedy::MoveByHand =>
            {
                return Err(Halt::ByHand(user, spec.positions[user]).into());
            }
            (position, _) => position?,
        };
        let tolerance_mm = self.config.stage.tolerance_mm;
        let nearby = position.and_then(|at| {
            (spec.positions.iter()).position(|&planned| at.distance_mm(planned) <= tolerance_mm)
        });
        Ok(asked.or(nearby))
    }
}
