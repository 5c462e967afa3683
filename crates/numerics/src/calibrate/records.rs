//! Measurements as entries of one scattering matrix, which is the S of a [`Network`].

use std::ops::Range;

use super::network::Network;
use crate::counts::{Calibrating, LEAST_RATIO, reflection_values};
use crate::model::metrics::Spread;
use crate::model::{Complex, Control, Dataset, Matrix, Sample};
use crate::omega::LEAST_SINGLE_ELEMENTS;

/// Users beyond this many add little to Γ, and are fitted afterwards by BTALS-III.
const MOST_JOINT_USERS: usize = 32;
/// The work for a sample grows with the square of its ports. Beside reflections the others are not
/// worth it. Without reflections they make further records.
const MOST_USERS_IN_A_RECORD: usize = 5;
/// Values for each unknown.
const TIGHT_RATIO: f64 = 2.0;
const AMPLE_RATIO: f64 = 3.0;

/// No fit is taken to leave less of the noise than this.
pub const LEAST_FREE_SHARE: f64 = 0.05;

/// One sample, or some of its users.
#[derive(Clone)]
pub struct Record {
    pub control: Control,
    pub users: Range<usize>,
    /// Made symmetric if S is, which averages away half the noise off the diagonal.
    pub r: Option<Matrix>,
    pub h: Option<Matrix>,
}

/// The ports whose columns of S a record sees, and those whose rows it sees.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Sources,
    Receivers,
}

impl Side {
    pub fn other(self) -> Self {
        match self {
            Self::Sources => Self::Receivers,
            Self::Receivers => Self::Sources,
        }
    }
}

/// How far a descent has left the unknowns to their priors, where they absorb no noise.
#[derive(Clone, Copy, Default)]
pub struct Pooling {
    /// The share of the loads that the data has determined for each element alone.
    pub own_load_share: f64,
    /// The couplings that are left to their prior.
    pub spared_couplings: f64,
}

#[derive(Clone)]
pub struct Records {
    pub elements: usize,
    pub feeds: usize,
    pub states: usize,
    /// Whether S is held symmetric. Each channel then stands in it twice.
    pub symmetric: bool,
    /// Whether the fit uses reflections.
    pub reflections: bool,
    pub records: Vec<Record>,
    /// For each joint user, the factor on its channels that makes their noise that of the rest.
    pub user_scales: Vec<f64>,
    /// The elements that have been cut out, ascending. They are in state 0 in every record.
    pub dead: Vec<usize>,
    /// If the ports are [redundant](super::redundancy), how many would tell as much.
    pub port_rank: Option<usize>,
    /// Whether the prior of Γ is that it has few [modes](super::modes), and not that it is sparse.
    pub has_few_modes: bool,
    /// A factor on the pull of a learned prior. It is 1 but on the way to a start.
    pub prior_weight: f64,
    /// That of the last descent.
    pub pooling: Pooling,
    pub element_positions_mm: Option<Vec<[f64; 3]>>,
}

impl Records {
    fn records_of(&self, sample: &Sample) -> Vec<Record> {
        let r = sample
            .r
            .as_ref()
            .filter(|_| self.reflections)
            .map(|r| match self.symmetric {
                true => Matrix::from_fn(r.rows(), r.rows(), |i, j| (r[(i, j)] + r[(j, i)]) / 2.0),
                false => r.clone(),
            });
        let record = |users: Range<usize>| {
            let row = |h: &Matrix, u, f| h[(users.start - sample.first_user + u, f)];
            let h = sample.h.as_ref().filter(|_| !users.is_empty());
            Record {
                control: sample.control.clone(),
                h: h.map(|h| Matrix::from_fn(users.len(), h.columns(), |u, f| row(h, u, f))),
                r: r.clone(),
                users,
            }
        };
        let end = sample.users().end.min(MOST_JOINT_USERS);
        let groups = (sample.first_user..end).step_by(MOST_USERS_IN_A_RECORD);
        let groups = groups.map(|first| first..end.min(first + MOST_USERS_IN_A_RECORD));
        match self.reflections {
            true => groups
                .chain(r.is_some().then_some(0..0))
                .take(1)
                .map(record)
                .collect(),
            false => groups.map(record).collect(),
        }
    }

