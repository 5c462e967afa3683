//! The gains of the analyser's ports and cables, and how they are fitted to a residual.
//!
//! A value is the antenna's response times the gain of its source and that of its receiver. Each
//! gain that may change is a [`Path`], and gets a track only if the residual demands one.

use rayon::prelude::*;

use super::kalman::{Motion, Reading};
use super::sheet::{Sheet, Sweep};
use super::track::{self, Terms, Track};
use crate::model::{Complex, Model};

/// In nats. Chance gives a steady gain this much in fewer than one series of 100,000.
const LEAST_EVIDENCE: f64 = 12.0;
/// A gain must also explain this share of the residual, or following it would gain nothing.
const LEAST_ENERGY_SHARE: f64 = 0.002;
/// More users in one sweep than this are a scan with one probe, and not a cable each.
const MOST_PROBES: usize = 16;
/// Fewer sweeps at a position than this cannot fix the probe's gain there.
const SHORTEST_VISIT: usize = 5;
/// A sweep whose signal on a path is less than this many times the noise, as in a null of the
/// pattern, says nothing of that path's gain.
const LEAST_PRECISION: f64 = 10.0;
/// A probe's gain errs by about this many times the variance that its track expects: the users'
/// rows take in part of its slope, and a cable's drift is nearly all in the phase.
const CARRYING_CAUTION: f64 = 2.0;

/// A part of the bench with a gain of its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Path {
    /// A feed's cable, which both its source and its receiver see.
    Cable(usize),
    /// The probe's cable and receiver, which all users share.
    Probe,
    /// A feed's receiver alone.
    Receiver(usize),
    /// One of several probes that are measured together: that row of each sweep's channels.
    OneProbe(usize),
}

/// What a fit changes. That decides which steady gains it takes into the model by itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fitted {
    Everything,
    /// B is known, so a feed's gain must be found here.
    Users,
    Nothing,
}

#[derive(Clone, Default)]
pub struct Gains {
    /// For each feed, its receiver's gain over its source's.
    pub mismatch: Option<Vec<Complex>>,
    /// For each feed, its cable's gain over that in a known B.
    pub cable_levels: Option<Vec<Complex>>,
    pub tracks: Vec<(Path, Track)>,
}

/// The gains during one sweep.
pub struct Ports {
    pub sources: Vec<Complex>,
    /// Of the feeds, then of the probes that have their own.
    receivers: Vec<Complex>,
    first_user: usize,
    probe: Complex,
}

impl Ports {
    /// `receiver` is a feed, or the number of feeds plus a user.
    pub fn receiver(&self, receiver: usize) -> Complex {
        if receiver < self.sources.len() {
            return self.receivers[receiver];
        }
        let own = self.receivers.get(receiver - self.first_user);
        own.map_or(self.probe, |own| own * self.probe)
    }
}

impl Path {
    fn is_of_a_probe(self) -> bool {
        matches!(self, Self::Probe | Self::OneProbe(_))
    }

    /// Calls `visit(place, measured, how often the signal passes this path)` for a sweep's values.
    #[inline]
    fn visit(self, sheet: &Sheet, sweep: &Sweep, mut visit: impl FnMut(usize, Complex, f64)) {
        for line in sweep.lines.clone() {
            let (receiver, first) = (sheet.receivers[line], line * sheet.feeds);
            let is_received = match self {
                Self::Cable(feed) | Self::Receiver(feed) => receiver == feed,
                Self::Probe => receiver >= sheet.feeds,
                Self::OneProbe(row) => receiver == sheet.feeds + sweep.sample.first_user + row,
            };
            if is_received {
                for (feed, &value) in sheet.measured[line].iter().enumerate() {
                    visit(
                        first + feed,
                        value,
                        1.0 + f64::from(self == Self::Cable(feed)),
                    );
                }
            } else if let Self::Cable(feed) = self {
                visit(first + feed, sheet.measured[line][feed], 1.0);
            }
        }
    }

    /// The paths to try: first the usual ones, and the others only for what those leave.
    fn candidates(sheet: &Sheet) -> [Vec<Self>; 2] {
        let (feeds, users) = (sheet.feeds, sheet.scope.users);
        let has_cables = sheet.scope.reflections || feeds > 1;
        let cables = (0..feeds).filter(|_| has_cables).map(Self::Cable);
        let receivers = (0..feeds).filter(|_| sheet.scope.reflections && feeds > 1);
        let rows = sheet.sweeps.iter().map(|sweep| sweep.sample.users().len());
        let rows = rows.max().unwrap_or(0).min(users);
        let probes = (0..rows)
            .filter(|_| (2..=MOST_PROBES).contains(&rows))
            .map(Self::OneProbe);
        [
            cables.chain((users > 0).then_some(Self::Probe)).collect(),
            receivers.map(Self::Receiver).chain(probes).collect(),
        ]
    }

