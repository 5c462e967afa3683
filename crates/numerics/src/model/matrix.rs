//! A dense complex matrix that keeps the linear-algebra backend out of the public interface.

use std::ops::{Index, IndexMut};

use faer::MatRef;

use super::Complex;
use crate::Result;
use crate::error::require;

/// A dense complex matrix, stored row by row and indexed as `matrix[(row, column)]`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    values: Vec<Complex>,
}

impl Matrix {
    /// A matrix of zeros.
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self::from_fn(rows, columns, |_, _| Complex::ZERO)
    }

    /// The matrix whose entries are `entry(row, column)`, called row by row.
    pub fn from_fn(
        rows: usize,
        columns: usize,
        mut entry: impl FnMut(usize, usize) -> Complex,
    ) -> Self {
        let mut values = Vec::with_capacity(rows * columns);
        for row in 0..rows {
            values.extend((0..columns).map(|column| entry(row, column)));
        }
        Self {
            rows,
            columns,
            values,
        }
    }

    /// Wraps values that are listed row by row.
    pub fn from_row_major(rows: usize, columns: usize, values: Vec<Complex>) -> Result<Self> {
        require!(
            rows.checked_mul(columns) == Some(values.len()),
            "a {rows}×{columns} matrix cannot hold {} values: check its shape",
            values.len()
        );
        Ok(Self {
            rows,
            columns,
            values,
        })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// All entries, row by row.
    pub fn values(&self) -> &[Complex] {
        &self.values
    }

    /// All entries, row by row, for changing.
    pub fn values_mut(&mut self) -> &mut [Complex] {
        &mut self.values
    }

    /// One row. Panics if there is no such row.
    pub fn row(&self, row: usize) -> &[Complex] {
        &self.values[row * self.columns..(row + 1) * self.columns]
    }

    /// The block at these rows and columns. Panics if one is out of range.
    pub fn select(&self, rows: &[usize], columns: &[usize]) -> Self {
        Self::from_fn(rows.len(), columns.len(), |i, j| {
            self[(rows[i], columns[j])]
        })
    }

    /// The transpose, without conjugation.
    pub fn transpose(&self) -> Self {
        Self::from_fn(self.columns, self.rows, |i, j| self[(j, i)])
    }

    pub(crate) fn view(&self) -> MatRef<'_, Complex> {
        MatRef::from_row_major_slice(&self.values, self.rows, self.columns)
    }

    pub(crate) fn from_view(view: MatRef<'_, Complex>) -> Self {
        Self::from_fn(view.nrows(), view.ncols(), |i, j| view[(i, j)])
    }

    /// Checks the shape and that every entry is a number.
    pub(crate) fn check(&self, name: &str, shape: (usize, usize), axes: &str) -> Result<()> {
        require!(
            (self.rows, self.columns) == shape,
            "{name} is {}×{}, but must be {}×{} ({axes}): check its axis order and its source",
            self.rows,
            self.columns,
            shape.0,
            shape.1
        );
        match self
            .values
            .iter()
            .position(|value| !value.norm_sqr().is_finite())
        {
            None => Ok(()),
            Some(at) => Err(crate::Error::Invalid(format!(
                "{name} holds NaN or infinity at row {}, column {}: remove or measure it again",
                at / self.columns + 1,
                at % self.columns + 1
            ))),
        }
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = Complex;

    #[inline]
    fn index(&self, (row, column): (usize, usize)) -> &Complex {
        assert!(column < self.columns);
        &self.values[row * self.columns + column]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut Complex {
        assert!(column < self.columns);
        &mut self.values[row * self.columns + column]
    }
}
