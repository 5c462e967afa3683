//! From B to the users' rows, and how good the whole fit is.

use super::als::ROUNDING_FLOOR;
use super::groups::{Group, slice_sum};
use super::likeness::Likeness;
use super::problem::{Direct, Factor, Problem, Summing, condense};
use crate::Result;
use crate::linalg::{Cholesky, Dense, energy, inner, product, scaled};
use crate::model::HiddenError;
use crate::model::metrics::power_db;
use crate::omega::{Moments, Omegas};

/// A user's noise estimate leans on all users' as if that were this many more values.
const POOLED_VALUES: f64 = 20.0;
const MANY_USERS_PER_ELEMENT: usize = 4;

/// Aᵀ and the best H0 in the unit gauge, with the figures of the fit.
pub struct Finished {
    pub a: Dense,
    pub h0: Dense,
    pub cost: f64,
    /// The residual's variance, corrected for what the fit has absorbed.
    pub noise: f64,
    /// The mean variance of an entry over random configurations.
    pub signal: f64,
    pub expected_zeta_db: f64,
    /// The ζ of a model without error, if all of the residual is noise.
    pub ceiling_db: f64,
    /// The mean variance of the error that the fit itself adds to an entry.
    pub own_error: f64,
    pub likeness: Likeness,
}

