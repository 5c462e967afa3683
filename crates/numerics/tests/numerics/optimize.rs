use dmalab_numerics::model::Control;
use dmalab_numerics::optimize::{Goal, Options, Search, optimize};

use crate::antenna::Antenna;
use crate::assert_refused;

#[test]
fn both_searches_find_what_trying_everything_finds() {
    let antenna = Antenna::new(11, 2, 2, 1);
    let every =
        (0..1 << 11).map(|bits: u32| (0..11).map(|m| bits >> m & 1 == 1).collect::<Control>());
    let gains: Vec<f64> = every
        .map(|control| antenna.respond(&control).0[(1, 0)].norm_sqr())
        .collect();
    let (best, mean) = (
        gains.iter().copied().fold(0.0, f64::max),
        gains.iter().sum::<f64>() / 2048.0,
    );
    for search in [Search::Tabu, Search::Genetic] {
        let mut options = Options::default();
        options.search = search;
        let optimum = optimize(&antenna.truth, &Goal::new(1, 0), &options).unwrap();
        assert!(
            (antenna.respond(&optimum.control).0[(1, 0)].norm_sqr() / best - 1.0).abs() < 1e-9,
            "{search:?}"
        );
        assert!((optimum.gain / best - 1.0).abs() < 1e-9);
        assert!((optimum.random_mean / mean - 1.0).abs() < 0.1);
    }
}

#[test]
fn a_null_is_deep_and_leaves_a_beam() {
    let antenna = Antenna::new(48, 2, 3, 2);
    let mut goal = Goal::new(0, 1);
    goal.nulls = vec![2];
    let optimum = optimize(&antenna.truth, &goal, &Options::default()).unwrap();
    let h = antenna.respond(&optimum.control).0;
    assert!(h[(0, 1)].norm_sqr() > 4.0 * optimum.random_mean);
    assert!(h[(2, 1)].norm_sqr() < 2e-3 * optimum.random_mean);
    assert!((optimum.null_gains[0] / h[(2, 1)].norm_sqr() - 1.0).abs() < 1e-6);
    assert_eq!(
        optimum,
        optimize(&antenna.truth, &goal, &Options::default()).unwrap()
    );
}

#[test]
fn a_goal_outside_the_model_is_refused() {
    let antenna = Antenna::new(4, 2, 2, 3);
    let run = |model, goal| optimize(model, &goal, &Options::default());
    assert_refused(run(&antenna.truth, Goal::new(2, 0)), "no user 3");
    assert_refused(run(&antenna.truth, Goal::new(0, 2)), "no feed 3");
    let mut goal = Goal::new(0, 0);
    goal.nulls = vec![0];
    assert_refused(run(&antenna.truth, goal), "user 1 is named twice");
    assert_refused(
        run(&antenna.coupling(), Goal::new(0, 0)),
        "lacks h0, a or b",
    );
}
