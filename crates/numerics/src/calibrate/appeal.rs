//! A second hearing for the sweeps that a fit has left out.
//!
//! The robust loss lets a false minimum fit most sweeps down to the noise and give up the others,
//! which then pass for wrong: typically many of those in which one element is on. So the bench is
//! blamed for many sweeps only if no fit that heeds them does better. So it is for a single sweep
//! that may be the only one to show some coupling.

use super::attempt::Attempt;
use super::descent::{Effort, LUKEWARM};
use super::pairings::Pairings;
use crate::Result;

/// A fit is suspected if it leaves out this share of the sweeps, and this many.
const SUSPECT_SHARE: f64 = 0.04;
const LEAST_SUSPECT_SWEEPS: usize = 3;
/// For each appeal, the stride of a fresh start if it takes one, and the share of the sweeps that it heeds.
const APPEALS: [(Option<usize>, f64); 2] = [(None, 0.9), (Some(2), 0.97)];
/// The appeal for single sweeps heeds all.
const SINGLE_APPEAL: (Option<usize>, f64) = (None, 1.0 - 1e-9);

/// [`Attempt::settle`], and the appeals.
pub fn settle(attempt: &mut Attempt) -> Result<bool> {
    let mut is_global = attempt.settle()?;
    let sweeps = attempt.data.samples().len() as f64;
    let suspect = LEAST_SUSPECT_SWEEPS.max((SUSPECT_SHARE * sweeps) as usize);
    let has_gaps = Pairings::of(&attempt.records).have_gaps();
    let appeals = APPEALS.map(|appeal| (appeal, suspect)).into_iter();
    for ((start_stride, heeded_share), suspect) in
        appeals.chain(has_gaps.then_some((SINGLE_APPEAL, 1)))
    {
        let left_out = attempt.bench.unexplained_sweeps();
        // A scarce fit errs too unevenly for any other to do better.
        if left_out < suspect || attempt.records.is_scarce() {
            continue;
        }
        let effort = Effort {
            heeded_share,
            ..Effort::whole(LUKEWARM)
        };
        let mut other = attempt.reopened(start_stride, effort)?;
        let is_other_global = other.settle()?;
        attempt.progress.iterations = other.progress.iterations;
        if is_other_global && 3 * other.bench.unexplained_sweeps() < 2 * left_out {
            (*attempt, is_global) = (other, true);
        }
    }
    Ok(is_global)
}