    pub fn new(data: &Dataset, symmetric: bool, reflections: bool) -> Self {
        let mut all = Self {
            elements: data.elements(),
            feeds: data.feeds(),
            states: data.states(),
            symmetric,
            reflections,
            records: Vec::new(),
            user_scales: Vec::new(),
            dead: Vec::new(),
            port_rank: None,
            has_few_modes: false,
            prior_weight: 1.0,
            pooling: Pooling::default(),
            element_positions_mm: data.element_positions_mm().map(Vec::from),
        };
        all.refill(data);
        let users = all.records.iter().map(|record| record.users.end).max();
        // Until residuals tell the noise, all blocks are taken to have the same SNR.
        let signal = if reflections {
            all.signal_variance()
        } else {
            1.0
        };
        let scale = |user| match all.channel_variance(user) * all.copies_of_a_channel() {
            variance if variance > 0.0 && signal > 0.0 => (signal / variance).sqrt(),
            _ => 0.0,
        };
        all.user_scales = (0..users.unwrap_or(0)).map(scale).collect();
        all.port_rank = super::redundancy::port_rank(&all);
        all
    }

    /// The same channels, for an S that need not be symmetric.
    pub fn with_free_coupling(&self) -> Self {
        Self {
            symmetric: false,
            ..self.clone()
        }
    }

    /// Takes its values anew from a corrected copy of the data. Scales and dead elements stay.
    pub fn refill(&mut self, data: &Dataset) {
        self.records = (data.samples().iter())
            .flat_map(|sample| self.records_of(sample))
            .collect();
        let dead = std::mem::take(&mut self.dead);
        self.cut_out(&dead);
    }

    /// The users up to the first that takes no part in the fit.
    pub fn leading_users(&self) -> usize {
        self.user_scales
            .iter()
            .take_while(|&&scale| scale > 0.0)
            .count()
    }

    /// The side of S.
    pub fn size(&self) -> usize {
        self.elements + self.feeds + self.user_scales.len()
    }

