//! One damped Gauss-Newton step, by conjugate gradients or by factoring the whole matrix.

use std::cell::OnceCell;

use super::hessian::{Hessian, Term};
use super::kronecker::Kronecker;
use super::network::Network;
use super::pairings::Pairings;
use super::prior::Prior;
use super::records::Records;
use super::sharing::Sharing;
use super::tangent::Tangent;
use crate::Result;
use crate::linalg::{Dense, add_scaled, gaussian, inner, scaled};
use crate::model::Complex;

/// An iteration that shrinks the squared residual to less than this share is taken to do so again.
const STEADY_SHRINKING: f64 = 0.7;

/// The normal equations at one value of the unknowns.
pub struct Normal<'a> {
    data: &'a Records,
    tangent: &'a Tangent<'a>,
    weights: &'a [f64],
    network: &'a Network,
    /// The weight of the Gaussian prior on each entry of Γ.
    ridges: faer::Mat<f64>,
    /// What it has beyond those on the remainder beside some modes.
    remainder_ridge: f64,
    pub prior: Prior,
    pub sharing: Sharing,
    kronecker: Kronecker,
    hessian: OnceCell<Hessian>,
}

impl<'a> Normal<'a> {
    /// `residual` is the variance that the fit leaves in a value. The `weights` may have any scale.
    pub fn new(
        data: &'a Records,
        tangent: &'a Tangent<'a>,
        network: &'a Network,
        weights: &'a [f64],
        residual: f64,
    ) -> Result<Self> {
        let (elements, mean_weight) = (
            data.elements,
            weights.iter().sum::<f64>() / weights.len() as f64,
        );
        let kronecker = Kronecker::new(data, tangent, weights)?;
        let copies = data.copies_of_a_channel();
        let prior = match data.job().learns_a_prior() {
            true => {
                let precisions = kronecker.precisions()? * faer::Scale(copies / mean_weight);
                Prior::learned(data, network, &precisions, residual)?
            }
            false => Prior::broad(data, residual),
        };
        let noise = prior.error * prior.free_share;
        let weight_share = noise * mean_weight;
        let trust = if prior.is_learned() {
            weight_share * data.prior_weight
        } else {
            1.0
        };
        Ok(Self {
            data,
            tangent,
            weights,
            network,
            ridges: faer::Mat::from_fn(elements, elements, |i, j| {
                trust / (copies * prior.variances[(i, j)])
            }),
            remainder_ridge: (prior.remainder.as_ref()).map_or(0.0, |(_, variance)| {
                (trust / copies * (variance.recip() - prior.variances[(0, 0)].recip())).max(0.0)
            }),
            sharing: Sharing::new(
                &network.loads,
                tangent.load_curvatures(weights),
                weight_share,
                prior.free_share,
            ),
            prior,
            kronecker,
            hessian: OnceCell::new(),
        })
    }

    /// What the priors add to the loss of a network.
    pub fn prior_cost(&self, network: &Network) -> f64 {
        let gamma = network.gamma().view().to_owned();
        inner(&gamma, &self.pull_of_prior(&gamma, |ridge| ridge))
            + self.sharing.cost(&network.loads)
    }

    /// A Γ that differs from zero as the prior expects, with `power` of each of the prior's ridges on it.
    fn drawn_coupling(&self, seed: u64, power: impl Fn(f64) -> f64) -> Dense {
        let elements = self.data.elements;
        let draws = gaussian(elements, elements, seed ^ 1 << 63);
        // The broad prior is far wider than the couplings that it has to guess.
        let share = match self.prior.is_learned() {
            true => 1.0,
            false => {
                let gamma = self.network.gamma().view().squared_norm_l2();
                (gamma / self.prior.variances.sum()).min(1.0)
            }
        };
        // Only the phases are drawn, since a few guessed couplings can be most of the error.
        let entry = |i: usize, j: usize| match self.data.symmetric && i != j {
            true => Complex::from_polar((share / 2.0).sqrt(), draws[(i.max(j), i.min(j))].arg()),
            false => Complex::from_polar(share.sqrt(), draws[(i, j)].arg()),
        };
        self.pull_of_prior(&Dense::from_fn(elements, elements, entry), power)
    }

