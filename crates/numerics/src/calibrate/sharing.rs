//! The prior that draws each element's loads towards those of the others, as far as the data allows.
//!
//! An element's gauge can put three of its loads anywhere. Only the others can differ from element
//! to element, and how much they do is learned by maximising the evidence.

use super::network::{Network, Regauge};
use crate::linalg::{Dense, gaussian};
use crate::model::Complex;

/// The prior leaves the loads at least this share of the variance of their noise, so that
/// differences can grow again once the fit shows them.
const LEAST_VARIANCE_SHARE: f64 = 0.03;
const VARIANCE_ITERATIONS: usize = 8;
/// A longer change of an element's gauge is made only if it leaves less than this share of the
/// loads' energy unmatched. With a stuck bit, the gauge would otherwise run off to where rounding
/// passes for the differences between states.
const LONGEST_REGAUGE: f64 = 0.3;
const MATCHED_SHARE: f64 = 0.02;

/// The prior, for one step.
pub struct Sharing {
    /// The variance of a load between elements.
    pub variance: f64,
    /// The share of the loads that the data determines, and not the prior.
    pub own_share: f64,
    weight: f64,
    /// The data's curvature in each load.
    curvatures: faer::Mat<f64>,
    typical_curvature: f64,
    /// For each state whose mean is held, that mean. Two fix the gauge that all elements have in common.
    pins: Vec<Option<Complex>>,
}

fn mean(loads: &Dense, state: usize) -> Complex {
    loads.col(state).sum() / loads.nrows() as f64
}

fn means(loads: &Dense) -> Vec<Complex> {
    (0..loads.ncols()).map(|state| mean(loads, state)).collect()
}

impl Sharing {
    /// The `curvatures` were summed with weights that are `weight_share` of the data's precision.
    pub fn new(
        loads: &Dense,
        curvatures: faer::Mat<f64>,
        weight_share: f64,
        free_share: f64,
    ) -> Self {
        let is_seen = |state: usize| curvatures.col(state).sum() > 0.0;
        let means = means(loads);
        let farthest = |from: Complex| {
            let distance = |state: usize| means[state].norm() * (means[state] - from).norm();
            let seen = (0..means.len()).filter(|&state| is_seen(state));
            seen.max_by(|&a, &b| distance(a).total_cmp(&distance(b)))
        };
        let first = farthest(Complex::ZERO);
        let held = [first, first.and_then(|first| farthest(means[first]))];
        let pin = |state| (!is_seen(state) || held.contains(&Some(state))).then(|| means[state]);

        let all = curvatures
            .col_iter()
            .flat_map(|column| column.iter().copied());
        let seen: Vec<f64> = all.filter(|&curvature| curvature > 0.0).collect();
        let mut sharing = Self {
            variance: 0.0,
            own_share: 0.0,
            weight: 0.0,
            typical_curvature: match seen.is_empty() {
                true => 1.0,
                false => crate::linalg::median(&seen),
            },
            pins: (0..means.len()).map(pin).collect(),
            curvatures,
        };
        let (precision, states) = (free_share / weight_share, loads.ncols() as f64);
        let least = LEAST_VARIANCE_SHARE / (precision * sharing.typical_curvature);
        let (scatter, beyond_gauge) = (
            sharing.deviations(loads).squared_norm_l2(),
            (states - 3.0) / (states - 1.0),
        );
        sharing.variance = least;
        for _ in 0..VARIANCE_ITERATIONS * usize::from(states > 3.0 && !seen.is_empty()) {
            let own =
                |curvature: &f64| 1.0 - 1.0 / (1.0 + curvature * precision * sharing.variance);
            sharing.own_share = seen.iter().map(own).sum::<f64>() / seen.len() as f64;
            let balanced = scatter / (sharing.own_share * beyond_gauge * seen.len() as f64);
            // The plain update would swing about its fixed point.
            sharing.variance = (sharing.variance * balanced).sqrt().max(least);
        }
        sharing.weight = weight_share / sharing.variance;
        sharing
    }

    /// Each state's mean, or its pin.
    fn centres(&self, loads: &Dense) -> Vec<Complex> {
        let centre =
            |(state, pin): (usize, &Option<Complex>)| pin.unwrap_or_else(|| mean(loads, state));
        self.pins.iter().enumerate().map(centre).collect()
    }

    fn deviations(&self, loads: &Dense) -> Dense {
        let centres = self.centres(loads);
        Dense::from_fn(loads.nrows(), loads.ncols(), |m, s| {
            loads[(m, s)] - centres[s]
        })
    }

    pub fn cost(&self, loads: &Dense) -> f64 {
        self.weight * self.deviations(loads).squared_norm_l2()
    }

    pub fn descent(&self, loads: &Dense) -> Dense {
        crate::linalg::scaled(&self.deviations(loads), -self.weight)
    }

    pub fn curvature(&self, change: &Dense) -> Dense {
        let moved = |(state, pin): (usize, &Option<Complex>)| match pin {
            Some(_) => Complex::ZERO,
            None => mean(change, state),
        };
        let moved: Vec<Complex> = self.pins.iter().enumerate().map(moved).collect();
        Dense::from_fn(change.nrows(), change.ncols(), |m, s| {
            (change[(m, s)] - moved[s]) * self.weight
        })
    }

