//! The paper's genetic algorithm.
//!
//! The paper fixes the population, the generation limit and the stop rule. Selection, crossover
//! and mutation are the customary ones for bit strings.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::Options;
use super::link::Link;
use crate::Result;
use crate::model::Control;

const POPULATION: usize = 200;
const GENERATIONS_PER_ELEMENT: usize = 100;
const STALL_GENERATIONS: usize = 50;
/// Relative, so that the rule does not depend on the path loss.
const LEAST_IMPROVEMENT: f64 = 1e-6;
const ELITE: usize = POPULATION / 20;
const CROSSOVER_SHARE: f64 = 0.8;

pub fn search(link: &Link, options: &Options) -> Result<Control> {
    let elements = link.elements();
    let mut random = ChaCha8Rng::seed_from_u64(options.seed);
    let mut population: Vec<Control> = (0..POPULATION)
        .map(|_| (0..elements).map(|_| random.random()).collect())
        .collect();
    let (mut record, mut stalled) = (0.0, 0);
    for _ in 0..GENERATIONS_PER_ELEMENT * elements {
        options.cancel.check()?;
        let mut ranked: Vec<(f64, Control)> = link
            .merits(population.clone())?
            .into_iter()
            .zip(population)
            .collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        stalled += 1;
        if ranked[0].0 > record * (1.0 + LEAST_IMPROVEMENT) {
            (record, stalled) = (ranked[0].0, 0);
        }
        population = ranked.into_iter().map(|(_, control)| control).collect();
        if stalled == STALL_GENERATIONS {
            break;
        }
        let children: Vec<Control> = (ELITE..POPULATION)
            .map(|_| child(&population, &mut random))
            .collect();
        population.truncate(ELITE);
        population.extend(children);
    }
    Ok(population.swap_remove(0))
}

/// A uniform crossover of two parents, or a mutation of one. `ranked` has the best first.
fn child(ranked: &[Control], random: &mut ChaCha8Rng) -> Control {
    let mut tournament = || {
        &ranked[random
            .random_range(0..ranked.len())
            .min(random.random_range(0..ranked.len()))]
    };
    let (first, second) = (tournament(), tournament());
    if random.random_bool(CROSSOVER_SHARE) {
        first
            .bits()
            .iter()
            .zip(second.bits())
            .map(|(&a, &b)| if random.random() { a } else { b })
            .collect()
    } else {
        first
            .bits()
            .iter()
            .map(|&bit| bit ^ random.random_bool(1.0 / first.elements() as f64))
            .collect()
    }
}
