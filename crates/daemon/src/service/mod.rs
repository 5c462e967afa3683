//! The gRPC service: a thin shell around the store, the engine and the analysis.

mod models;
mod streams;

use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Streaming};

use crate::access::Right;
use crate::engine::{Engine, Order};
use crate::proto::lab_server::Lab;
use crate::proto::*;
use crate::store::{Store, needs_daemon};
use crate::{Result, limits};
use streams::Stream;

const DEFAULT_LISTED_ITEMS: u32 = 100;
/// Each fit uses every core, so more at once would only need more memory.
const FITS_AT_ONCE: usize = 2;

type Reply<T> = std::result::Result<Response<T>, tonic::Status>;

fn reply<T>(outcome: Result<T>) -> Reply<T> {
    Ok(Response::new(outcome?))
}

pub struct Service {
    store: Arc<Store>,
    /// Absent when a store is read without its daemon.
    engine: Option<Arc<Engine>>,
    /// Cancelled when the daemon has stopped measuring.
    closing: CancellationToken,
    streams: Arc<Semaphore>,
    fits: Arc<Semaphore>,
}

impl Service {
    pub fn new(store: Arc<Store>, engine: Option<Arc<Engine>>, closing: CancellationToken) -> Self {
        Self {
            store,
            engine,
            closing,
            streams: Arc::new(Semaphore::new(limits::OPEN_STREAMS)),
            fits: Arc::new(Semaphore::new(FITS_AT_ONCE)),
        }
    }

    fn engine(&self) -> Result<&Arc<Engine>> {
        self.engine.as_ref().ok_or_else(needs_daemon)
    }

    fn storage_problem(&self) -> String {
        let problem = self.engine.as_ref().map(|engine| engine.storage_problem());
        problem.map_or(String::new(), |problem| problem.borrow().clone())
    }

    /// A full disk cannot record that it has paused the run, so that is added here.
    fn show_storage_pause<'a>(&self, runs: impl IntoIterator<Item = &'a mut Run>) {
        let problem = self.storage_problem();
        for run in runs {
            if !problem.is_empty() && run.state() == RunState::Running {
                run.set_state(RunState::Paused);
                run.cause = problem.clone();
            }
        }
    }

    async fn status(&self, read_only: bool) -> Result<Status> {
        let stored = self.store.read(|t| Ok((t.queue()?, t.last_event()?)));
        let (mut queue, last_event) = stored.await?;
        self.show_storage_pause(&mut queue);
        let mut status = Status {
            dmalab_version: crate::VERSION.into(),
            queue,
            last_event,
            storage_problem: self.storage_problem(),
            read_only: read_only || self.engine.is_none(),
            ..Default::default()
        };
        if let Some(engine) = &self.engine {
            let view = engine.view();
            status.instruments = view.instruments.into();
            status.elements = engine.elements() as u32;
            status.position = view.position.map(Into::into);
            status.control = view.control.map(String::from).unwrap_or_default();
        }
        Ok(status)
    }
}

fn listed(limit: u32) -> u32 {
    match limit {
        0 => DEFAULT_LISTED_ITEMS,
        _ => limit.min(limits::LISTED_ITEMS),
    }
}

#[tonic::async_trait]
impl Lab for Service {
    async fn get_status(&self, request: Request<GetStatusRequest>) -> Reply<Status> {
        let read_only = request.extensions().get() != Some(&Right::Control);
        reply(self.status(read_only).await)
    }

    async fn plan_campaign(&self, request: Request<Campaign>) -> Reply<Plan> {
        let reviewed = self.engine()?.review(request.into_inner()).await;
        reply(reviewed.map(|(_, cost)| cost))
    }

    async fn submit_campaign(&self, request: Request<Campaign>) -> Reply<Run> {
        reply(self.engine()?.submit(request.into_inner()).await)
    }

    async fn list_runs(&self, request: Request<ListRunsRequest>) -> Reply<RunList> {
        let ListRunsRequest { limit, before_id } = request.into_inner();
        let runs = self.store.read(move |t| t.runs(before_id, listed(limit)));
        let mut runs = runs.await?;
        self.show_storage_pause(&mut runs);
        reply(Ok(RunList { runs }))
    }

    async fn get_run(&self, request: Request<RunRef>) -> Reply<RunDetail> {
        let run_id = request.into_inner().run_id;
        let mut detail = self.store.read(move |t| t.run_detail(run_id)).await?;
        self.show_storage_pause(&mut detail.run);
        reply(Ok(detail))
    }

    async fn pause_run(&self, request: Request<RunRef>) -> Reply<Run> {
        let run_id = request.into_inner().run_id;
        reply(self.engine()?.stop_run(run_id, Order::Pause).await)
    }

