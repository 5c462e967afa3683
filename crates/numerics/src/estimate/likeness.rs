//! What it costs when users, or feeds, are nearly alike.
//!
//! Counting takes each user for a new view of B, and each feed for a new view of A. Probes that
//! stand close together give fewer, and the fit can then match the data and predict nothing. So
//! each principal direction of the users counts by its own power, and likewise for the feeds.

use super::groups::slice;
use super::problem::Problem;
use crate::linalg::{Dense, add_lower_gram};

/// Independent combinations of users, or of feeds.
struct Direction {
    /// The signal of one value, over the noise.
    power: f64,
    values: f64,
    /// Unknowns that only this direction has.
    own_unknowns: f64,
}

/// The directions that together determine the other factor.
struct Side {
    directions: Vec<Direction>,
    shared_unknowns: usize,
}

pub struct Likeness(Vec<Side>);

impl Likeness {
    pub fn of(problem: &Problem, noise: f64) -> Self {
        let (shape, method) = (problem.shape, problem.method);
        if method.needs_b() || !shape.coupled || shape.users > shape.elements {
            return Self(Vec::new());
        }
        let directions = |gram: &Dense, values: usize, own_unknowns: usize| {
            let energies = gram.self_adjoint_eigenvalues(faer::Side::Lower);
            let direction = move |energy: f64| Direction {
                power: (energy / (values as f64 * noise) - 1.0).max(0.0),
                values: values as f64,
                own_unknowns: own_unknowns as f64,
            };
            energies.unwrap_or_default().into_iter().map(direction)
        };
        let per_user = method.unknowns_per_user(shape);
        let (mut of_users, mut feed_gram) = (Vec::new(), Dense::zeros(shape.feeds, shape.feeds));
        for group in &problem.groups {
            let mut gram = Dense::zeros(group.y.nrows(), group.y.nrows());
            add_lower_gram(gram.as_mut(), group.y.as_ref());
            of_users.extend(directions(&gram, group.y.ncols(), per_user));
            for k in 0..group.omegas.count() {
                let measured = slice(&group.y, shape.feeds, k);
                add_lower_gram(feed_gram.as_mut(), measured.transpose());
            }
        }
        let of_a = shape.users * shape.elements - 1;
        let per_feed = (problem.unknowns() - of_a) / shape.feeds;
        Self(vec![
            Side {
                directions: of_users,
                shared_unknowns: method.shared_unknowns(shape),
            },
            Side {
                directions: directions(&feed_gram, problem.values() / shape.feeds, per_feed)
                    .collect(),
                shared_unknowns: of_a,
            },
        ])
    }

    /// A floor for the model's error over the signal, with `growth` times the configurations.
    pub fn error_share(&self, growth: f64) -> f64 {
        let shares = self.0.iter().map(|side| side.error_share(growth));
        shares.fold(0.0, f64::max)
    }

    /// The factor on the configurations that brings that floor down to `share`.
    pub fn growth_for(&self, share: f64) -> f64 {
        let growths = (0..100).map(|step| 1.05_f64.powi(step));
        let mut enough = growths.filter(|&growth| self.error_share(growth) <= share);
        enough.next().unwrap_or(1.0)
    }
}

impl Side {
    /// Solves the Marchenko-Pastur equation for the shared factor's relative error, at most 1:
    /// its unknowns are split among the values that the directions have to spare.
    fn error_share(&self, growth: f64) -> f64 {
        let determined = |error: f64| -> f64 {
            let by_direction = self.directions.iter().map(|direction| {
                let spare = (growth * direction.values - direction.own_unknowns).max(0.0);
                spare * direction.power * error / (1.0 + direction.power * error)
            });
            by_direction.sum()
        };
        let (mut low, mut high) = (1e-30_f64, 1.0_f64);
        for _ in 0..20 {
            let middle = (low * high).sqrt();
            match determined(middle) < self.shared_unknowns as f64 {
                true => low = middle,
                false => high = middle,
            }
        }
        low
    }
}
