//! Products with a sparse matrix, with neighbouring columns of the other factor in the lanes.

use std::ops::Range;

use super::precision::{Lanes, Precision, kernel, narrow, widen};
use super::wide::{Buffer, Wide, add_conjugate_product, add_product};
use crate::linalg::Dense;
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

/// Takes a column's number, and its entries from a row on.
pub type Visit<'a> = &'a mut dyn FnMut(usize, usize, &[Complex]);

kernel! {
    /// Gives Yᴴ·X to `visit`. Y is the `columns` of `left`, and X the first `width` columns of
    /// `right`. The zeros of X cost nothing, and nor do the rows in which all of Y is zero.
    pub fn sparse_product(precision: Precision, left: &[Strip], columns: Range<usize>, right: &[Strip], width: usize, visit: Visit<'_>)
        = sparse_product_in in precision
}

#[inline(always)]
fn sparse_product_in<L: Lanes>(
    simd: L,
    precision: Precision,
    left: &[Strip],
    columns: Range<usize>,
    right: &[Strip],
    width: usize,
    visit: Visit,
) {
    let mut first = columns.start;
    // Parts of equal width, since a narrow one would wait for its own sums.
    for parts in (1..=columns.len().div_ceil(WIDEST * L::COUNT)).rev() {
        let registers = (columns.end - first).div_ceil(parts * L::COUNT).max(2);
        let part = first..columns.end.min(first + registers * L::COUNT);
        let mut totals = Buffer::zeros(precision, width * registers);
        match registers {
            2 => add_part::<_, 2>(simd, &mut totals, left, &part, right),
            3 => add_part::<_, 3>(simd, &mut totals, left, &part, right),
            4 => add_part::<_, 4>(simd, &mut totals, left, &part, right),
            5 => add_part::<_, 5>(simd, &mut totals, left, &part, right),
            _ => add_part::<_, WIDEST>(simd, &mut totals, left, &part, right),
        }
        let mut values = vec![Complex::ZERO; part.len()];
        let totals = totals
            .cast::<L::Real>()
            .chunks_exact(registers * 2 * L::COUNT);
        for (column, total) in totals.enumerate() {
            for (row, value) in values.iter_mut().enumerate() {
                *value = widen([total[place::<L>(row)], total[place::<L>(row) + L::COUNT]]);
            }
            visit(column, first - columns.start, &values);
        }
        first = part.end;
    }
}

/// Where a run of wide numbers has the real part of its number `index`.
#[inline(always)]
fn place<L: Lanes>(index: usize) -> usize {
    index / L::COUNT * 2 * L::COUNT + index % L::COUNT
}

#[inline(always)]
fn add_part<L: Lanes, const WIDTH: usize>(
    simd: L,
    totals: &mut Buffer,
    left: &[Strip],
    columns: &Range<usize>,
    right: &[Strip],
) {
    let lanes = L::COUNT;
    let mut dense = Buffer::zeros(totals.precision, STRIPS_AT_ONCE * Strip::ROWS * WIDTH);
    for (left, right) in left
        .chunks(STRIPS_AT_ONCE)
        .zip(right.chunks(STRIPS_AT_ONCE))
    {
        let mut occupied = [0; STRIPS_AT_ONCE];
        dense.cast_mut::<u8>().fill(0);
        let panels =
            (dense.cast_mut::<L::Real>()).chunks_exact_mut(Strip::ROWS * WIDTH * 2 * lanes);
        for ((strip, panel), occupied) in left.iter().zip(panels).zip(&mut occupied) {
            for (index, column) in columns.clone().enumerate() {
                *occupied |= strip.masks[column];
                for (row, &value) in strip.column(column) {
                    let at = row * WIDTH * 2 * lanes + place::<L>(index);
                    [panel[at], panel[at + lanes]] = narrow(value);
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
}

/// A dense matrix with the neighbouring entries of a row in the lanes.
pub struct WideRows {
    buffer: Buffer,
    columns: usize,
    /// For each row.
    registers: usize,
}

impl WideRows {
    pub fn of(matrix: &Dense) -> Self {
        let (lanes, columns) = (Precision::Double.lanes(), matrix.ncols());
        let registers = columns.div_ceil(lanes);
        let mut buffer = Buffer::zeros(Precision::Double, matrix.nrows() * registers);
        for (i, j) in (0..columns).flat_map(|j| (0..matrix.nrows()).map(move |i| (i, j))) {
            buffer.set(i * registers + j / lanes, j % lanes, matrix[(i, j)]);
        }
        Self {
            buffer,
            columns,
            registers,
        }
    }
}

kernel! {
    /// The product, with [`Strip::ROWS`] rows.
    pub fn strip_times(strip: &Strip, dense: &WideRows) -> Dense = strip_times_in in Precision::Double
}

#[inline(always)]
fn strip_times_in<L: Lanes>(simd: L, strip: &Strip, dense: &WideRows) -> Dense {
    let registers = dense.registers;
    let mut product = Buffer::zeros(Precision::Double, Strip::ROWS * registers);
    let sums = product.cast_mut::<Wide<L>>();
    for (column, terms) in dense
        .buffer
        .cast::<Wide<L>>()
        .chunks_exact(registers)
        .enumerate()
    {
        for (row, value) in strip.column(column) {
            let value = [simd.splat(value.re), simd.splat(value.im)];
            for (sum, &term) in sums[row * registers..].iter_mut().zip(terms) {
                *sum = add_product(simd, *sum, value, term);
            }
        }
    }
    Dense::from_fn(Strip::ROWS, dense.columns, |i, j| {
        product.get(i * registers + j / L::COUNT, j % L::COUNT)
    })
}
