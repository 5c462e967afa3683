//! The few dense operations that the estimators take from faer, with their threading decided here.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::lu::partial_pivoting as lu;
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::traits::Conjugate;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::model::Complex;

pub type Dense = Mat<Complex>;
pub type View<'a> = MatRef<'a, Complex>;

/// A pivot this far below the largest entry means that the matrix is singular to working precision.
pub const SINGULAR_PIVOT: f64 = 1e-12;

/// Threads pay only above a few million multiplications.
fn threads_for(multiplications: usize) -> Par {
    if multiplications > 1 << 23 {
        Par::rayon(0)
    } else {
        Par::Seq
    }
}

/// `left · right`. Either may be a conjugated view.
pub fn product(
    left: MatRef<impl Conjugate<Canonical = Complex>>,
    right: MatRef<impl Conjugate<Canonical = Complex>>,
) -> Dense {
    let mut out = Mat::zeros(left.nrows(), right.ncols());
    add_product(out.as_mut(), left, right);
    out
}

/// `sum += left · right`
pub fn add_product(
    sum: MatMut<Complex>,
    left: MatRef<impl Conjugate<Canonical = Complex>>,
    right: MatRef<impl Conjugate<Canonical = Complex>>,
) {
    let threads = threads_for(left.nrows() * left.ncols() * right.ncols());
    matmul(sum, Accum::Add, left, right, Complex::ONE, threads);
}

/// Adds the lower triangle of conj(X)·Xᵀ to `sum`.
pub fn add_lower_gram(sum: MatMut<Complex>, x: View) {
    let (full, threads) = (
        BlockStructure::Rectangular,
        threads_for(x.nrows().pow(2) * x.ncols() / 2),
    );
    let lower = BlockStructure::TriangularLower;
    triangular::matmul(
        sum,
        lower,
        Accum::Add,
        x.conjugate(),
        full,
        x.transpose(),
        full,
        Complex::ONE,
        threads,
    );
}

/// The real part of the sum of conj(a)·b over all entries.
pub fn inner(a: &Dense, b: &Dense) -> f64 {
    (0..a.ncols())
        .map(|j| {
            a.col_as_slice(j)
                .iter()
                .zip(b.col_as_slice(j))
                .map(|(a, b)| a.re * b.re + a.im * b.im)
                .sum::<f64>()
        })
        .sum()
}

/// The sum of |entry|².
pub fn energy(matrix: &Dense) -> f64 {
    inner(matrix, matrix)
}

/// The real part of the trace.
pub fn trace(matrix: &Dense) -> f64 {
    (0..matrix.nrows()).map(|i| matrix[(i, i)].re).sum()
}

/// `matrix · factor`
pub fn scaled(matrix: &Dense, factor: f64) -> Dense {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| {
        matrix[(i, j)] * factor
    })
}

/// `matrix += factor · term`
pub fn add_scaled(matrix: &mut Dense, factor: f64, term: &Dense) {
    for j in 0..matrix.ncols() {
        matrix
            .col_as_slice_mut(j)
            .iter_mut()
            .zip(term.col_as_slice(j))
            .for_each(|(sum, term)| *sum += term * factor);
    }
}

/// Seeded complex Gaussian entries of unit variance.
pub fn gaussian(rows: usize, columns: usize, seed: u64) -> Dense {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut normal = || random.sample::<f64, _>(StandardNormal) * std::f64::consts::FRAC_1_SQRT_2;
    Mat::from_fn(rows, columns, |_, _| Complex::new(normal(), normal()))
}

/// Solves `system · x = drive` by LU with pivoting, or gives `None` if it is singular.
pub fn solve_general(mut system: Dense, mut drive: Dense) -> Option<Dense> {
    let n = system.nrows();
    let floor = SINGULAR_PIVOT * system.norm_max().max(1.0);
    let scratch =
        lu::factor::lu_in_place_scratch::<usize, Complex>(n, n, Par::Seq, Default::default()).or(
            lu::solve::solve_in_place_scratch::<usize, Complex>(n, drive.ncols(), Par::Seq),
        );
    let mut buffer = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut buffer);
    let (mut forward, mut inverse) = (vec![0usize; n], vec![0usize; n]);
    let (_, order) = lu::factor::lu_in_place(
        system.as_mut(),
        &mut forward,
        &mut inverse,
        Par::Seq,
        stack,
        Default::default(),
    );
    if !(0..n).all(|i| system[(i, i)].norm() > floor) {
        return None;
    }
    lu::solve::solve_in_place(
        system.as_ref(),
        system.as_ref(),
        order,
        drive.as_mut(),
        Par::Seq,
        stack,
    );
    Some(drive)
}

