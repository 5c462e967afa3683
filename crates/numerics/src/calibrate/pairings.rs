//! How often each two elements are on and off together. Their coupling shows only in the contrast
//! of all four cases.
//!
//! In sparse or dense configurations some pairs lack a case, though each element switches often enough.

use faer::Mat;

use super::prior::{Pair, Prior};
use super::records::Records;

/// A case that occurs no more often than this barely determines a coupling.
const RARE: usize = 1;
/// Guessed couplings are worth a warning if their share of all is this much of the model's error over
/// the signal. Resonances can make ten times as much of them.
const TELLING_SHARE: f64 = 0.03;

/// For each pair, the records in which both are on. The diagonal has each element's own.
pub struct Pairings {
    counts: Mat<usize>,
    /// All records, unless more states than two make up for any case but both on.
    records: Option<usize>,
}

impl Pairings {
    pub fn of(data: &Records) -> Self {
        let bits = u64::BITS as usize;
        let mut sets = vec![vec![0_u64; data.records.len().div_ceil(bits)]; data.elements];
        for (index, record) in data.records.iter().enumerate() {
            for (set, &is_on) in sets.iter_mut().zip(record.control.bits()) {
                set[index / bits] |= u64::from(is_on) << (index % bits);
            }
        }
        let mut counts = Mat::full(data.elements, data.elements, 0);
        for (i, j) in (0..data.elements).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let both = sets[i].iter().zip(&sets[j]);
            let count: u32 = both.map(|(one, other)| (one & other).count_ones()).sum();
            (counts[(i, j)], counts[(j, i)]) = (count as usize, count as usize);
        }
        Self {
            counts,
            records: (data.states == 2).then_some(data.records.len()),
        }
    }

    pub fn are_ever_on(&self, pair: Pair) -> bool {
        self.counts[pair] > 0
    }

    /// Those of elements that are on at times.
    fn pairs(&self) -> impl Iterator<Item = Pair> {
        let used = || (0..self.counts.nrows()).filter(|&m| self.are_ever_on((m, m)));
        used().flat_map(move |i| used().filter(move |&j| j > i).map(move |j| (i, j)))
    }

    /// The count of a pair's rarest case, and its name.
    fn rarest(&self, (i, j): Pair) -> (usize, &'static str) {
        let [both, first, second] = [(i, j), (i, i), (j, j)].map(|pair| self.counts[pair]);
        let others = self.records.into_iter().flat_map(|records| {
            [
                (records + both - first - second, "both off"),
                (first - both, "on and off, in that order"),
                (second - both, "off and on, in that order"),
            ]
        });
        others.fold((both, "both on"), |rarest, case| {
            if case.0 < rarest.0 { case } else { rarest }
        })
    }

    /// Whether some couplings are known far worse than the others.
    pub fn have_gaps(&self) -> bool {
        self.pairs().any(|pair| self.rarest(pair).0 <= RARE)
    }

    /// Names the pairs that lack a case, if their guessed couplings are much of `error_share`, which
    /// is the model's error over the signal.
    pub fn warning(&self, prior: &Prior, error_share: f64) -> Option<String> {
        let lacking: Vec<Pair> = (self.pairs().filter(|&pair| self.rarest(pair).0 == 0)).collect();
        let &(i, j) = lacking.first()?;
        let guessed: f64 = lacking.iter().map(|&pair| prior.variances[pair]).sum();
        let all: f64 = self.pairs().map(|pair| prior.variances[pair]).sum();
        (guessed > TELLING_SHARE * error_share * all).then(|| {
            format!(
                "elements {} and {} are never {}. The coupling of such pairs, {} in all, is a guess, so ζ \
                 may be several dB off: add random configurations with half of the elements on",
                i + 1,
                j + 1,
                self.rarest((i, j)).1,
                lacking.len()
            )
        })
    }
}
