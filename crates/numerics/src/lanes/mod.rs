//! Small linear systems solved side by side, one configuration in each SIMD lane.
//!
//! With α = 0 and β = 1, Ω is (I − Γ_SS)⁻¹ on the set S of elements that are on, and zero
//! elsewhere. With more states, the inverse loads stand in place of I. Such systems are too small for a blocked library routine to run near peak, but
//! there are thousands of them. A [`Pack`] holds as many as a vector register has lanes, and
//! every kernel here is the textbook scalar loop on those registers.

mod factor;
mod precision;
mod products;
mod rows;
mod sparse;
mod table;
#[cfg(test)]
mod tests;
mod wide;

use rayon::prelude::*;

pub use factor::Factors;
pub use precision::Precision;
pub use products::{add_lower_product, add_outer, add_outer_by_state, cross, mix};
pub use rows::{Columns, add_entries, add_rows, select_entries, select_rows};
pub use sparse::{Strip, WideRows, sparse_product, strip_times};
pub use table::Table;
pub use wide::Waves;

use crate::model::Control;
use precision::Lanes;

/// The widest registers that this processor has. The tests choose each width in turn.
#[cfg(not(test))]
#[inline(always)]
fn instruction_set() -> pulp::Arch {
    pulp::Arch::new()
}
#[cfg(test)]
use tests::instruction_set;

/// The configurations that share the lanes of one register.
pub struct Pack {
    pub precision: Precision,
    /// Each lane's index into the list that the packs were made from.
    pub members: Vec<usize>,
    /// The size of the systems: the most elements that are on in any lane.
    pub size: usize,
    /// Each lane's elements, ascending, padded to `size` with the blank element of a [`Table`].
    on: Vec<usize>,
    /// Their states, laid out alike.
    states: Vec<u8>,
    counts: Vec<usize>,
    /// The same elements row by row, with the lanes side by side.
    across: Vec<u32>,
}

impl Pack {
    /// Packs the configurations, those of similar size together so that little is padding.
    pub fn all<'a>(
        precision: Precision,
        controls: impl IntoIterator<Item = &'a Control>,
    ) -> Vec<Self> {
        let controls: Vec<&Control> = controls.into_iter().collect();
        let blank = controls.first().map_or(0, |control| control.elements());
        let count = |control: &Control| control.bits().iter().map(|&on| usize::from(on)).sum();
        let mut order: Vec<(usize, usize)> = controls.iter().copied().map(count).zip(0..).collect();
        order.sort_unstable();
        let lanes = precision.lanes();
        let pack = |chosen: &[(usize, usize)]| {
            let (counts, members): (Vec<usize>, Vec<usize>) = chosen.iter().copied().unzip();
            let size = counts[counts.len() - 1];
            let mut pack = Self {
                precision,
                on: vec![blank; size * lanes],
                states: vec![0; size * lanes],
                across: vec![blank as u32; size * lanes],
                members,
                size,
                counts,
            };
            let mut list = vec![0; blank + 1];
            for (lane, &(_, member)) in chosen.iter().enumerate() {
                // Without a branch, which random bits would mislead half of the time.
                let mut length = 0;
                for (element, &is_on) in controls[member].bits().iter().enumerate() {
                    list[length] = element;
                    length += usize::from(is_on);
                }
                for (i, &element) in list[..length].iter().enumerate() {
                    pack.on[lane * size + i] = element;
                    pack.across[i * lanes + lane] = element as u32;
                    pack.states[lane * size + i] = controls[member].state(element);
                }
            }
            pack
        };
        order.chunks(lanes).map(pack).collect()
    }

    /// The elements that are on in a lane.
    #[inline]
    pub fn on(&self, lane: usize) -> &[usize] {
        &self.on[lane * self.size..][..self.counts[lane]]
    }

    /// The same, each with its state.
    #[inline]
    pub fn states(&self, lane: usize) -> impl Iterator<Item = (usize, usize)> {
        let states = self.states[lane * self.size..].iter();
        self.on(lane)
            .iter()
            .copied()
            .zip(states.map(|&state| state.into()))
    }

    /// The lanes that have a row `i`, each with that row's element and state.
    #[inline(always)]
    fn row_states(&self, i: usize) -> impl Iterator<Item = (usize, (usize, usize))> {
        let lanes = (0..self.members.len()).filter(move |&lane| i < self.counts[lane]);
        lanes
            .map(move |lane| (lane, lane * self.size + i))
            .map(|(lane, at)| (lane, (self.on[at], self.states[at].into())))
    }

    /// Each lane's element in row `i`.
    #[inline(always)]
    fn row<L: Lanes>(&self, i: usize) -> &[u32] {
        &self.across[i * L::COUNT..][..L::COUNT]
    }

    #[inline(always)]
    fn rows<L: Lanes>(&self) -> std::slice::ChunksExact<'_, u32> {
        self.across.chunks_exact(L::COUNT)
    }
}

/// Sums over `count` items on all threads. The split is fixed, so the rounding is repeatable.
pub fn sum_over<Sum: Send, Failure: Send>(
    count: usize,
    zero: impl Fn() -> Sum + Sync,
    add: impl Fn(&mut Sum, usize) -> Result<(), Failure> + Sync,
    merge: impl Fn(&mut Sum, Sum),
) -> Result<Sum, Failure> {
    let parts = rayon::current_num_threads().min(count / 2).max(1);
    let sums: Vec<Result<Sum, Failure>> = (0..parts)
        .into_par_iter()
        .map(|part| {
            let mut sum = zero();
            (part..count)
                .step_by(parts)
                .try_for_each(|item| add(&mut sum, item))?;
            Ok(sum)
        })
        .collect();
    let mut sums = sums.into_iter();
    let mut total = sums.next().expect("there is at least one part")?;
    for sum in sums {
        merge(&mut total, sum?);
    }
    Ok(total)
}
