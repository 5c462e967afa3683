//! One damped Gauss-Newton step, by conjugate gradients or by factoring the whole matrix.

use std::cell::OnceCell;

use super::hessian::{Hessian, Term};
use super::tangent::Tangent;
use crate::Result;
use crate::linalg::{Cholesky, Dense, add_scaled, inner, product, scaled};
use crate::model::Complex;

/// The normal equations at one value of S.
pub struct Normal<'a> {
    tangent: &'a Tangent<'a>,
    weights: &'a [f64],
    s: &'a Dense,
    elements: usize,
    /// The weight of the Gaussian prior on Γ.
    ridge: f64,
    /// G, for which G·δS·Gᵀ approximates the curvature.
    gram: Dense,
    /// The mean of G's diagonal over the elements.
    typical: f64,
    /// What damping measures a step by: G with every element raised by `typical`. Otherwise
    /// weak elements leap, land on the wrong side of a resonance and take long to come back.
    metric: Dense,
    hessian: OnceCell<Hessian>,
}

impl<'a> Normal<'a> {
    pub fn new(
        tangent: &'a Tangent<'a>,
        weights: &'a [f64],
        s: &'a Dense,
        elements: usize,
    ) -> Self {
        let gram = scaled(
            &tangent.gram(weights),
            1.0 / weights.iter().sum::<f64>().sqrt(),
        );
        let typical = (0..elements).map(|i| gram[(i, i)].re).sum::<f64>() / elements as f64;
        let metric = raised(&gram, elements, typical);
        Self {
            tangent,
            weights,
            s,
            elements,
            ridge: ridge(elements),
            gram,
            typical,
            metric,
            hessian: OnceCell::new(),
        }
    }

    /// The direction of steepest descent of data and prior together.
    pub fn descent(&self) -> Dense {
        let mut descent = self.tangent.descent(self.weights);
        self.add_prior(&mut descent, |i, j| -self.s[(i, j)]);
        descent
    }

    /// How much the linear model says that a solution for `drive` takes off the cost.
    pub fn promise(&self, change: &Dense, drive: &Dense, damping: f64) -> f64 {
        inner(change, drive) + damping * inner(change, &congruent(&self.metric, change))
    }

    /// Solves (curvature + damping·metric)·change = drive by conjugate gradients. Also tells
    /// whether the residual shrank by `tolerance` within `most_iterations`.
    pub fn iterate(
        &self,
        drive: &Dense,
        damping: f64,
        tolerance: f64,
        most_iterations: usize,
    ) -> Result<(Dense, bool)> {
        let floor = self.ridge.sqrt() + self.typical * (1e-3 + damping / (1.0 + damping));
        let inverse = Cholesky::new(raised(&self.gram, self.elements, floor), 0.0)?.inverse();
        let mut change = scaled(drive, 0.0);
        let mut residual = drive.clone();
        let mut direction = congruent(&inverse, &residual);
        let mut size = inner(&residual, &direction);
        let enough = tolerance.powi(2) * size;
        for _ in 0..most_iterations {
            let mut bent = self.curvature(&direction);
            add_scaled(&mut bent, damping, &congruent(&self.metric, &direction));
            let length = size / inner(&direction, &bent);
            if !(length.is_finite() && length > 0.0) {
                return Ok((change, true));
            }
            add_scaled(&mut change, length, &direction);
            add_scaled(&mut residual, -length, &bent);
            let mut next = congruent(&inverse, &residual);
            let next_size = inner(&residual, &next);
            if next_size <= enough {
                return Ok((change, true));
            }
            add_scaled(&mut next, next_size / size, &direction);
            (direction, size) = (next, next_size);
        }
        Ok((change, false))
    }

    /// The exact solution of the same equations.
    pub fn solve(&self, drive: &Dense, damping: f64) -> Result<Dense> {
        let hessian = self.hessian.get_or_init(|| {
            let mut hessian = self.tangent.hessian(self.weights);
            for (i, j) in (0..self.elements).flat_map(|i| (0..i).map(move |j| (i, j))) {
                let half = self.s[(i, j)] / 2.0;
                hessian.add_square(
                    2.0 * self.ridge,
                    &[((i, j), Complex::ONE), ((i, i), half), ((j, j), half)],
                );
            }
            hessian
        });
        let (mut damped, size) = (hessian.clone(), drive.nrows());
        damped.add(
            size,
            &[Term {
                indices: (0..size).collect(),
                gram: self.metric.clone(),
                weight: damping,
            }],
        );
        damped.solve(drive)
    }

    /// Whether [`Self::solve`] takes well under a second.
    pub fn is_small(&self) -> bool {
        Hessian::side(self.s.nrows()) <= 2600
    }

    fn curvature(&self, change: &Dense) -> Dense {
        let mut bent = self.tangent.curvature(self.weights, change);
        self.add_prior(&mut bent, |i, j| {
            change[(i, j)] + self.s[(i, j)] * (change[(i, i)] + change[(j, j)]) / 2.0
        });
        bent
    }

    /// The prior is on Γ after its diagonal has been gauged to zero, so a change of the diagonal
    /// reaches the whole row. This adds the adjoint of that map, applied to `entry`.
    fn add_prior(&self, sum: &mut Dense, entry: impl Fn(usize, usize) -> Complex) {
        for j in 0..self.elements {
            for i in (0..self.elements).filter(|&i| i != j) {
                let value = entry(i, j) * self.ridge;
                sum[(i, j)] += value;
                sum[(j, j)] += self.s[(i, j)].conj() * value;
            }
        }
    }
}

/// The prior's weight. It expects rows of Γ with a norm of a few, as in strongly coupled antennas.
pub fn ridge(elements: usize) -> f64 {
    elements as f64 / 16.0
}

fn raised(gram: &Dense, elements: usize, by: f64) -> Dense {
    let mut raised = gram.clone();
    (0..elements).for_each(|i| raised[(i, i)] += by);
    raised
}

/// G·X·Gᵀ, exactly symmetric: the curvature is not defined for anything else.
fn congruent(g: &Dense, x: &Dense) -> Dense {
    let full = product(product(g.as_ref(), x.as_ref()).as_ref(), g.transpose());
    Dense::from_fn(full.nrows(), full.ncols(), |i, j| {
        full[(i.max(j), i.min(j))]
    })
}

/// Rescales each element so that the diagonal of Γ is zero. No response changes.
pub fn fix_gauge(s: &Dense, elements: usize) -> Dense {
    let factor = |i: usize| {
        if i < elements {
            (1.0 - s[(i, i)]).sqrt().inv()
        } else {
            Complex::ONE
        }
    };
    let factors: Vec<Complex> = (0..s.nrows()).map(factor).collect();
    Dense::from_fn(s.nrows(), s.ncols(), |i, j| {
        if i == j && i < elements {
            Complex::ZERO
        } else {
            s[(i, j)] * (factors[i] * factors[j])
        }
    })
}
