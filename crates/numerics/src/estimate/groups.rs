//! The channel data, arranged for least squares.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use crate::Result;
use crate::lanes::Precision;
use crate::linalg::{Cholesky, Dense, View, add_lower_gram, energy, median, scaled};
use crate::model::{Complex, Control, Dataset, Matrix};
use crate::omega::{Coupling, KEPT_FACTOR_BYTES, Omegas};

/// Differences between users below this share of their energy are mostly noise, and stay weak.
const WEAKEST_BALANCED: f64 = 1e-3;

/// Users that were measured under the same configurations, and so share their normal equations.
pub struct Roster<'data> {
    pub users: Vec<usize>,
    pub controls: Vec<&'data Control>,
    /// For each user, the measurements in the order of `controls`.
    rows: Vec<Vec<&'data [Complex]>>,
}

impl<'data> Roster<'data> {
    pub fn all(data: &'data Dataset) -> Vec<Self> {
        // Users between two ends of samples' ranges are in the same samples, so one stands for all.
        let mut edges: Vec<usize> = data
            .samples()
            .iter()
            .flat_map(|s| [s.users().start, s.users().end])
            .collect();
        edges.push(0);
        edges.retain(|&edge| edge <= data.users());
        edges.sort_unstable();
        edges.dedup();
        let mut spans = vec![Vec::new(); edges.len()];
        for sample in data.samples() {
            let [first, end] = [sample.users().start, sample.users().end]
                .map(|user| edges.partition_point(|&edge| edge < user));
            spans[first..end]
                .iter_mut()
                .for_each(|span| span.push(sample));
        }
        let mut rosters: BTreeMap<Vec<&Control>, Self> = BTreeMap::new();
        for (span, samples) in edges.windows(2).zip(spans) {
            let controls: Vec<&Control> = samples.iter().map(|sample| &sample.control).collect();
            let roster = rosters.entry(controls.clone()).or_insert(Self {
                users: Vec::new(),
                controls,
                rows: Vec::new(),
            });
            for user in span[0]..span[1] {
                roster.users.push(user);
                roster.rows.push(
                    samples
                        .iter()
                        .filter_map(|s| Some(s.h.as_ref()?.row(user - s.first_user)))
                        .collect(),
                );
            }
        }
        rosters.into_values().collect()
    }

    pub fn distinct_configurations(&self) -> usize {
        self.controls.len() - self.repeats().len()
    }

    /// Each repeat of a configuration, after the measurement of it that came before.
    pub fn repeats(&self) -> Vec<(usize, usize)> {
        // Comparing ends at the first difference, and so takes less than hashing.
        let mut order: Vec<usize> = (0..self.controls.len()).collect();
        order.sort_by_key(|&k| self.controls[k]);
        let neighbours = order.windows(2).map(|pair| (pair[0], pair[1]));
        (neighbours.filter(|&(earlier, k)| self.controls[earlier] == self.controls[k])).collect()
    }

    /// The variance of one value among the repeats of a configuration, if there are a few.
    pub fn repeat_variance(rosters: &[Self]) -> Option<f64> {
        let mut variances = Vec::new();
        for roster in rosters {
            for (earlier, k) in roster.repeats() {
                let pairs = roster
                    .rows
                    .iter()
                    .flat_map(|rows| rows[k].iter().zip(rows[earlier]));
                let squares: Vec<f64> = pairs
                    .map(|(now, before)| (now - before).norm_sqr())
                    .collect();
                variances.push(squares.iter().sum::<f64>() / (2 * squares.len()) as f64);
            }
        }
        // One glitch must not pass for noise.
        (variances.len() >= 3).then(|| median(&variances))
    }
}

/// A roster's measurements with H0 taken out.
pub struct Group {
    pub users: Vec<usize>,
    pub omegas: Arc<Omegas>,
    /// The same in the rough precision, shared with every group that is derived from this one.
    rough_omegas: Arc<OnceLock<Arc<Omegas>>>,
    /// One row for each user, or fewer rows with the same Gram matrix; F columns for each configuration.
    pub y: Dense,
    /// What was subtracted from every slice: the known H0, or else the mean.
    pub offset: Dense,
    pub energy: f64,
}

