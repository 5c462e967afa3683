//! The entries of Ω as the regressors of RBF, and their products.
//!
//! An entry is zero unless both of its elements are on. The entries of one row of Ω share one
//! element, so their products with another entry need an eighth of the random configurations.

use std::sync::OnceLock;

use faer::MatMut;
use faer::reborrow::ReborrowMut;
use rayon::prelude::*;

use super::gram::Entry;
use super::groups::Group;
use super::problem::Direct;
use crate::lanes::{Pack, Strip, WideRows, sparse_product, strip_times};
use crate::linalg::{Dense, add_product, product};
use crate::model::Complex;
use crate::model::predict::singular;
use crate::omega::Omegas;
use crate::{Cancel, Result};

/// Configurations whose Ω are in memory at once: enough that the Gram matrix is seldom read.
pub const CONFIGURATIONS_AT_ONCE: usize = 160 * Strip::ROWS;

/// X, with a row for each configuration of a group and a column for each pair.
pub struct Regressors<'a> {
    group: &'a Group,
    /// The entries (i, j ≤ i) in ascending order.
    pairs: &'a [(usize, usize)],
    /// What α ≠ 0 adds to each, as a row.
    constants: Option<Dense>,
    /// The strips, once computed, if all fit into memory at once.
    kept: OnceLock<Vec<Strip>>,
    cancel: &'a Cancel,
}

/// Xᴴ·E, for what some coefficients leave of the data.
pub struct Overlaps {
    /// A column for each user and feed.
    pub drive: Dense,
    /// That of E.
    pub energy: f64,
    /// The sums of the regressors without their constants, as a row.
    sums: Dense,
}

impl<'a> Regressors<'a> {
    pub fn new(
        group: &'a Group,
        direct: &Direct,
        pairs: &'a [(usize, usize)],
        cancel: &'a Cancel,
    ) -> Self {
        let constants = match direct {
            Direct::Known(Some(core)) => Some(Dense::from_fn(1, pairs.len(), |_, p| {
                core[(pairs[p].1, pairs[p].0)]
            })),
            _ => None,
        };
        Self {
            group,
            pairs,
            constants,
            kept: OnceLock::new(),
            cancel,
        }
    }

    pub fn count(&self) -> usize {
        self.pairs.len()
    }

    /// Calls `visit` with runs of strips, and with the packs that each was made from.
    fn for_strips(&self, mut visit: impl FnMut(&[Strip], &[&[Pack]]) -> Result<()>) -> Result<()> {
        let omegas = &self.group.omegas;
        let (elements, lanes) = (omegas.coupling.elements, omegas.packs[0].members.len());
        let mut places = vec![None; elements * elements];
        for (place, &(i, j)) in self.pairs.iter().enumerate() {
            places[j * elements + i] = Some(place);
        }
        for packs in omegas.packs.chunks(CONFIGURATIONS_AT_ONCE / lanes) {
            let parts: Vec<&[Pack]> = packs.chunks(Strip::ROWS / lanes).collect();
            if let Some(strips) = self.kept.get() {
                return visit(strips, &parts);
            }
            let strips: Vec<Strip> = (parts.par_iter())
                .map(|packs| regressors(omegas, packs, self.pairs, &places))
                .collect::<Result<_>>()?;
            visit(&strips, &parts)?;
            if packs.len() == omegas.packs.len() {
                self.kept.get_or_init(|| strips);
            }
        }
        Ok(())
    }

    /// Adds Xᴴ·X to the lower triangle of `gram`, and gives the overlaps with the data.
    pub fn add_gram<T: Entry>(&self, mut gram: MatMut<T>) -> Result<Overlaps> {
        let overlaps = self.overlaps_and(None, |strips| {
            let (mut tasks, mut rest, mut first) = (Vec::new(), gram.rb_mut(), 0);
            for row in self.pairs.chunk_by(|one, other| one.0 == other.0) {
                let (panel, end);
                ((panel, rest), end) = (rest.split_at_row_mut(row.len()), first + row.len());
                tasks.push((panel.subcols_mut(0, end), first..end));
                first = end;
            }
            // The longest first, so that the threads end together.
            (tasks.into_iter().rev().par_bridge()).try_for_each(|(panel, columns)| {
                (self.cancel.check()).map(|()| add_sparse_product(panel, strips, columns, strips))
            })
        })?;
        let (count, sums) = (self.group.omegas.count() as f64, overlaps.sums.row(0));
        if let Some(constants) = self.constants.as_ref().map(|row| row.row(0)) {
            for q in 0..self.count() {
                let shifted_sum = sums[q] + constants[q] * count;
                for (p, entry) in gram.rb_mut().col_mut(q).iter_mut().enumerate().skip(q) {
                    entry.add(constants[p].conj() * shifted_sum + sums[p].conj() * constants[q]);
                }
            }
        }
        Ok(overlaps)
    }