/// What is known of Aᵀ beforehand.
#[derive(Clone, Copy)]
pub enum Rows<'a> {
    Unknown,
    /// Each group's, from a descent that single precision has served.
    Near(&'a [Dense]),
    /// All users', to be kept.
    Given(&'a Dense),
}

/// Solves for A given `b`. `b_gram` is the normal matrix that
/// determined B, and `unseen` are random configurations on which errors are judged.
pub fn finish(
    problem: &Problem,
    b: &Dense,
    b_gram: Option<&Dense>,
    rows: Rows,
    unseen: &Omegas,
    hidden: &HiddenError,
) -> Result<Finished> {
    let shape = problem.shape;
    let (mut a, mut h0) = (
        Dense::zeros(shape.elements, shape.users),
        Dense::zeros(shape.users, shape.feeds),
    );
    let mut costs = vec![0.0; shape.users];
    let mut grams = Vec::new();
    for (index, group) in problem.groups.iter().enumerate() {
        let sums = match rows {
            Rows::Near(rows) => Summing::RoughNear(&rows[index]),
            _ => Summing::Double,
        };
        let moments = problem.for_a(group, &Factor::exact(b.clone()), sums)?;
        let own = match rows {
            Rows::Given(a) => Dense::from_fn(shape.elements, group.users.len(), |m, u| {
                a[(m, group.users[u])]
            }),
            _ => users_rows(problem, group, &moments)?,
        };
        let count = group.omegas.count() as f64;
        let mean_residual = scaled(
            &(slice_sum(&group.y, shape.feeds) - product(own.transpose(), moments.sum.as_ref())),
            1.0 / count,
        );
        // An error in a known H0 is a constant, which ζ ignores. Centred sums have none.
        let constant = |row: usize| match problem.direct {
            Direct::Free => 0.0,
            Direct::Known(_) => count * mean_residual.row(row).squared_norm_l2(),
        };
        let direct = &group.offset + &mean_residual;
        for (row, (&user, cost)) in group.users.iter().zip(moments.costs(&own)).enumerate() {
            a.col_mut(user).copy_from(own.col(row));
            h0.row_mut(user).copy_from(direct.row(row));
            costs[user] = (cost - constant(row)).max(ROUNDING_FLOOR * moments.energies[row]);
        }
        grams.push(moments.gram);
    }
    let cost: f64 = costs.iter().sum();
    let noise = cost / (problem.values() - problem.unknowns()).max(1) as f64;
    let excess = excess_errors(problem, &a, b, (&grams, b_gram), noise, unseen)?;

    let variances = unseen.entry_variances(&a, b)?;
    let share_of_b = problem.method.shared_unknowns(shape) as f64 / problem.values() as f64;
    let likeness = Likeness::of(problem, noise.max(f64::MIN_POSITIVE));
    let least_error_share = likeness.error_share(1.0);
    let (mut ratios, mut best_ratios, mut own_error) = (0.0, 0.0, 0.0);
    for (group, excess) in problem.groups.iter().zip(excess) {
        let freedom = (group.y.ncols() as f64 * (1.0 - share_of_b)
            - problem.method.unknowns_per_user(shape) as f64)
            .max(0.0);
        for &user in &group.users {
            let noise = ((costs[user] + POOLED_VALUES * noise) / (freedom + POOLED_VALUES))
                .max(f64::MIN_POSITIVE);
            let row = &variances[user * shape.feeds..][..shape.feeds];
            let of_coupling = hidden.variance(noise, row.iter().sum::<f64>() / shape.feeds as f64);
            for variance in row {
                // The fitted model varies by the true signal plus its own error.
                let measured = (variance - noise * excess).max(0.0) + noise;
                let own = (noise * excess).max(variance * least_error_share);
                ratios += (measured / (noise + of_coupling + own)).sqrt();
                best_ratios += (measured / hidden.true_noise(noise)).sqrt();
                own_error += own;
            }
        }
    }
    let entries = variances.len() as f64;
    Ok(Finished {
        a,
        h0,
        cost,
        noise,
        signal: variances.iter().sum::<f64>() / entries,
        expected_zeta_db: power_db((ratios / entries).powi(2)),
        ceiling_db: power_db((best_ratios / entries).powi(2)),
        own_error: own_error / entries,
        likeness,
    })
}

/// The least-squares Aᵀ of a group. Users that far outnumber the elements also show which
/// directions hold little but noise, such as a dead element's, and those are shrunk for all
/// (the Efron-Morris estimator).
fn users_rows(problem: &Problem, group: &Group, moments: &Moments) -> Result<Dense> {
    let (users, elements) = (group.users.len(), problem.shape.elements);
    let factor = Cholesky::new(moments.gram.clone(), 0.0)?;
    // In these coordinates the noise is white.
    let mut white = factor.forward(moments.drive.clone());
    if users >= MANY_USERS_PER_ELEMENT * elements
        && let Ok(eigen) =
            product(white.as_ref(), white.adjoint()).self_adjoint_eigen(faer::Side::Lower)
    {
        let freedom = users * (group.y.ncols() - problem.method.unknowns_per_user(problem.shape));
        let noise_energy =
            (users - elements) as f64 * (group.energy - energy(&white)).max(0.0) / freedom as f64;
        let kept =
            |i: usize| (1.0 - noise_energy / eigen.S()[i].re.max(f64::MIN_POSITIVE)).max(0.0);
        let shrunk = Dense::from_fn(elements, elements, |m, i| eigen.U()[(m, i)] * kept(i));
        white = product(
            product(shrunk.as_ref(), eigen.U().adjoint()).as_ref(),
            white.as_ref(),
        );
    }
    Ok(factor.backward(white))
}

/// For each group, the variance of the model's own error on new configurations, over the noise.
fn excess_errors(
    problem: &Problem,
    a: &Dense,
    b: &Dense,
    grams: (&[Dense], Option<&Dense>),
    noise: f64,
    unseen: &Omegas,
) -> Result<Vec<f64>> {
    let shape = problem.shape;
    // A direction that the data never excited is as uncertain as the factor is large.
    let spread = |gram: &Dense, factor: &Dense, excited: &Dense| -> Result<f64> {
        let prior =
            (energy(factor) / (factor.nrows() * factor.ncols()) as f64).max(f64::MIN_POSITIVE);
        Ok(inner(
            &Cholesky::new(gram.clone(), noise / prior)?.inverse(),
            excited,
        )
        .max(0.0))
    };
    let from_b = match grams.1 {
        Some(gram) => {
            let columns = if shape.users > shape.elements {
                condense(a)?.lower().clone()
            } else {
                a.clone()
            };
            spread(gram, b, &unseen.covariance(&columns, true)?)? / shape.users as f64
        }
        None => 0.0,
    };
    // Those spreads hold the other factor fixed. Fitting both at once inflates their sum, by a
    // ratio that counting unknowns gives.
    let odds = |unknowns: usize| unknowns as f64 / (problem.values() - unknowns).max(1) as f64;
    let of_b = problem.method.shared_unknowns(shape);
    let inflation = odds(problem.unknowns()) / (odds(of_b) + odds(problem.unknowns() - of_b));
    let excited = unseen.covariance(b, false)?;
    grams
        .0
        .iter()
        .map(|gram| Ok((spread(gram, a, &excited)? / shape.feeds as f64 + from_b) * inflation))
        .collect()
}