    /// The sides that differ.
    pub fn sides(&self) -> &'static [Side] {
        &[Side::Sources, Side::Receivers][..2 - usize::from(self.symmetric)]
    }

    pub fn copies_of_a_channel(&self) -> f64 {
        1.0 + f64::from(self.symmetric)
    }

    /// The indices in S of a record's ports: the feeds, then its own users.
    #[inline]
    pub fn ports(&self, record: &Record, side: Side) -> impl Iterator<Item = usize> + use<> {
        let (has_feeds, has_users) = match side {
            _ if self.symmetric => (true, true),
            Side::Sources => (true, false),
            Side::Receivers => (record.r.is_some(), true),
        };
        let span =
            |first: usize, count: usize, is_there| first..first + count * usize::from(is_there);
        let first_user = self.elements + self.feeds + record.users.start;
        span(self.elements, self.feeds, has_feeds).chain(span(
            first_user,
            record.users.len(),
            has_users,
        ))
    }

    /// What a record measured between two of its ports, scaled.
    #[inline]
    pub fn measured(&self, record: &Record, receiver: usize, source: usize) -> Option<Complex> {
        let (receiver, source) = (receiver - self.elements, source - self.elements);
        let feed = receiver.min(source);
        match receiver.max(source).checked_sub(self.feeds) {
            None => Some(record.r.as_ref()?[(receiver, source)]),
            Some(user) if feed < self.feeds => {
                Some(record.h.as_ref()?[(user - record.users.start, feed)] * self.user_scales[user])
            }
            Some(_) => None,
        }
    }

    /// The size of the job, for counting.
    pub fn job(&self) -> Calibrating {
        let users = self.user_scales.iter().filter(|&&scale| scale > 0.0);
        Calibrating {
            states: self.states,
            reflections: self.reflections,
            reciprocal: self.symmetric,
            rows_per_configuration: self.channel_values() as f64
                / (self.feeds * self.records.len().max(1)) as f64,
            ..Calibrating::new(self.elements - self.dead.len(), self.feeds, users.count())
        }
    }

    /// The independent values in one R.
    pub fn reflection_values(&self) -> usize {
        reflection_values(self.feeds, self.symmetric)
    }

    /// The independent values in a record.
    pub fn values_in(&self, record: &Record) -> usize {
        record.users.len() * self.feeds + record.r.as_ref().map_or(0, |_| self.reflection_values())
    }

    pub fn values(&self) -> usize {
        self.records
            .iter()
            .map(|record| self.values_in(record))
            .sum()
    }

    /// The values that do not repeat others of their record.
    pub fn telling_values(&self) -> usize {
        let most = (self.port_rank).map_or(usize::MAX, |rank| reflection_values(rank, true));
        let of_record = |record| self.values_in(record).min(most);
        self.records.iter().map(of_record).sum()
    }

    /// [`Self::free_share_sparing`] among those values.
    pub fn free_telling_share(&self, spared_couplings: f64) -> f64 {
        free_share(
            self.telling_values(),
            self.telling_unknowns(),
            spared_couplings,
        )
    }

    /// The unknowns that only those values tell. The repeating ones give the rows of the redundant ports.
    pub fn telling_unknowns(&self) -> usize {
        let ports = self.size() - self.elements;
        let rank = self.port_rank.unwrap_or(ports);
        self.unknowns()
            .saturating_sub((ports - rank) * self.job().elements)
    }

    pub fn unknowns(&self) -> usize {
        let job = self.job();
        let loads = job.elements * self.states.saturating_sub(3);
        job.unknowns() + (self.pooling.own_load_share * loads as f64) as usize
    }

    /// The share of the noise that a fit leaves in its residual.
    pub fn free_share(&self) -> f64 {
        self.free_share_sparing(self.pooling.spared_couplings)
    }

    pub fn free_share_sparing(&self, couplings: f64) -> f64 {
        free_share(self.values(), self.unknowns(), couplings)
    }

    /// Whether the residual is too small a part of the values to show that a fit has failed.
    pub fn is_scarce(&self) -> bool {
        let job = self.job();
        job.learns_a_prior() && (self.telling_values() as f64) < LEAST_RATIO * job.unknowns() as f64
    }

    /// Whether the fit takes in most of whatever is in the values, be it noise, drift or its own error.
    pub fn is_tight(&self) -> bool {
        (self.values() as f64) < TIGHT_RATIO * self.unknowns() as f64
    }

    /// Whether the fit has values enough to hurry, and is so large that this pays.
    pub fn is_ample(&self) -> bool {
        self.elements >= LEAST_SINGLE_ELEMENTS
            && self.telling_values() as f64 >= AMPLE_RATIO * self.unknowns() as f64
    }

    /// About one record in `stride`, at no fixed period, so that no pattern in the plan is lost.
    pub fn thinned(&self, stride: usize) -> Self {
        self.split(stride).0
    }

    /// The same, and the other records.
    pub fn split(&self, stride: usize) -> (Self, Self) {
        let picks = Control::random(self.records.len(), 1.0 / stride as f64, 0, 0);
        let part = |is_picked: bool| {
            let marked = self.records.iter().zip(picks.bits());
            let own = marked.filter(|(_, bit)| **bit == is_picked);
            self.with_records(own.map(|(record, _)| record.clone()).collect())
        };
        (part(true), part(false))
    }

    /// The reflections alone.
    pub fn without_users(&self) -> Self {
        let reflected = self.records.iter().filter(|record| record.r.is_some());
        let bare = |record: &Record| Record {
            users: 0..0,
            h: None,
            ..record.clone()
        };
        Self {
            user_scales: Vec::new(),
            ..self.with_records(reflected.map(bare).collect())
        }
    }

    pub fn with_records(&self, records: Vec<Record>) -> Self {
        Self {
            records,
            user_scales: self.user_scales.clone(),
            dead: self.dead.clone(),
            element_positions_mm: self.element_positions_mm.clone(),
            ..*self
        }
    }

    pub fn cut_out(&mut self, elements: &[usize]) {
        self.dead.extend(elements);
        self.dead.sort_unstable();
        for record in self.records.iter_mut().filter(|_| !elements.is_empty()) {
            record.control = record
                .control
                .without(|element| elements.contains(&element));
        }
    }

    /// The variance that residuals are compared with: the mean one of an entry of R, or else what
    /// the scaled channels have in its place.
    pub fn signal_variance(&self) -> f64 {
        if self.reflections {
            let blocks = self.records.iter().filter_map(|record| record.r.as_ref());
            return mean_variance(blocks.map(Matrix::values));
        }
        let scales = self.user_scales.iter().enumerate();
        let sum: f64 = scales
            .map(|(user, scale)| self.channel_variance(user) * scale.powi(2))
            .sum();
        sum * self.copies_of_a_channel() / self.job().users.max(1) as f64
    }

    /// The mean variance of a user's channels, in its own units.
    pub fn channel_variance(&self, user: usize) -> f64 {
        let own = self
            .records
            .iter()
            .filter(|record| record.users.contains(&user));
        mean_variance(
            own.filter_map(|record| Some(record.h.as_ref()?.row(user - record.users.start))),
        )
    }

    pub fn channel_values(&self) -> usize {
        self.records
            .iter()
            .map(|record| record.users.len() * self.feeds)
            .sum()
    }

    /// A variance of the scaled channels in the users' own units.
    pub fn unscaled(&self, variance: f64) -> f64 {
        let unscaled: Vec<f64> = self
            .user_scales
            .iter()
            .filter(|&&scale| scale > 0.0)
            .map(|scale| variance / scale.powi(2))
            .collect();
        unscaled.iter().sum::<f64>() / unscaled.len().max(1) as f64
    }

    /// Gives the users new scales, and their entries of S with them. `wanted` takes a user and its scale.
    pub fn set_scales(&mut self, network: &mut Network, wanted: impl Fn(usize, f64) -> f64) {
        for (user, scale) in self.user_scales.iter_mut().enumerate() {
            let factor = wanted(user, *scale) / *scale;
            if !factor.is_normal() {
                continue;
            }
            let (s, port) = (&mut network.s, self.elements + self.feeds + user);
            *scale *= factor;
            s.row_mut(port)
                .iter_mut()
                .for_each(|entry| *entry *= factor);
            s.col_mut(port)
                .iter_mut()
                .for_each(|entry| *entry *= factor);
        }
    }
}

/// The share of the noise in some values that a fit leaves, if its prior determines `spared` of the unknowns.
pub fn free_share(values: usize, unknowns: usize, spared: f64) -> f64 {
    (1.0 - (unknowns as f64 - spared) / values as f64).max(LEAST_FREE_SHARE)
}

/// The mean, over positions in the rows, of the variance across rows; zero for fewer than two.
pub fn mean_variance(rows: impl Iterator<Item = impl AsRef<[Complex]>>) -> f64 {
    let mut spreads = Vec::new();
    for row in rows {
        spreads.resize(row.as_ref().len(), Spread::default());
        spreads
            .iter_mut()
            .zip(row.as_ref())
            .for_each(|(spread, &value)| spread.add(value));
    }
    spreads.iter().filter_map(Spread::variance).sum::<f64>() / spreads.len().max(1) as f64
}