    pub fn overlaps(&self, coefficients: &Dense) -> Result<Overlaps> {
        self.overlaps_and(Some(coefficients), |_| Ok(()))
    }

    /// `also` gets each run of strips, so that it need not compute them again.
    fn overlaps_and(
        &self,
        coefficients: Option<&Dense>,
        mut also: impl FnMut(&[Strip]) -> Result<()>,
    ) -> Result<Overlaps> {
        let (group, feeds) = (self.group, self.group.feeds());
        let entries = group.users.len() * feeds;
        let level = match self.constants.as_ref().zip(coefficients) {
            Some((constants, coefficients)) => product(constants.as_ref(), coefficients.as_ref()),
            None => Dense::zeros(1, entries),
        };
        let coefficients = coefficients.map(WideRows::of);
        let left_by = |(strip, packs): (&Strip, &&[Pack])| {
            let members: Vec<usize> = members(packs).collect();
            let fitted = coefficients.as_ref().map(|rows| strip_times(strip, rows));
            Dense::from_fn(members.len(), entries, |row, entry| {
                group.y[(entry / feeds, members[row] * feeds + entry % feeds)]
                    - level[(0, entry)]
                    - fitted
                        .as_ref()
                        .map_or(Complex::ZERO, |fitted| fitted[(row, entry)])
            })
        };
        // Eᴴ·X, with a column of ones beside E to give the sums of the regressors.
        let mut products = Dense::zeros(entries + 1, self.count());
        let (mut energy, mut totals) = (0.0, Dense::zeros(1, entries));
        self.for_strips(|strips, parts| {
            let left: Vec<Dense> = strips.par_iter().zip(parts).map(left_by).collect();
            for values in &left {
                energy += crate::linalg::energy(values);
                (0..entries).for_each(|entry| totals[(0, entry)] += values.col(entry).sum());
            }
            let left: Vec<Strip> = left.iter().map(beside_ones).collect();
            let (upper, lower) = products.split_at_row_mut(entries / 2);
            rayon::join(
                || add_sparse_product(upper, &left, 0..entries / 2, strips),
                || add_sparse_product(lower, &left, entries / 2..entries + 1, strips),
            );
            also(strips)
        })?;
        let mut drive = products.subrows(0, entries).adjoint().to_owned();
        if let Some(constants) = &self.constants {
            add_product(drive.as_mut(), constants.adjoint(), totals.as_ref());
        }
        let sums = products.subrows(entries, 1).to_owned();
        Ok(Overlaps {
            drive,
            energy,
            sums,
        })
    }
}

fn add_sparse_product<T: Entry>(
    mut sum: MatMut<T>,
    left: &[Strip],
    columns: std::ops::Range<usize>,
    right: &[Strip],
) {
    let width = sum.ncols();
    let mut add = |column: usize, first: usize, values: &[Complex]| {
        let entries = sum
            .rb_mut()
            .col_mut(column)
            .subrows_mut(first, values.len());
        (entries.iter_mut().zip(values)).for_each(|(entry, &value)| entry.add(value));
    };
    sparse_product(T::PRECISION, left, columns, right, width, &mut add);
}

fn members(packs: &[Pack]) -> impl Iterator<Item = usize> {
    packs.iter().flat_map(|pack| &pack.members).copied()
}

/// A row for each configuration, and a column for each pair. `places` are their numbers, by j and i.
fn regressors(
    omegas: &Omegas,
    packs: &[Pack],
    pairs: &[(usize, usize)],
    places: &[Option<usize>],
) -> Result<Strip> {
    let elements = omegas.coupling.elements;
    let mut rows_on = vec![0; elements];
    for (row, member) in members(packs).enumerate() {
        (omegas.controls[member].on()).for_each(|element| rows_on[element] |= 1 << row);
    }
    let mut strip = Strip::new(pairs.iter().map(|&(i, j)| rows_on[i] & rows_on[j]));
    for pack in packs {
        let omega = (omegas.coupling.factors(pack))
            .map_err(|member| singular(&omegas.controls[member]))?
            .lower_inverse(pack.size);
        for lane in 0..pack.members.len() {
            let on = pack.on(lane);
            for (column, j) in on.iter().enumerate() {
                for (i, value) in on.iter().zip(omega.column(lane, column)).skip(column) {
                    if let Some(place) = places[j * elements + i] {
                        strip.push(place, value);
                    }
                }
            }
        }
    }
    Ok(strip)
}

fn beside_ones(values: &Dense) -> Strip {
    let all_rows = u64::MAX >> (Strip::ROWS - values.nrows());
    let mut strip = Strip::new(std::iter::repeat_n(all_rows, values.ncols() + 1));
    for row in values.row_iter() {
        for (column, &value) in row.iter().chain([&Complex::ONE]).enumerate() {
            strip.push(column, value);
        }
    }
    strip
}
