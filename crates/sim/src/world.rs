//! The physical state that the three emulators share.

use std::f64::consts::TAU;
use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use dmalab_instrument::{Instrument, Position};
use dmalab_numerics::model::{Complex, Control, Matrix, Predictor};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use crate::antenna::gaussian;
use crate::faults::{Delivery, Injector};
use crate::stage::Carriage;
use crate::{Antenna, Drift, Result, SimOptions, Trigger, log};

/// The antenna is known at one frequency. At others it is seen through this much cable.
const CABLE_DELAY_S: f64 = 1e-9;
/// How long a restart or a replugging takes.
const OUTAGE: Duration = Duration::from_millis(50);

pub(crate) struct Shared {
    pub options: SimOptions,
    pub antenna: Antenna,
    pub stopping: AtomicBool,
    world: Mutex<World>,
}

pub(crate) struct World {
    pub carriage: Carriage,
    pub faults: Injector,
    pub drift: Drift,
    /// The common gain and phase that drift has led to.
    pub gain: Complex,
    pub noise_factor: f64,
    pub triggers: u64,
    pub board_resets: u64,
    pub latched: Control,
    /// The pattern before the last latch, and the time of that latch.
    settling_from: Option<(Control, Instant)>,
    presence: [Presence; 3],
    view: Option<(Position, Predictor)>,
    noise: Xoshiro256PlusPlus,
    log: Option<File>,
}

#[derive(Clone, Copy, Default)]
struct Presence {
    switched_off: bool,
    back_at: Option<Instant>,
    /// Connections from before an outage are dead.
    outages: u64,
}

/// What the analyser asks of the antenna.
pub(crate) struct Stimulus<'a> {
    pub frequencies_hz: &'a [f64],
    pub rf_on: bool,
    pub repeats: u32,
    pub duration: Duration,
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    pub fn new(options: SimOptions, antenna: Antenna) -> Result<Self> {
        let world = World {
            carriage: Carriage::new(options.real_time),
            faults: Injector::new(options.faults.clone(), options.seed),
            drift: options.drift,
            gain: Complex::ONE,
            noise_factor: 1.0,
            triggers: 0,
            board_resets: 0,
            latched: Control::all_off(antenna.elements()),
            settling_from: None,
            presence: Default::default(),
            view: None,
            noise: Xoshiro256PlusPlus::seed_from_u64(options.seed),
            log: options.log.as_deref().map(log::open).transpose()?,
        };
        Ok(Self {
            options,
            antenna,
            stopping: AtomicBool::new(false),
            world: Mutex::new(world),
        })
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        lock(&self.world)
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    /// Lets any armed fault strike a reply, and waits if that makes it late.
    pub fn spoil(&self, instrument: Instrument, reply: &mut Vec<u8>) -> Delivery {
        let delivery = self.world().faults.spoil(instrument, reply);
        if delivery == Delivery::Late {
            std::thread::sleep(Duration::from_secs_f64(1.3 * self.options.deadline_s()));
        }
        delivery
    }

    /// Takes one sweep, and gives the analyser's whole matrix for each point.
    pub fn measure(&self, stimulus: &Stimulus) -> Vec<Complex> {
        let started = Instant::now();
        let mut trigger = self.world().respond(self, stimulus);
        if self.options.real_time {
            dmalab_instrument::sleep_exactly(stimulus.duration.saturating_sub(started.elapsed()));
        }
        let mut world = self.world();
        // A latch or a move that did not wait for the sweep's end spoils it, as it would in a lab.
        if world.latched != trigger.control || world.carriage.position() != trigger.position {
            trigger = world.respond(self, stimulus);
        }
        let Drift {
            gain_db_per_1000_sweeps,
            phase_deg_per_1000_sweeps,
        } = world.drift;
        world.shift(
            gain_db_per_1000_sweeps / 1e3,
            phase_deg_per_1000_sweeps / 1e3,
        );
        if let Some(Err(error)) = world.log.as_mut().map(|file| log::append(file, &trigger)) {
            tracing::error!(%error, "cannot write the log of triggers, which ends here");
            world.log = None;
        }
        trigger.values
    }
}

