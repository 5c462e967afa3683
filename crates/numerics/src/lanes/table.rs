//! A matrix from which each lane reads its own rows and columns.

use super::precision::{Precision, Real, narrow, widen, with_real};
use super::wide::BLOCK;
use crate::linalg::{Dense, View};
use crate::model::Complex;

/// It is stored row by row, with one more row and column for padding to read zeros from and write into.
#[derive(Clone)]
pub struct Table {
    precision: Precision,
    rows: usize,
    columns: usize,
    /// Whole blocks of columns.
    pub(super) stride: usize,
    words: Vec<u64>,
}

impl Table {
    pub fn zeros(precision: Precision, rows: usize, columns: usize) -> Self {
        let stride = (columns + 1).next_multiple_of(BLOCK);
        Self {
            precision,
            rows,
            columns,
            stride,
            words: vec![0; (rows + 1) * stride * 2 * precision.bytes() / size_of::<u64>()],
        }
    }

    pub fn of(precision: Precision, matrix: View) -> Self {
        let mut table = Self::zeros(precision, matrix.nrows(), matrix.ncols());
        let stride = table.stride;
        with_real!(R = precision, {
            for (row, values) in
                (table.entries_mut::<R>().chunks_mut(stride)).zip(matrix.row_iter())
            {
                (row.iter_mut().zip(values.iter()))
                    .for_each(|(entry, &value)| *entry = narrow(value));
            }
        });
        table
    }

    pub fn precision(&self) -> Precision {
        self.precision
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    #[inline]
    pub fn get(&self, row: usize, column: usize) -> Complex {
        with_real!(
            R = self.precision,
            widen(self.entries::<R>()[row * self.stride + column])
        )
    }

    pub fn dense(&self) -> Dense {
        Dense::from_fn(self.rows, self.columns, |i, j| self.get(i, j))
    }

    /// The full matrix, with `mirror` of the lower triangle above the diagonal.
    pub fn mirrored(&self, mirror: impl Fn(Complex) -> Complex) -> Dense {
        Dense::from_fn(self.columns, self.columns, |i, j| match i >= j {
            true => self.get(i, j),
            false => mirror(self.get(j, i)),
        })
    }

    pub fn add(&mut self, other: &Self) {
        with_real!(R = self.precision, {
            let sums = self.entries_mut::<R>().as_flattened_mut().iter_mut();
            (sums.zip(other.entries::<R>().as_flattened())).for_each(|(sum, term)| *sum += term);
        })
    }

    #[inline(always)]
    pub(super) fn entries<R: Real>(&self) -> &[[R; 2]] {
        assert_eq!(size_of::<R>(), self.precision.bytes());
        bytemuck::cast_slice(&self.words)
    }

    #[inline(always)]
    pub(super) fn entries_mut<R: Real>(&mut self) -> &mut [[R; 2]] {
        assert_eq!(size_of::<R>(), self.precision.bytes());
        bytemuck::cast_slice_mut(&mut self.words)
    }
}
