//! The move that ALS cannot make: trading each element's scale between A and B.
//!
//! Only the coupling tells a_i·d, b_i/d from a_i, b_i. Where it is weak, ALS creeps along those M
//! directions for thousands of iterations, and one Gauss-Newton step in them goes all the way.

use super::groups::slice_sum;
use super::problem::{Factor, Problem, Summing};
use crate::Result;
use crate::linalg::{Cholesky, Dense, add_lower_gram, add_product, product, scaled, trace};
use crate::model::Matrix;
use crate::omega::Constant;

const LONGEST_STEP: f64 = 8.0;
/// Values whose slopes are in memory at once, so that they stay in the cache.
const VALUES_AT_ONCE: usize = 256;
/// From this connectivity on, ALS moves the scales fast enough for a pause to be the end.
const FIRM_CONNECTIVITY: f64 = 0.05;

/// Whether some elements are only weakly coupled to the rest: the second eigenvalue of the
/// Laplacian of |Γ|² tells. Dead elements have no coupling, and no scale that matters.
pub fn has_loose_scales(gamma: &Matrix) -> bool {
    let all = || 0..gamma.rows();
    let link = |i: usize, j: usize| match i == j {
        true => 0.0,
        false => (gamma[(i, j)].norm_sqr() + gamma[(j, i)].norm_sqr()) / 2.0,
    };
    let degree = |i: usize| all().map(|j| link(i, j)).sum::<f64>();
    let coupled: Vec<usize> = all().filter(|&i| degree(i) > 0.0).collect();
    let laplacian = faer::Mat::from_fn(coupled.len(), coupled.len(), |i, j| match i == j {
        true => degree(coupled[i]),
        false => -link(coupled[i], coupled[j]),
    });
    let ascending = laplacian.self_adjoint_eigenvalues(faer::Side::Lower);
    let connectivity = ascending.ok().and_then(|values| values.get(1).copied());
    connectivity.is_none_or(|connectivity| connectivity < FIRM_CONNECTIVITY)
}

/// Whether the step is cheap beside the iterations that it saves.
pub fn is_affordable(problem: &Problem) -> bool {
    let rows: usize = problem
        .groups
        .iter()
        .map(|group| group.y.nrows() * group.y.ncols())
        .sum();
    problem.shape.coupled
        && problem.values() <= 12 * problem.unknowns()
        && rows * problem.shape.elements <= 1 << 24
}

/// B with each row rescaled: by the whole step, and by a cautious one.
pub fn rescaled(problem: &Problem, b: &Dense, sums: Summing) -> Result<[Dense; 2]> {
    let (elements, feeds) = b.shape();
    let (mut gram, mut drive) = (Dense::zeros(elements, elements), Dense::zeros(elements, 1));
    for group in &problem.groups {
        let moments = problem.for_a(group, &Factor::exact(b.clone()), sums)?;
        let a = Cholesky::new(moments.gram, 0.0)?.solve(moments.drive);
        let (users, count) = (a.ncols(), group.omegas.count());
        let waves = |q: &Dense, transposed: bool| -> Result<Dense> {
            let mut waves = sums.omegas(group).apply_all(q, transposed)?;
            let shift = match problem.constant(q, transposed) {
                Constant::Centring => scaled(&slice_sum(&waves, q.ncols()), -1.0 / count as f64),
                Constant::Known(Some(shift)) => shift,
                Constant::Known(None) => return Ok(waves),
            };
            for k in 0..count {
                let mut slice = waves.subcols_mut(k * q.ncols(), q.ncols());
                slice += &shift;
            }
            Ok(waves)
        };
        let (x, y) = (waves(b, false)?, waves(&a, true)?);
        let residuals = &group.y - product(a.transpose(), x.as_ref());
        // One column for each value: its derivative by the logarithms of the scales.
        let values = users * count * feeds;
        let mut slopes = Dense::zeros(elements, VALUES_AT_ONCE);
        for first in (0..values).step_by(VALUES_AT_ONCE) {
            let width = VALUES_AT_ONCE.min(values - first);
            let place = |at: usize| ((first + at) % users, (first + at) / users);
            for at in 0..width {
                let (user, column) = place(at);
                let incoming = a.col_as_slice(user).iter().zip(x.col_as_slice(column));
                let outgoing = (y.col_as_slice(column / feeds * users + user).iter())
                    .zip(b.col_as_slice(column % feeds));
                let terms = incoming.zip(outgoing);
                for (slope, ((a, x), (y, b))) in slopes.col_as_slice_mut(at).iter_mut().zip(terms) {
                    *slope = y * b - a * x;
                }
            }
            let slopes = slopes.subcols(0, width);
            add_lower_gram(gram.as_mut(), slopes);
            let residuals = Dense::from_fn(width, 1, |at, _| residuals[place(at)]);
            add_product(drive.as_mut(), slopes.conjugate(), residuals.as_ref());
        }
    }
    // The ridge holds the common scale, which nothing determines.
    let ridge = 1e-6 * trace(&gram) / elements as f64;
    let steps = Cholesky::new(gram, ridge)?.solve(drive);
    // Only ratios of scales matter, so a long smooth step can be right. A rough one is not, and
    // is better cut to a radian or a factor of e.
    Ok([LONGEST_STEP, 1.0].map(|longest| {
        let factor = |m: usize| (steps[(m, 0)] / (steps[(m, 0)].norm() / longest).max(1.0)).exp();
        Dense::from_fn(elements, feeds, |m, f| b[(m, f)] * factor(m))
    }))
}
