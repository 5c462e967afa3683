//! The configurations of one batch: sparse ones to start from, chosen ones once there is a model,
//! and the checks.

use super::{Learner, Setup, Step, design};
use crate::Result;
use crate::counts::Unknowns;
use crate::model::Control;

/// Sparse configurations tell little, so at first one in this many is from the ladder.
const SWEEPS_FOR_EACH_OF_THE_LADDER: usize = 5;
/// One failed fit is expected of a frugal first try. This many point to a nearly lossless antenna.
const FAILURES_BEFORE_A_FULL_LADDER: usize = 2;
/// One feed has no R − Rᵀ to show the noise. So many repeats give it to about 1 dB.
const REPEATS_OF_ONE_FEED: usize = 32;
/// Keeps the check series apart from the series that are fitted.
const CHECK_SERIES: u64 = 1 << 62;

impl Learner {
    /// `size` configurations for a position, with its checks if it is new.
    pub(super) fn batch(&self, position: usize, size: usize) -> Result<Step> {
        let setup = &self.setup;
        let is_new = self.counts(&self.data)[position] == 0;
        let checks: Vec<Control> = check_controls(setup, position).filter(|_| is_new).collect();
        let size = size.saturating_sub(checks.len());
        let seed = self.batch_seed();
        let model = (self.base.as_ref().map(|(fit, ..)| &fit.model))
            .or(setup.known.as_ref().filter(|known| known.b.is_some()));
        let mut controls = match model {
            Some(model) if self.failures == 0 => {
                let aim = design::Aim::of(self.size, setup.sweep.elements);
                // What the users share is learned at any position, and a user's row only at its own.
                let is_shared = self.size.unknowns == Unknowns::Antenna;
                let samples = self.data.samples().iter();
                let known =
                    samples.filter(|sample| is_shared || self.position_of(sample) == position);
                let known = known
                    .map(|sample| sample.control.clone())
                    .chain(checks.clone());
                design::informative(model, size, aim, known.collect(), seed, &setup.cancel)?
            }
            None if self.size.unknowns == Unknowns::Antenna => self.sparse(size, seed),
            _ => Vec::new(),
        };
        controls.extend((controls.len()..size).map(|index| setup.random_control(seed, index)));
        // Between fitted sweeps, a check finds the gains of a drifting bench known.
        let count = checks.len();
        for (index, check) in checks.into_iter().enumerate().rev() {
            controls.insert(size * (2 * index + 1) / (2 * count), check);
        }
        Ok(Step::Measure { position, controls })
    }

    /// Configurations such as ζ is defined on, for a position that has its checks.
    pub(super) fn random_batch(&self, position: usize, size: usize) -> Step {
        let controls = (0..size).map(|index| self.setup.random_control(self.batch_seed(), index));
        Step::Measure {
            position,
            controls: controls.collect(),
        }
    }

    fn batch_seed(&self) -> u64 {
        (self.setup.seed).wrapping_add((self.data.samples().len() as u64 + 1) << 32)
    }

    /// Up to `size` configurations that lead a first fit into the right minimum.
    fn sparse(&self, size: usize, seed: u64) -> Vec<Control> {
        let ladder = |count| {
            ladder(
                self.setup.sweep.elements,
                self.setup.sweep.states,
                count,
                seed,
            )
        };
        if !self.size.has_few_feeds() {
            return match self.failures < FAILURES_BEFORE_A_FULL_LADDER {
                true => ladder(size / SWEEPS_FOR_EACH_OF_THE_LADDER),
                false => ladder(size),
            };
        }
        // The climbing half alone, from a fifth of the elements on. Sparser ones tell too little.
        let skipped = size / 2;
        let mut climb = ladder(2 * (skipped + size))[skipped..][..size].to_vec();
        if self.setup.sweep.feeds == 1 && self.data.samples().is_empty() {
            let (pairs, _) = climb.as_chunks_mut();
            for [first, second] in pairs.iter_mut().take(REPEATS_OF_ONE_FEED) {
                second.clone_from(first);
            }
        }
        climb
    }
}

pub fn check_controls(setup: &Setup, position: usize) -> impl Iterator<Item = Control> {
    let checks = setup.size().checks();
    (position * checks..(position + 1) * checks)
        .map(move |index| setup.random_control(setup.seed ^ CHECK_SERIES, index))
}

/// `count` configurations whose share of elements that are not in state 0 climbs from a tenth of
/// that in random ones. The second half are random ones, where a sweep tells the most.
pub fn ladder(elements: usize, states: usize, count: usize, seed: u64) -> Vec<Control> {
    let over_half = 2.0 - 2.0 / states as f64;
    let density = |index: usize| (0.05 + 0.9 * index as f64 / count as f64).min(0.5) * over_half;
    (0..count)
        .map(|index| Control::random_at(elements, states, density(index), seed, index as u64))
        .collect()
}
