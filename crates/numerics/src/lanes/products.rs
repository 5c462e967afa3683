//! Matrix products in every lane.

use super::precision::{Lanes, kernel, narrow, widen};
use super::rows::{Rows, add_row};
use super::wide::{
    BLOCK, Block, Buffer, Combination, Wide, add_conjugate_product, with_width, zero,
};
use super::{Pack, Table, Waves};
use crate::linalg::Dense;

/// Adds the lower triangle of conj(X)·Yᵀ, from all lanes, to `sum`.
pub fn add_outer(pack: &Pack, x: &Waves, y: &Waves, sum: &mut Table) {
    add_outer_by_state(pack, x, y, sum, None);
}

kernel! {
    /// The same, and adds its diagonal to `diagonal`, by element and state.
    pub fn add_outer_by_state(pack: &Pack, x: &Waves, y: &Waves, sum: &mut Table, diagonal: Option<&mut Dense>)
        = add_outer_in in pack.precision
}

#[inline(always)]
fn add_outer_in<L: Lanes>(
    simd: L,
    pack: &Pack,
    x: &Waves,
    y: &Waves,
    sum: &mut Table,
    diagonal: Option<&mut Dense>,
) {
    let (mut diagonal, size) = (diagonal, if x.columns == 0 { 0 } else { pack.size });
    let mut row = Buffer::zeros(pack.precision, size);
    let (left, right) = (x.buffer.cast::<Block<L>>(), y.buffer.cast::<Block<L>>());
    for i in 0..size {
        let row = &mut row.cast_mut::<Wide<L>>()[..=i];
        let own = left[i];
        for (entry, other) in row.iter_mut().zip(right) {
            *entry = add_overlap::<L, BLOCK>(simd, zero::<L>(), &own, other);
        }
        for block in 1..x.blocks() {
            let own = left[block * size + i];
            with_width!(
                WIDTH = x.columns - block * BLOCK,
                for (entry, other) in row.iter_mut().zip(&right[block * size..]) {
                    *entry = add_overlap::<L, WIDTH>(simd, *entry, &own, other);
                }
            );
        }
        if let Some(diagonal) = &mut diagonal {
            let parts: &[L::Real] = bytemuck::cast_slice(&row[i]);
            for (lane, place) in pack.row_states(i) {
                diagonal[place] += widen([parts[lane], parts[lane + L::COUNT]]);
            }
        }
        add_row(simd, pack, i, row, sum);
    }
}

/// `sum + Σ conj(own[c])·other[c]`
#[inline(always)]
fn add_overlap<L: Lanes, const WIDTH: usize>(
    simd: L,
    mut sum: Wide<L>,
    own: &Block<L>,
    other: &Block<L>,
) -> Wide<L> {
    for c in 0..WIDTH {
        sum = add_conjugate_product(simd, sum, own[c], other[c]);
    }
    sum
}

kernel! {
    /// Adds V·X to `sum`, where V is the lower triangle of each lane's block of `table`, with
    /// `diagonal` added by element and state.
    pub fn add_lower_product(pack: &Pack, table: &Table, diagonal: Option<&Dense>, x: &Waves, sum: &mut Waves)
        = add_lower_product_in in pack.precision
}

#[inline(always)]
fn add_lower_product_in<L: Lanes>(
    simd: L,
    pack: &Pack,
    table: &Table,
    diagonal: Option<&Dense>,
    x: &Waves,
    sum: &mut Waves,
) {
    let size = if x.columns == 0 { 0 } else { pack.size };
    let mut row = Buffer::zeros(pack.precision, size);
    let (input, output) = (
        x.buffer.cast::<Block<L>>(),
        sum.buffer.cast_mut::<Block<L>>(),
    );
    for i in 0..size {
        let row = &mut row.cast_mut::<Wide<L>>()[..=i];
        // The table is read in the shadow of the first block's arithmetic.
        let sources = Rows::reading(simd, pack, table, i);
        let mut sums = Combination::<L, BLOCK>::new(simd, output[i]);
        for ((weight, other), columns) in row.iter_mut().zip(input).zip(pack.rows::<L>()) {
            *weight = sources.get(columns);
            sums.add(*weight, other);
        }
        if let Some(diagonal) = diagonal {
            let mut excess = zero::<L>();
            let parts: &mut [L::Real] = bytemuck::cast_slice_mut(&mut excess);
            for (lane, place) in pack.row_states(i) {
                [parts[lane], parts[lane + L::COUNT]] = narrow(diagonal[place]);
            }
            sums.add(excess, &input[i]);
            row[i] = [
                simd.add(row[i][0], excess[0]),
                simd.add(row[i][1], excess[1]),
            ];
        }
        output[i] = sums.total();
        for block in 1..x.blocks() {
            with_width!(WIDTH = x.columns - block * BLOCK, {
                let mut sums = Combination::<L, WIDTH>::new(simd, output[block * size + i]);
                sums.add_all(row, &input[block * size..]);
                output[block * size + i] = sums.total();
            });
        }
    }
}

kernel! {
    /// Xᵀ·Y in each lane.
    pub fn cross(x: &Waves, y: &Waves) -> Waves
        = cross_in in x.precision()
}

#[inline(always)]
fn cross_in<L: Lanes>(simd: L, x: &Waves, y: &Waves) -> Waves {
    let mut out = Waves::zeros(x.precision(), x.columns, y.columns);
    let (left, right) = (x.buffer.cast::<Block<L>>(), y.buffer.cast::<Block<L>>());
    let output = out.buffer.cast_mut::<Block<L>>();
    for block in 0..y.blocks() {
        for p in 0..x.columns {
            let pairs = (left[p / BLOCK * x.rows..][..x.rows].iter()).zip(&right[block * x.rows..]);
            with_width!(WIDTH = y.columns - block * BLOCK, {
                let mut sums = Combination::<L, WIDTH>::new(simd, [zero::<L>(); BLOCK]);
                for (own, other) in pairs {
                    sums.add(own[p % BLOCK], other);
                }
                output[block * x.columns + p] = sums.total();
            });
        }
    }
    out
}

kernel! {
    /// conj(X)·E in each lane. The columns of X beyond the rows of E are left out.
    pub fn mix(x: &Waves, weights: &Waves) -> Waves
        = mix_in in x.precision()
}

#[inline(always)]
fn mix_in<L: Lanes>(simd: L, x: &Waves, weights: &Waves) -> Waves {
    let mut out = Waves::zeros(x.precision(), x.rows, weights.columns);
    let (left, right) = (
        x.buffer.cast::<Block<L>>(),
        weights.buffer.cast::<Block<L>>(),
    );
    let output = out.buffer.cast_mut::<Block<L>>();
    for block in 0..weights.blocks() {
        for i in 0..x.rows {
            let mut sums = [zero::<L>(); BLOCK];
            for (p, other) in right[block * weights.rows..][..weights.rows]
                .iter()
                .enumerate()
            {
                let own = left[p / BLOCK * x.rows + i][p % BLOCK];
                for c in 0..BLOCK {
                    sums[c] = add_conjugate_product(simd, sums[c], own, other[c]);
                }
            }
            output[block * x.rows + i] = sums;
        }
    }
    out
}
