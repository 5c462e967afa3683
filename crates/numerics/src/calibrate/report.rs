//! What a calibration says about itself, and when it counts as failed.

use serde::{Deserialize, Serialize};

use super::Calibration;
use super::attempt::Attempt;
use super::expected::expected_zeta;
use super::inspect::{measured_noise_variance, residual_variance, skew_variance};
use super::outlook::{Forecast, Outlook};
use super::pairings::Pairings;
use super::trial::Trial;
use super::unseen::{UnseenState, mark_unseen};
use crate::Result;
use crate::bench::plain_cause;
use crate::finding::{Finding, far_below_ceiling};
use crate::model::Uncertainty;
use crate::model::metrics::power_db;
use crate::omega::Coupling;

/// The figures of a calibration.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// Whether the model can be used.
    pub converged: bool,
    /// The elements whose state changes nothing, counted from 1.
    pub dead_elements: Vec<usize>,
    /// Gauss-Newton iterations.
    pub iterations: usize,
    /// The residual's variance over that of the reflections, or else of the channels, allowing for what the fit has absorbed.
    pub residual_db: f64,
    /// The noise on the same scale, if the asymmetry of the reflections or repeats show it.
    pub noise_db: Option<f64>,
    /// The ζ of the reflections to expect on new random configurations, if the fit converged.
    pub expected_reflection_zeta_db: Option<f64>,
    /// The same for the channels, if the model has them.
    pub expected_channel_zeta_db: Option<f64>,
    /// The ζ that the bench's noise allows: for the channels, or else for the reflections.
    #[serde(default)]
    pub ceiling_db: Option<f64>,
    /// For a failed fit, what went wrong and what to do.
    pub problem: Option<String>,
    /// What a usable model lacks.
    pub warning: Option<String>,
    /// What is wrong with the bench. Empty if it is sound.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// With more than three states: whether the elements' loads are alike, as far as the data shows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub loads_shared: Option<bool>,
    /// The states in which some elements were never measured.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unseen_states: Vec<UnseenState>,
    /// What more measurements would bring. Empty without a ceiling.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub forecast: Vec<Forecast>,
}

impl Report {
    /// Adds to the warning.
    pub(crate) fn warn(&mut self, text: String) {
        self.warning = Some(match self.warning.take() {
            Some(earlier) => format!("{earlier}. Also, {text}"),
            None => text,
        });
    }
}

/// A residual within this of the noise is the noise. The paper's calibration ends 3 dB above it.
const NEAR_NOISE_DB: f64 = 6.0;
/// A residual below this is rounding, and an asymmetry below it means that R was made symmetric.
const EXACT_DB: f64 = -100.0;
/// Ignoring the coupling gives about 4 dB, so a model below this has learnt nothing.
const LEAST_ZETA_DB: f64 = 10.0;
/// A model that promises this is of use whether or not a better one exists. It confirms nothing.
const UNCONFIRMED_ZETA_DB: f64 = 25.0;
/// R − Rᵀ is not noise if it has this many times the variance of the residual.
const ONE_WAY_RATIO: f64 = 2.5;
const ONE_WAY: &str = "R − Rᵀ is more than noise, which it is not for a reciprocal antenna on steady \
    ports: if the antenna has ferrites or amplifiers, calibrate with --non-reciprocal";
/// The loads count as shared if the data has determined less than this share of them for each element alone.
const SHARED_BELOW: f64 = 0.5;

/// The variances of the residual and of the noise, over that of the signal.
fn residual_and_noise_db(attempt: &Attempt) -> (f64, Option<f64>) {
    let (data, signal) = (attempt.bench.corrected(), attempt.records.signal_variance());
    let noise = measured_noise_variance(&data, &attempt.records);
    (
        power_db(residual_variance(&attempt.records, &attempt.progress) / signal),
        noise
            .map(|noise| power_db(noise / signal))
            .filter(|&db| db > EXACT_DB - 20.0),
    )
}

pub(super) fn is_near_noise(attempt: &Attempt) -> bool {
    let (residual_db, noise_db) = residual_and_noise_db(attempt);
    !is_far_above(residual_db, noise_db.or(Some(EXACT_DB)))
}

pub(super) fn is_above_noise(attempt: &Attempt) -> bool {
    let (residual_db, noise_db) = residual_and_noise_db(attempt);
    is_far_above(residual_db, noise_db)
}

