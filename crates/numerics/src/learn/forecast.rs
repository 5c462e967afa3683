//! The accuracy that more sweeps would give, and the fewest that reach an aim.
//!
//! Fitting p unknowns to n values adds p / (n − p) of the noise to each prediction. A user's
//! error is that for the shared unknowns plus that for its own row, scaled to match the last fit.

use super::Setup;
use super::fit::UsableFit;
use crate::calibrate::Outlook;
use crate::linalg::geometric_root;

/// Informative configurations leave about this share of the error that counting gives.
const OWN_SCALE: f64 = 0.9;
/// A fit whose error is further than this from what counting gives says nothing about the next.
const SCALE_RANGE: (f64, f64) = (0.1, 100.0);
const SURE_SCALE: f64 = 3.0;

#[derive(Clone)]
pub struct Forecast {
    pub ceiling_db: f64,
    feeds: f64,
    probes: f64,
    own_unknowns: f64,
    own_scale: f64,
    shared_unknowns: f64,
    shared_values_in_a_sweep: f64,
    shared_scale: f64,
    /// After a fit to scarce data, its outlook and its sweeps. Counting unknowns does not hold there.
    scarcity: Option<(Outlook, usize)>,
}

impl Forecast {
    /// The forecast under which the fitted positions' `counts` give what the fit expects.
    pub fn new(setup: &Setup, ceiling_db: f64, fit: &UsableFit, counts: &[usize]) -> Self {
        let (unknowns, values) = setup.size().shared();
        let forecast = Self {
            ceiling_db,
            feeds: setup.sweep.feeds as f64,
            probes: setup.sweep.users as f64,
            own_unknowns: (setup.sweep.elements + setup.sweep.feeds) as f64,
            own_scale: OWN_SCALE,
            shared_unknowns: unknowns as f64,
            shared_values_in_a_sweep: values as f64,
            shared_scale: 1.0,
            scarcity: fit
                .scarcity
                .clone()
                .map(|outlook| (outlook, counts.iter().sum())),
        };
        if forecast.scarcity.is_some() {
            return forecast;
        }
        let with_scale = |scale| match unknowns {
            0 => Self {
                own_scale: scale,
                ..forecast.clone()
            },
            _ => Self {
                shared_scale: scale,
                ..forecast.clone()
            },
        };
        with_scale(geometric_root(SCALE_RANGE.0, SCALE_RANGE.1, |scale| {
            with_scale(scale).zeta_db(counts) <= fit.expected_zeta_db
        }))
    }

    /// Whether the error is far more than counting gives. It may then fall far faster, too.
    pub fn is_unsure(&self) -> bool {
        self.shared_scale > SURE_SCALE
    }

    pub fn zeta_db(&self, counts: &[usize]) -> f64 {
        if let Some((outlook, fitted)) = &self.scarcity {
            return outlook.zeta_db(counts.iter().sum::<usize>() as f64 / *fitted as f64);
        }
        let values = counts.iter().sum::<usize>() as f64 * self.shared_values_in_a_sweep;
        let spare =
            values - self.shared_unknowns - counts.len() as f64 * self.probes * self.own_unknowns;
        let shared = self.shared_scale * self.shared_unknowns / spare.max(1.0);
        let ratio = |&count: &usize| {
            let own = self.own_scale * self.own_unknowns
                / (count as f64 * self.feeds - self.own_unknowns).max(1.0);
            // A row is fitted to values that carry part of the shared error as well.
            (1.0 + shared + own * (1.0 + shared / 2.0)).sqrt().recip()
        };
        self.ceiling_db
            + 20.0 * (counts.iter().map(ratio).sum::<f64>() / counts.len() as f64).log10()
    }

    /// The first of `plans(0)` to `plans(most)`, which grow, that reaches `aim_db`; else the last.
    pub fn first_reaching(
        &self,
        aim_db: f64,
        most: usize,
        plans: impl Fn(usize) -> Vec<usize>,
    ) -> Vec<usize> {
        plans(first_true(most, |step| {
            self.zeta_db(&plans(step)) >= aim_db
        }))
    }
}

/// The least number for which the rising condition holds, or `most`.
pub fn first_true(most: usize, holds: impl Fn(usize) -> bool) -> usize {
    let (mut low, mut high) = (0, most);
    while low < high {
        let middle = low + (high - low) / 2;
        if holds(middle) {
            high = middle
        } else {
            low = middle + 1
        }
    }
    low
}
