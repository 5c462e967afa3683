//! The routes of the live page. Each asks the gRPC service with the browser's token.

mod campaign;
mod download;

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequestParts, Path, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{self, IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use dmalab_daemon::proto::{self, RunState};
use dmalab_daemon::{Client, Site};
use dmalab_formats::model_from_upload;
use maud::Html;
use serde::Serialize;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tonic::{Code, Status};

use crate::cards::{self, LatestSweep, ModelFile};
use crate::run_model::{RunModel, off_runtime};
use crate::{STYLE, access, run_report};

const SCRIPT: &str = "text/javascript; charset=utf-8";
const RECENT_RUNS: u32 = 12;
const COMPARABLE_RUNS: u32 = 100;
/// Four times the model of the paper's spherical scan. It also bounds each array, once unpacked.
const MOST_UPLOAD_BYTES: usize = 64 << 20;

/// The page, for every path that is not gRPC. `client` holds no token of its own.
pub fn router(client: Client, site: Site) -> Router {
    let asset = |kind: &'static str, text: &'static str| {
        get(async move || ([(header::CONTENT_TYPE, kind)], text))
    };
    Router::new()
        .route(
            "/",
            asset(
                "text/html; charset=utf-8",
                include_str!("../../assets/page.html"),
            ),
        )
        .route("/page.css", asset("text/css; charset=utf-8", STYLE))
        .route(
            "/page.js",
            asset(SCRIPT, include_str!("../../assets/page.js")),
        )
        .route(
            "/editor.js",
            asset(SCRIPT, include_str!("../../assets/editor.js")),
        )
        .route(
            "/shared.js",
            asset(SCRIPT, include_str!("../../assets/shared.js")),
        )
        .route(
            "/icon.svg",
            asset("image/svg+xml", include_str!("../../assets/icon.svg")),
        )
        .route("/page/status/{run}", get(status))
        .route("/page/model/{run}", get(model))
        .route("/page/sweep/{run}", get(sweep))
        .route("/page/compare/{run}/{other}", get(compare))
        .route("/page/others/{run}", get(others))
        .route(
            "/page/download/{run}/{content}/{format}",
            get(download::download),
        )
        .route("/page/campaign/{run}", get(campaign::text))
        .route("/page/plan", post(campaign::plan))
        .route("/page/start", post(campaign::start))
        .route("/page/report/{run}", get(report))
        .route("/page/act/{run}/{action}", post(act))
        .route("/page/open", post(open))
        .fallback(async || (StatusCode::NOT_FOUND, "there is no such page: open /"))
        .layer(middleware::from_fn_with_state(site, access::guard))
        .with_state(Shared {
            client,
            file_turn: Arc::default(),
        })
}

#[derive(Clone)]
struct Shared {
    client: Client,
    /// One file at a time is drawn or made, so that viewers cannot starve a run of memory.
    file_turn: Arc<Mutex<()>>,
}

impl Shared {
    fn take_turn(&self) -> Result<OwnedMutexGuard<()>, Status> {
        let busy =
            |_| Status::unavailable("the daemon is at work on another file: try again in a moment");
        self.file_turn.clone().try_lock_owned().map_err(busy)
    }
}

/// `command` takes what is too large for the page.
async fn read_body(body: Body, most_bytes: usize, command: &str) -> Result<Bytes, Status> {
    let patience = std::time::Duration::from_secs(120);
    match tokio::time::timeout(patience, axum::body::to_bytes(body, most_bytes)).await {
        Ok(Ok(bytes)) => Ok(bytes),
        _ => Err(Status::invalid_argument(format!(
            "the file is beyond {} MiB or arrived too slowly: use `{command}`",
            most_bytes >> 20
        ))),
    }
}

/// The service, as the browser's token may use it.
struct Caller(Client);

impl FromRequestParts<Shared> for Caller {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(
        parts: &mut Parts,
        shared: &Shared,
    ) -> Result<Self, Self::Rejection> {
        let authorization = parts
            .headers
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok());
        Ok(Self(
            match authorization.and_then(|value| value.strip_prefix("Bearer ")) {
                Some(token) => shared.client.with_token(token),
                None => shared.client.clone(),
            },
        ))
    }
}