impl Group {
    /// Takes the roster's configurations `chosen`. `share` is its part of the memory for factors.
    pub fn new(
        roster: &Roster,
        chosen: &[usize],
        coupling: &Arc<Coupling>,
        h0: Option<&Matrix>,
        share: f64,
    ) -> Self {
        let (users, feeds) = (roster.users.len(), roster.rows[0][0].len());
        let offset = Dense::from_fn(users, feeds, |u, f| match h0 {
            Some(h0) => h0[(roster.users[u], f)],
            None => {
                chosen
                    .iter()
                    .map(|&k| roster.rows[u][k][f])
                    .sum::<Complex>()
                    / chosen.len() as f64
            }
        });
        let mut y = Dense::zeros(users, chosen.len() * feeds);
        for (column, (&k, f)) in chosen
            .iter()
            .flat_map(|k| (0..feeds).map(move |f| (k, f)))
            .enumerate()
        {
            for ((value, rows), offset) in y
                .col_as_slice_mut(column)
                .iter_mut()
                .zip(&roster.rows)
                .zip(offset.col_as_slice(f))
            {
                *value = rows[k][f] - offset;
            }
        }
        let controls = chosen.iter().map(|&k| roster.controls[k].clone()).collect();
        let omegas = Arc::new(Omegas::new(
            coupling,
            controls,
            (share * KEPT_FACTOR_BYTES as f64) as usize,
        ));
        Self {
            users: roster.users.clone(),
            omegas,
            rough_omegas: Arc::default(),
            energy: energy(&y),
            y,
            offset,
        }
    }

    pub fn rough_precision(&self) -> Precision {
        let power = self.energy / (self.y.nrows() * self.y.ncols()) as f64;
        self.omegas.coupling.rough_precision(power)
    }

    pub fn rough_omegas(&self) -> &Omegas {
        (self.rough_omegas).get_or_init(|| self.omegas.in_precision(self.rough_precision()))
    }

    /// The same configurations with other rows of the same energy.
    fn with_rows(&self, y: Dense) -> Self {
        Self {
            users: self.users.clone(),
            omegas: self.omegas.clone(),
            rough_omegas: self.rough_omegas.clone(),
            y,
            offset: self.offset.clone(),
            energy: self.energy,
        }
    }

    pub fn feeds(&self) -> usize {
        self.offset.ncols()
    }

    /// Whether there are more users than values for each.
    pub fn is_tall(&self) -> bool {
        self.y.nrows() > self.y.ncols()
    }

    /// The same problem for B in at most K·F rows. A rotation of the users changes no residual.
    pub fn compressed(&self) -> Result<Self> {
        let y = if self.is_tall() {
            let mut gram = Dense::zeros(self.y.ncols(), self.y.ncols());
            add_lower_gram(gram.as_mut(), self.y.transpose());
            Cholesky::new(gram, 0.0)?.lower().adjoint().to_owned()
        } else {
            self.y.clone()
        };
        Ok(self.with_rows(y))
    }

    /// The users mixed so that what tells them apart is as strong as what they share. The true B
    /// still fits it, and only the noise is no longer white.
    pub fn balanced(&self) -> Result<Self> {
        let root = Cholesky::of_second_moment(&self.y, WEAKEST_BALANCED * self.energy)?;
        let y = root.forward(self.y.clone());
        let gain = (self.energy / energy(&y).max(f64::MIN_POSITIVE)).sqrt();
        Ok(self.with_rows(scaled(&y, gain)))
    }
}

/// The slice of configuration `k`.
pub fn slice(y: &Dense, feeds: usize, k: usize) -> View<'_> {
    y.subcols(k * feeds, feeds)
}

/// The sum of all slices.
pub fn slice_sum(y: &Dense, feeds: usize) -> Dense {
    let mut sum = Dense::zeros(y.nrows(), feeds);
    (0..y.ncols() / feeds).for_each(|k| sum += slice(y, feeds, k));
    sum
}