    /// The pull of the prior on loads that differ as it expects.
    pub fn noise_descent(&self, seed: u64) -> Dense {
        let mut draws = gaussian(self.curvatures.nrows(), self.curvatures.ncols(), !seed);
        draws
            .col_iter_mut()
            .take(1)
            .for_each(|mut column| column.fill(Complex::ZERO));
        crate::linalg::scaled(&self.curvature(&draws), self.weight.sqrt().recip())
    }

    /// What damping measures a change by.
    pub fn metric(&self, change: &Dense) -> Dense {
        let entry = |m, s| change[(m, s)] * (self.curvatures[(m, s)] + self.typical_curvature);
        Dense::from_fn(change.nrows(), change.ncols(), entry)
    }

    /// The change that answers `drive` if each load acted alone on the data.
    pub fn precondition(&self, drive: &Dense, damping: f64) -> Dense {
        let mut change = drive.clone();
        for (state, pin) in self.pins.iter().enumerate() {
            let of_data = |m: usize| {
                self.curvatures[(m, state)] * (1.0 + damping) + self.typical_curvature * damping
            };
            let column = change.col_as_slice_mut(state);
            let share = |m: usize| 1.0 / (of_data(m) + self.weight);
            (column.iter_mut().enumerate()).for_each(|(m, value)| *value *= share(m));
            // A move of the mean costs the prior nothing.
            if pin.is_none() {
                let resistance: f64 = (0..column.len()).map(|m| of_data(m) * share(m)).sum();
                let common = column.iter().sum::<Complex>() * self.weight / resistance;
                (column.iter_mut().enumerate()).for_each(|(m, value)| *value += common * share(m));
            }
        }
        change
    }

    /// Fixes each element's gauge. With two states that zeroes the diagonal of Γ, and with more it
    /// brings the loads nearest to the shared ones.
    pub fn fix_gauge(&self, network: &mut Network) {
        let centres = self.centres(&network.loads);
        fix_gauge(network, &centres);
    }
}

/// The same for a network that no prior has seen yet. Its unknown loads become the shared ones.
pub fn settle_gauge(network: &mut Network) {
    const ROUNDS: usize = 3;
    for column in network.loads.col_iter_mut() {
        let known = || column.as_ref().iter().filter(|load| !load.is_nan());
        let shared = known().sum::<Complex>() / known().count().max(1) as f64;
        (column.iter_mut().filter(|load| load.is_nan())).for_each(|load| *load = shared);
    }
    for _ in 0..ROUNDS {
        fix_gauge(network, &means(&network.loads));
    }
}

fn fix_gauge(network: &mut Network, centres: &[Complex]) {
    if network.own_loads().is_none() {
        return network.regauge(|element, network| Regauge {
            scale: 1.0 - network.s[(element, element)],
            shift: network.s[(element, element)],
        });
    }
    network.regauge(|element, network| {
        let loads: Vec<Complex> = network.loads.row(element).iter().copied().collect();
        towards(&loads, centres)
    });
    // Loads that differ come nearest by shrinking, which would go on with every step.
    let common = towards(&means(&network.loads), centres);
    network.regauge(|_, _| common);
}

/// The gauge that brings an element's loads nearer to the `centres`: by a leap if they are the same
/// loads in another gauge, or else by a short Gauss-Newton step.
fn towards(loads: &[Complex], centres: &[Complex]) -> Regauge {
    let pairs = || loads.iter().zip(centres).skip(1);
    let distance = |gauge: &Regauge| -> f64 {
        pairs()
            .map(|(&load, centre)| (centre - gauge.load(load)).norm_sqr())
            .sum()
    };
    let unchanged = Regauge {
        scale: Complex::ONE,
        shift: Complex::ZERO,
    };
    let [growth, shift] =
        least_squares(pairs().map(|(load, centre)| [*load, load * load, centre - load]));
    let largest = loads.iter().map(|load| load.norm()).fold(0.0, f64::max);
    let step = (growth.norm() + shift.norm() * largest < LONGEST_REGAUGE).then_some(Regauge {
        scale: 1.0 + growth,
        shift,
    });
    // Between the loads' inverses a change of gauge is linear.
    let [slope, offset] = least_squares(
        pairs().map(|(load, centre)| [centre * centre / load, centre * centre, *centre]),
    );
    let energy: f64 = centres.iter().map(Complex::norm_sqr).sum();
    let leap = Some(Regauge {
        scale: slope.inv(),
        shift: -offset / slope,
    })
    .filter(|leap| distance(leap) < MATCHED_SHARE * energy);
    (step
        .or(leap)
        .filter(|gauge| distance(gauge) < distance(&unchanged)))
    .unwrap_or(unchanged)
}

/// The x for which x₀·row₀ + x₁·row₁ is nearest to row₂.
fn least_squares(rows: impl Iterator<Item = [Complex; 3]> + Clone) -> [Complex; 2] {
    let sum =
        |i: usize, j: usize| -> Complex { rows.clone().map(|row| row[i].conj() * row[j]).sum() };
    // An element with only two distinct loads leaves one direction open, and the ridge closes it.
    let (own, mixed) = ([0, 1].map(|i| sum(i, i) * (1.0 + 1e-4)), sum(0, 1));
    let determinant = own[0] * own[1] - mixed.norm_sqr();
    [
        (own[1] * sum(0, 2) - mixed * sum(1, 2)) / determinant,
        (own[0] * sum(1, 2) - mixed.conj() * sum(0, 2)) / determinant,
    ]
}
