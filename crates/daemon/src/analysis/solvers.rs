//! The estimators of the numerics crate, with their results as the service reports them.

use std::time::Instant;

use dmalab_numerics::estimate::{self, Method};
use dmalab_numerics::model::{Dataset, Model};
use dmalab_numerics::{Cancel, calibrate};

use super::Fitted;
use crate::Result;
use crate::proto::FitResult;

/// Runs a job off the async runtime. Dropping the future cancels it.
pub async fn spawn<T: Send + 'static>(
    job: impl FnOnce(&Cancel) -> Result<T> + Send + 'static,
) -> Result<T> {
    let guard = CancelOnDrop::default();
    let cancel = guard.0.clone();
    tokio::task::spawn_blocking(move || job(&cancel)).await?
}

#[derive(Default)]
pub struct CancelOnDrop(pub Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

pub fn estimate_options(
    method: Method,
    no_coupling: bool,
    seed: u64,
    cancel: &Cancel,
) -> estimate::Options {
    let mut options = estimate::Options::default();
    (options.method, options.coupling) = (method, !no_coupling);
    (options.seed, options.cancel) = (seed, cancel.clone());
    options
}

pub fn estimate(data: &Dataset, known: &Model, options: &estimate::Options) -> Result<Fitted> {
    let started = Instant::now();
    let estimate::Fit { model, report, .. } = estimate::estimate(data, known, options)?;
    let result = FitResult {
        method: report.method.to_string(),
        converged: report.converged,
        problem: report.problem.clone().unwrap_or_default(),
        training_sweeps: data.samples().len() as u64,
        seconds: started.elapsed().as_secs_f64(),
        report_json: serde_json::json!(report).to_string(),
        ..Default::default()
    };
    Ok(Fitted { model, result })
}

/// `start` is an earlier calibration of the same antenna.
pub fn calibrate(data: &Dataset, start: Option<Model>, cancel: &Cancel) -> Result<Fitted> {
    let (started, mut options) = (Instant::now(), calibrate::Options::default());
    (options.start, options.cancel) = (start, cancel.clone());
    let calibrate::Calibration { model, report, .. } = calibrate::calibrate(data, &options)?;
    let result = FitResult {
        method: "calibration".into(),
        converged: report.converged,
        problem: (report.problem.clone().or(report.warning.clone())).unwrap_or_default(),
        training_sweeps: data.samples().len() as u64,
        dead_elements: report.dead_elements.iter().map(|&n| n as u32).collect(),
        seconds: started.elapsed().as_secs_f64(),
        report_json: serde_json::json!(report).to_string(),
        ..Default::default()
    };
    Ok(Fitted { model, result })
}
