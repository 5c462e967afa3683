//! Tabu search over single flips.
//!
//! Flipping an element changes I − ΦΓ by rank one. The walk keeps the network as the elements'
//! ports see it, with the present loads in place, so it prices all M flips in O(M) and makes
//! one in O(M²).

use pulp::{Arch, Simd};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::Options;
use super::link::Link;
use crate::Result;
use crate::model::{Complex, Control};

/// Independent walks. Each starts from a fresh state, which also bounds the rounding it gathers.
const WALKS: u64 = 48;
const FLIPS_PER_ELEMENT: usize = 20;
/// A flip whose denominator is below this would be a lossless resonance, which no antenna has.
const LEAST_DENOMINATOR: f64 = 1e-8;

pub fn search(link: &Link, options: &Options) -> Result<Control> {
    let found: Vec<Control> = (0..WALKS)
        .into_par_iter()
        .map(|index| {
            options
                .cancel
                .check()
                .map(|()| walk(link, options.seed, index))
        })
        .collect::<Result<_>>()?;
    let merits = link.merits(found.clone())?;
    let best = (0..found.len()).max_by(|&i, &j| merits[i].total_cmp(&merits[j]));
    Ok(found[best.expect("there are walks")].clone())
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

/// The matrix [Γ b; A h0] with the present loads absorbed, so that its corner is H.
struct State {
    on: Vec<bool>,
    /// M + users rows of M + 1 entries.
    network: Vec<Complex>,
}

impl State {
    fn all_off(link: &Link) -> Self {
        let elements = link.elements();
        let mut network = Vec::new();
        for element in 0..elements {
            network.extend(link.gamma.row(element));
            network.push(link.b[(element, 0)]);
        }
        for (user, &h0) in link.h0.iter().enumerate() {
            network.extend(link.a.row(user).iter());
            network.push(h0);
        }
        Self {
            on: vec![false; elements],
            network,
        }
    }

    /// δ / (1 − δ·Γ_ii) for the change of load δ = ±1.
    #[inline]
    fn weight(&self, element: usize) -> Option<Complex> {
        let change = if self.on[element] { -1.0 } else { 1.0 };
        let denominator = change - self.network[element * (self.on.len() + 2)];
        (denominator.norm_sqr() > LEAST_DENOMINATOR.powi(2)).then(|| denominator.inv())
    }

    /// The gain at the served user and the sum of those at the nulls, if `element` were flipped.
    #[inline]
    fn gains_after(&self, element: usize, weight: Complex) -> (f64, f64) {
        let elements = self.on.len();
        let wave = weight * self.network[element * (elements + 1) + elements];
        let users = self.network[elements * (elements + 1)..].chunks_exact(elements + 1);
        let mut gains = users.map(|row| (row[elements] + row[element] * wave).norm_sqr());
        (gains.next().unwrap_or(0.0), gains.sum())
    }

    fn flip(&mut self, element: usize) {
        let (width, weight) = (self.on.len() + 1, self.weight(element).unwrap_or_default());
        let row: Vec<Complex> = self.network[element * width..][..width]
            .iter()
            .map(|entry| entry * weight)
            .collect();
        add_rank_one(&mut self.network, element, &row);
        self.on[element] ^= true;
    }
}

/// Adds the product of the matrix's own `column` and `row`.
#[pulp::with_simd(add_rank_one = Arch::new())]
#[inline(always)]
fn add_rank_one_with<S: Simd>(simd: S, matrix: &mut [Complex], column: usize, row: &[Complex]) {
    let (row_head, row_tail) = S::as_simd_c64s(row);
    for target in matrix.chunks_exact_mut(row.len()) {
        let factor = target[column];
        let (head, tail) = S::as_mut_simd_c64s(target);
        let wide_factor = simd.splat_c64s(factor);
        for (sum, &entry) in head.iter_mut().zip(row_head) {
            *sum = simd.mul_add_e_c64s(wide_factor, entry, *sum);
        }
        tail.iter_mut()
            .zip(row_tail)
            .for_each(|(sum, entry)| *sum += factor * entry);
    }
}