    async fn resume_run(&self, request: Request<ResumeRunRequest>) -> Reply<Run> {
        let request = request.into_inner();
        reply((self.engine()?.resume(request.run_id, request.accept_change)).await)
    }

    async fn cancel_run(&self, request: Request<RunRef>) -> Reply<Run> {
        let run_id = request.into_inner().run_id;
        reply(self.engine()?.stop_run(run_id, Order::Cancel).await)
    }

    type WatchStream = Stream<Event>;

    async fn watch(&self, request: Request<WatchRequest>) -> Reply<Stream<Event>> {
        reply(self.event_stream(request.into_inner()).await)
    }

    type FetchSweepsStream = Stream<SweepChunk>;

    async fn fetch_sweeps(
        &self,
        request: Request<FetchSweepsRequest>,
    ) -> Reply<Stream<SweepChunk>> {
        reply(self.sweep_stream(request.into_inner()).await)
    }

    type FetchModelStream = Stream<ModelChunk>;

    async fn fetch_model(&self, request: Request<ModelRef>) -> Reply<Stream<ModelChunk>> {
        reply(self.model_stream(request.into_inner()).await)
    }

    async fn predict(&self, request: Request<PredictRequest>) -> Reply<Prediction> {
        let request = request.into_inner();
        reply(self.query(|store| models::predict(store, request)).await)
    }

    async fn estimate(&self, request: Request<EstimateRequest>) -> Reply<FitResult> {
        let request = request.into_inner();
        reply((self.fit(|store, cancel| models::estimate(store, request, cancel))).await)
    }

    async fn calibrate(&self, request: Request<CalibrateRequest>) -> Reply<FitResult> {
        let request = request.into_inner();
        reply((self.fit(|store, cancel| models::calibrate(store, request, cancel))).await)
    }

    async fn evaluate(&self, request: Request<EvaluateRequest>) -> Reply<Accuracy> {
        let request = request.into_inner();
        reply(self.fit(|store, _| models::evaluate(store, request)).await)
    }

    async fn optimize(&self, request: Request<OptimizeRequest>) -> Reply<Beam> {
        let request = request.into_inner();
        let engine = request.apply.then(|| self.engine()).transpose()?;
        let (model, goal, beam) = self
            .fit(|store, cancel| models::design(store, request, cancel))
            .await?;
        match engine {
            Some(engine) => reply(engine.apply_beam(model, goal, beam).await),
            None => reply(Ok(beam)),
        }
    }

    async fn list_calibrations(
        &self,
        _: Request<ListCalibrationsRequest>,
    ) -> Reply<CalibrationList> {
        let calibrations = self.store.read(|tables| tables.calibrations()).await?;
        reply(Ok(CalibrationList { calibrations }))
    }

    async fn upload_calibration(
        &self,
        request: Request<Streaming<UploadCalibrationRequest>>,
    ) -> Reply<Calibration> {
        let mut messages = request.into_inner();
        let mut header = messages.message().await?.unwrap_or_default();
        crate::campaign::check_name("the calibration's name", &header.name)?;
        let mut model = ModelAssembler::default();
        let mut next = Some(header.chunk.take());
        while let Some(chunk) = next {
            let pushed = chunk.map_or(Ok(()), |chunk| model.push(chunk));
            pushed.map_err(crate::Error::from)?;
            next = messages.message().await?.map(|message| message.chunk);
        }
        reply((self.query(|store| models::upload(store, header, model))).await)
    }

    async fn delete_calibration(
        &self,
        request: Request<DeleteCalibrationRequest>,
    ) -> Reply<Calibration> {
        let name = request.into_inner().name;
        reply(self.store.write(move |t| t.delete_calibration(&name)).await)
    }

    async fn set_configuration(&self, request: Request<SetConfigurationRequest>) -> Reply<Status> {
        let control = request.into_inner().control;
        self.engine()?.set_configuration(&control).await?;
        reply(self.status(false).await)
    }

    async fn r#move(&self, request: Request<Position>) -> Reply<Status> {
        let target = request.into_inner().into();
        self.engine()?.move_probe(target).await?;
        reply(self.status(false).await)
    }

    async fn measure(&self, request: Request<MeasureRequest>) -> Reply<SweepChunk> {
        reply(self.engine()?.measure_once(request.into_inner()).await)
    }

    async fn run_check(&self, request: Request<RunCheckRequest>) -> Reply<Check> {
        reply(self.engine()?.check(request.into_inner(), false).await)
    }

    async fn list_checks(&self, request: Request<ListChecksRequest>) -> Reply<CheckList> {
        let limit = listed(request.into_inner().limit);
        let checks = self.store.read(move |tables| tables.checks(limit)).await?;
        reply(Ok(CheckList { checks }))
    }
}
