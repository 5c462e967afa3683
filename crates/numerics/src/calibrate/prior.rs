//! How strong each coupling is expected to be, learned from the data.
//!
//! Pairs of elements are grouped by their distance, or without positions by how well they are
//! joined through a third element. Each group has a Gaussian prior, whose variance is the one that
//! would leave the fitted couplings as large as they are. The data then has to determine only the
//! couplings that stand out of its error, and those may be far fewer than all.
//!
//! A dense Γ has one group in their place: what remains beside its [modes](super::modes).

use faer::Mat;

use super::modes::Modes;
use super::network::Network;
use super::records::{Records, free_share};
use crate::Result;
use crate::linalg::{Dense, energy, geometric_root, median, product};

/// The first group has at least so many pairs, and each further one grows by this factor.
const LEAST_GROUP: usize = 100;
const GROUP_GROWTH: f64 = 1.3;
/// So many of a group's pairs stand for all.
const SAMPLED_PAIRS: usize = 48;
const VARIANCE_ITERATIONS: usize = 6;
/// A group keeps at least the variance at which the data determines this share of it, so that it
/// can grow again. All those floors together may absorb the second share of the values.
const LEAST_DETERMINED: f64 = 0.1;
const MOST_WASTED: f64 = 0.05;
/// No group is expected to couple more strongly than this, or than the broad prior.
const MOST_VARIANCE: f64 = 0.1;
/// Fitting more closely would take far more iterations, and gain a fraction of a decibel.
const LEAST_FREE_SHARE: f64 = 0.1;
/// A mode that the fit has drawn from its own error has about this many times the energy of a row of that.
const NOISE_MODE: f64 = 3.0;

/// The variance of a coupling where nothing is known. It expects rows of Γ with a norm of a few, as
/// in strongly coupled antennas.
fn broad_variance(data: &Records) -> f64 {
    16.0 / (data.elements as f64 * data.copies_of_a_channel())
}

pub type Pair = (usize, usize);

/// Pairs that are expected to couple alike.
#[derive(Clone, Debug)]
struct Group {
    pairs: usize,
    /// The mean of |Γ|² as fitted.
    energy: f64,
    /// For some of the pairs, the inverse variance with which values of unit error would give it.
    precisions: Vec<f64>,
    variance: f64,
}

impl Group {
    fn of(pairs: &[Pair], network: &Network, precisions: &Mat<f64>, variance: f64) -> Self {
        let mut sorted: Vec<f64> = pairs.iter().map(|&pair| precisions[pair]).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let stride = pairs.len().div_ceil(SAMPLED_PAIRS);
        let energy: f64 = pairs.iter().map(|&pair| network.s[pair].norm_sqr()).sum();
        Self {
            pairs: pairs.len(),
            energy: energy / pairs.len() as f64,
            precisions: sorted
                .into_iter()
                .skip(stride / 2)
                .step_by(stride)
                .collect(),
            variance,
        }
    }

    /// The share of these couplings that the data determines, and not the prior.
    fn determined(&self, variance: f64, error: f64) -> f64 {
        let share = |precision: &f64| 1.0 / (1.0 + error / (precision * variance));
        self.precisions.iter().map(share).sum::<f64>() / self.precisions.len() as f64
    }

    fn likely_variance(&self, error: f64, least_share: f64, most: f64) -> f64 {
        let mean = self.precisions.iter().sum::<f64>() / self.precisions.len() as f64;
        let least = (least_share * error / mean).min(most);
        let mut variance = self.energy.clamp(least, most);
        for _ in 0..VARIANCE_ITERATIONS {
            // The plain update would swing about its fixed point.
            let balanced = self.energy / self.determined(variance, error).max(1e-300);
            variance = (variance * balanced).sqrt().clamp(least, most);
        }
        variance
    }
}

/// The prior, for one step.
#[derive(Clone, Debug)]
pub struct Prior {
    /// Of each entry of Γ.
    pub variances: Mat<f64>,
    /// A smaller one for what remains beside these modes.
    pub remainder: Option<(Modes, f64)>,
    /// The couplings that the prior determines, and that so absorb no noise.
    pub spared: f64,
    /// The share of the noise that the fit leaves in its residual.
    pub free_share: f64,
    /// The variance by which the fit is expected to miss a new value.
    pub error: f64,
    /// None for the broad prior.
    groups: Vec<Group>,
}

impl Prior {
    /// `residual` is the variance that the fit leaves in a value.
    pub fn broad(data: &Records, residual: f64) -> Self {
        let free_share = data.free_share_sparing(0.0);
        Self {
            variances: Mat::full(data.elements, data.elements, broad_variance(data)),
            remainder: None,
            spared: 0.0,
            free_share,
            error: residual / free_share.powi(2),
            groups: Vec::new(),
        }
    }

    /// `precisions` are those that values of unit error give each coupling.
    pub fn learned(
        data: &Records,
        network: &Network,
        precisions: &Mat<f64>,
        residual: f64,
    ) -> Result<Self> {
        match data.has_few_modes {
            true => Self::beside_modes(data, network, precisions, residual),
            false => Ok(Self::by_distance(data, network, precisions, residual)),
        }
    }