/// Whether the data shows its noise, and the residual is far above it.
pub(super) fn is_far_above(residual_db: f64, noise_db: Option<f64>) -> bool {
    noise_db.is_some_and(|noise_db| residual_db > noise_db.max(EXACT_DB) + NEAR_NOISE_DB)
}

/// `is_global` says whether the minimum is known to be the global one.
pub(super) fn judge(attempt: &Attempt, is_global: bool) -> Result<Calibration> {
    let Attempt {
        records,
        progress,
        bench,
        ..
    } = attempt;
    let (residual_db, noise_db) = residual_and_noise_db(attempt);
    let residual = records.signal_variance() * 10f64.powf(residual_db / 10.0);
    let optimism_db = match progress.trial {
        Trial::Passed { optimism_db } => optimism_db,
        _ => 0.0,
    };
    // Where nothing shows the noise, nothing speaks against a model that promises much.
    let least_zeta_db = match (is_global, noise_db) {
        (true, _) => Some(LEAST_ZETA_DB + optimism_db),
        (false, _) if records.is_scarce() => None,
        (false, None) => Some(UNCONFIRMED_ZETA_DB).filter(|&least_db| least_db < -residual_db),
        (false, Some(_)) => None,
    };
    let mut model = progress.network.storable(records, 0);
    let unseen_states = mark_unseen(&mut model, &bench.corrected(), progress.load_variance);
    let (coupling, seed) = (Coupling::of(&model), attempt.options.seed);
    let expected =
        least_zeta_db.map(|_| expected_zeta(records, progress, &coupling, residual, seed));
    let expected = (expected.transpose()?)
        .filter(|expected| expected.reflections_db.or(expected.channels_db) >= least_zeta_db);
    let verdict = bench.verdict(
        &attempt.joint_model(),
        expected.is_some(),
        records.free_share(),
    )?;
    let cause = expected.is_none().then(|| plain_cause(attempt.data));
    let findings = Finding::explained(verdict.findings.clone(), cause.flatten());

    // Noise is in the symmetric part of R as well, and no fit removes it there.
    let is_one_way = !records.is_scarce()
        && skew_variance(&bench.corrected(), records) > ONE_WAY_RATIO * residual;
    let problem = if let Some(cause) = Finding::cause_of_failure(&findings, expected.is_none()) {
        Some(format!("the calibration failed, because {}", cause.message))
    } else if expected.is_some() {
        None
    } else {
        Some(failure(attempt, is_global, is_one_way))
    };
    let mut calibration = Calibration {
        model,
        report: Report {
            converged: problem.is_none(),
            dead_elements: Vec::new(),
            iterations: progress.iterations,
            residual_db,
            noise_db,
            expected_reflection_zeta_db: None,
            expected_channel_zeta_db: None,
            ceiling_db: None,
            problem,
            warning: None,
            findings,
            loads_shared: None,
            unseen_states,
            forecast: Vec::new(),
        },
        channel_noise: 0.0,
        is_in_doubt: false,
        scarcity: None,
    };
    let report = &mut calibration.report;
    let Some(expected) = expected.filter(|_| report.converged) else {
        return Ok(calibration);
    };
    let reflections_db = (expected.reflections_db.filter(|_| records.symmetric))
        .map(|db| verdict.zeta_db(db - optimism_db));
    let unexplained_db = noise_db.map_or(0.0, |noise_db| (residual_db - noise_db).max(0.0));
    let ceiling_db = expected.ceiling_db + unexplained_db + verdict.uneven_noise_db;
    report.dead_elements = records.dead.iter().map(|element| element + 1).collect();
    report.expected_reflection_zeta_db = reflections_db;
    report.loads_shared =
        (records.states > 3).then_some(progress.pooling.own_load_share < SHARED_BELOW);
    report.expected_channel_zeta_db = expected
        .channels_db
        .map(|db| verdict.zeta_db(db + verdict.uneven_noise_db - optimism_db));
    report.ceiling_db = Some(ceiling_db);
    let zeta_db = (report.expected_channel_zeta_db.or(reflections_db)).unwrap_or(ceiling_db);
    // With scarce data the fit takes some of what it cannot determine for noise.
    let lacking_db = if records.is_scarce() {
        unexplained_db
    } else {
        0.0
    };
    let [noise_share, optimism] = [-lacking_db, optimism_db].map(|db| 10f64.powf(db / 10.0));
    let reachable_db = ceiling_db - unexplained_db + lacking_db;
    let guesses = Pairings::of(records).warning(&expected.prior, 10f64.powf(-zeta_db / 10.0));
    let outlook = Outlook::new(
        records,
        expected.prior,
        residual * noise_share,
        zeta_db,
        reachable_db,
    );
    report.forecast = outlook.forecast(attempt.data.samples().len());
    calibration.scarcity = records.is_scarce().then_some(outlook);
    report.warning = far_below_ceiling(
        zeta_db,
        ceiling_db,
        unexplained_db - lacking_db,
        &report.findings,
    );
    add_warnings(report, attempt, is_global, is_one_way);
    if let Some(text) = guesses {
        // A few sweeps can close the gaps, which no forecast knows.
        report.forecast.clear();
        report.warn(text);
    }
    let channel_noise = expected.channel_noise * noise_share;
    let mut uncertainty = Uncertainty {
        channel_error: optimism * (expected.channel_error + expected.channel_noise) - channel_noise,
        coupling_error_share: optimism * expected.error_share,
        calibration_noise: channel_noise,
        ..Default::default()
    };
    uncertainty.remember(attempt.data);
    calibration.model.uncertainty = Some(uncertainty);
    calibration.channel_noise = channel_noise;
    Ok(calibration)
}

