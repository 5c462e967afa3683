//! A run's latest model, with some sweeps to hold it against.

use dmalab_daemon::Client;
use dmalab_daemon::proto::{Beam, FetchSweepsRequest, FitResult, ModelRef, Role, RunDetail, User};
use dmalab_numerics::model::{Model, Predictor, Sample};
use maud::{Html, html};
use tonic::{Code, Status};

use crate::cards;

const MOST_HELD_OUT_SWEEPS: u64 = 4000;
const LAST_TRAINING_SWEEPS: u64 = 200;

pub struct RunModel {
    model: Option<Model>,
    fit: FitResult,
    samples: Vec<Sample>,
    are_held_out: bool,
    users: Vec<User>,
    latest_beam: Option<Beam>,
}

impl RunModel {
    pub async fn fetch(client: &Client, detail: &RunDetail) -> Result<Self, Status> {
        let run = detail.run.clone().unwrap_or_default();
        let fit = run.fit.unwrap_or_default();
        let model = match client.model(ModelRef::of_run(run.id)).await {
            Err(missing) if missing.code() == Code::NotFound => None,
            model => Some(model?),
        };
        let plan = detail
            .campaign
            .as_ref()
            .and_then(|campaign| campaign.configurations.as_ref());
        let are_held_out = plan.is_some_and(|plan| plan.held_out > 0);
        let mut request = FetchSweepsRequest {
            run_id: run.id,
            roles: vec![Role::HeldOut.into()],
            limit: MOST_HELD_OUT_SWEEPS,
            frequency_hz: Some(fit.frequency_hz),
            remove_drift: fit.drift_removed,
            ..Default::default()
        };
        if !are_held_out {
            let stored = run.progress.unwrap_or_default().stored;
            let of_beams: u64 = run
                .beams
                .iter()
                .map(|beam| u64::from(beam.measured_sweeps))
                .sum();
            request.roles = vec![Role::Training.into()];
            request.after_number = stored.saturating_sub(of_beams + LAST_TRAINING_SWEEPS);
        }
        let mut samples = Vec::new();
        if model.is_some() {
            let mut chunks = client.sweeps(request).await?;
            while let Some(chunk) = chunks.message().await? {
                samples.extend(
                    chunk
                        .sweeps
                        .iter()
                        .filter_map(|sweep| sweep.to_sample(0).ok()),
                );
            }
        }
        Ok(Self {
            model,
            fit,
            samples,
            are_held_out,
            users: crate::origin::users_of(detail),
            latest_beam: run.beams.last().cloned(),
        })
    }

    /// The cards by element id. They are empty while there is no model.
    pub fn cards(&self) -> [(&'static str, Html); 5] {
        let predictor = self
            .model
            .as_ref()
            .and_then(|model| Some((model, Predictor::new(model).ok()?)));
        let Some((model, predictor)) = predictor else {
            return ["agreement", "coupling", "loads", "elements", "pattern"]
                .map(|id| (id, html! {}));
        };
        let source = match self.are_held_out {
            true => "held-out sweeps, which no fit has seen",
            false => "the last training sweeps, not held out",
        };
        [
            (
                "agreement",
                cards::model::agreement(&predictor, &self.samples, source),
            ),
            ("coupling", cards::model::coupling(model)),
            ("loads", cards::loads::card(model)),
            (
                "pattern",
                cards::ModelFile::scan_of_run(
                    model,
                    &predictor,
                    &self.users,
                    self.latest_beam.as_ref(),
                ),
            ),
            (
                "elements",
                cards::model::elements(model, &predictor, &self.fit.dead_elements),
            ),
        ]
    }
}

/// Predictions take too long for the threads that serve the instruments.
pub async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Status> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|cause| Status::internal(format!("drawing failed: {cause}")))
}