    fn beside_modes(
        data: &Records,
        network: &Network,
        precisions: &Mat<f64>,
        residual: f64,
    ) -> Result<Self> {
        let whole = Group::of(&pairs(data), network, precisions, broad_variance(data));
        let (gamma, elements) = (network.gamma(), data.job().elements);
        let beside = |modes: usize, energy: f64| {
            let side = elements.saturating_sub(modes);
            let pairs = (side * (side + 1) / 2).saturating_sub(elements).max(1);
            let remainder = Group {
                pairs,
                energy: energy / (2 * pairs) as f64,
                ..whole.clone()
            };
            Self::of_groups(data, vec![remainder], residual)
        };
        let least_energy = |modes: usize, energy: f64| {
            NOISE_MODE * data.elements as f64 * beside(modes, energy).error
                / median(&whole.precisions)
        };
        let modes = Modes::of(gamma.view(), least_energy)?;
        let mut prior = beside(modes.count(), energy(&modes.remainder(gamma.view())));
        prior.remainder = Some((modes, prior.groups[0].variance));
        Ok(prior)
    }

    fn by_distance(
        data: &Records,
        network: &Network,
        precisions: &Mat<f64>,
        residual: f64,
    ) -> Self {
        let (mut pairs, distances) = (pairs(data), distances(data, network, precisions, residual));
        pairs.sort_by(|&a, &b| distances[a].total_cmp(&distances[b]));
        let parts = parts(&pairs, data.elements);
        let group = |part: &&[Pair]| Group::of(part, network, precisions, broad_variance(data));
        let mut prior = Self::of_groups(data, parts.iter().map(group).collect(), residual);
        for (group, part) in prior.groups.iter().zip(parts) {
            for &(i, j) in part {
                prior.variances[(i, j)] = group.variance;
                if data.symmetric {
                    prior.variances[(j, i)] = group.variance;
                }
            }
        }
        prior
    }

    /// Finds the groups' variances and the fit's error, which depend on each other.
    fn of_groups(data: &Records, groups: Vec<Group>, residual: f64) -> Self {
        let (pairs, broad) = (
            groups.iter().map(|group| group.pairs).sum::<usize>(),
            broad_variance(data),
        );
        let least_share =
            (MOST_WASTED * data.telling_values() as f64 / pairs as f64).min(LEAST_DETERMINED);
        let has_coupling = groups.iter().any(|group| group.energy > 0.0);
        let at = |error: f64| {
            let learned = |group: &Group| Group {
                variance: match has_coupling {
                    true => group.likely_variance(error, least_share, broad.max(MOST_VARIANCE)),
                    false => broad,
                },
                ..group.clone()
            };
            groups.iter().map(learned).collect::<Vec<_>>()
        };
        // A fit that leaves the share f of the noise errs on a new value by its residual over f².
        let (unknowns, values) = (data.unknowns(), data.values());
        // Ports repeat each other because the modes are few, and that prior has counted them already.
        let telling = match data.has_few_modes {
            true => (unknowns, values),
            false => (data.telling_unknowns(), data.telling_values()),
        };
        let error = geometric_root(residual, 1e12 * residual, |error| {
            let spared = spared(&at(error), error);
            let [free, free_telling] = [(unknowns, values), telling]
                .map(|(unknowns, values)| free_share(values, unknowns, spared));
            free_telling > LEAST_FREE_SHARE && error * free * free_telling > residual
        });
        let groups = at(error);
        let spared = spared(&groups, error);
        Self {
            spared,
            free_share: data.free_share_sparing(spared),
            error,
            groups,
            ..Self::broad(data, residual)
        }
    }

    pub fn is_learned(&self) -> bool {
        !self.groups.is_empty()
    }

    /// The couplings that are left to the prior while the fit errs by `error`.
    pub fn spared_at(&self, error: f64) -> f64 {
        spared(&self.groups, error)
    }
}

fn spared(groups: &[Group], error: f64) -> f64 {
    let of_group =
        |group: &Group| group.pairs as f64 * (1.0 - group.determined(group.variance, error));
    groups.iter().map(of_group).sum()
}

/// Numbers that grow with the distance between two elements.
fn distances(data: &Records, network: &Network, precisions: &Mat<f64>, residual: f64) -> Mat<f64> {
    let (elements, broad) = (data.elements, broad_variance(data));
    match &data.element_positions_mm {
        Some(at) => Mat::from_fn(elements, elements, |i, j| {
            (0..3).map(|axis| (at[i][axis] - at[j][axis]).powi(2)).sum()
        }),
        None => {
            // A coupling that the data has not shown yet may still be strong.
            let unseen = |i, j| broad / (1.0 + precisions[(i, j)] * broad / residual).powi(2);
            let energy = |i, j| f64::from(i != j) * (network.s[(i, j)].norm_sqr() + unseen(i, j));
            let energies = Dense::from_fn(elements, elements, |i, j| energy(i, j).into());
            let paths = product(energies.as_ref(), energies.as_ref());
            Mat::from_fn(elements, elements, |i, j| -paths[(i, j)].re)
        }
    }
}

/// Those of working elements.
fn pairs(data: &Records) -> Vec<Pair> {
    let alive: Vec<usize> = (0..data.elements)
        .filter(|m| !data.dead.contains(m))
        .collect();
    (alive.iter())
        .flat_map(|&i| alive.iter().map(move |&j| (i, j)))
        .filter(|&(i, j)| i > j || (i < j && !data.symmetric))
        .collect()
}

fn parts(mut pairs: &[Pair], elements: usize) -> Vec<&[Pair]> {
    let (mut parts, mut size) = (Vec::new(), LEAST_GROUP.max(elements));
    while !pairs.is_empty() {
        let part;
        (part, pairs) = pairs.split_at(if pairs.len() < 2 * size {
            pairs.len()
        } else {
            size
        });
        parts.push(part);
        size = (size as f64 * GROUP_GROWTH) as usize;
    }
    parts
}
