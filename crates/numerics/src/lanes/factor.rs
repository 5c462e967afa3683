//! I − Γ_SS = L·D·U in every lane, and solving with it.
//!
//! Lanes cannot pivot separately, and need not: each leading minor is the determinant of the
//! same antenna with fewer elements on, which a passive network keeps away from zero.

use super::precision::{Lanes, kernel};
use super::rows::gather_row;
use super::wide::{
    BLOCK, Block, Buffer, Combination, Wide, add_product, bring_to_cache, with_width, zero,
};
use super::{Pack, Precision, Table, Waves};
use crate::linalg::{Dense, SINGULAR_PIVOT};

/// What single precision leaves of a pivot that is zero.
const SINGULAR_SINGLE_PIVOT: f64 = 1e-6;

/// The factors of one pack. Row `i` of a triangle holds −L[i, ..i] (or −U[..i, i]), then 1/D[i].
pub struct Factors {
    lower: Buffer,
    /// Absent when Γ is symmetric, as U is then Lᵀ.
    upper: Option<Buffer>,
}

impl Factors {
    /// Factors I − Γ_SS, or gives the member whose system is singular. `transposed` is Γᵀ, unless
    /// that is Γ. `inverse_loads`, by element and state, stand in place of I.
    pub fn new(
        pack: &Pack,
        gamma: &Table,
        transposed: Option<&Table>,
        inverse_loads: Option<&Dense>,
    ) -> Result<Self, usize> {
        let triangle = || Buffer::zeros(pack.precision, row_start(pack.size));
        let mut factors = Self {
            lower: triangle(),
            upper: transposed.map(|_| triangle()),
        };
        let excess = inverse_loads.map(|inverse_loads| excess_over_one(pack, inverse_loads));
        factor(pack, gamma, transposed, excess.as_ref(), &mut factors);
        let least_pivot = match pack.precision {
            Precision::Single => SINGULAR_SINGLE_PIVOT,
            Precision::Double => SINGULAR_PIVOT,
        };
        for (lane, &member) in pack.members.iter().enumerate() {
            for i in 0..pack.size {
                let inverse_pivot = factors.lower.get(row_start(i) + i, lane).l1_norm();
                if inverse_pivot.is_nan() || inverse_pivot > 1.0 / least_pivot {
                    return Err(member);
                }
            }
        }
        Ok(factors)
    }

    /// The memory that the factors of a pack take.
    pub fn bytes(pack: &Pack, symmetric: bool) -> usize {
        let register_bytes = pack.precision.lanes() * pack.precision.bytes();
        row_start(pack.size) * register_bytes * if symmetric { 2 } else { 4 }
    }

    /// Replaces `waves` by Ω·waves, or by Ωᵀ·waves.
    pub fn solve(&self, waves: &mut Waves, transposed: bool) {
        let upper = self.upper.as_ref().unwrap_or(&self.lower);
        if transposed {
            substitute(upper, &self.lower, waves)
        } else {
            substitute(&self.lower, upper, waves)
        }
    }

    /// The lower triangle of Ωᵀ, for a third of the work of solving for all of it.
    pub fn lower_inverse(&self, size: usize) -> Waves {
        invert(
            self.upper.as_ref().unwrap_or(&self.lower),
            &self.lower,
            size,
        )
    }
}

/// What each lane's diagonal has beyond I.
fn excess_over_one(pack: &Pack, inverse_loads: &Dense) -> Buffer {
    let mut excess = Buffer::zeros(pack.precision, pack.size);
    for lane in 0..pack.members.len() {
        for (i, place) in pack.states(lane).enumerate() {
            excess.set(i, lane, inverse_loads[place] - 1.0);
        }
    }
    excess
}

#[inline(always)]
fn row_start(i: usize) -> usize {
    i * (i + 1) / 2
}

/// `x[i] += Σ row[k]·x[k]` over the entries before the diagonal.
#[inline(always)]
fn eliminate<L: Lanes>(simd: L, triangle: &[Wide<L>], x: &mut [Block<L>], i: usize) {
    let mut sums = Combination::<L, BLOCK>::new(simd, x[i]);
    sums.add_all(&triangle[row_start(i)..][..i], x);
    x[i] = sums.total();
}

/// Fills row `i` of a triangle from column `c` of `work`, which holds −L·D.
#[inline(always)]
fn store_row<L: Lanes>(simd: L, triangle: &mut [Wide<L>], work: &[Block<L>], i: usize, c: usize) {
    for k in 0..i {
        triangle[row_start(i) + k] =
            add_product(simd, zero::<L>(), work[k][c], triangle[row_start(k) + k]);
    }
}

kernel! {
    fn factor(pack: &Pack, gamma: &Table, transposed: Option<&Table>, excess: Option<&Buffer>, factors: &mut Factors)
        = factor_in in pack.precision
}