    /// The pull of the priors on a network that differs from their means as they expect.
    pub fn pull_of_a_draw(&self, seed: u64) -> Network {
        let mut pull = self.network.scaled(0.0);
        self.add_gauged(&mut pull.s, &self.drawn_coupling(seed, f64::sqrt));
        pull.loads = self.sharing.noise_descent(seed);
        pull
    }

    /// The Γ of that network.
    pub fn drawn_network(&self, seed: u64) -> Network {
        let (mut drawn, elements) = (self.network.scaled(0.0), self.data.elements);
        let gamma = self.drawn_coupling(seed, |ridge| ridge.sqrt().recip());
        (drawn.s.submatrix_mut(0, 0, elements, elements)).copy_from(gamma);
        drawn
    }

    /// The curvature of data and priors together, times `change`.
    pub fn curvature(&self, change: &Network) -> Network {
        let mut bent = self.curvature_of_priors(change);
        bent.add_scaled(
            1.0,
            &self
                .tangent
                .pull(self.weights, &self.tangent.response(change)),
        );
        bent
    }

    pub fn pairings(&self) -> &Pairings {
        &self.kronecker.pairings
    }

    /// The direction of steepest descent of data and prior together.
    pub fn descent(&self) -> Network {
        let mut descent = self.tangent.descent(self.weights);
        self.add_prior(&mut descent.s, |i, j| -self.network.s[(i, j)]);
        descent.loads += self.sharing.descent(&self.network.loads);
        descent
    }

    /// How much the linear model says that a solution for `drive` takes off the cost.
    pub fn promise(&self, change: &Network, drive: &Network, damping: f64) -> f64 {
        change.inner(drive) + damping * change.inner(&self.metric(change))
    }

    /// Solves (curvature + damping·metric)·change = drive by conjugate gradients. Also tells
    /// whether the residual shrank by `tolerance` within `most_iterations`.
    pub fn iterate(
        &self,
        drive: &Network,
        damping: f64,
        tolerance: f64,
        most_iterations: usize,
    ) -> Result<(Network, bool)> {
        let inverse =
            self.kronecker
                .preconditioner(&self.ridges, damping, self.prior.free_share.sqrt())?;
        let inverse = match &self.prior.remainder {
            Some((modes, _)) => {
                inverse.stiffened(modes, self.remainder_ridge / self.prior.free_share.sqrt())
            }
            None => inverse,
        };
        let precondition = |residual: &Network| Network {
            s: inverse.apply(&residual.s),
            loads: self.sharing.precondition(&residual.loads, damping),
        };
        let mut change = drive.scaled(0.0);
        let mut residual = drive.clone();
        let mut direction = precondition(&residual);
        let mut size = residual.inner(&direction);
        let (enough, mut shrinking) = (tolerance.powi(2) * size, 1.0);
        for _ in 0..most_iterations {
            let (response, mut bent) = (
                self.tangent.response(&direction),
                self.curvature_of_priors(&direction),
            );
            bent.add_scaled(damping, &self.metric(&direction));
            let energies = self.tangent.energies(&response);
            let of_data: f64 = energies
                .iter()
                .zip(self.weights)
                .map(|(energy, weight)| energy * weight)
                .sum();
            let length = size / (of_data + direction.inner(&bent));
            if !(length.is_finite() && length > 0.0) {
                return Ok((change, true));
            }
            change.add_scaled(length, &direction);
            // The rest of an iteration, which is more than half, only tells whether it is the last.
            if shrinking < STEADY_SHRINKING && size * shrinking <= enough {
                return Ok((change, true));
            }
            bent.add_scaled(1.0, &self.tangent.pull(self.weights, &response));
            residual.add_scaled(-length, &bent);
            let mut next = precondition(&residual);
            let next_size = residual.inner(&next);
            if next_size <= enough {
                return Ok((change, true));
            }
            shrinking = next_size / size;
            next.add_scaled(shrinking, &direction);
            (direction, size) = (next, next_size);
        }
        Ok((change, false))
    }

