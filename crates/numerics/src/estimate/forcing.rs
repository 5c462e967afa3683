//! RBF's zero forcing: least squares whose regressors are the entries of Ω.
//!
//! Nearly all of its time goes into the Gram matrix and its factor. So those are in single precision
//! where that serves, and the solution is corrected by what it leaves of the data in double.

use faer::c32;

use super::als::ROUNDING_FLOOR;
use super::gram::Gram;
use super::groups::Group;
use super::problem::Direct;
use super::regressors::Regressors;
use crate::lanes::Precision;
use crate::linalg::{Dense, inner};
use crate::model::Complex;
use crate::{Cancel, Error, Result};

/// With fewer configurations for each pair, the equations are too near singular for single precision.
const LEAST_SINGLE_RATIO: f64 = 1.3;
/// So they are if a pivot keeps less than this share of its diagonal entry.
const LEAST_SINGLE_PIVOT: f64 = 3e-5;
/// A correction leaves far less than it mends, so one that gains this share of the residual is the last.
const LAST_GAIN: f64 = 0.1;
const MOST_CORRECTIONS: usize = 5;

/// What zero forcing finds, pair by pair.
pub struct Forced {
    /// A column for each user and feed.
    pub coefficients: Dense,
    /// The regressors' sums of squares.
    pub energies: Vec<f64>,
}

/// `pairs` are the entries (i, j ≤ i) in ascending order.
pub fn force(
    group: &Group,
    direct: &Direct,
    pairs: &[(usize, usize)],
    cancel: &Cancel,
) -> Result<Forced> {
    let (regressors, omegas) = (Regressors::new(group, direct, pairs, cancel), &group.omegas);
    if omegas.coupling.rough_precision(1.0) == Precision::Single
        && omegas.count() as f64 >= LEAST_SINGLE_RATIO * pairs.len() as f64
        && let Some(forced) = in_single_precision(&regressors)?
    {
        return Ok(forced);
    }
    let mut gram = Gram::<Complex>::zeros(pairs.len());
    let drive = regressors.add_gram(gram.matrix())?.drive;
    let energies = gram.diagonal();
    gram.factor().ok_or_else(|| {
        Error::Invalid(
            "the numbers overflowed: check that the model holds linear S-parameters".into(),
        )
    })?;
    Ok(Forced {
        coefficients: gram.solve(&drive),
        energies,
    })
}

/// `None` if that is too rough.
fn in_single_precision(regressors: &Regressors) -> Result<Option<Forced>> {
    let mut gram = Gram::<c32>::zeros(regressors.count());
    let data = regressors.add_gram(gram.matrix())?;
    let energies = gram.diagonal();
    if gram.factor() < Some(LEAST_SINGLE_PIVOT) {
        return Ok(None);
    }
    let mut coefficients = gram.solve(&data.drive);
    for _ in 0..MOST_CORRECTIONS {
        let left = regressors.overlaps(&coefficients)?;
        let correction = gram.solve(&left.drive);
        let gain = inner(&correction, &left.drive);
        coefficients += correction;
        if gain <= LAST_GAIN * left.energy + ROUNDING_FLOOR * data.energy {
            return Ok(Some(Forced {
                coefficients,
                energies,
            }));
        }
    }
    Ok(None)
}
