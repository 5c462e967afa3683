use dmalab_numerics::counts::{Calibrating, Learning};
use dmalab_numerics::learn::{Learner, Outcome, Reason, Setup, Step};
use dmalab_numerics::model::{Model, Sample};

use crate::antenna::{Antenna, SNR_DB};
use crate::assert_refused;

fn antenna(snr_db: f64) -> Antenna {
    let mut antenna = Antenna::new(24, 4, 3, 1);
    antenna.dead = vec![5];
    antenna.with_noise(snr_db)
}

fn setup(known: Option<Model>, target_zeta_db: f64, sweep_budget: usize) -> Setup {
    Setup {
        sweep: Calibrating::new(24, 4, 1),
        positions: 3,
        known,
        target_zeta_db,
        sweep_budget,
        seed: 0,
        cancel: Default::default(),
        watch: Default::default(),
    }
}

/// The outcome, and the batches that led to it.
fn run(
    setup: Setup,
    mut measure: impl FnMut(usize, dmalab_numerics::model::Control) -> Sample,
) -> (Outcome, Vec<Vec<Sample>>) {
    let mut learner = Learner::new(setup).unwrap();
    let mut batches = vec![Vec::new()];
    loop {
        match learner.advance(batches.last().unwrap()).unwrap() {
            Step::Measure { position, controls } => batches.push(
                controls
                    .into_iter()
                    .map(|control| measure(position, control))
                    .collect(),
            ),
            Step::Finished(outcome) => return (*outcome, batches),
        }
    }
}

fn run_on(antenna: &mut Antenna, setup: Setup) -> (Outcome, usize) {
    let (outcome, batches) = run(setup, |user, control| {
        antenna.sample(control, user..user + 1)
    });
    (outcome, batches.concat().len())
}

#[test]
fn an_unknown_antenna_is_learnt_and_its_calibration_serves_new_positions() {
    let mut antenna = antenna(SNR_DB);
    let (outcome, sweeps) = run_on(&mut antenna, setup(None, 41.0, 2000));
    assert_eq!(outcome.reason, Reason::TargetReached, "{}", outcome.message);
    let result = outcome.result.unwrap();
    let zeta_db = antenna.score(&result.model).zeta_db;
    assert!(
        zeta_db > 40.7 && (zeta_db - result.zeta_db).abs() < 1.0,
        "{zeta_db} against {}",
        result.zeta_db
    );
    assert!(sweeps < 250, "{sweeps}");
    assert_eq!(result.dead_elements, [6]);

    antenna.truth.a = Antenna::new(24, 4, 3, 2).truth.a;
    let (outcome, _) = run_on(&mut antenna, setup(Some(result.model), 39.0, 2000));
    assert!(antenna.score(&outcome.result.unwrap().model).zeta_db > 38.7);
}

#[test]
fn with_the_coupling_alone_the_feeds_are_learnt_from_the_reflections() {
    let mut antenna = Antenna::new(24, 4, 3, 3).with_noise(SNR_DB);
    let known = antenna.coupling();
    let (outcome, _) = run_on(&mut antenna, setup(Some(known), 41.5, 2000));
    assert_eq!(outcome.reason, Reason::TargetReached, "{}", outcome.message);
    assert!(antenna.score(&outcome.result.unwrap().model).zeta_db > 41.2);
}

#[test]
fn a_target_above_the_noise_ends_at_the_plateau() {
    let mut antenna = antenna(30.0);
    let (outcome, sweeps) = run_on(&mut antenna, setup(None, 40.0, 5000));
    assert_eq!(outcome.reason, Reason::Plateau, "{}", outcome.message);
    let result = outcome.result.unwrap();
    assert!(
        (result.ceiling_db - 30.0).abs() < 0.6
            && antenna.score(&result.model).zeta_db > 28.8
            && sweeps < 1000,
        "{}",
        outcome.message
    );
}

#[test]
fn the_budget_is_kept() {
    let mut antenna = antenna(SNR_DB);
    let (outcome, sweeps) = run_on(&mut antenna, setup(None, 42.7, 190));
    assert_eq!(
        (outcome.reason, sweeps),
        (Reason::BudgetSpent, 190),
        "{}",
        outcome.message
    );
    assert_refused(Learner::new(setup(None, 40.0, 50)), "allow at least");
}

#[test]
fn a_bench_whose_diodes_ignore_the_board_fails() {
    let mut antenna = antenna(SNR_DB);
    let (outcome, batches) = run(setup(None, 40.0, 300), |user, control| {
        let other = antenna.controls(1).remove(0);
        let sample = antenna.sample(other, user..user + 1);
        Sample::new(control, user, sample.h, sample.r)
    });
    assert_eq!(outcome.reason, Reason::Failed);
    assert!(outcome.result.is_none() && batches.concat().len() <= 300);
}

#[test]
fn replaying_the_batches_restores_a_learner() {
    let mut antenna = antenna(SNR_DB);
    let (outcome, batches) = run(setup(None, 40.0, 2000), |user, control| {
        antenna.sample(control, user..user + 1)
    });
    let mut learner = Learner::new(setup(None, 40.0, 2000)).unwrap();
    let last = batches
        .iter()
        .map(|batch| learner.advance(batch).unwrap())
        .last();
    let Some(Step::Finished(again)) = last else {
        panic!("the replay did not finish")
    };
    assert_eq!(again.result.unwrap().model, outcome.result.unwrap().model);
}

