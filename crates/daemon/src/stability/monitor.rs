//! The stability SNR during a run, and the guard's judgement of each repeat.

use std::collections::HashMap;

use dmalab_numerics::model::{Complex, Control};

use super::drift::References;
use super::{Spread, amplitude_db, is_typical};
use crate::Result;
use crate::proto::{Role, StabilityPoint, Sweep};

/// A gain that changes by more than this between two repeats is a jump, not drift.
const LARGEST_DRIFT_STEP: f64 = 0.1;
const ENOUGH_TYPICAL_SWEEPS: u64 = 16;
const ENOUGH_OTHER_SWEEPS: u64 = 4;

/// A campaign's `[stability]` table, checked and with its defaults.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rules {
    /// 0 for never.
    pub every: u64,
    /// The trip and the release threshold, if there is a guard.
    pub thresholds_db: Option<(f64, f64)>,
    pub pause_on_trip: bool,
    pub retry_s: f64,
    pub remove_drift: bool,
    /// Of the random configurations, whose deviation is the signal.
    pub density: f64,
}

/// How one block, h at one position or r, varies with the configuration.
#[derive(Clone, Default)]
struct Signal {
    typical: Spread,
    all: Spread,
    times_on: Vec<u64>,
}

impl Signal {
    fn add(&mut self, control: &Control, values: &[Complex], density: f64) {
        if is_typical(control, density) {
            self.typical.add(values);
        }
        if self.typical.count() < ENOUGH_TYPICAL_SWEEPS {
            self.all.add(values);
            self.times_on.resize(control.elements(), 0);
            for (times, &on) in self.times_on.iter_mut().zip(control.bits()) {
                *times += u64::from(on);
            }
        }
    }

    /// Each entry's deviation over random configurations.
    ///
    /// Single flips and sparse configurations vary less. Until there are enough random ones,
    /// their deviation is scaled up as it would be without coupling.
    fn deviations(&self, density: f64) -> Option<Vec<f64>> {
        if self.typical.count() >= ENOUGH_TYPICAL_SWEEPS {
            return self.typical.deviations();
        }
        let shares = (self.times_on.iter()).map(|&on| on as f64 / self.all.count() as f64);
        let varied: f64 = shares.map(|share| share * (1.0 - share)).sum();
        if self.all.count() < ENOUGH_OTHER_SWEEPS || varied == 0.0 {
            return None;
        }
        let scale = (self.times_on.len() as f64 * density * (1.0 - density) / varied).sqrt();
        Some(self.all.deviations()?.iter().map(|d| d * scale).collect())
    }
}

#[derive(Clone, Default)]
struct Block {
    signal: Signal,
    repeats: Spread,
}

/// Follows a run sweep by sweep. Replaying the stored sweeps restores it.
pub struct Monitor {
    rules: Rules,
    reflections: Block,
    channels: HashMap<u32, Block>,
    /// The reflections and the current position's channels at the last good repeat.
    trusted: (Block, Block),
    references: References,
    /// At the last good repeat.
    gain: Complex,
    /// The number of the last good repeat.
    pub last_good_sweep: u64,
    /// Sweeps of the plan since then.
    pub unchecked: u64,
    /// The position of the last sweep, from 1.
    pub last_user: Option<u32>,
    /// Repeats refused since the last good one.
    pub refusals: u32,
}

impl Monitor {
    pub fn new(rules: Rules) -> Self {
        Self {
            rules,
            reflections: Block::default(),
            channels: HashMap::new(),
            trusted: Default::default(),
            references: References::default(),
            gain: Complex::ONE,
            last_good_sweep: 0,
            unchecked: 0,
            last_user: None,
            refusals: 0,
        }
    }

    /// The gain to divide out of the sweeps now being measured.
    pub fn correction(&self) -> Complex {
        match self.rules.remove_drift {
            true => self.gain,
            false => Complex::ONE,
        }
    }

    /// Takes in a stored sweep, which holds the fitted frequency alone.
    pub fn replay(&mut self, sweep: &Sweep) -> Result<()> {
        match (sweep.role(), sweep.excluded) {
            (Role::Stability, true) => self.refusals += 1,
            (Role::Stability, false) => drop(self.judge(sweep, 0, true)),
            (Role::Training | Role::HeldOut, false) => {
                self.observe(sweep, &sweep.control.parse()?, 0);
            }
            _ => {}
        }
        Ok(())
    }

    /// Takes in a sweep of the plan.
    pub fn observe(&mut self, sweep: &Sweep, control: &Control, point: usize) {
        let (h, r) = sweep.entries(point);
        let (gain, density) = (self.correction(), self.rules.density);
        let channels = self.channels.entry(sweep.user).or_default();
        channels.signal.add(control, &divided(&h, gain), density);
        (self.reflections.signal).add(control, &divided(&r, gain), density);
        self.unchecked += 1;
        self.last_user = Some(sweep.user);
    }

    /// Judges a repeat. With `accept`, one that the guard would refuse starts a new baseline.
    pub fn judge(&mut self, repeat: &Sweep, point: usize, accept: bool) -> StabilityPoint {
        let (raw_h, raw_r) = repeat.entries(point);
        let gain = self.references.gain(repeat.user, &raw_h, &raw_r);
        let is_slow = (gain / self.gain - 1.0).norm() <= LARGEST_DRIFT_STEP;
        let divisor = match self.rules.remove_drift && is_slow {
            true => gain,
            false => self.correction(),
        };
        let density = self.rules.density;
        let channels = self.channels.entry(repeat.user).or_default();
        let latest_snr_db = [(&*channels, &raw_h), (&self.reflections, &raw_r)]
            .into_iter()
            .filter_map(|(block, values)| {
                let signal = block.signal.deviations(density)?;
                (block.repeats).snr_of_next_db(&signal, &divided(values, divisor))
            })
            .reduce(f64::min);
        let needed_db = (self.rules.thresholds_db)
            .map(|(trip, release)| if self.refusals > 0 { release } else { trip });
        let fails = matches!((latest_snr_db, needed_db), (Some(is), Some(needed)) if is < needed);
        let good = accept || !fails;
        if good {
            if fails {
                (channels.repeats, self.reflections.repeats) = Default::default();
            }
            let divisor = if self.rules.remove_drift {
                gain
            } else {
                divisor
            };
            channels.repeats.add(&divided(&raw_h, divisor));
            self.reflections.repeats.add(&divided(&raw_r, divisor));
            self.trusted = (self.reflections.clone(), channels.clone());
            self.references.learn(repeat.user, &raw_h, &raw_r, gain);
            (self.gain, self.last_good_sweep, self.refusals) = (gain, repeat.number, 0);
        } else {
            if self.unchecked > 0 {
                (self.reflections, *channels) = self.trusted.clone();
            }
            self.refusals += 1;
        }
        (self.unchecked, self.last_user) = (0, Some(repeat.user));
        let signal = channels.signal.deviations(density);
        StabilityPoint {
            sweep: repeat.number,
            time_unix_s: repeat.time_unix_s,
            user: repeat.user,
            snr_db: signal.and_then(|signal| channels.repeats.snr_db(&signal)),
            latest_snr_db,
            gain_db: amplitude_db(gain.norm()),
            phase_deg: gain.arg().to_degrees(),
            good,
        }
    }
}

fn divided(values: &[Complex], gain: Complex) -> Vec<Complex> {
    let factor = gain.inv();
    values.iter().map(|value| value * factor).collect()
}