/// Works down the rows, a block at a time: each is a forward substitution with the rows above.
#[inline(always)]
fn factor_in<L: Lanes>(
    simd: L,
    pack: &Pack,
    gamma: &Table,
    transposed: Option<&Table>,
    excess: Option<&Buffer>,
    factors: &mut Factors,
) {
    let lower = factors.lower.cast_mut::<Wide<L>>();
    let mut upper = factors.upper.as_mut().map(Buffer::cast_mut::<Wide<L>>);
    let mut work = Buffer::zeros(
        pack.precision,
        BLOCK * pack.size * if upper.is_some() { 2 } else { 1 },
    );
    let (rows, columns) = work.cast_mut::<Block<L>>().split_at_mut(pack.size);
    for first in (0..pack.size).step_by(BLOCK) {
        let end = pack.size.min(first + BLOCK);
        for i in first..end {
            let out = rows[..end].iter_mut().map(|block| &mut block[i - first]);
            gather_row(simd, pack, gamma, i, out);
            if let Some(transposed) = transposed {
                let out = columns[..end].iter_mut().map(|block| &mut block[i - first]);
                gather_row(simd, pack, transposed, i, out);
            }
        }
        for i in 0..end {
            if i >= first {
                store_row(simd, lower, rows, i, i - first);
            }
            if let Some(upper) = upper.as_deref_mut() {
                if i >= first {
                    store_row(simd, upper, columns, i, i - first);
                }
                eliminate(simd, upper, rows, i);
                eliminate(simd, lower, columns, i);
            } else {
                eliminate(simd, lower, rows, i);
            }
            if i >= first {
                // The pivot is 1 − z, so its inverse is (1 − conj z) / |1 − z|².
                let [mut re, mut im] = rows[i][i - first];
                if let Some(excess) = excess {
                    let [excess_re, excess_im] = excess.cast::<Wide<L>>()[i];
                    (re, im) = (simd.sub(re, excess_re), simd.sub(im, excess_im));
                }
                let re = simd.sub(simd.splat(1.0), re);
                let size = simd.mul_add(re, re, simd.mul(im, im));
                let inverse = [simd.div(re, size), simd.div(im, size)];
                lower[row_start(i) + i] = inverse;
                if let Some(upper) = upper.as_deref_mut() {
                    upper[row_start(i) + i] = inverse;
                }
            }
        }
    }
}

/// Solves for the rows from `first` on, given that the drive is zero above them. `backward` is read
/// by columns, which no processor foresees, so if it `is_cold` it is first read by rows.
#[inline(always)]
fn substitute_from<L: Lanes, const WIDTH: usize>(
    simd: L,
    forward: &Buffer,
    backward: &Buffer,
    x: &mut [Block<L>],
    first: usize,
    is_cold: bool,
) {
    let (forward, backward) = (forward.cast::<Wide<L>>(), backward.cast::<Wide<L>>());
    let size = x.len();
    for i in first..size {
        if is_cold {
            bring_to_cache(&backward[row_start(i)..][..=i]);
        }
        let mut sums = Combination::<L, WIDTH>::new(simd, x[i]);
        sums.add_all(&forward[row_start(i)..][first..i], &x[first..]);
        x[i] = sums.total();
    }
    for i in (first..size).rev() {
        let mut sums = Combination::<L, WIDTH>::new(simd, [zero::<L>(); BLOCK]);
        sums.add(backward[row_start(i) + i], &x[i]);
        // From the bottom, so that the row just solved is needed last.
        let mut at = row_start(size) + i;
        for j in (i + 1..size).rev() {
            at -= j + 1;
            sums.add(backward[at], &x[j]);
        }
        x[i] = sums.total();
    }
}

kernel! {
    fn substitute(forward: &Buffer, backward: &Buffer, waves: &mut Waves) = substitute_in in forward.precision
}

#[inline(always)]
fn substitute_in<L: Lanes>(simd: L, forward: &Buffer, backward: &Buffer, waves: &mut Waves) {
    let blocks = (waves.buffer.cast_mut::<Block<L>>()).chunks_exact_mut(waves.rows.max(1));
    for (block, x) in blocks.enumerate() {
        let is_cold = block == 0 && !std::ptr::eq(forward, backward);
        with_width!(
            WIDTH = waves.columns - block * BLOCK,
            substitute_from::<L, WIDTH>(simd, forward, backward, x, 0, is_cold)
        );
    }
}

kernel! {
    fn invert(forward: &Buffer, backward: &Buffer, size: usize) -> Waves = invert_in in forward.precision
}

#[inline(always)]
fn invert_in<L: Lanes>(simd: L, forward: &Buffer, backward: &Buffer, size: usize) -> Waves {
    let mut inverse = Waves::zeros(forward.precision, size, size);
    let blocks = (inverse.buffer.cast_mut::<Block<L>>()).chunks_exact_mut(size.max(1));
    for (x, first) in blocks.zip((0..size).step_by(BLOCK)) {
        for i in first..size.min(first + BLOCK) {
            x[i][i - first][0] = simd.splat(1.0);
        }
        substitute_from::<L, BLOCK>(simd, forward, backward, x, first, false);
    }
    inverse
}
