//! The passage between a table and the lanes, each of which has its own row and column of it.

use std::cell::Cell;

use super::precision::{Lanes, Precision, Real, kernel};
use super::wide::{BLOCK, Block, Wide, zero};
use super::{Pack, Table, Waves};

const MOST_LANES: usize = 16;

type Number<L> = [<L as Lanes>::Real; 2];

/// Runs `$body` for each place in a register. The compiler would leave a loop of sixteen rolled up,
/// and work out [`lane_at`] on every turn.
macro_rules! for_each_place {
    ($place:ident, $body:block) => {
        for_each_place!($place, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    ($place:ident, $body:block, $($number:literal)*) => {
        $(let $place: usize = $number; if $place < L::COUNT $body)*
    };
}

/// Row `i` of each lane's block of a table.
pub struct Rows<'a, L: Lanes, Entry> {
    simd: L,
    /// In the order of [`lane_at`].
    rows: [&'a [Entry]; MOST_LANES],
}

/// The lane of the complex number at `place`, when the processor's cheapest shuffle joins the parts.
#[inline(always)]
fn lane_at<L: Lanes>(simd: L, place: usize) -> usize {
    let mut lanes = zero::<L>();
    let numbers: &mut [L::Real] = bytemuck::cast_slice_mut(&mut lanes);
    for_each_place!(lane, {
        numbers[lane] = Real::rounded(lane as f64);
    });
    bytemuck::cast_slice::<_, L::Real>(&simd.join(lanes))[2 * place].into() as usize
}

impl<'a, L: Lanes, Entry> Rows<'a, L, Entry> {
    #[inline(always)]
    fn new(simd: L, elements: &[u32], values: &'a [Entry], stride: usize) -> Self {
        let mut rows = [&values[..0]; MOST_LANES];
        for_each_place!(place, {
            rows[place] = &values[elements[lane_at(simd, place)] as usize * stride..][..stride];
        });
        Self { simd, rows }
    }
}

impl<'a, L: Lanes> Rows<'a, L, Number<L>> {
    #[inline(always)]
    pub fn reading(simd: L, pack: &Pack, table: &'a Table, i: usize) -> Self {
        Self::new(simd, pack.row::<L>(i), table.entries(), table.stride)
    }

    /// The entry in each lane's own column.
    #[inline(always)]
    pub fn get(&self, columns: &[u32]) -> Wide<L> {
        let mut joined = zero::<L>();
        let entries: &mut [Number<L>] = bytemuck::cast_slice_mut(&mut joined);
        for_each_place!(place, {
            entries[place] = self.rows[place][columns[lane_at(self.simd, place)] as usize];
        });
        self.simd.part(joined)
    }

    /// The same run of columns in each lane.
    #[inline(always)]
    fn get_block(&self, first: usize) -> Block<L> {
        let mut block = [zero::<L>(); BLOCK];
        let entries: &mut [Number<L>] = bytemuck::cast_slice_mut(&mut block);
        for_each_place!(place, {
            for (c, &entry) in self.rows[place][first..][..BLOCK].iter().enumerate() {
                entries[c * L::COUNT + place] = entry;
            }
        });
        for value in &mut block {
            *value = self.simd.part(*value);
        }
        block
    }
}

impl<'a, L: Lanes> Rows<'a, L, Cell<Number<L>>> {
    /// Cells, because lanes can have the same row.
    #[inline(always)]
    pub fn summing(simd: L, pack: &Pack, table: &'a mut Table, i: usize) -> Self {
        let stride = table.stride;
        let cells = Cell::from_mut(table.entries_mut()).as_slice_of_cells();
        Self::new(simd, pack.row::<L>(i), cells, stride)
    }

    /// Adds to the entry in each lane's own column.
    #[inline(always)]
    pub fn add(&self, columns: &[u32], value: Wide<L>) {
        let joined = self.simd.join(value);
        let terms: &[Number<L>] = bytemuck::cast_slice(&joined);
        for_each_place!(place, {
            let column = columns[lane_at(self.simd, place)] as usize;
            add_to(&self.rows[place][column], terms[place]);
        });
    }

    /// Adds to the same run of columns in each lane.
    #[inline(always)]
    fn add_block(&self, first: usize, block: Block<L>) {
        let mut joined = block;
        for value in &mut joined {
            *value = self.simd.join(*value);
        }
        let terms: &[Number<L>] = bytemuck::cast_slice(&joined);
        for_each_place!(place, {
            for (c, entry) in self.rows[place][first..][..BLOCK].iter().enumerate() {
                add_to(entry, terms[c * L::COUNT + place]);
            }
        });
    }
}

#[inline(always)]
fn add_to<R: Real>(entry: &Cell<[R; 2]>, term: [R; 2]) {
    let [re, im] = entry.get();
    entry.set([re + term[0], im + term[1]]);
}

/// Copies the first entries of row `i` of each lane's block of `table` to `out`.
#[inline(always)]
pub fn gather_row<'a, L: Lanes>(
    simd: L,
    pack: &Pack,
    table: &Table,
    i: usize,
    out: impl Iterator<Item = &'a mut Wide<L>>,
) {
    let rows = Rows::reading(simd, pack, table, i);
    for (entry, columns) in out.zip(pack.rows::<L>()) {
        *entry = rows.get(columns);
    }
}

/// The reverse: adds `row` to the first entries of row `i` of each lane's block of `sum`, and uses it up.
#[inline(always)]
pub fn add_row<L: Lanes>(simd: L, pack: &Pack, i: usize, row: &mut [Wide<L>], sum: &mut Table) {
    for entry in row.iter_mut() {
        *entry = simd.join(*entry);
    }
    let (stride, entries) = (sum.stride, sum.entries_mut::<L::Real>());
    for_each_place!(place, {
        let on = &pack.on[lane_at(simd, place) * pack.size..][..=i];
        let targets = &mut entries[on[i] * stride..][..stride];
        for (&column, joined) in on.iter().zip(&*row) {
            let [re, im] = bytemuck::cast_slice::<_, Number<L>>(joined)[place];
            let target = &mut targets[column];
            target[0] = target[0] + re;
            target[1] = target[1] + im;
        }
    });
}

kernel! {
    /// Each lane's rows of `table`, for the elements that are on.
    pub fn select_rows(pack: &Pack, table: &Table) -> Waves
        = select_rows_in in pack.precision
}

#[inline(always)]
fn select_rows_in<L: Lanes>(simd: L, pack: &Pack, table: &Table) -> Waves {
    let mut waves = Waves::zeros(pack.precision, pack.size, table.columns());
    let blocks = waves.buffer.cast_mut::<Block<L>>();
    for i in 0..pack.size {
        let rows = Rows::reading(simd, pack, table, i);
        for block in 0..table.columns().div_ceil(BLOCK) {
            blocks[block * pack.size + i] = rows.get_block(block * BLOCK);
        }
    }
    waves
}

kernel! {
    /// Adds each lane's waves to the rows of its elements in `sum`, from column `first` on, which is
    /// a multiple of [`BLOCK`].
    pub fn add_rows(pack: &Pack, waves: &Waves, sum: &mut Table, first: usize)
        = add_rows_in in pack.precision
}

#[inline(always)]
fn add_rows_in<L: Lanes>(simd: L, pack: &Pack, waves: &Waves, sum: &mut Table, first: usize) {
    let blocks = waves.buffer.cast::<Block<L>>();
    for i in 0..pack.size {
        let rows = Rows::summing(simd, pack, sum, i);
        for block in 0..waves.blocks() {
            rows.add_block(first + block * BLOCK, blocks[block * pack.size + i]);
        }
    }
}

/// For each lane, its own choice among the columns of a table.
pub struct Columns {
    count: usize,
    /// Column by column, with the lanes side by side.
    across: Vec<u32>,
}

impl Columns {
    /// Lanes that choose fewer than `count` get the table's `blank` column for the rest.
    pub fn new(
        precision: Precision,
        count: usize,
        blank: usize,
        choices: impl Iterator<Item = impl Iterator<Item = usize>>,
    ) -> Self {
        let lanes = precision.lanes();
        let mut across = vec![blank as u32; count * lanes];
        for (lane, chosen) in choices.enumerate() {
            (chosen.enumerate()).for_each(|(c, column)| across[c * lanes + lane] = column as u32);
        }
        Self { count, across }
    }
}

kernel! {
    /// Each lane's `columns` of `table`, for the elements that are on.
    pub fn select_entries(pack: &Pack, columns: &Columns, table: &Table) -> Waves
        = select_entries_in in pack.precision
}

#[inline(always)]
fn select_entries_in<L: Lanes>(simd: L, pack: &Pack, columns: &Columns, table: &Table) -> Waves {
    let mut waves = Waves::zeros(pack.precision, pack.size, columns.count);
    let blocks = waves.buffer.cast_mut::<Block<L>>();
    for i in 0..pack.size {
        let rows = Rows::reading(simd, pack, table, i);
        for (c, chosen) in columns.across.chunks_exact(L::COUNT).enumerate() {
            blocks[c / BLOCK * pack.size + i][c % BLOCK] = rows.get(chosen);
        }
    }
    waves
}

kernel! {
    /// Adds each lane's waves to its `columns` of `sum`, in the rows of its elements.
    pub fn add_entries(pack: &Pack, columns: &Columns, waves: &Waves, sum: &mut Table)
        = add_entries_in in pack.precision
}

#[inline(always)]
fn add_entries_in<L: Lanes>(
    simd: L,
    pack: &Pack,
    columns: &Columns,
    waves: &Waves,
    sum: &mut Table,
) {
    let blocks = waves.buffer.cast::<Block<L>>();
    for i in 0..pack.size {
        let rows = Rows::summing(simd, pack, sum, i);
        for (c, chosen) in columns.across.chunks_exact(L::COUNT).enumerate() {
            rows.add(chosen, blocks[c / BLOCK * pack.size + i][c % BLOCK]);
        }
    }
}