struct Refusal(Status);

impl From<Status> for Refusal {
    fn from(status: Status) -> Self {
        Self(status)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let code = match self.0.code() {
            Code::Unauthenticated => StatusCode::UNAUTHORIZED,
            Code::PermissionDenied => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::InvalidArgument => StatusCode::BAD_REQUEST,
            Code::FailedPrecondition => StatusCode::CONFLICT,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        (code, self.0.message().to_owned()).into_response()
    }
}

/// New contents for parts of the page.
#[derive(Default, Serialize)]
struct Update {
    title: String,
    run_id: u64,
    /// Changes with the model, and is empty until there is one.
    model_key: String,
    /// Changes with each stored sweep, and is empty until there is one.
    sweep_key: String,
    /// Whether the parts will stay as they are.
    is_final: bool,
    /// HTML by element id.
    parts: BTreeMap<&'static str, String>,
}

impl Update {
    fn with(mut self, parts: impl IntoIterator<Item = (&'static str, Html)>) -> Json<Self> {
        self.parts.extend(
            parts
                .into_iter()
                .map(|(id, markup)| (id, markup.into_string())),
        );
        Json(self)
    }
}

/// Run 0 is the current one, or else the newest.
async fn status(Caller(client): Caller, Path(run_id): Path<u64>) -> Result<Json<Update>, Refusal> {
    let mut lab = client.lab();
    let bench = lab
        .get_status(proto::GetStatusRequest {})
        .await?
        .into_inner();
    let recent = proto::ListRunsRequest {
        limit: RECENT_RUNS,
        ..Default::default()
    };
    let recent = lab.list_runs(recent).await?.into_inner().runs;
    let checks = lab
        .list_checks(proto::ListChecksRequest { limit: 1 })
        .await?
        .into_inner()
        .checks;
    let detail = match client.run(run_id).await {
        Err(missing) if missing.code() == Code::NotFound => None,
        detail => Some(detail?),
    };
    let run = detail
        .as_ref()
        .and_then(|detail| detail.run.clone())
        .unwrap_or_default();
    let mut parts = vec![
        (
            "instruments",
            cards::bench::instruments(&bench, checks.first()),
        ),
        ("runs", cards::bench::runs(&bench.queue, &recent, run.id)),
    ];
    let mut update = Update {
        title: "dmalab".into(),
        run_id: run.id,
        ..Update::default()
    };
    match &detail {
        Some(detail) => {
            update.title = title(detail, &run);
            if let Some(fit) = &run.fit {
                update.model_key = format!(
                    "{}-{}-{}-{}",
                    run.id,
                    fit.model_id,
                    fit.training_sweeps,
                    run.beams.len()
                );
            }
            if let Some(progress) = run.progress.as_ref().filter(|it| it.stored > 0) {
                update.sweep_key = format!("{}-{}", run.id, progress.stored);
            }
            parts.push(("actions", cards::run::actions(&run, bench.read_only)));
            parts.push(("downloads", cards::run::downloads(detail, &run)));
            parts.extend(cards::of_run(detail));
        }
        None => parts.push(("heading", cards::run::absent(run_id))),
    }
    Ok(update.with(parts))
}

/// What the tab shows while the page is in the background.
fn title(detail: &proto::RunDetail, run: &proto::Run) -> String {
    let progress = run.progress.clone().unwrap_or_default();
    match run.state() {
        RunState::Running if !cards::run::is_open_ended(detail, run) => format!(
            "{} % · run {} · dmalab",
            100 * progress.done / progress.total.max(1),
            run.id
        ),
        state => format!("{state} · run {} · dmalab", run.id),
    }
}

async fn model(Caller(client): Caller, Path(run_id): Path<u64>) -> Result<Json<Update>, Refusal> {
    let model = RunModel::fetch(&client, &client.run(run_id).await?).await?;
    Ok(Update::default().with(off_runtime(move || model.cards()).await?))
}

async fn sweep(Caller(client): Caller, Path(run_id): Path<u64>) -> Result<Json<Update>, Refusal> {
    let sweep = LatestSweep::fetch(&client, &client.run(run_id).await?).await?;
    let card = off_runtime(move || sweep.map(|sweep| sweep.card())).await?;
    Ok(Update::default().with([("sweep", card.unwrap_or_default())]))
}

/// The runs that this one can be compared with.
async fn others(Caller(client): Caller, Path(run_id): Path<u64>) -> Result<Json<Update>, Refusal> {
    let request = proto::ListRunsRequest {
        limit: COMPARABLE_RUNS,
        ..Default::default()
    };
    let runs = client.lab().list_runs(request).await?.into_inner().runs;
    Ok(Update::default().with([("others", cards::bench::others(&runs, run_id))]))
}

async fn compare(
    Caller(client): Caller,
    Path((one, other)): Path<(u64, u64)>,
) -> Result<Json<Update>, Refusal> {
    let details = [client.run(one).await?, client.run(other).await?];
    let runs = (details.each_ref()).map(|detail| detail.run.clone().unwrap_or_default());
    let is_final = runs.iter().all(|run| run.state().is_final());
    let cross = async |of_model: &proto::Run, of_sweeps: &proto::Run| {
        // Scoring again and again would take the processor from the run's own fits.
        if !is_final {
            return Err("known once both runs are over".to_owned());
        }
        let request = proto::EvaluateRequest {
            model: Some(proto::ModelRef::of_run(of_model.id)),
            data: Some(proto::DataRef {
                run_id: of_sweeps.id,
                ..Default::default()
            }),
        };
        let reply = client.lab().evaluate(request).await;
        (reply.map(tonic::Response::into_inner)).map_err(|refusal| refusal.message().to_owned())
    };
    let crossings = [
        cross(&runs[0], &runs[1]).await,
        cross(&runs[1], &runs[0]).await,
    ];
    let cards = off_runtime(move || cards::compare::cards(details.each_ref(), crossings)).await?;
    let update = Update {
        is_final,
        ..Update::default()
    };
    Ok(update.with([("comparison", cards)]))
}

async fn report(
    Caller(client): Caller,
    Path(run_id): Path<u64>,
) -> Result<response::Html<String>, Refusal> {
    Ok(response::Html(run_report(&client, run_id).await?))
}

async fn act(
    Caller(client): Caller,
    Path((run_id, action)): Path<(u64, String)>,
) -> Result<(), Refusal> {
    let mut lab = client.lab();
    let resume = |accept_change| proto::ResumeRunRequest {
        run_id,
        accept_change,
    };
    match action.as_str() {
        "pause" => lab.pause_run(proto::RunRef { run_id }).await?,
        "resume" => lab.resume_run(resume(false)).await?,
        "accept" => lab.resume_run(resume(true)).await?,
        "cancel" => lab.cancel_run(proto::RunRef { run_id }).await?,
        _ => return Err(Status::not_found("there is no such action").into()),
    };
    Ok(())
}

/// Draws a model file from the viewer's computer. Nothing of it is stored.
async fn open(
    State(shared): State<Shared>,
    Caller(client): Caller,
    body: Body,
) -> Result<Json<Update>, Refusal> {
    // The token is checked before the body is read.
    client.lab().get_status(proto::GetStatusRequest {}).await?;
    let turn = shared.take_turn()?;
    let bytes = read_body(body, MOST_UPLOAD_BYTES, "dmalab report").await?;
    let draw = move || -> Result<Html, Box<dyn std::error::Error + Send + Sync>> {
        let _turn = turn;
        let (whole, mut metadata) = model_from_upload(&bytes, MOST_UPLOAD_BYTES as u64)?;
        let model = whole.at(None)?;
        metadata.frequency_hz = model.frequency_hz;
        let mut file = ModelFile::new(model, metadata);
        file.band = whole.band().map_or(Vec::new(), |band| band.points.clone());
        file.check_quick_to_draw()?;
        Ok(file.cards()?)
    };
    let cards = off_runtime(draw)
        .await?
        .map_err(|error| Status::invalid_argument(error.to_string()))?;
    Ok(Update::default().with([("file-cards", cards)]))
}
