//! Complex numbers across lanes, and buffers of them.

use bytemuck::{Pod, Zeroable};

use super::Pack;
use super::precision::{Lanes, Precision, Real, narrow, widen, with_real};
use crate::model::Complex;

/// The real parts of all lanes, and the imaginary parts.
pub type Wide<L> = [<L as Lanes>::Register; 2];

/// Columns are processed four at a time: enough independent sums to hide the latency of a
/// fused multiply-add, and few enough for sixteen registers.
pub const BLOCK: usize = 4;
pub type Block<L> = [Wide<L>; BLOCK];

/// `sum + a·b`
#[inline(always)]
pub fn add_product<L: Lanes>(simd: L, sum: Wide<L>, a: Wide<L>, b: Wide<L>) -> Wide<L> {
    [
        simd.mul_sub(a[1], b[1], simd.mul_add(a[0], b[0], sum[0])),
        simd.mul_add(a[1], b[0], simd.mul_add(a[0], b[1], sum[1])),
    ]
}

/// `sum + conj(a)·b`
#[inline(always)]
pub fn add_conjugate_product<L: Lanes>(simd: L, sum: Wide<L>, a: Wide<L>, b: Wide<L>) -> Wide<L> {
    [
        simd.mul_add(a[1], b[1], simd.mul_add(a[0], b[0], sum[0])),
        simd.mul_sub(a[1], b[0], simd.mul_add(a[0], b[1], sum[1])),
    ]
}

/// Runs `$body` with the constant `$width` set to `$columns`, or to [`BLOCK`] if that is less, so
/// that nothing is spent on the padding of a last block.
macro_rules! with_width {
    ($width:ident = $columns:expr, $body:expr) => {
        match $columns {
            ..=2 => {
                const $width: usize = 2;
                $body
            }
            3 => {
                const $width: usize = 3;
                $body
            }
            _ => {
                const $width: usize = BLOCK;
                $body
            }
        }
    };
}
pub(super) use with_width;

/// A running sum of weights times the first `WIDTH` columns of blocks.
pub struct Combination<L: Lanes, const WIDTH: usize> {
    simd: L,
    sums: Block<L>,
    /// What the weights' imaginary parts give. Fewer columns than a block would otherwise wait
    /// for their own sums.
    apart: Block<L>,
}

impl<L: Lanes, const WIDTH: usize> Combination<L, WIDTH> {
    #[inline(always)]
    pub fn new(simd: L, sums: Block<L>) -> Self {
        let apart = Zeroable::zeroed();
        Self { simd, sums, apart }
    }

    #[inline(always)]
    pub fn add(&mut self, weight: Wide<L>, row: &Block<L>) {
        let (simd, [re, im]) = (self.simd, weight);
        for (c, &value) in row.iter().enumerate().take(WIDTH) {
            if WIDTH == BLOCK {
                self.sums[c] = add_product(simd, self.sums[c], weight, value);
                continue;
            }
            let (sum, apart) = (&mut self.sums[c], &mut self.apart[c]);
            sum[0] = simd.mul_add(re, value[0], sum[0]);
            apart[0] = simd.mul_add(im, value[0], apart[0]);
            sum[1] = simd.mul_add(re, value[1], sum[1]);
            apart[1] = simd.mul_add(im, value[1], apart[1]);
        }
    }

    #[inline(always)]
    pub fn add_all(&mut self, weights: &[Wide<L>], rows: &[Block<L>]) {
        for (&weight, row) in weights.iter().zip(rows) {
            self.add(weight, row);
        }
    }

    #[inline(always)]
    pub fn total(mut self) -> Block<L> {
        if WIDTH < BLOCK {
            for (sum, [re, im]) in self.sums.iter_mut().zip(self.apart).take(WIDTH) {
                *sum = [self.simd.sub(sum[0], im), self.simd.add(sum[1], re)];
            }
        }
        self.sums
    }
}

#[inline(always)]
pub fn zero<L: Lanes>() -> Wide<L> {
    Zeroable::zeroed()
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f64; 8]);

/// Reads a little of each cache line. Safe Rust has no prefetch.
#[inline(always)]
pub fn bring_to_cache<T: Pod>(values: &[T]) {
    let words = bytemuck::cast_slice::<_, u64>(values).iter();
    let one_a_line = words.step_by(size_of::<CacheLine>() / size_of::<u64>());
    std::hint::black_box(one_a_line.fold(0, |all, word| all ^ word));
}

/// A run of wide complex numbers, aligned so that no register straddles cache lines.
#[derive(Clone)]
pub struct Buffer {
    lines: Vec<CacheLine>,
    pub precision: Precision,
    lanes: usize,
    bytes: usize,
}

