//! A start for ALS that lies in the basin of the global minimum.
//!
//! Near the smallest K, plain ALS trusts each half-fitted factor completely and is trapped by
//! it. Variational Bayes solves for one factor against the other's mean *and* covariance, with
//! the noise level set by the current residual, so early steps are cautious and the caution
//! fades as the fit improves. A few random columns stand in for the covariance: that is cheaper
//! than all M of them, and their jitter helps to leave shallow minima.

use super::als::alternate;
use super::problem::{Factor, Problem, Summing, cost};
use crate::lanes::Precision;
use crate::linalg::{Cholesky, Dense, add_scaled, gaussian, scaled, trace};
use crate::omega::Moments;
use crate::{Cancel, Result};

/// The share of the covariance that is carried along. All of it can keep a weak start at zero.
const COVARIANCE_SHARE: f64 = 0.8;
/// The share of B's last movement that is added again. It shortens the search about threefold.
const MOMENTUM: f64 = 0.8;
const MOST_ITERATIONS: usize = 600;
/// Below this residual, relative to the signal, no stalled fit has been seen.
const SETTLED_NOISE: f64 = 1e-3;
/// Below this residual the descent is steady, as it is with ample data, so a pause in it is the end.
const STEADY_NOISE: f64 = 2e-2;
const PATIENCE: usize = 15;

/// Anneals `problem`, which is `measured` balanced, from the random B of `seed`. Gives B and the
/// number of iterations.
pub fn anneal(
    problem: &Problem,
    measured: &Problem,
    seed: u64,
    cancel: &Cancel,
) -> Result<(Dense, usize)> {
    let (elements, feeds) = (problem.shape.elements, problem.shape.feeds);
    let values = problem.values() as f64;
    let signal = problem.energy() / values;
    let freedom = values - problem.unknowns() as f64;
    let mut b = Factor::exact(gaussian(elements, feeds, seed));
    // B has unit prior variance; A gets the one that gives the measured power. Learning these
    // from the data instead lets both collapse to zero.
    let spread = trace(
        &problem.groups[0]
            .rough_omegas()
            .covariance(&b.mean, false)?,
    );
    let prior_a = signal * feeds as f64 / spread.max(f64::MIN_POSITIVE);
    let (mut noise, mut previous) = (signal / 2.0, None::<Dense>);
    let (mut least_noise, mut last_gain) = (f64::INFINITY, 0);
    let mut draw = seed.wrapping_mul(1 << 32);
    for iteration in 1..=MOST_ITERATIONS {
        cancel.check()?;
        let mut posterior = |moments: &Moments, prior: f64, columns: usize| -> Result<Factor> {
            let precision = Cholesky::new(moments.gram.clone(), noise / prior)?;
            // At least four columns, and enough to fill the kernels' last block.
            let width = (columns + 4).next_multiple_of(4) - columns;
            draw = draw.wrapping_add(1);
            let root = precision.backward(gaussian(elements, width, draw));
            let size = (COVARIANCE_SHARE * noise * columns as f64 / width as f64).sqrt();
            Ok(Factor {
                mean: precision.solve(moments.drive.clone()),
                covariance_root: Some(scaled(&root, size)),
            })
        };
        let mut a = Vec::new();
        for group in &problem.groups {
            a.push(posterior(
                &problem.for_a(group, &b, Summing::Rough)?,
                prior_a,
                group.users.len(),
            )?);
        }
        let moments = problem.for_b(&a, Summing::Rough)?;
        b = posterior(&moments, 1.0, feeds)?;
        noise = cost(&moments, &b.mean)
            / (values - COVARIANCE_SHARE * (elements * feeds) as f64).max(1.0);
        if noise < 0.98 * least_noise {
            (least_noise, last_gain) = (noise, iteration);
        }
        if noise <= SETTLED_NOISE * signal {
            return Ok((b.mean, iteration));
        }
        if iteration > last_gain + PATIENCE {
            // Balancing raises the noise, so a pause is judged on the data as measured.
            let cost = || alternate(measured, &b.mean, Precision::Double).map(|at| at.cost);
            if problem.is_ample() || cost()? <= STEADY_NOISE * signal * freedom {
                return Ok((b.mean, iteration));
            }
            last_gain = iteration;
        }
        let reached = b.mean.clone();
        if let Some(previous) = &previous {
            add_scaled(&mut b.mean, MOMENTUM, &(&reached - previous));
        }
        previous = Some(reached);
    }
    Ok((previous.unwrap_or(b.mean), MOST_ITERATIONS))
}
