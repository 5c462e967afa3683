//! RBF's large Gram matrix in either precision, and its Cholesky factor in its place.

use bytemuck::Pod;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{
    LltRegularization, cholesky_in_place, cholesky_in_place_scratch,
};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::traits::ComplexField;
use faer::traits::math_utils::from_f64;
use faer::{Mat, MatMut, Par, c32};

use crate::lanes::Precision;
use crate::linalg::Dense;
use crate::model::Complex;

/// Entries that never vary make the equations singular, so this share of the mean diagonal is added.
const RIDGE_SHARE: f64 = 1e-13;
const CACHE_LINE_BYTES: usize = 64;

pub trait Entry: ComplexField + Pod {
    const PRECISION: Precision;

    fn rounded(value: Complex) -> Self;
    fn get(self) -> Complex;

    #[inline]
    fn add(&mut self, term: Complex) {
        *self = Self::rounded(self.get() + term);
    }
}

impl Entry for Complex {
    const PRECISION: Precision = Precision::Double;

    fn rounded(value: Complex) -> Self {
        value
    }

    fn get(self) -> Complex {
        self
    }
}

impl Entry for c32 {
    const PRECISION: Precision = Precision::Single;

    fn rounded(value: Complex) -> Self {
        Self::new(value.re as f32, value.im as f32)
    }

    fn get(self) -> Complex {
        Complex::new(self.re.into(), self.im.into())
    }
}

/// Only the lower triangle is used.
pub struct Gram<T> {
    /// Unlike those of a `Mat`, these zeros take no memory until they are written, and half never are.
    words: Vec<u64>,
    side: usize,
    entries: std::marker::PhantomData<T>,
}

impl<T: Entry> Gram<T> {
    const IN_A_CACHE_LINE: usize = CACHE_LINE_BYTES / size_of::<T>();

    pub fn zeros(side: usize) -> Self {
        let length = side.next_multiple_of(Self::IN_A_CACHE_LINE) * side + Self::IN_A_CACHE_LINE;
        Self {
            words: vec![0; length * size_of::<T>() / size_of::<u64>()],
            side,
            entries: std::marker::PhantomData,
        }
    }

    pub fn matrix(&mut self) -> MatMut<'_, T> {
        let (side, stride) = (self.side, self.side.next_multiple_of(Self::IN_A_CACHE_LINE));
        let numbers: &mut [T] = bytemuck::cast_slice_mut(&mut self.words);
        let first = numbers.as_ptr().align_offset(CACHE_LINE_BYTES) % Self::IN_A_CACHE_LINE;
        let numbers = &mut numbers[first..][..stride * side];
        MatMut::from_column_major_slice_mut(numbers, stride, side).subrows_mut(0, side)
    }

    pub fn diagonal(&mut self) -> Vec<f64> {
        let matrix = self.matrix();
        (0..matrix.nrows())
            .map(|p| matrix[(p, p)].get().re)
            .collect()
    }

    /// Puts the factor in its place. Gives the least share of a diagonal entry that is left in its
    /// pivot, which is zero if one was lost in rounding, or `None` if the numbers have overflowed.
    pub fn factor(&mut self) -> Option<f64> {
        let (side, threads, diagonal) = (self.side, Par::rayon(0), self.diagonal());
        let ridge = (RIDGE_SHARE * diagonal.iter().sum::<f64>().abs() / side as f64).max(1e-150);
        let mut matrix = self.matrix();
        (0..side).for_each(|p| matrix[(p, p)] = T::rounded((diagonal[p] + ridge).into()));
        // An unknown whose pivot is lost in rounding gets a huge one, and so stays zero.
        let regularisation = LltRegularization {
            dynamic_regularization_delta: from_f64(ridge / RIDGE_SHARE),
            dynamic_regularization_epsilon: from_f64(ridge / 2.0),
        };
        let scratch = cholesky_in_place_scratch::<T>(side, threads, Default::default());
        let mut scratch = MemBuffer::new(scratch);
        let stack = MemStack::new(&mut scratch);
        let info = cholesky_in_place(
            matrix.rb_mut(),
            regularisation,
            threads,
            stack,
            Default::default(),
        )
        .ok()?;
        let share = |p: usize| matrix[(p, p)].get().norm_sqr() / (diagonal[p] + ridge);
        let least = (0..side).map(share).fold(1.0, f64::min);
        Some(least * f64::from(info.dynamic_regularization_count == 0))
    }

    /// Once it is factored.
    pub fn solve(&mut self, drive: &Dense) -> Dense {
        let (factor, threads) = (self.matrix(), Par::rayon(0));
        // Single precision need not hold the data's units.
        let unit = drive.norm_max().max(f64::MIN_POSITIVE);
        let (rows, columns) = drive.shape();
        let mut solution = Mat::from_fn(rows, columns, |i, j| T::rounded(drive[(i, j)] / unit));
        solve_lower_triangular_in_place(factor.rb(), solution.as_mut(), threads);
        solve_upper_triangular_in_place(factor.rb().adjoint(), solution.as_mut(), threads);
        Dense::from_fn(rows, columns, |i, j| solution[(i, j)].get() * unit)
    }
}
