//! The few dense operations that the estimators take from faer, with their threading decided here.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting as lu;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

use crate::model::Complex;

pub type Dense = Mat<Complex>;
pub type View<'a> = MatRef<'a, Complex>;

/// A pivot this far below the largest entry means that the matrix is singular to working precision.
pub const SINGULAR_PIVOT: f64 = 1e-12;

/// Threads pay only above a few million multiplications.
fn threads_for(multiplications: usize) -> Par {
    if multiplications > 1 << 22 {
        Par::rayon(0)
    } else {
        Par::Seq
    }
}

pub fn product(left: View, right: View) -> Dense {
    let mut out = Mat::zeros(left.nrows(), right.ncols());
    let threads = threads_for(left.nrows() * left.ncols() * right.ncols());
    matmul(&mut out, Accum::Replace, left, right, Complex::ONE, threads);
    out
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
