//! From a run's sweeps to a judged and stored model.

use dmalab_numerics::estimate::Method;
use dmalab_numerics::model::{Accuracy, Dataset, Matrix, Model};

use super::{Cancel, Source, calibrate, dataset_of, estimate, estimate_options};
use crate::campaign::Spec;
use crate::proto::event::Kind;
use crate::proto::{self, AccuracyPoint, FitResult, ModelInfo, Role};
use crate::store::Tables;
use crate::{Error, Result, unix_time_s};

/// A calibration takes the first this many training sweeps of a longer run. More would cost
/// minutes and gain a tenth of a decibel.
pub const CALIBRATION_SWEEPS: u64 = 3000;

/// A model, and how it came about.
#[derive(Clone)]
pub struct Fitted {
    pub model: Model,
    pub result: FitResult,
}

impl Fitted {
    /// Adds the accuracy on held-out sweeps, if there are enough for the model's users.
    pub fn judged(mut self, held_out: &Dataset) -> Self {
        if let Ok(accuracy) = accuracy(&self.model, held_out) {
            self.result.zeta_db = Some(accuracy.zeta_db);
            self.result.nmse_db = Some(accuracy.nmse_db);
        }
        self
    }

    /// Adds the run's frequency and its held-out accuracy.
    pub fn completed(mut self, source: &Source) -> Result<Self> {
        self.result.frequency_hz = source.frequency_hz;
        self.result.drift_removed = source.removes_drift();
        Ok(self.judged(&source.channels(Role::HeldOut)?))
    }

    /// Stores the model, and gives the result with the model's number.
    pub fn store(&self, tables: Tables, run_id: u64, interim: bool) -> Result<FitResult> {
        let info = ModelInfo {
            run_id,
            frequency_hz: Some(self.result.frequency_hz),
            zeta_db: self.result.zeta_db,
            dead_elements: self.result.dead_elements.clone(),
            problem: match self.result.converged {
                true => String::new(),
                false => self.result.problem.clone(),
            },
            ..Default::default()
        };
        Ok(FitResult {
            model_id: tables.add_model(&self.model, info, interim)?.model_id,
            ..self.result.clone()
        })
    }

    /// Stores the model as its run's own, and reports its accuracy.
    pub fn publish(&self, tables: Tables, run_id: u64, interim: bool) -> Result<FitResult> {
        let result = self.store(tables, run_id, interim)?;
        let mut replaced = None;
        tables.update_run(run_id, |run| {
            replaced = run.fit.replace(result.clone());
            run.progress.get_or_insert_default().zeta_db = result.zeta_db;
        })?;
        if let Some(replaced) = replaced {
            tables.discard_interim(replaced.model_id)?;
        }
        if let Some(zeta_db) = result.zeta_db {
            let point = AccuracyPoint {
                sweeps: result.training_sweeps,
                time_unix_s: unix_time_s(),
                zeta_db,
                nmse_db: result.nmse_db,
                users: self.model.users().unwrap_or(0) as u32,
            };
            tables.add_event(run_id, Kind::Accuracy(point))?;
        }
        Ok(result)
    }
}

/// The accuracy of a model's channels, for those users that it has.
pub fn accuracy(model: &Model, data: &Dataset) -> Result<proto::Accuracy> {
    let users = model.users().unwrap_or(usize::MAX);
    let covered = data.samples().iter().filter(|s| s.first_user < users);
    let covered = dataset_of(data.elements(), data.feeds(), covered.cloned())?;
    let accuracy = Accuracy::of_channels(model, &covered)?;
    Ok(proto::Accuracy {
        zeta_db: accuracy.zeta_db,
        nmse_db: accuracy.nmse_db,
        sweeps: covered.samples().len() as u64,
    })
}

/// The estimate that a campaign asks for, on its first users or on all.
pub fn estimate_for(
    spec: &Spec,
    training: &Dataset,
    known: &Model,
    warm_start: Option<Model>,
    cancel: &Cancel,
) -> Result<Fitted> {
    let mut known = known.clone();
    if spec.method.needs_h0() {
        let (users, feeds) = (training.users(), training.feeds());
        let stored = known.h0.take().filter(|h0| h0.rows() >= users);
        known.a = None;
        known.h0 = match spec.measures_h0(&known) {
            true => reference_channels(training),
            false => stored.map(|h0| Matrix::from_fn(users, feeds, |u, f| h0[(u, f)])),
        };
    } else {
        known = known.without_users();
    }
    let mut options = estimate_options(spec.method, spec.no_coupling(), spec.campaign.seed, cancel);
    options.start = warm_start;
    estimate(training, &known, &options)
}

/// H under the reference configuration, if every user has measured it.
pub fn reference_channels(data: &Dataset) -> Option<Matrix> {
    let mut rows = vec![None; data.users()];
    for sample in data.samples() {
        if !sample.control.bits().contains(&true) {
            rows[sample.first_user] = sample.h.as_ref();
        }
    }
    let rows: Vec<&Matrix> = rows.into_iter().collect::<Option<_>>()?;
    let entry = |user: usize, feed| rows[user][(0, feed)];
    Some(Matrix::from_fn(rows.len(), data.feeds(), entry))
}

/// The final model of a fixed plan, and the calibration that it made on the way, if any.
///
/// `earlier` is a calibration from the same run, to start from.
pub fn final_fit(
    spec: &Spec,
    source: &Source,
    known: Option<&Model>,
    earlier: Option<Model>,
    cancel: &Cancel,
) -> Result<(Fitted, Option<Fitted>)> {
    let training = source.channels(Role::Training)?;
    if let Some(known) = known {
        let fitted = estimate_for(spec, &training, known, None, cancel)?;
        return Ok((fitted.completed(source)?, None));
    }
    if spec.campaign.calibrate.is_none() {
        return Err(Error::Damaged(
            "the run has lost its calibration: fit it with `dmalab refit`".into(),
        ));
    }
    let data = source.for_calibration()?;
    let sweeps = data.samples().len();
    let calibration = calibrate(&data, earlier, cancel)?;
    let calibration = calibration.completed(source)?;
    let is_whole = sweeps == training.samples().len();
    let is_asked_for = spec.method == Method::Auto && !spec.no_coupling();
    if !calibration.result.converged || (is_whole && is_asked_for) {
        return Ok((calibration.clone(), Some(calibration)));
    }
    let mut fitted = estimate_for(spec, &training, &calibration.model, None, cancel)?;
    fitted.result.dead_elements = calibration.result.dead_elements.clone();
    Ok((fitted.completed(source)?, Some(calibration)))
}