    /// The sweeps before which the probe has moved. A fitted user takes the probe's gain into its
    /// row, so the track starts anew there.
    pub fn restarts(self, sheet: &Sheet, fitted: Fitted) -> Vec<usize> {
        let (mut restarts, mut first) = (Vec::new(), 0);
        if self.is_of_a_probe() && fitted != Fitted::Nothing {
            let is_one_visit = |a: &Sweep, b: &Sweep| a.sample.first_user == b.sample.first_user;
            for visit in sheet.sweeps.chunk_by(is_one_visit) {
                restarts.extend((first > 0 && visit.len() >= SHORTEST_VISIT).then_some(first));
                first += visit.len();
            }
        }
        restarts
    }
}

/// The comparison that tracks are fitted to. `expected` has all present gains in it.
pub struct Comparison<'a> {
    pub sheet: &'a Sheet<'a>,
    pub expected: &'a mut [Complex],
    pub weights: &'a [f64],
    pub fitted: Fitted,
}

pub fn least_evidence(sheet: &Sheet) -> f64 {
    LEAST_EVIDENCE.max(LEAST_ENERGY_SHARE * sheet.values() as f64)
}

impl Comparison<'_> {
    /// `company` is the motion of the other paths that have a track, if there are any.
    fn track(&self, path: Path, present: Option<&Track>, company: Option<Motion>) -> Option<Track> {
        let reading = |(index, sweep)| {
            let (mut overlap, mut precision) = (Complex::ZERO, 0.0);
            path.visit(self.sheet, sweep, |place, measured, passes| {
                let (expected, weight) = (self.expected[place], self.weights[place] * passes);
                overlap += expected.conj() * (measured - expected) * weight;
                precision += expected.norm_sqr() * weight * passes;
            });
            if !precision.is_normal() || precision < LEAST_PRECISION {
                return Reading::default();
            }
            let change = logarithm_of_one_plus(overlap / precision);
            let value = change + present.map_or(Complex::ZERO, |track| track.values[index]);
            Reading { value, precision }
        };
        let mut readings: Vec<Reading> =
            self.sheet.sweeps.iter().enumerate().map(reading).collect();
        // A track that is in use is kept on less, so that it does not come and go.
        let least = least_evidence(self.sheet) / if present.is_some() { 2.0 } else { 1.0 };
        let restarts = path.restarts(self.sheet, self.fitted);
        // What a user's row has absorbed of a cable's gain is a step where the probe moved. Unless
        // the probe's track takes that, all other cables seem to have it.
        // Short visits cannot show its drift, which adds up over a scan, so it is taken to move as they do.
        let company = company.filter(|_| path == Path::Probe && !restarts.is_empty());
        let terms = Terms {
            restarts: &restarts,
            starts_free: self.fitted != Fitted::Nothing,
            presumed: company.unwrap_or_default(),
            least_evidence: company.map_or(least, |_| f64::NEG_INFINITY),
            is_carried: path.is_of_a_probe(),
        };
        track::fit(&mut readings, &self.sheet.pauses, terms)
    }

    fn replace(&mut self, path: Path, old: Option<&Track>, new: Option<&Track>) {
        for (index, sweep) in self.sheet.sweeps.iter().enumerate() {
            let value = |track: Option<&Track>| track.map_or(Complex::ZERO, |t| t.values[index]);
            let factor = (value(new) - value(old)).exp();
            path.visit(self.sheet, sweep, |place, _, passes| {
                self.expected[place] *= if passes > 1.0 {
                    factor * factor
                } else {
                    factor
                };
            });
        }
    }
}

/// Its magnitude is bounded, so that a port which has gone silent cannot divide the data by zero.
fn logarithm_of_one_plus(change: Complex) -> Complex {
    if change.norm_sqr() < 1e-4 {
        return change - change * change / 2.0;
    }
    let logarithm = (change + 1.0).ln();
    Complex::new(logarithm.re.clamp(-1.0, 1.0), logarithm.im)
}

impl Gains {
    pub fn is_empty(&self) -> bool {
        self.mismatch.is_none() && self.cable_levels.is_none() && self.tracks.is_empty()
    }