/// The configurations to ask for when a fit is in doubt.
fn advised(attempt: &Attempt) -> usize {
    clearly_more(attempt, attempt.records.job().configurations_in_plenty())
}

/// `configurations`, unless that is hardly more than the fit has had.
fn clearly_more(attempt: &Attempt, configurations: usize) -> usize {
    configurations.max(attempt.data.samples().len() * 3 / 2)
}

/// Why a fit has failed that no finding explains, and what to do.
fn failure(attempt: &Attempt, is_global: bool, is_one_way: bool) -> String {
    let (records, advised) = (&attempt.records, advised(attempt));
    let (residual_db, noise_db) = residual_and_noise_db(attempt);
    if records.is_scarce() {
        let positions = match records.element_positions_mm {
            Some(_) => "",
            None => {
                ". If the coupling falls with distance, fewer do with element_position_mm in the data"
            }
        };
        format!(
            "the fit does not predict sweeps that were kept from it, so the data is too little for this \
             antenna: measure {} random configurations{positions}",
            clearly_more(attempt, records.job().configurations().advised)
        )
    } else if is_one_way {
        format!("the calibration failed, and {ONE_WAY}")
    } else if is_global || noise_db.is_some_and(|noise_db| noise_db > -LEAST_ZETA_DB - 3.0) {
        format!(
            "the data cannot determine the coupling at this noise: measure {advised} random configurations, \
             or lower the IF bandwidth"
        )
    } else {
        let noise = noise_db.map_or("and is not noise".into(), |db| {
            format!("far above the noise at {db:.0} dB")
        });
        format!(
            "the calibration did not converge: its residual stays at {residual_db:.0} dB, {noise}. \
             Measure {advised} configurations whose density climbs from 5 % to 50 %, and check that the bench is stable"
        )
    }
}

/// What a usable model lacks. Figures that nothing supports are withdrawn.
fn add_warnings(report: &mut Report, attempt: &Attempt, is_global: bool, is_one_way: bool) {
    let (records, noise_db, advised) = (&attempt.records, report.noise_db, advised(attempt));
    if records.is_scarce() && noise_db.is_none() {
        (report.ceiling_db, report.forecast) = (None, Vec::new());
        report.warning = Some(
            "the data is too little to determine every coupling, and shows no noise level: \
            more configurations would raise ζ, and a few repeats of one would tell how far"
                .into(),
        );
    }
    if !is_global {
        (report.ceiling_db, report.forecast) = (None, Vec::new());
        report.warning = Some(format!(
            "the data shows no noise level, and no second start ended alike, so a better fit may exist: \
             a few repeats of one configuration would tell, or {advised} configurations"
        ));
    }
    if !attempt.knows_dead_elements {
        report.warn(
            "the fit is too rough to tell dead elements from weak ones, so some may not be named"
                .into(),
        );
    }
    if is_one_way && report.findings.is_empty() && noise_db.is_some_and(|db| db > EXACT_DB) {
        report.warn(ONE_WAY.into());
    }
    if let Some(text) = UnseenState::describe(&report.unseen_states, records.elements) {
        report.warn(text);
    }
}
