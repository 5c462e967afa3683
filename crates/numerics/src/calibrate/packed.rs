//! Records in SIMD lanes, and the passage of values between the lanes and S.

use std::collections::HashMap;

use super::records::{Record, Records, Side};
use crate::lanes::{Columns, Pack, Precision, Table, Waves};
use crate::linalg::Dense;
use crate::model::Complex;

pub struct Packed<'a> {
    pub data: &'a Records,
    pub precision: Precision,
    pub packs: Vec<Pack>,
    /// The most ports that a record has, by side.
    widths: [usize; 2],
    /// Each pack's ports, by side.
    ports: Vec<[Columns; 2]>,
    /// The entries that records measure, as if in the first lane, and each record's place among those lists.
    layouts: (Vec<Vec<Entry>>, Vec<usize>),
    /// For each pack.
    pub measured: Vec<Blocks>,
}

/// A matrix of receivers by sources for each lane, lane after lane and column after column.
pub type Blocks = Vec<Complex>;

/// One measured value.
#[derive(Clone, Copy)]
pub struct Entry {
    pub member: usize,
    /// Its place in the blocks.
    pub at: usize,
    /// That of its mirror image, where the blocks are square.
    pub mirror: usize,
    /// Its place in S.
    pub ports: (usize, usize),
}

fn layout(data: &Records, record: &Record, receivers: usize) -> Vec<Entry> {
    let mut entries = Vec::new();
    for (q, source) in data.ports(record, Side::Sources).enumerate() {
        for (p, receiver) in data.ports(record, Side::Receivers).enumerate() {
            entries.extend(data.measured(record, receiver, source).map(|_| Entry {
                member: 0,
                at: q * receivers + p,
                mirror: p * receivers + q,
                ports: (receiver, source),
            }));
        }
    }
    entries
}

impl<'a> Packed<'a> {
    pub fn new(data: &'a Records, precision: Precision) -> Self {
        let sides = [Side::Sources, Side::Receivers];
        let widths = sides.map(|side| {
            let widths = (data.records.iter()).map(|record| data.ports(record, side).count());
            widths.max().unwrap_or(0)
        });
        let packs = Pack::all(precision, data.records.iter().map(|record| &record.control));
        let columns = |pack: &Pack, side: Side| {
            let of_lane = |&member: &usize| {
                (data.ports(&data.records[member], side)).map(|port| port - data.elements)
            };
            let (count, blank) = (widths[side as usize], data.size() - data.elements);
            Columns::new(precision, count, blank, pack.members.iter().map(of_lane))
        };
        let (mut layouts, mut places) = (Vec::new(), HashMap::new());
        let place = |record: &Record| {
            let kind = (record.users.clone(), record.r.is_some());
            *places.entry(kind).or_insert_with(|| {
                layouts.push(layout(data, record, widths[1]));
                layouts.len() - 1
            })
        };
        let layout_of = data.records.iter().map(place).collect();
        let mut packed = Self {
            data,
            precision,
            ports: (packs
                .iter()
                .map(|pack| sides.map(|side| columns(pack, side))))
            .collect(),
            packs,
            widths,
            layouts: (layouts, layout_of),
            measured: Vec::new(),
        };
        let measured = |pack: &Pack| {
            let mut blocks = vec![Complex::ZERO; pack.members.len() * packed.block_size()];
            packed.for_measured(
                pack,
                |Entry {
                     member, at, ports, ..
                 }| {
                    blocks[at] =
                        (data.measured(&data.records[member], ports.0, ports.1)).unwrap_or_default()
                },
            );
            blocks
        };
        packed.measured = packed.packs.iter().map(measured).collect();
        packed
    }

    fn block_size(&self) -> usize {
        self.widths[0] * self.widths[1]
    }

    /// Each record's sum of squares.
    pub fn energies(&self, blocks: &[Blocks]) -> Vec<f64> {
        let mut energies = vec![0.0; self.data.records.len()];
        for (pack, blocks) in self.packs.iter().zip(blocks) {
            for (&member, block) in pack.members.iter().zip(blocks.chunks(self.block_size())) {
                energies[member] = block.iter().map(Complex::norm_sqr).sum();
            }
        }
        energies
    }

    /// The block of a matrix like S between the elements and the ports.
    pub fn port_table(&self, matrix: &Dense) -> Table {
        Table::of(
            self.precision,
            matrix.split_at(self.data.elements, self.data.elements).1,
        )
    }

    /// The columns of a [`Self::port_table`] that belong to each lane of a pack.
    pub fn ports(&self, pack_index: usize, side: Side) -> &Columns {
        &self.ports[pack_index][side as usize]
    }

    pub fn blocks(&self, pack: &Pack, waves: &Waves) -> Blocks {
        let mut blocks = Vec::with_capacity(pack.members.len() * self.block_size());
        for lane in 0..pack.members.len() {
            (0..self.widths[0]).for_each(|column| blocks.extend(waves.column(lane, column)));
        }
        blocks
    }

    /// The blocks in lanes again, with a column for each port of `side`.
    pub fn in_lanes(&self, side: Side, blocks: &Blocks) -> Waves {
        let [sources, receivers] = self.widths;
        let (rows, columns, column_step, row_step) = match side {
            Side::Sources => (receivers, sources, receivers, 1),
            Side::Receivers => (sources, receivers, 1, receivers),
        };
        let mut waves = Waves::zeros(self.precision, rows, columns);
        for (lane, block) in blocks.chunks(self.block_size()).enumerate() {
            for column in 0..columns {
                let values = (0..rows).map(|row| block[column * column_step + row * row_step]);
                waves.set_column(lane, column, values);
            }
        }
        waves
    }

    /// Calls `visit(lane, column, index in S)` for each lane's ports.
    #[inline]
    pub fn for_ports(&self, pack: &Pack, side: Side, mut visit: impl FnMut(usize, usize, usize)) {
        for (lane, &member) in pack.members.iter().enumerate() {
            let ports = self.data.ports(&self.data.records[member], side);
            (ports.enumerate()).for_each(|(column, port)| visit(lane, column, port));
        }
    }

    #[inline]
    pub fn for_measured(&self, pack: &Pack, mut visit: impl FnMut(Entry)) {
        let (layouts, layout_of) = &self.layouts;
        for (lane, &member) in pack.members.iter().enumerate() {
            let first = lane * self.block_size();
            for entry in &layouts[layout_of[member]] {
                visit(Entry {
                    member,
                    at: first + entry.at,
                    mirror: first + entry.mirror,
                    ports: entry.ports,
                });
            }
        }
    }
}