    /// `first_user` is that of the sweep's sample.
    pub fn during(&self, sweep: usize, feeds: usize, first_user: usize) -> Ports {
        let sources = (self.cable_levels.clone()).unwrap_or_else(|| vec![Complex::ONE; feeds]);
        let mut ports = Ports {
            receivers: sources.clone(),
            sources,
            first_user,
            probe: Complex::ONE,
        };
        let mismatched = ports
            .receivers
            .iter_mut()
            .zip(self.mismatch.iter().flatten());
        mismatched.for_each(|(gain, mismatch)| *gain *= mismatch);
        for (path, track) in &self.tracks {
            let gain = track.values[sweep].exp();
            match *path {
                Path::Cable(feed) => {
                    ports.sources[feed] *= gain;
                    ports.receivers[feed] *= gain;
                }
                Path::Probe => ports.probe = gain,
                Path::Receiver(feed) => ports.receivers[feed] *= gain,
                Path::OneProbe(row) => {
                    let count = ports.receivers.len().max(feeds + row + 1);
                    ports.receivers.resize(count, Complex::ONE);
                    ports.receivers[feeds + row] = gain;
                }
            }
        }
        ports
    }

    /// Calls `visit(place, measured, gain)` for every value.
    pub fn for_each_value(&self, sheet: &Sheet, mut visit: impl FnMut(usize, Complex, Complex)) {
        for (index, sweep) in sheet.sweeps.iter().enumerate() {
            let ports = self.during(index, sheet.feeds, sweep.sample.first_user);
            for line in sweep.lines.clone() {
                let receiver = ports.receiver(sheet.receivers[line]);
                let values = sheet.measured[line].iter().zip(&ports.sources);
                for (feed, (&measured, source)) in values.enumerate() {
                    visit(line * sheet.feeds + feed, measured, receiver * source);
                }
            }
        }
    }

    /// Fits the tracks in use again, then adds the most evident one until none is left. One at a
    /// time, since the paths overlap: a knock on one cable shows a little in all of them.
    pub fn follow(&mut self, comparison: &mut Comparison) {
        self.refit(comparison);
        for candidates in Path::candidates(comparison.sheet) {
            for _ in 0..candidates.len() {
                let is_unused = |path: &&Path| self.tracks.iter().all(|(used, _)| used != *path);
                let tracks = (candidates.par_iter().filter(is_unused))
                    .filter_map(|&path| Some((path, comparison.track(path, None, None)?)));
                let best = tracks.max_by(|a, b| a.1.evidence.total_cmp(&b.1.evidence));
                let Some((path, track)) = best else { break };
                comparison.replace(path, None, Some(&track));
                self.tracks.push((path, track));
                let lacks_probe = self.tracks.iter().all(|(used, _)| *used != Path::Probe);
                if lacks_probe
                    && let Some(track) =
                        comparison.track(Path::Probe, None, self.company(comparison))
                {
                    comparison.replace(Path::Probe, None, Some(&track));
                    self.tracks.push((Path::Probe, track));
                }
                self.refit(comparison);
            }
            self.refit(comparison);
        }
    }

    /// A receiver's track and its cable's overlap so much that they keep each other's errors alive.
    /// So the receiver's must be earned anew once the model is better.
    pub fn forget_unusual_paths(&mut self) {
        self.tracks
            .retain(|(path, _)| matches!(path, Path::Cable(_) | Path::Probe));
    }

    /// The middle one of the cables' motions, or else of all paths but the probe's. Of two it is
    /// the livelier: a calm one would hide the probe's drift, and the error of following it too.
    fn company(&self, comparison: &Comparison) -> Option<Motion> {
        let is_cable = |path: &Path| matches!(path, Path::Cable(_));
        let has_cables = self.tracks.iter().any(|(path, _)| is_cable(path));
        let others = (self.tracks.iter())
            .filter(|(path, _)| *path != Path::Probe && is_cable(path) == has_cables);
        let mut motions: Vec<Motion> = others.map(|(_, track)| track.motion).collect();
        let sweeps = comparison.sheet.sweeps.len() as f64;
        let reach = |motion: &Motion| motion.walk + motion.bend * sweeps.powi(2);
        motions.sort_by(|a, b| reach(a).total_cmp(&reach(b)));
        motions.get(motions.len() / 2).copied()
    }

    fn refit(&mut self, comparison: &mut Comparison) {
        let company = self.company(comparison);
        for (path, old) in std::mem::take(&mut self.tracks) {
            let new = comparison.track(path, Some(&old), company);
            comparison.replace(path, Some(&old), new.as_ref());
            self.tracks.extend(new.map(|track| (path, track)));
        }
    }

