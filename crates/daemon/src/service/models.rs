//! The calls that compute: predictions, fits and beams.

use dmalab_numerics::model::{Complex, Predictor};

use super::Service;
use crate::analysis::{self, BeamRequest, Cancel, Fitted, Source};
use crate::campaign::{check_name, parse_control, parse_method, same_frequency};
use crate::error::{in_range, require};
use crate::proto::*;
use crate::store::Store;
use crate::{Error, Result, limits};

impl Service {
    /// Runs a short job off the async runtime.
    pub(super) async fn query<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Store) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let store = self.store.clone();
        analysis::spawn(move |_| job(&store)).await
    }

    /// Runs a long job in its turn. It is cancelled if the client goes away or the daemon stops.
    pub(super) async fn fit<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Store, &Cancel) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (store, fits) = (self.store.clone(), self.fits.clone());
        let in_turn = async {
            let turn = fits.acquire_owned().await;
            let job = analysis::spawn(move |cancel| {
                let _turn = turn;
                job(&store, cancel)
            });
            job.await
        };
        let stopped = Error::NotNow("the daemon has stopped: start it, and ask again".into());
        let outcome = self.closing.run_until_cancelled(in_turn).await;
        outcome.unwrap_or(Err(stopped))
    }
}

pub fn predict(store: &Store, request: PredictRequest) -> Result<Prediction> {
    let (info, model) = store.read_now(|t| t.sound_model(&request.model.unwrap_or_default()))?;
    let (users, feeds) = (info.users as usize, info.feeds as usize);
    let values = feeds * (users + if request.reflections { feeds } else { 0 });
    let most = (limits::COMPLEX_VALUES_IN_A_REPLY / values.max(1))
        .clamp(1, limits::PREDICTED_CONFIGURATIONS);
    if request.controls.len() > most {
        return Err(Error::Limit(format!(
            "one reply holds at most {most} predictions of this model, and {} were asked for: ask in several calls",
            request.controls.len()
        )));
    }
    let predictor = Predictor::new(&model)?;
    let mut prediction = Prediction::default();
    for (index, text) in request.controls.iter().enumerate() {
        let control = parse_control(text, model.elements())
            .map_err(|error| Error::Invalid(format!("configuration {}: {error}", index + 1)))?;
        if users > 0 || !request.reflections {
            prediction.h.push((&predictor.channels(&control)?).into());
        }
        if request.reflections {
            prediction
                .r
                .push((&predictor.reflections(&control)?).into());
        }
    }
    Ok(prediction)
}

pub fn estimate(store: &Store, request: EstimateRequest, cancel: &Cancel) -> Result<FitResult> {
    let method = parse_method(&request.method)?;
    check_save_as(store, &request.save_as, request.replace)?;
    let source = Source::open(store, &request.data.unwrap_or_default())?;
    let run = &source.run;
    let (info, mut known) = store.read_now(|tables| {
        let named = request.known.filter(|which| which.source.is_some());
        let started_from = tables.known_model_id(run.id)?.map(ModelRef::of_fit);
        let own = run.fit.as_ref().map(|fit| ModelRef::of_fit(fit.model_id));
        tables.sound_model(&named.or(started_from).or(own).ok_or_else(|| {
            Error::Invalid(format!(
                "nothing is known of the antenna of run {}: name a calibration, or calibrate from the run itself",
                run.id
            ))
        })?)
    })?;
    check_frequency(&info, &source)?;
    let training = source.channels(Role::Training)?;
    // Another run's H0 and A belong to that run's positions.
    if info.run_id != 0 && info.run_id != run.id {
        known = known.without_users();
    }
    if method.needs_h0() && known.h0.is_none() && known.alpha == Complex::ZERO {
        known.h0 = analysis::reference_channels(&training);
    }
    let options = analysis::estimate_options(method, request.no_coupling, request.seed, cancel);
    let mut fitted = analysis::estimate(&training, &known, &options)?;
    fitted.result.dead_elements = info.dead_elements;
    keep(store, &source, fitted, &request.save_as, request.replace)
}

pub fn calibrate(store: &Store, request: CalibrateRequest, cancel: &Cancel) -> Result<FitResult> {
    check_save_as(store, &request.save_as, request.replace)?;
    let source = Source::open(store, &request.data.unwrap_or_default())?;
    let fitted = analysis::calibrate(&source.for_calibration()?, None, cancel)?;
    keep(store, &source, fitted, &request.save_as, request.replace)
}