/// L·Lᴴ of a positive semidefinite matrix plus a ridge.
#[derive(Clone, Debug)]
pub struct Cholesky(Dense);

impl Cholesky {
    /// Dead elements make normal equations singular, so this share of the mean diagonal is always added.
    const LEAST_RIDGE: f64 = 1e-13;

    /// Factors the lower triangle of `gram`, with `ridge` added to its diagonal. Fails only if
    /// the matrix has overflowed or is far from semidefinite.
    pub fn new(mut gram: Dense, ridge: f64) -> crate::Result<Self> {
        let n = gram.nrows();
        let floor = (Self::LEAST_RIDGE * trace(&gram).abs() / n.max(1) as f64).max(1e-150);
        (0..n).for_each(|i| gram[(i, i)] = Complex::from(gram[(i, i)].re + ridge + floor));
        // Rounding can push a pivot of a singular matrix below zero. A huge one drops that unknown.
        let regularisation = llt::factor::LltRegularization {
            dynamic_regularization_delta: floor / Self::LEAST_RIDGE,
            dynamic_regularization_epsilon: floor / 2.0,
        };
        let threads = threads_for(n.pow(3) / 6);
        let mut buffer = MemBuffer::new(llt::factor::cholesky_in_place_scratch::<Complex>(
            n,
            threads,
            Default::default(),
        ));
        llt::factor::cholesky_in_place(gram.as_mut(), regularisation, threads, MemStack::new(&mut buffer), Default::default())
            .map_err(|_| crate::Error::Invalid("the numbers overflowed: check that the data and the model hold linear S-parameters".into()))?;
        for j in 1..n {
            gram.col_as_slice_mut(j)[..j].fill(Complex::ZERO);
        }
        Ok(Self(gram))
    }

    /// Factors X·Xᴴ, with `ridge` added to its diagonal.
    pub fn of_second_moment(x: &Dense, ridge: f64) -> crate::Result<Self> {
        let mut second_moment = Dense::zeros(x.nrows(), x.nrows());
        add_lower_gram(second_moment.as_mut(), x.conjugate().to_owned().as_ref());
        Self::new(second_moment, ridge)
    }

    pub fn lower(&self) -> &Dense {
        &self.0
    }

    /// L⁻¹·drive
    pub fn forward(&self, mut drive: Dense) -> Dense {
        let threads = threads_for(self.0.nrows().pow(2) * drive.ncols() / 2);
        solve_lower_triangular_in_place(self.0.as_ref(), drive.as_mut(), threads);
        drive
    }

    /// L⁻ᴴ·drive
    pub fn backward(&self, mut drive: Dense) -> Dense {
        let threads = threads_for(self.0.nrows().pow(2) * drive.ncols() / 2);
        solve_upper_triangular_in_place(self.0.adjoint(), drive.as_mut(), threads);
        drive
    }

    pub fn solve(&self, drive: Dense) -> Dense {
        self.backward(self.forward(drive))
    }

    /// L⁻ᴴ, whose product with its adjoint is the inverse.
    pub fn inverse_root(&self) -> Dense {
        self.backward(Mat::identity(self.0.nrows(), self.0.nrows()))
    }

    pub fn inverse(&self) -> Dense {
        self.solve(Mat::identity(self.0.nrows(), self.0.nrows()))
    }
}

/// The middle one of some numbers.
pub fn median(values: &[f64]) -> f64 {
    quantile(values, 0.5)
}

/// The one that `share` of the numbers are below.
pub fn quantile(values: &[f64], share: f64) -> f64 {
    let rank = (values.len() as f64 * share) as usize;
    *values
        .to_vec()
        .select_nth_unstable_by(rank, f64::total_cmp)
        .1
}

/// The number between `low` and `high` from which a rising condition holds, by halving their ratio.
pub fn geometric_root(mut low: f64, mut high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    while high > 1.0001 * low && low > 0.0 && high.is_finite() {
        let middle = low.sqrt() * high.sqrt();
        *if holds(middle) { &mut high } else { &mut low } = middle;
    }
    high
}