    /// Finds how the feeds' gains differ from those in a known B. Only what varies with the
    /// configuration can tell, since a fitted H0 takes up the rest.
    pub fn level_cables(&mut self, comparison: &Comparison) {
        let Comparison {
            sheet,
            expected,
            weights,
            ..
        } = comparison;
        let means = sheet.entry_means(|place, _| expected[place]);
        let mut sums = vec![(Complex::ZERO, 0.0); sheet.feeds];
        for sweep in &sheet.sweeps {
            sheet.entries(sweep).for_each(|(place, entry, measured)| {
                let (varying, sum) = (
                    expected[place] - means[entry],
                    &mut sums[entry % sheet.feeds],
                );
                sum.0 += varying.conj() * (measured - expected[place]) * weights[place];
                sum.1 += varying.norm_sqr() * weights[place];
            });
        }
        let total: f64 = sums.iter().map(|sum| sum.1).sum();
        let common = sums.iter().map(|sum| sum.0).sum::<Complex>() / total;
        let change = |sum: &(Complex, f64)| sum.0 / sum.1.max(f64::MIN_POSITIVE) - common;
        let evidence: f64 = sums.iter().map(|sum| change(sum).norm_sqr() * sum.1).sum();
        // The errors of a known model look a little like gains too.
        let least = super::chance_limit(sheet.feeds - 1).max(0.05 * sheet.values() as f64);
        if total.is_normal() && (self.cable_levels.is_some() || evidence > least) {
            let levels = (self.cable_levels).get_or_insert_with(|| vec![Complex::ONE; sheet.feeds]);
            for (level, sum) in levels.iter_mut().zip(&sums) {
                *level *= logarithm_of_one_plus(change(sum)).exp();
            }
        }
    }

    /// Turns a model of the corrected data into one of the bench at its last sweep.
    pub fn apply_last(&self, sheet: &Sheet, fitted: Fitted, model: &mut Model) {
        let Some(last) = sheet
            .sweeps
            .len()
            .checked_sub(1)
            .filter(|_| !self.is_empty())
        else {
            return;
        };
        let (feeds, ports) = (sheet.feeds, self.during(last, sheet.feeds, 0));
        let mut of_users = vec![Complex::ONE; model.users().unwrap_or(0)];
        for (path, track) in &self.tracks {
            let concerns = |row: usize| *path == Path::Probe || *path == Path::OneProbe(row);
            // A probe's gain itself went on smoothly where its track restarted.
            let restarts = path.restarts(sheet, fitted);
            let (mut level, mut levels) = (track.values[last], vec![None; of_users.len()]);
            for (index, sweep) in sheet.sweeps.iter().enumerate().rev() {
                let own = levels
                    .iter_mut()
                    .skip(sweep.sample.first_user)
                    .take(sweep.sample.users().len());
                for (_, own) in own.enumerate().filter(|(row, _)| concerns(*row)) {
                    own.get_or_insert(level);
                }
                if restarts.binary_search(&index).is_ok() {
                    let is_steady =
                        index + 1 < track.values.len() && !track.jumps.contains(&(index + 1));
                    let slope = is_steady.then(|| track.values[index + 1] - track.values[index]);
                    level +=
                        track.values[index - 1] + slope.unwrap_or_default() - track.values[index];
                }
            }
            (of_users.iter_mut().zip(levels))
                .for_each(|(gain, level)| *gain *= level.unwrap_or_default().exp());
        }
        let of_feeds: Vec<Complex> = (0..feeds).map(|feed| ports.receiver(feed)).collect();
        model.apply_port_gains(&ports.sources, &of_feeds, &of_users);
    }

    /// The error that the tracks leave in a value at the last sweep, over the value's square.
    pub fn last_error_share(&self, sheet: &Sheet) -> f64 {
        let rows = sheet.sweeps.iter().map(|sweep| sweep.sample.users().len());
        let rows = rows.max().unwrap_or(0).max(1) as f64;
        let share = |(path, track): &(Path, Track)| match path {
            Path::Cable(_) => track.variances[track.variances.len() - 1] / sheet.feeds as f64,
            Path::Probe => CARRYING_CAUTION * track.carried_variance,
            Path::OneProbe(_) => CARRYING_CAUTION * track.carried_variance / rows,
            Path::Receiver(_) => 0.0,
        };
        self.tracks.iter().map(share).sum()
    }
}