/// Runs a campaign whose target is too high to end it early.
fn outcome_with_the_advised_budget(
    (elements, feeds, users): (usize, usize, usize),
    known: fn(&Antenna) -> Option<Model>,
    seed: u64,
) -> (Antenna, Outcome) {
    let mut antenna = Antenna::new(elements, feeds, users, seed).with_noise(SNR_DB);
    let known = known(&antenna);
    let budget =
        Learning::new(Calibrating::new(elements, feeds, 1), users, known.as_ref()).budget();
    let with_budget = |sweep_budget| Setup {
        sweep: Calibrating::new(elements, feeds, 1),
        positions: users,
        seed,
        ..setup(known.clone(), 42.9, sweep_budget)
    };
    assert!(Learner::new(with_budget(budget.least)).is_ok());
    assert_refused(
        Learner::new(with_budget(budget.least - 1)),
        &format!(
            "accepted, {}, leaves no room for a second try: allow at least {}",
            budget.least, budget.advised
        ),
    );
    let (outcome, _) = run_on(&mut antenna, with_budget(budget.advised));
    (antenna, outcome)
}

const KNOWN: [fn(&Antenna) -> Option<Model>; 3] = [
    |_| None,
    |antenna| Some(antenna.coupling()),
    |antenna| Some(antenna.truth.without_users()),
];

#[test]
fn the_advised_budget_ends_with_a_usable_model() {
    for size in [(16, 1, 1), (16, 1, 3), (12, 2, 2), (8, 4, 2)] {
        for (case, known) in KNOWN.into_iter().enumerate() {
            let (mut antenna, outcome) = outcome_with_the_advised_budget(size, known, 1);
            let result = outcome.result.expect(&outcome.message);
            let zeta_db = antenna.score(&result.model).zeta_db;
            assert!(zeta_db > 35.0, "{size:?}, case {case}: {zeta_db}");
        }
    }
}

#[test]
fn states_probes_and_transmission_alone_are_learnt() {
    type Known = fn(&Antenna) -> Option<Model>;
    let (nothing, coupling): (Known, Known) = (|_| None, |antenna| Some(antenna.coupling()));
    for (states, probes, reflections, known) in [
        (4, 1, true, nothing),
        (2, 2, false, nothing),
        (4, 2, false, nothing),
        (4, 2, false, coupling),
    ] {
        let mut antenna = Antenna::new(16, 3, 2 * probes, 3);
        if states > 2 {
            antenna = antenna.with_states(states, 0.03);
        }
        let mut antenna = antenna.with_noise(SNR_DB);
        let setup = Setup {
            sweep: Calibrating {
                states,
                reflections,
                ..Calibrating::new(16, 3, probes)
            },
            positions: 2,
            ..setup(known(&antenna), 40.5, 2000)
        };
        let (outcome, batches) = run(setup, |position, control| {
            let mut sample = antenna.sample(control, position * probes..(position + 1) * probes);
            sample.r.take_if(|_| !reflections);
            sample
        });
        let case = format!(
            "{states} states, {probes} probes, {} sweeps: {}",
            batches.concat().len(),
            outcome.message
        );
        assert_eq!(outcome.reason, Reason::TargetReached, "{case}");
        let result = outcome.result.unwrap();
        let zeta_db = antenna.score(&result.model).zeta_db;
        assert!(
            zeta_db > 40.0 && (zeta_db - result.zeta_db).abs() < 1.0,
            "{zeta_db} dB, {case}"
        );
        assert!(batches.concat().len() < 400, "{case}");
    }
}

#[test]
fn chosen_configurations_are_new_ones() {
    let mut antenna = Antenna::new(12, 3, 3, 1).with_noise(SNR_DB);
    let setup = Setup {
        sweep: Calibrating::new(12, 3, 1),
        ..setup(None, 43.0, 2000)
    };
    let (outcome, batches) = run(setup, |user, control| {
        antenna.sample(control, user..user + 1)
    });
    assert!(
        outcome.result.is_some() && batches.len() > 3,
        "{}",
        outcome.message
    );
    let later: Vec<_> = batches[2..]
        .concat()
        .into_iter()
        .map(|it| it.control)
        .collect();
    let distinct: std::collections::HashSet<_> = later.iter().collect();
    assert!(
        distinct.len() * 100 > later.len() * 95,
        "{} of {}",
        distinct.len(),
        later.len()
    );
}

#[test]
fn a_batch_that_the_model_misses_is_never_the_last() {
    let mut antenna = antenna(SNR_DB);
    let (_, mut batches) = run(setup(None, 41.0, 2000), |user, control| {
        antenna.sample(control, user..user + 1)
    });
    let mut last = batches.pop().unwrap();
    // The refit leaves these out as wrong sweeps, and its checks are as good as before.
    for sample in &mut last {
        let values = sample.h.as_mut().unwrap().values_mut();
        values.iter_mut().for_each(|value| *value = -value.conj());
    }
    let mut learner = Learner::new(setup(None, 41.0, 2000)).unwrap();
    batches
        .iter()
        .for_each(|batch| drop(learner.advance(batch).unwrap()));
    let Step::Measure { controls, .. } = learner.advance(&last).unwrap() else {
        panic!("the learner has finished");
    };
    assert!(!controls.is_empty());
}
