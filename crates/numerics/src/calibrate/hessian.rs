//! The Gauss-Newton matrix written out, for antennas on which conjugate gradients crawl.
//!
//! Its unknowns are the lower triangle of a change of S, with the diagonal halved. In those, a
//! record with G = conj(Z)·Zᵀ adds 2·(G_ik·G_jl + G_il·G_jk) at (ij, kl).

use rayon::prelude::*;

use crate::Result;
use crate::linalg::{Cholesky, Dense};
use crate::model::Complex;

/// One term G·δS·Gᵀ of the curvature, on some rows and columns of S.
pub struct Term {
    /// Ascending.
    pub indices: Vec<usize>,
    pub gram: Dense,
    pub weight: f64,
}

/// The lower triangle of the matrix.
#[derive(Clone)]
pub struct Hessian(Dense);

/// The number of the unknown at (i, j ≤ i).
fn unknown(i: usize, j: usize) -> usize {
    i * (i + 1) / 2 + j
}

impl Hessian {
    /// The number of unknowns for an S of this side.
    pub fn side(size: usize) -> usize {
        unknown(size, 0)
    }

    pub fn zeros(size: usize) -> Self {
        Self(Dense::zeros(Self::side(size), Self::side(size)))
    }

    pub fn add(&mut self, size: usize, terms: &[Term]) {
        // One task for each k, whose columns (k, l) then stay in its cache.
        let mut rest = self.0.as_mut();
        let mut panels = Vec::new();
        for k in 0..size {
            let panel;
            (panel, rest) = rest.split_at_col_mut(k + 1);
            panels.push(panel);
        }
        panels
            .into_par_iter()
            .enumerate()
            .for_each(|(row_k, mut panel)| {
                for Term {
                    indices,
                    gram,
                    weight,
                } in terms
                {
                    let Ok(k) = indices.binary_search(&row_k) else {
                        continue;
                    };
                    for l in 0..=k {
                        let column = panel
                            .as_mut()
                            .col_mut(indices[l])
                            .try_as_col_major_mut()
                            .expect("columns are contiguous")
                            .as_slice_mut();
                        let (of_k, of_l) = (gram.col_as_slice(k), gram.col_as_slice(l));
                        for i in k..indices.len() {
                            let (by_k, by_l) = (of_k[i] * (2.0 * weight), of_l[i] * (2.0 * weight));
                            let target = &mut column[unknown(indices[i], 0)..];
                            for ((&j, at_l), at_k) in indices[..=i].iter().zip(of_l).zip(of_k) {
                                target[j] += by_k * at_l + by_l * at_k;
                            }
                        }
                    }
                }
            });
    }

    /// Adds weight·|Σ coefficient·δS_ij|², for entries (i, j ≤ i).
    pub fn add_square(&mut self, weight: f64, entries: &[((usize, usize), Complex)]) {
        let scaled = |&((i, j), coefficient): &((usize, usize), Complex)| {
            (unknown(i, j), coefficient * if i == j { 2.0 } else { 1.0 })
        };
        for (row, left) in entries.iter().map(scaled) {
            for (column, right) in entries.iter().map(scaled) {
                self.0[(row, column)] += left.conj() * right * weight;
            }
        }
    }

    /// The change of S that answers the symmetric `drive`.
    pub fn solve(self, drive: &Dense) -> Result<Dense> {
        let size = drive.nrows();
        let entries: Vec<Complex> = (0..size)
            .flat_map(|i| (0..=i).map(move |j| drive[(i, j)] * 2.0))
            .collect();
        let solution =
            Cholesky::new(self.0, 0.0)?
                .solve(Dense::from_fn(entries.len(), 1, |at, _| entries[at]));
        Ok(Dense::from_fn(size, size, |i, j| {
            solution[(unknown(i.max(j), i.min(j)), 0)] * if i == j { 2.0 } else { 1.0 }
        }))
    }
}
