//! Reciprocity-aware bilinear factorisation.
//!
//! Zero forcing first finds the blocks M_ij = a_i·b_jᵀ + a_j·b_iᵀ that multiply the independent
//! entries of the symmetric Ω. Alternating least squares then factors them. Unlike the paper,
//! that step gives less weight to pairs that are barely coupled, since zero forcing leaves their
//! blocks mostly noise.

use super::als::Descent;
use super::forcing;
use super::groups::Group;
use super::problem::{Direct, Problem};
use crate::linalg::{Cholesky, Dense, inner, median, product};
use crate::model::{Complex, Matrix};
use crate::resources::require_memory;
use crate::{Cancel, Result};

const MOST_ITERATIONS: usize = 1000;
/// A pair whose entry of Ω has less than this share of the median energy counts for less.
const WEAK_PAIR: f64 = 0.1;

/// The zero-forced blocks.
struct Blocks {
    /// The entries (i, j ≤ i) of Ω that can differ from zero.
    pairs: Vec<(usize, usize)>,
    /// One column for each pair: its block, user by user.
    values: Dense,
    weights: Vec<f64>,
}

/// Gives Aᵀ of all users, and B.
pub fn factorise(problem: &Problem, gamma: &Matrix, cancel: &Cancel) -> Result<(Dense, Descent)> {
    let shape = problem.shape;
    let pairs = connected_pairs(gamma);
    // Half of the Gram matrix, and the strips, which are full if the elements have many states.
    let configurations = problem.groups.iter().map(|group| group.omegas.count());
    let held = configurations
        .max()
        .unwrap_or(0)
        .min(super::regressors::CONFIGURATIONS_AT_ONCE) as f64;
    let states = problem.groups[0].omegas.coupling.states() as f64;
    let rows = 0.6 * pairs.len() as f64 + held * (1.1 - 1.0 / states).powi(2);
    require_memory(
        pairs.len() as f64 * (rows + 4.0 * (shape.users * shape.feeds) as f64)
            + held * (shape.users * shape.feeds) as f64,
        || format!("rbf for {} elements", shape.elements),
        "use btals2, which fits the same unknowns",
    )?;
    let mut blocks = Blocks {
        values: Dense::zeros(shape.users * shape.feeds, pairs.len()),
        weights: vec![0.0; pairs.len()],
        pairs,
    };
    for group in &problem.groups {
        zero_force(group, &problem.direct, &mut blocks, cancel)?;
    }

    let trusted_energy = (WEAK_PAIR * median(&blocks.weights)).max(f64::MIN_POSITIVE);
    blocks
        .weights
        .iter_mut()
        .for_each(|weight| *weight = (*weight / trusted_energy).min(1.0));
    let total: f64 = (0..blocks.pairs.len())
        .map(|p| blocks.weights[p] * blocks.values.col(p).squared_norm_l2())
        .sum();
    let mut a = leading_vectors(&blocks, shape.elements, shape.users, shape.feeds);
    let mut descent = Descent {
        b: Dense::new(),
        rough_a: None,
        gram: Dense::new(),
        cost: f64::INFINITY,
        iterations: 0,
        settled: false,
    };
    while descent.iterations < MOST_ITERATIONS && !descent.settled {
        cancel.check()?;
        descent.b = update(&blocks, &a, shape.feeds, |user, feed| {
            user * shape.feeds + feed
        })?
        .0;
        let explained;
        (a, explained) = update(&blocks, &descent.b, shape.users, |feed, user| {
            user * shape.feeds + feed
        })?;
        let cost = total - explained;
        descent.settled = descent.cost - cost <= 1e-7 * cost + super::als::ROUNDING_FLOOR * total;
        (descent.cost, descent.iterations) = (cost, descent.iterations + 1);
    }
    Ok((a, descent))
}

/// The pairs that a chain of couplings joins. Ω is zero for all others, such as dead elements.
fn connected_pairs(gamma: &Matrix) -> Vec<(usize, usize)> {
    let all = || (0..gamma.rows()).flat_map(|i| (0..=i).map(move |j| (i, j)));
    let mut component: Vec<usize> = (0..gamma.rows()).collect();
    for (i, j) in all().filter(|&pair| gamma[pair] != Complex::ZERO) {
        let (from, to) = (component[i], component[j]);
        if from != to {
            component
                .iter_mut()
                .filter(|label| **label == from)
                .for_each(|label| *label = to);
        }
    }
    all()
        .filter(|&(i, j)| component[i] == component[j])
        .collect()
}

fn zero_force(group: &Group, direct: &Direct, blocks: &mut Blocks, cancel: &Cancel) -> Result<()> {
    let found = forcing::force(group, direct, &blocks.pairs, cancel)?;
    (blocks.weights.iter_mut().zip(found.energies)).for_each(|(weight, energy)| *weight += energy);
    let (forced, feeds) = (found.coefficients, group.feeds());
    for (row, &user) in group.users.iter().enumerate() {
        blocks
            .values
            .subrows_mut(user * feeds, feeds)
            .copy_from(forced.subcols(row * feeds, feeds).transpose());
    }
    Ok(())
}

/// The first Aᵀ: a rank-one factor of each diagonal block, by power iteration.
fn leading_vectors(blocks: &Blocks, elements: usize, users: usize, feeds: usize) -> Dense {
    let mut a = Dense::zeros(elements, users);
    for (p, &(i, _)) in blocks.pairs.iter().enumerate().filter(|(_, (i, j))| i == j) {
        let block = faer::MatRef::from_row_major_slice(blocks.values.col_as_slice(p), users, feeds);
        let square = product(block.adjoint(), block);
        let mut right = crate::linalg::gaussian(feeds, 1, 0);
        for _ in 0..30 {
            right = product(square.as_ref(), right.as_ref());
            right = crate::linalg::scaled(&right, 1.0 / right.norm_l2().max(1e-150));
        }
        let left = product(block, right.as_ref());
        a.subrows_mut(i, 1).copy_from(
            crate::linalg::scaled(&left, 1.0 / left.norm_l2().sqrt().max(1e-150)).transpose(),
        );
    }
    a
}

/// The best other factor for `x`, and how much of the blocks' weighted energy the two explain.
/// `entry(column of x, column of the result)` is the place in a block.
fn update(
    blocks: &Blocks,
    x: &Dense,
    width: usize,
    entry: impl Fn(usize, usize) -> usize,
) -> Result<(Dense, f64)> {
    let overlaps = product(x.as_ref(), x.adjoint());
    let (mut gram, mut drive) = (
        Dense::zeros(x.nrows(), x.nrows()),
        Dense::zeros(x.nrows(), width),
    );
    for (p, (&(i, j), &weight)) in blocks.pairs.iter().zip(&blocks.weights).enumerate() {
        let block = blocks.values.col_as_slice(p);
        for &(own, other) in &[(i, j), (j, i)][..if i == j { 1 } else { 2 }] {
            gram[(own, own)] += overlaps[(other, other)] * weight;
            if own != other {
                gram[(own, other)] += overlaps[(own, other)] * weight;
            }
            for column in 0..width {
                let sum: Complex = (0..x.ncols())
                    .map(|c| x[(other, c)].conj() * block[entry(c, column)])
                    .sum();
                drive[(own, column)] += sum * weight;
            }
        }
    }
    let solution = Cholesky::new(gram, 0.0)?.solve(drive.clone());
    let explained = inner(&solution, &drive);
    Ok((solution, explained))
}