    /// The exact solution of the same equations, where they are [small](Self::is_small).
    pub fn solve(&self, drive: &Network, damping: f64) -> Result<Network> {
        let hessian = self.hessian.get_or_init(|| {
            let mut hessian = self.tangent.hessian(self.weights);
            for (i, j) in (0..self.data.elements).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let (own, half) = (((i, j), Complex::ONE), self.network.s[(i, j)] / 2.0);
                let ridge = self.ridges[(i, j)];
                match (self.data.states, i == j) {
                    (2, true) => {}
                    (2, false) => {
                        hessian.add_square(2.0 * ridge, &[own, ((i, i), half), ((j, j), half)])
                    }
                    (_, is_diagonal) => {
                        hessian.add_square(ridge * (2.0 - f64::from(is_diagonal)), &[own])
                    }
                }
            }
            hessian.add_to_loads(|change| self.sharing.curvature(change));
            hessian
        });
        let mut damped = hessian.clone();
        damped.add(&[Term {
            indices: (0..self.data.size()).collect(),
            gram: self.kronecker.metric_factor().clone(),
            weight: damping,
            loads: Vec::new(),
        }]);
        damped.add_to_loads(|change| scaled(&self.sharing.metric(change), damping));
        damped.solve(drive)
    }

    /// Whether [`Self::solve`] applies, and takes well under a second.
    pub fn is_small(&self) -> bool {
        self.data.symmetric && !self.data.has_few_modes && Hessian::side(self.network) <= 2600
    }

    fn metric(&self, change: &Network) -> Network {
        Network {
            s: self.kronecker.metric(&change.s),
            loads: self.sharing.metric(&change.loads),
        }
    }

    fn curvature_of_priors(&self, change: &Network) -> Network {
        let (mut bent, moved) = (change.scaled(0.0), &change.s);
        let gauged = f64::from(self.data.states == 2) / 2.0;
        self.add_prior(&mut bent.s, |i, j| {
            moved[(i, j)] + self.network.s[(i, j)] * (moved[(i, i)] + moved[(j, j)]) * gauged
        });
        bent.loads += self.sharing.curvature(&change.loads);
        bent
    }

    /// The prior's curvature times `gamma`, with `power` of each of its eigenvalues.
    fn pull_of_prior(&self, gamma: &Dense, power: impl Fn(f64) -> f64) -> Dense {
        let (elements, is_gauged) = (self.data.elements, self.data.states == 2);
        let entry =
            |i, j| gamma[(i, j)] * power(self.ridges[(i, j)]) * f64::from(i != j || !is_gauged);
        let mut pull = Dense::from_fn(elements, elements, entry);
        if let Some((modes, _)) = &self.prior.remainder {
            let (broad, remainder) = (self.ridges[(0, 0)], modes.remainder(gamma.as_ref()));
            let even = &remainder + remainder.transpose();
            add_scaled(
                &mut pull,
                (power(broad + self.remainder_ridge) - power(broad)) / 2.0,
                &even,
            );
        }
        pull
    }

    /// Adds the prior's pull on a Γ of these entries.
    fn add_prior(&self, sum: &mut Dense, entry: impl Fn(usize, usize) -> Complex) {
        let gamma = Dense::from_fn(self.data.elements, self.data.elements, entry);
        self.add_gauged(sum, &self.pull_of_prior(&gamma, |ridge| ridge));
    }

    /// With two states the prior is on Γ after its diagonal has been gauged to zero, so a change of
    /// the diagonal reaches the whole row and column. This adds the adjoint of that map, applied to `pull`.
    fn add_gauged(&self, sum: &mut Dense, pull: &Dense) {
        let (elements, is_gauged) = (self.data.elements, self.data.states == 2);
        for j in 0..elements {
            for (i, value) in pull.col_as_slice(j).iter().enumerate() {
                sum[(i, j)] += value;
                if is_gauged {
                    let half = self.network.s[(i, j)].conj() * value / 2.0;
                    sum[(i, i)] += half;
                    sum[(j, j)] += half;
                }
            }
        }
    }
}