impl Buffer {
    pub fn zeros(precision: Precision, length: usize) -> Self {
        let lanes = precision.lanes();
        let bytes = length * 2 * lanes * precision.bytes();
        Self {
            lines: vec![Zeroable::zeroed(); bytes.div_ceil(size_of::<CacheLine>())],
            precision,
            lanes,
            bytes,
        }
    }

    #[inline(always)]
    pub fn cast<T: Pod>(&self) -> &[T] {
        bytemuck::cast_slice(&bytemuck::cast_slice::<_, u8>(&self.lines)[..self.bytes])
    }

    #[inline(always)]
    pub fn cast_mut<T: Pod>(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(
            &mut bytemuck::cast_slice_mut::<_, u8>(&mut self.lines)[..self.bytes],
        )
    }

    /// One lane of the number at `index`.
    #[inline(always)]
    pub fn get(&self, index: usize, lane: usize) -> Complex {
        let at = 2 * index * self.lanes + lane;
        with_real!(R = self.precision, {
            let parts = self.cast::<R>();
            widen([parts[at], parts[at + self.lanes]])
        })
    }

    #[inline(always)]
    pub fn set(&mut self, index: usize, lane: usize, value: Complex) {
        let (at, lanes) = (2 * index * self.lanes + lane, self.lanes);
        with_real!(R = self.precision, {
            let parts = self.cast_mut::<R>();
            [parts[at], parts[at + lanes]] = narrow(value);
        })
    }
}

/// One small matrix in each lane, stored in blocks of [`BLOCK`] columns.
#[derive(Clone)]
pub struct Waves {
    pub(super) buffer: Buffer,
    pub(super) rows: usize,
    pub(super) columns: usize,
}

impl Waves {
    pub fn zeros(precision: Precision, rows: usize, columns: usize) -> Self {
        Self {
            buffer: Buffer::zeros(precision, rows * columns.next_multiple_of(BLOCK)),
            rows,
            columns,
        }
    }

    /// For each lane, the rows `entry(lane, element, ..)` of the elements that are on.
    #[inline]
    pub fn gather(
        pack: &Pack,
        columns: usize,
        entry: impl Fn(usize, usize, usize) -> Complex,
    ) -> Self {
        let mut waves = Self::zeros(pack.precision, pack.size, columns);
        for column in 0..columns {
            for lane in 0..pack.members.len() {
                waves.set_column(
                    lane,
                    column,
                    pack.on(lane)
                        .iter()
                        .map(|&element| entry(lane, element, column)),
                );
            }
        }
        waves
    }

    /// Calls `visit(lane, element, column, value)` for the elements that are on.
    #[inline]
    pub fn scatter(
        &self,
        pack: &Pack,
        columns: usize,
        mut visit: impl FnMut(usize, usize, usize, Complex),
    ) {
        for column in 0..columns {
            for lane in 0..pack.members.len() {
                for (&element, value) in pack.on(lane).iter().zip(self.column(lane, column)) {
                    visit(lane, element, column, value);
                }
            }
        }
    }

    /// One lane's column, from the top.
    #[inline]
    pub fn column(&self, lane: usize, column: usize) -> impl Iterator<Item = Complex> {
        let first = self.index(0, column);
        (0..self.rows).map(move |row| self.buffer.get(first + row * BLOCK, lane))
    }

    /// Overwrites one lane's column, from the top.
    #[inline]
    pub fn set_column(
        &mut self,
        lane: usize,
        column: usize,
        values: impl Iterator<Item = Complex>,
    ) {
        let first = self.index(0, column);
        for (row, value) in (0..self.rows).zip(values) {
            self.buffer.set(first + row * BLOCK, lane, value);
        }
    }

    /// Each lane's matrix times its own factor.
    pub fn scaled(&self, factors: impl Iterator<Item = f64>) -> Self {
        let (mut scaled, lanes) = (self.clone(), self.buffer.lanes);
        with_real!(R = self.buffer.precision, {
            let factors: Vec<R> = factors.map(R::rounded).collect();
            for register in scaled.buffer.cast_mut::<R>().chunks_exact_mut(lanes) {
                (register.iter_mut().zip(&factors)).for_each(|(part, factor)| *part *= factor);
            }
        });
        scaled
    }

    pub(super) fn precision(&self) -> Precision {
        self.buffer.precision
    }

    pub(super) fn blocks(&self) -> usize {
        self.columns.div_ceil(BLOCK)
    }

    #[inline(always)]
    fn index(&self, row: usize, column: usize) -> usize {
        (column / BLOCK * self.rows + row) * BLOCK + column % BLOCK
    }
}
