//! Products with a sparse matrix, with neighbouring columns of the other factor in the lanes.

use std::ops::Range;

use faer::MatMut;

use super::precision::{Doubles, Lanes, Precision};
use super::wide::{Buffer, Wide, add_conjugate_product};
use crate::model::Complex;

/// Strips that share one reading and writing of the sums. Their dense rows fill the first cache.
const STRIPS_AT_ONCE: usize = 2;
/// The most sums that sixteen registers hold beside the factors.
const WIDEST: usize = 6;

/// Up to [`Self::ROWS`] rows of a sparse matrix, column by column.
pub struct Strip {
    /// For each column, a bit for each row that has an entry.
    masks: Vec<u64>,
    /// Where each column's entries begin, and where those given so far end.
    starts: Vec<usize>,
    ends: Vec<usize>,
    values: Vec<Complex>,
}

impl Strip {
    pub const ROWS: usize = u64::BITS as usize;

    /// Makes room for the entries that `masks` name. [`Self::push`] then gives their values.
    pub fn new(masks: impl Iterator<Item = u64>) -> Self {
        let masks: Vec<u64> = masks.collect();
        let (mut starts, mut length) = (Vec::with_capacity(masks.len()), 0);
        for mask in &masks {
            starts.push(length);
            length += mask.count_ones() as usize;
        }
        Self {
            masks,
            ends: starts.clone(),
            starts,
            values: vec![Complex::ZERO; length],
        }
    }

    /// Gives a column its next entry, from the top.
    #[inline]
    pub fn push(&mut self, column: usize, value: Complex) {
        self.values[self.ends[column]] = value;
        self.ends[column] += 1;
    }

    /// A column's entries, each with its row.
    #[inline(always)]
    fn column(&self, column: usize) -> impl Iterator<Item = (usize, &Complex)> {
        set_bits(self.masks[column]).zip(&self.values[self.starts[column]..])
    }
}

#[inline(always)]
fn set_bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        bit
    })
}

/// Adds Yᴴ·X to `sum`. Y is the `columns` of `left`, and X as many of the first columns of `right`
/// as `sum` has. The zeros of X cost nothing, and nor do the rows in which all of Y is zero.
#[pulp::with_simd(add_sparse_product = super::instruction_set())]
#[inline(always)]
pub fn add_sparse_product_with<S: pulp::Simd>(
    simd: S,
    sum: MatMut<'_, Complex>,
    left: &[Strip],
    columns: Range<usize>,
    right: &[Strip],
) {
    let simd = Doubles(simd);
    let (mut rest, mut first) = (sum, columns.start);
    // Parts of equal width, since a narrow one would wait for its own sums.
    for parts in (1..=columns.len().div_ceil(WIDEST * S::F64_LANES)).rev() {
        let registers = rest.nrows().div_ceil(parts * S::F64_LANES);
        let (part, width) = (rest, (columns.end - first).min(registers * S::F64_LANES));
        let (part, below) = part.split_at_row_mut(width);
        match registers {
            ..=2 => add_part::<_, 2>(simd, part, left, first, right),
            3 => add_part::<_, 3>(simd, part, left, first, right),
            4 => add_part::<_, 4>(simd, part, left, first, right),
            5 => add_part::<_, 5>(simd, part, left, first, right),
            _ => add_part::<_, WIDEST>(simd, part, left, first, right),
        }
        (rest, first) = (below, first + width);
    }
}

#[inline(always)]
fn add_part<L: Lanes<Real = f64>, const WIDTH: usize>(
    simd: L,
    mut sum: MatMut<Complex>,
    left: &[Strip],
    first: usize,
    right: &[Strip],
) {
    let lanes = L::COUNT;
    let place = |column: usize| column / lanes * 2 * lanes + column % lanes;
    let mut totals = Buffer::zeros(Precision::Double, sum.ncols() * WIDTH);
    let mut dense = Buffer::zeros(Precision::Double, STRIPS_AT_ONCE * Strip::ROWS * WIDTH);
    for (left, right) in left
        .chunks(STRIPS_AT_ONCE)
        .zip(right.chunks(STRIPS_AT_ONCE))
    {
        let mut occupied = [0; STRIPS_AT_ONCE];
        dense.cast_mut::<f64>().fill(0.0);
        let panels = (dense.cast_mut::<f64>()).chunks_exact_mut(Strip::ROWS * WIDTH * 2 * lanes);
        for ((strip, panel), occupied) in left.iter().zip(panels).zip(&mut occupied) {
            for column in 0..sum.nrows() {
                *occupied |= strip.masks[first + column];
                for (row, value) in strip.column(first + column) {
                    let at = row * WIDTH * 2 * lanes + place(column);
                    (panel[at], panel[at + lanes]) = (value.re, value.im);
                }
            }
        }
        let rows = dense.cast::<Wide<L>>().as_chunks::<WIDTH>().0;
        let panels = rows.as_chunks::<{ Strip::ROWS }>().0;
        let totals = totals.cast_mut::<Wide<L>>().as_chunks_mut::<WIDTH>().0;
        for (column, total) in totals.iter_mut().enumerate() {
            let mut sums = *total;
            for ((strip, panel), occupied) in right.iter().zip(panels).zip(occupied) {
                let (mask, values) = (strip.masks[column], &strip.values[strip.starts[column]..]);
                for row in set_bits(mask & occupied) {
                    let value = values[(mask & !(u64::MAX << row)).count_ones() as usize];
                    let value = [simd.splat(value.re), simd.splat(value.im)];
                    for at in 0..WIDTH {
                        sums[at] = add_conjugate_product(simd, sums[at], panel[row][at], value);
                    }
                }
            }
            *total = sums;
        }
    }
    let totals = totals.cast::<f64>().chunks_exact(WIDTH * 2 * lanes);
    for (column, total) in sum.as_mut().col_iter_mut().zip(totals) {
        for (row, entry) in column.iter_mut().enumerate() {
            *entry += Complex::new(total[place(row)], total[place(row) + lanes]);
        }
    }
}
