//! Drift, found before a fit that would take it in.
//!
//! With few feeds a tight fit bends itself to drifting gains, and its residual then shows neither
//! them nor the antenna. A model that has not been fitted closely is rough, but errs alike at all times.

use super::attempt::Attempt;
use super::descent::{COLD, Effort, LUKEWARM, Progress, descend};
use super::start;
use crate::Result;
use crate::model::Model;

/// The factor on the prior's pull in each round. Less drift is left each time, so less is needed.
const PRIOR_WEIGHTS: [f64; 6] = [8.0, 4.0, 3.0, 2.0, 1.5, 1.5];
const STEPS_OF_A_ROUND: usize = 5;
/// The users' rows of an earlier model are fitted anew, and at first to the drift too.
const ROUNDS_FROM_A_MODEL: usize = 3;

/// Reads the drift from a fit that its prior holds back.
pub fn from_nothing(attempt: &mut Attempt) -> Result<()> {
    correct(attempt, PRIOR_WEIGHTS.len(), |trial, round| {
        if round == 0 {
            trial.progress = Progress::at(start::uncoupled(&trial.records, 0)?);
        }
        trial.records.prior_weight = PRIOR_WEIGHTS[round];
        let effort = Effort {
            most_steps: STEPS_OF_A_ROUND,
            ..Effort::whole(if round == 0 { COLD } else { LUKEWARM })
        };
        descend(&trial.records, &mut trial.progress, effort, trial.options)?;
        trial.records.pooling = trial.progress.pooling;
        Ok(())
    })
}

pub fn from_model(attempt: &mut Attempt, model: &Model) -> Result<()> {
    correct(attempt, ROUNDS_FROM_A_MODEL, |trial, _| {
        trial.progress.network = trial.start_from(model)?;
        Ok(())
    })
}

/// Corrects the attempt's data if the bench drifts, and leaves it as it is if not. `improve` gives
/// a copy of the attempt its network for each round.
fn correct(
    attempt: &mut Attempt,
    rounds: usize,
    improve: impl Fn(&mut Attempt, usize) -> Result<()>,
) -> Result<()> {
    if !(attempt.records.job().has_few_feeds() && attempt.records.is_tight()) {
        return Ok(());
    }
    let mut trial = attempt.clone();
    for round in 0..rounds {
        improve(&mut trial, round)?;
        trial.review()?;
        if !trial.bench.follows_a_gain() {
            return Ok(());
        }
        trial.records.refill(&trial.bench.corrected());
    }
    attempt.records.refill(&trial.bench.corrected());
    attempt.bench = trial.bench;
    Ok(())
}