fn check_save_as(store: &Store, name: &str, replace: bool) -> Result<()> {
    store.write_now(|_| Ok(()))?;
    if name.is_empty() {
        return Ok(());
    }
    check_name("save_as", name)?;
    store.read_now(|tables| tables.check_name_is_free(name, replace))
}

fn check_frequency(model: &ModelInfo, source: &Source) -> Result<()> {
    let model_hz = model.frequency_hz.unwrap_or(source.frequency_hz);
    require!(
        same_frequency(source.frequency_hz, model_hz),
        "the model holds at {model_hz} Hz, but the data is at {} Hz: choose the same frequency, or calibrate at this one",
        source.frequency_hz
    );
    Ok(())
}

/// Stores a fit. A finished run that has no good model of its own adopts a converged one.
fn keep(
    store: &Store,
    source: &Source,
    fitted: Fitted,
    name: &str,
    replace: bool,
) -> Result<FitResult> {
    let fitted = fitted.completed(source)?;
    store.write_now(|tables| {
        let run = tables.run(source.run.id)?;
        let has_own = tables.has_final_model(&run)? && run.fit.iter().any(|fit| fit.converged);
        let result = match fitted.result.converged && run.state().is_final() && !has_own {
            true => fitted.publish(tables, run.id, false)?,
            false => fitted.store(tables, run.id, false)?,
        };
        if result.converged && !name.is_empty() {
            tables.name_model(name, result.model_id, replace)?;
        }
        Ok(result)
    })
}

pub fn evaluate(store: &Store, request: EvaluateRequest) -> Result<Accuracy> {
    let (info, model) = store.read_now(|t| t.model(&request.model.unwrap_or_default()))?;
    let mut data = request.data.unwrap_or_default();
    data.frequency_hz = data.frequency_hz.or(info.frequency_hz);
    let source = Source::open(store, &data)?;
    check_frequency(&info, &source)?;
    if info.run_id != 0 {
        let positions = |run_id| store.read_now(|t| Ok(t.campaign(run_id)?.positions));
        let (fitted, measured) = (positions(info.run_id)?, positions(source.run.id)?);
        require!(
            fitted
                .iter()
                .zip(&measured)
                .all(|(one, other)| one == other),
            "the model is of the positions of run {}, and run {} measured others: choose a run at the same positions",
            info.run_id,
            source.run.id
        );
    }
    let mut unseen = source.channels(Role::HeldOut)?;
    if unseen.samples().is_empty() {
        require!(
            info.run_id != source.run.id,
            "run {} has no held-out sweeps, and the model has seen all its others: use `dmalab check` for fresh ones",
            source.run.id
        );
        unseen = source.channels(Role::Training)?;
    }
    analysis::accuracy(&model, &unseen)
}

pub fn design(
    store: &Store,
    request: OptimizeRequest,
    cancel: &Cancel,
) -> Result<(ModelInfo, BeamRequest, Beam)> {
    let (info, model) = store.read_now(|t| t.sound_model(&request.model.unwrap_or_default()))?;
    let goal = BeamRequest::for_model(&model, &request.goal.unwrap_or_default(), request.seed)?;
    let data = DataRef {
        run_id: info.run_id,
        frequency_hz: info.frequency_hz,
        remove_drift: None,
    };
    let source = (info.run_id != 0).then(|| Source::open(store, &data));
    let beam = goal.design(&model, source.transpose()?.as_ref(), cancel)?;
    Ok((info, goal, beam))
}

pub fn upload(
    store: &Store,
    header: UploadCalibrationRequest,
    model: ModelAssembler,
) -> Result<Calibration> {
    if let Some(frequency_hz) = header.frequency_hz {
        in_range("frequency_hz", frequency_hz, 1e3..=2e12)?;
    }
    let model = model.finish()?;
    let info = ModelInfo {
        frequency_hz: header.frequency_hz,
        ..Default::default()
    };
    store.write_now(|tables| {
        let info = tables.add_model(&model, info, false)?;
        tables.name_model(&header.name, info.model_id, header.replace)?;
        Ok(Calibration {
            name: header.name,
            model: Some(info),
        })
    })
}
