//! An optimised configuration, set against random ones as in the paper's Table III.

use dmalab_numerics::model::Model;
use dmalab_numerics::optimize::{Goal, Options, Search, optimize};

use super::{Cancel, Source};
use crate::error::{in_range, require};
use crate::proto::{Beam, BeamGoal};
use crate::{Result, limits};

/// Their mean gain is then good to about 14 %. With fewer, the model's is better.
const LEAST_MEASURED_RANDOM: usize = 50;
/// As many as the search draws for its own figures.
const PREDICTED_RANDOM: u32 = 1000;
/// The deviation allowed for a measured gain: a fifth of the 2 % by which a beam is judged.
const GAIN_UNCERTAINTY: f64 = 0.004;
const MOST_DEFAULT_REPEATS: f64 = 16.0;

/// A goal that fits the model's size.
#[derive(Clone)]
pub struct BeamRequest {
    pub goal: BeamGoal,
    /// From 0, as are the feed and the nulls.
    pub user: usize,
    pub feed: usize,
    nulls: Vec<usize>,
    search: Search,
    seed: u64,
}

impl BeamRequest {
    pub fn new(goal: &BeamGoal, users: usize, feeds: usize, seed: u64) -> Result<Self> {
        let index =
            |key, number: u32, count| Result::Ok(in_range(key, number as usize, 1..=count)? - 1);
        let user = index("user", goal.user, users)?;
        let nulls = goal.nulls.iter().map(|&null| index("a null", null, users));
        let nulls: Vec<usize> = nulls.collect::<Result<_>>()?;
        require!(
            !nulls.contains(&user),
            "user {} is both the target and a null: remove it from the nulls",
            goal.user
        );
        let distinct: std::collections::HashSet<_> = nulls.iter().collect();
        require!(
            distinct.len() == nulls.len(),
            "a null is listed twice: list each once"
        );
        in_range(
            "repeats",
            goal.repeats.unwrap_or(1),
            1..=limits::BEAM_REPEATS,
        )?;
        Ok(Self {
            goal: goal.clone(),
            user,
            feed: index("feed", goal.feed, feeds)?,
            nulls,
            search: match goal.search.as_str() {
                "" => Search::default(),
                name => format!("{name:.40}").parse()?,
            },
            seed,
        })
    }

    /// The best configuration on the model. `source` is the model's run, if it has one.
    pub fn design(&self, model: &Model, source: Option<&Source>, cancel: &Cancel) -> Result<Beam> {
        let (mut goal, mut options) = (Goal::new(self.user, self.feed), Options::default());
        goal.nulls = self.nulls.clone();
        (options.search, options.seed, options.cancel) = (self.search, self.seed, cancel.clone());
        let optimum = optimize(model, &goal, &options)?;
        let mut beam = Beam {
            goal: Some(self.goal.clone()),
            control: optimum.control.to_string(),
            predicted_gain: optimum.gain,
            random_mean_gain: optimum.random_mean,
            random_deviation_gain: optimum.random_deviation,
            random_count: PREDICTED_RANDOM,
            null_gains: optimum.null_gains,
            ..Default::default()
        };
        let gains = source.map_or(Ok(Vec::new()), |run| self.measured_random_gains(run))?;
        if gains.len() >= LEAST_MEASURED_RANDOM {
            let mean = gains.iter().sum::<f64>() / gains.len() as f64;
            let squares: f64 = gains.iter().map(|gain| (gain - mean).powi(2)).sum();
            beam.random_mean_gain = mean;
            beam.random_deviation_gain = (squares / (gains.len() - 1) as f64).sqrt();
            (beam.random_count, beam.random_measured) = (gains.len() as u32, true);
        }
        beam.enhancement = beam.predicted_gain / beam.random_mean_gain.max(f64::MIN_POSITIVE);
        Ok(beam)
    }

    fn measured_random_gains(&self, source: &Source) -> Result<Vec<f64>> {
        let mut gains = Vec::new();
        source.for_each_random(self.user, |sample| {
            gains.extend(sample.h.map(|h| h[(0, self.feed)].norm_sqr()));
        })?;
        Ok(gains)
    }

    /// How many sweeps to average, on a bench with this SNR.
    ///
    /// The noise of h is at most √(mean random gain)/SNR. Half of its power lies along h, and the
    /// gain doubles a relative error.
    pub fn repeats(&self, beam: &Beam, snr_db: Option<f64>) -> u32 {
        let needed = snr_db.map_or(MOST_DEFAULT_REPEATS, |snr_db| {
            let variance = 2.0 * 10f64.powf(-snr_db / 10.0) / beam.enhancement;
            (variance / GAIN_UNCERTAINTY.powi(2)).ceil()
        });
        let by_default = needed.min(MOST_DEFAULT_REPEATS) as u32;
        self.goal.repeats.unwrap_or(by_default.max(1))
    }

    pub fn for_model(model: &Model, goal: &BeamGoal, seed: u64) -> Result<Self> {
        let (Some(users), Some(feeds)) = (model.users(), model.feeds()) else {
            return Err(crate::Error::Invalid(
                "the model has no users, only what a calibration gives: fit its channels with `dmalab estimate` or a campaign".into(),
            ));
        };
        Self::new(goal, users, feeds, seed)
    }
}

/// Optimises a model without a daemon.
pub fn design_beam(model: &Model, goal: &BeamGoal, seed: u64) -> Result<Beam> {
    BeamRequest::for_model(model, goal, seed)?.design(model, None, &Cancel::default())
}
