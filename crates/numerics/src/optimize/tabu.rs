//! Tabu search over single flips.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::Options;
use super::link::Link;
use super::state::State;
use crate::Result;
use crate::model::{Complex, Control};

/// Independent walks. Each starts from a fresh state, which also bounds the rounding it gathers.
const MOST_WALKS: u64 = 48;
const WALKS_AT_ONCE: u64 = 4;
/// With fewer, a runner-up that is easy to find ends some searches before the best is seen.
const AGREEING_WALKS: usize = 10;
const FLIPS_PER_ELEMENT: usize = 20;

pub fn search(link: &Link, options: &Options) -> Result<Control> {
    let mut found: Vec<(f64, Control)> = Vec::new();
    for first in (0..MOST_WALKS).step_by(WALKS_AT_ONCE as usize) {
        options.cancel.check()?;
        let round = (first..first + WALKS_AT_ONCE).into_par_iter();
        let ends: Vec<Control> = round.map(|index| walk(link, options.seed, index)).collect();
        found.extend(link.merits(ends.clone())?.into_iter().zip(ends));
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let agreeing = found.iter().filter(|(_, end)| *end == found[0].1);
        if agreeing.count() >= AGREEING_WALKS {
            break;
        }
    }
    Ok(found.swap_remove(0).1)
}

fn walk(link: &Link, seed: u64, index: u64) -> Control {
    let elements = link.elements();
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    random.set_stream(index);
    let active: Vec<usize> = (0..elements)
        .filter(|&element| !link.is_idle(element))
        .collect();
    let mut state = State::all_off(link);
    for &element in &active {
        if random.random() && state.weight(element).is_some() {
            state.flip(element);
        }
    }
    let (gain, leakage) = state.gains_after(0, Complex::ZERO);
    let mut best = (link.merit(gain, leakage), state.on.clone());
    // The full penalty on leakage walls the walk in, so most walks steer by a share of it.
    let steering = 0.25_f64.powi((index % 4) as i32);
    let mut free_from = vec![0; elements];
    for step in 0..FLIPS_PER_ELEMENT * elements {
        let mut chosen = (f64::NEG_INFINITY, None);
        for &element in &active {
            let Some(weight) = state.weight(element) else {
                continue;
            };
            let (gain, leakage) = state.gains_after(element, weight);
            let is_record = link.merit(gain, leakage) > best.0 * (1.0 + 1e-9);
            if is_record {
                best = (link.merit(gain, leakage), state.on.clone());
                best.1[element] ^= true;
            }
            let appeal = link.merit(gain, steering * leakage);
            if (is_record || step >= free_from[element]) && appeal > chosen.0 {
                chosen = (appeal, Some(element));
            }
        }
        if let Some(element) = chosen.1 {
            state.flip(element);
            free_from[element] = step + 2 + random.random_range(0..=elements / 8 + 1);
        }
    }
    best.1.into_iter().collect()
}