impl World {
    pub fn latch(&mut self, control: Control) {
        let previous = std::mem::replace(&mut self.latched, control);
        self.settling_from = Some((previous, Instant::now()));
    }

    pub fn reset_board(&mut self) {
        self.latch(Control::all_off(self.latched.elements()));
        self.board_resets += 1;
    }

    pub fn shift(&mut self, gain_db: f64, phase_deg: f64) {
        self.gain *= Complex::from_polar(10f64.powf(gain_db / 20.0), phase_deg.to_radians());
    }

    pub fn interrupt(&mut self, instrument: Instrument) {
        let presence = &mut self.presence[instrument as usize];
        presence.back_at = Some(Instant::now() + OUTAGE);
        presence.outages += 1;
    }

    pub fn switch_off(&mut self, instrument: Instrument, off: bool) {
        let presence = &mut self.presence[instrument as usize];
        presence.switched_off = off;
        presence.outages += u64::from(off);
    }

    /// A number that changes with every outage, or `None` during one.
    pub fn uptime_epoch(&self, instrument: Instrument) -> Option<u64> {
        let presence = self.presence[instrument as usize];
        let away = presence.switched_off || presence.back_at.is_some_and(|at| Instant::now() < at);
        (!away).then_some(presence.outages)
    }

    fn respond(&mut self, shared: &Shared, stimulus: &Stimulus) -> Trigger {
        let (antenna, position) = (&shared.antenna, self.carriage.position());
        let ports = antenna.feeds() + 1;
        // A singular network has no response, which the analyser shows as NaN.
        let matrix = (self.settled_matrix(shared, position))
            .unwrap_or_else(|_| Matrix::from_fn(ports, ports, |_, _| f64::NAN.into()));
        let noise_factor = self.noise_factor / f64::from(stimulus.repeats).sqrt();
        let mut values = Vec::with_capacity(stimulus.frequencies_hz.len() * ports * ports);
        for frequency_hz in stimulus.frequencies_hz {
            let delay_rad = TAU * (frequency_hz - antenna.frequency_hz()) * CABLE_DELAY_S;
            let path = self.gain * Complex::from_polar(f64::from(stimulus.rf_on), -delay_rad);
            for (at, signal) in matrix.values().iter().enumerate() {
                let between_feeds = at / ports < antenna.feeds() && at % ports < antenna.feeds();
                let deviation = if between_feeds {
                    antenna.reflection_noise
                } else {
                    antenna.channel_noise
                };
                let value = signal * path + gaussian(&mut self.noise) * (deviation * noise_factor);
                values.push(Complex::new(
                    (value.re as f32).into(),
                    (value.im as f32).into(),
                ));
            }
        }
        Trigger {
            control: self.latched.clone(),
            position,
            values,
        }
    }

    /// The noiseless matrix, with what is left of the previous pattern.
    fn settled_matrix(&mut self, shared: &Shared, position: Position) -> Result<Matrix> {
        let waited_ms = self
            .settling_from
            .as_ref()
            .map(|(_, at)| 1e3 * at.elapsed().as_secs_f64());
        let view = match self.view.take() {
            Some((at, view)) if at == position => view,
            _ => shared.antenna.analyser_view(position)?,
        };
        let (_, view) = self.view.insert((position, view));
        let mut matrix = view.channels(&self.latched)?;
        let settling_ms = shared.options.settling_ms();
        if let (Some((previous, _)), Some(waited_ms)) = (&self.settling_from, waited_ms)
            && waited_ms < 2.0 * settling_ms
        {
            let remainder = 1e-3f64.powf(waited_ms / settling_ms);
            for (value, before) in matrix
                .values_mut()
                .iter_mut()
                .zip(view.channels(previous)?.values())
            {
                *value += (before - *value) * remainder;
            }
        }
        Ok(matrix)
    }
}
