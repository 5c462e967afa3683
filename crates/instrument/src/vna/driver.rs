//! The vendor-neutral driver: set up, read back, trigger, and doubt every reading.

use std::time::{Duration, Instant};

use async_trait::async_trait;
use num_complex::Complex64;

use super::dialect::{Dialect, ON, Watched, watched};
use super::layout::Shape;
use super::session::{QueuedError, Session, shortened};
use super::{Correction, Sweep, Vendor, VnaConfig, VnaRequest, VnaSettings};
use crate::owner::Driver;
use crate::{Error, Instrument, Instrument::Vna as VNA, Remedy, Result};

/// Analysers leave band changes and retrace out of the sweep time that they report.
const SWEEP_TIME_MARGIN: f64 = 3.0;
const LONGEST_SWEEP_S: f64 = 86_400.0;
const POWER_TOLERANCE_DB: f64 = 0.051;
const FREQUENCY_TOLERANCE: f64 = 1e-9;
/// One query may give single precision where the other gives double.
const TRACE_TOLERANCE: f64 = 1e-6;

const WATCHED: &[Watched] = &[
    watched("the sweep type", "SENS1:SWE:TYPE?", &["LIN"]),
    watched("the start frequency", "SENS1:FREQ:STAR?", &[]),
    watched("the stop frequency", "SENS1:FREQ:STOP?", &[]),
    watched("the number of points", "SENS1:SWE:POIN?", &[]),
    watched("the power", "SOUR1:POW?", &[]),
    watched("averaging", "SENS1:AVER:STAT?", &[]),
    watched("the averaging count", "SENS1:AVER:COUN?", &[]),
    watched("error correction", "SENS1:CORR:STAT?", &[]),
    watched("the data format", "FORM:DATA?", &["REAL,64"]),
    watched("the byte order", "FORM:BORD?", &["SWAP"]),
    watched("RF output", "OUTP?", ON),
];

pub(super) struct Analyser {
    pub identity: String,
    pub port_count: u16,
    config: VnaConfig,
    session: Session,
    dialect: &'static dyn Dialect,
    /// Set before RF is turned on, so that a lost reply cannot hide it.
    rf_may_be_on: bool,
    /// Dropped at any failure, so that nothing is measured until `configure` has run again.
    setup: Option<Setup>,
    /// The ports whose matrix order was checked, and whether it was transposed.
    checked_order: Option<(Vec<u16>, bool)>,
    /// What the analyser holds until its next sweep. Reading the same again exposes a missed trigger.
    last_reply: Vec<f64>,
}

struct Setup {
    settings: VnaSettings,
    shape: Shape,
    matrix_query: String,
    /// Asks for each watched setting, and last for the error queue.
    state_query: String,
    /// The name of each watched setting, and its reply just after the set-up.
    state: Vec<(&'static str, String)>,
    triggered: bool,
}

impl Analyser {
    pub async fn open(config: &VnaConfig) -> Result<Self> {
        let mut session = Session::new(config)?;
        session.connect().await?;
        match identify(&mut session, config).await {
            Ok((identity, dialect, port_count)) => Ok(Self {
                identity,
                port_count,
                config: config.clone(),
                session,
                dialect,
                rf_may_be_on: false,
                setup: None,
                checked_order: None,
                last_reply: Vec::new(),
            }),
            Err(error) => {
                session.disconnect().await;
                Err(error)
            }
        }
    }

    pub async fn configure(&mut self, request: VnaRequest) -> Result<VnaSettings> {
        self.config.check_request(&request)?;
        if let Some(port) = request.ports.iter().find(|&&port| port > self.port_count) {
            return Err(VNA.refusal(format_args!(
                "there is no port {port}: use ports 1 to {}",
                self.port_count
            )));
        }
        // After a failure the analyser may hold a sweep that we never saw. The order check reads one.
        if self.setup.take().is_none_or(|setup| setup.triggered) {
            self.checked_order = None;
        }
        self.send_settings(&request).await?;
        let mut ascending = request.ports.clone();
        ascending.sort_unstable();
        let readout = self
            .dialect
            .define_matrix(&mut self.session, &ascending)
            .await?;
        let settings = self.read_settings(&request, &readout.axis_query).await?;
        self.rf_may_be_on = true;
        self.session.command("OUTP ON").await?;
        let (state_query, state) = self.read_state().await?;
        let mut setup = Setup {
            settings: settings.clone(),
            shape: Shape {
                layout: readout.layout,
                points: settings.frequencies_hz.len(),
                ports: request.ports,
                transposed: false,
            },
            matrix_query: readout.matrix_query,
            state_query,
            state,
            triggered: false,
        };
        setup.shape.transposed = match &self.checked_order {
            Some((ports, transposed)) if *ports == ascending => *transposed,
            _ => self.is_transposed(&setup).await?,
        };
        self.checked_order = Some((ascending, setup.shape.transposed));
        self.setup = Some(setup);
        Ok(settings)
    }

    async fn send_settings(&mut self, request: &VnaRequest) -> Result<()> {
        // A calibration brings its own power, which may be above the limit.
        self.session.command("*CLS;:OUTP OFF").await?;
        if let Some(name) = &self.config.calibration {
            let loaded = self
                .session
                .command(&self.dialect.load_calibration(name))
                .await;
            loaded.map_err(|error| Error {
                message: format!("cannot load vna.calibration {name:?}: {}", error.message),
                ..error
            })?;
        }
        let averaging = if request.averages > 1 { "ON" } else { "OFF" };
        let mut commands = self.dialect.preparation(request.averages);
        commands.extend([
            // A one-point linear sweep keeps the calibration, where CW mode would switch it off.
            "SENS1:SWE:TYPE LIN".into(),
            format!("SENS1:SWE:POIN {}", request.points),
            format!("SENS1:FREQ:STAR {}", request.start_hz),
            format!("SENS1:FREQ:STOP {}", request.stop_hz),
            format!("SOUR1:POW {}", request.power_dbm),
            format!(
                "{} {}",
                self.dialect.if_bandwidth_header(),
                request.if_bandwidth_hz
            ),
            format!(
                "SENS1:AVER:COUN {};:SENS1:AVER:STAT {averaging}",
                request.averages
            ),
        ]);
        for command in &commands {
            self.session.command(command).await?;
        }
        Ok(())
    }

    async fn read_settings(
        &mut self,
        request: &VnaRequest,
        axis_query: &str,
    ) -> Result<VnaSettings> {
        let session = &mut self.session;
        let points: f64 = session.fact("SENS1:SWE:POIN?").await?;
        accepted("points", request.points.into(), points, 0.0)?;
        let frequencies_hz = session
            .doubles_twice(axis_query, request.points as usize)
            .await?;
        let ends = [frequencies_hz[0], frequencies_hz[frequencies_hz.len() - 1]];
        for (asked_hz, is_hz) in [request.start_hz, request.stop_hz].into_iter().zip(ends) {
            accepted(
                "a frequency in Hz",
                asked_hz,
                is_hz,
                1.0 + asked_hz * FREQUENCY_TOLERANCE,
            )?;
        }
        let power_dbm: f64 = session.fact("SOUR1:POW?").await?;
        accepted(
            "power_dbm",
            request.power_dbm,
            power_dbm,
            POWER_TOLERANCE_DB,
        )?;
        let averages = match is_on(&session.fact::<String>("SENS1:AVER:STAT?").await?) {
            true => session.fact("SENS1:AVER:COUN?").await?,
            false => 1.0,
        };
        accepted("averages", request.averages.into(), averages, 0.0)?;
        let if_bandwidth_hz: f64 = session
            .fact(&format!("{}?", self.dialect.if_bandwidth_header()))
            .await?;
        VNA.check_range("the IF bandwidth as read back", if_bandwidth_hz, 0.1..=1e9)?;
        let correction = match is_on(&session.fact::<String>("SENS1:CORR:STAT?").await?) {
            true => self.dialect.correction(session).await?,
            false => Correction::Off,
        };
        if correction == Correction::Off && self.config.require_correction {
            return Err(VNA.error(
                Remedy::Operator,
                "error correction is off: calibrate channel 1 over these frequencies, \
                 name a stored calibration in vna.calibration, or unset vna.require_correction",
            ));
        }
        let pass_s: f64 = session.fact("SENS1:SWE:TIME?").await?;
        let reported_s = pass_s * self.dialect.passes(request.ports.len()) as f64 * averages;
        let floor_s = request.estimated_sweep_s() * request.if_bandwidth_hz / if_bandwidth_hz;
        let sweep_time_s = reported_s.max(floor_s);
        VNA.check_range(
            "the sweep time in seconds",
            sweep_time_s,
            0.0..=LONGEST_SWEEP_S,
        )?;
        Ok(VnaSettings {
            frequencies_hz,
            power_dbm,
            if_bandwidth_hz,
            averages: request.averages,
            ports: request.ports.clone(),
            correction,
            sweep_time_s,
        })
    }

    async fn read_state(&mut self) -> Result<(String, Vec<(&'static str, String)>)> {
        let if_bandwidth_query = format!("{}?", self.dialect.if_bandwidth_header());
        let settings = (WATCHED.iter().chain(self.dialect.watched()))
            .map(|setting| (setting.name, setting.query, setting.required))
            .chain([("the IF bandwidth", if_bandwidth_query.as_str(), &[][..])]);
        let (mut state_query, mut state) = (String::new(), Vec::new());
        for (name, query, required) in settings.collect::<Vec<_>>() {
            let reply: String = self.session.fact(query).await?;
            if !required.is_empty()
                && !required.contains(&reply.replace(['+', '"', ' '], "").as_str())
            {
                return Err(VNA.error(
                    Remedy::Reconnect,
                    format_args!(
                        "{name} is {} after it was set to {}: check that no other program uses the analyser",
                        shortened(&reply),
                        required[0]
                    ),
                ));
            }
            state_query += &format!("{query};:");
            state.push((name, reply));
        }
        Ok((state_query + "SYST:ERR?", state))
    }

    /// Compares the matrix of one held sweep with single traces.
    ///
    /// A reciprocal antenna would hide a transpose, but the noise tells Sij from Sji.
    async fn is_transposed(&mut self, setup: &Setup) -> Result<bool> {
        self.run_sweep(setup).await?;
        let matrix = self.read_sweep(setup, true).await?;
        let ports = &setup.shape.ports;
        let (second, last) = (1.min(ports.len() - 1), ports.len() - 1);
        let (mut straight, mut transposed) = (true, true);
        for (row, column) in [(second, 0), (0, second), (last, 0)] {
            let query = self
                .dialect
                .single_trace(&mut self.session, ports[row], ports[column])
                .await?;
            let trace = self
                .session
                .doubles_twice(&query, 2 * matrix.points)
                .await?;
            for (point, pair) in trace.chunks(2).enumerate() {
                let value = Complex64::new(pair[0], pair[1]);
                let matches =
                    |other: Complex64| (other - value).norm() <= TRACE_TOLERANCE * value.norm();
                straight &= matches(matrix.s(point, row, column));
                transposed &= matches(matrix.s(point, column, row));
            }
        }
        if !straight && !transposed {
            return Err(VNA.error(
                Remedy::Reconnect,
                "the matrix disagrees with single traces of the same sweep, so its order is unknown: \
                 turn off trace maths, smoothing and electrical delay on channel 1",
            ));
        }
        Ok(!straight)
    }

    pub async fn trigger(&mut self) -> Result<()> {
        let mut setup = self.setup.take().ok_or_else(not_ready)?;
        if !std::mem::replace(&mut self.rf_may_be_on, true) {
            // Someone may have raised the power while RF was off.
            let power_dbm = self.session.fact("SOUR1:POW?").await?;
            if accepted("", setup.settings.power_dbm, power_dbm, 0.0).is_err() {
                return Err(changed(
                    "the power",
                    &setup.settings.power_dbm.to_string(),
                    &power_dbm.to_string(),
                ));
            }
            self.session.command("OUTP ON").await?;
        }
        if setup.triggered {
            // An unread sweep could pass for the next one, if that trigger were missed.
            self.read_sweep(&setup, true).await?;
        }
        self.run_sweep(&setup).await?;
        setup.triggered = true;
        self.setup = Some(setup);
        Ok(())
    }

    async fn run_sweep(&mut self, setup: &Setup) -> Result<()> {
        let allowed = Duration::from_secs_f64(SWEEP_TIME_MARGIN * setup.settings.sweep_time_s);
        let trigger = self.dialect.trigger(setup.settings.averages);
        let Some((rest_query, at_rest)) = self.dialect.at_rest() else {
            return completed(&self.session.text(trigger, allowed).await?);
        };
        let deadline = Instant::now() + allowed + Duration::from_secs_f64(self.config.timeout_s);
        let reply = self
            .session
            .text(&format!("{trigger};:{rest_query}"), allowed)
            .await?;
        let (complete, mode) = reply.split_once(';').unwrap_or(("", ""));
        completed(complete)?;
        let mut mode = mode.to_owned();
        while mode != at_rest {
            if Instant::now() > deadline {
                return Err(VNA.error(
                    Remedy::Reconnect,
                    "the sweep does not end: check that the analyser waits for no external trigger",
                ));
            }
            tokio::time::sleep(Duration::from_millis(2)).await;
            mode = self.session.text(rest_query, Duration::ZERO).await?;
        }
        Ok(())
    }

    pub async fn fetch(&mut self) -> Result<Sweep> {
        let mut setup = self
            .setup
            .take_if(|setup| setup.triggered)
            .ok_or_else(not_ready)?;
        let sweep = self.read_sweep(&setup, self.config.read_twice).await?;
        setup.triggered = false;
        self.setup = Some(setup);
        Ok(sweep)
    }

    async fn read_sweep(&mut self, setup: &Setup, twice: bool) -> Result<Sweep> {
        let reply = self
            .session
            .doubles(&setup.matrix_query, setup.shape.doubles())
            .await;
        // Lost settings explain an unreadable block, so they are reported first.
        let state = self.session.text(&setup.state_query, Duration::ZERO).await;
        if let Ok(state) = &state {
            setup.check_state(state)?;
        }
        let (reply, _) = (reply?, state?);
        if twice {
            self.session.reread(&setup.matrix_query, &reply).await?;
        }
        let sweep = setup.shape.decode(&reply)?;
        if reply == self.last_reply {
            return Err(VNA.error(
                Remedy::Reconnect,
                "the reading equals the previous one to the last bit, so no new sweep was taken. \
                 If this recurs, check the analyser's trigger settings",
            ));
        }
        self.last_reply = reply;
        Ok(sweep)
    }

    pub async fn rf_off(&mut self) -> Result<()> {
        let reply = self.session.text("OUTP OFF;:OUTP?", Duration::ZERO).await?;
        if !matches!(reply.trim_start_matches('+'), "0" | "OFF") {
            return Err(VNA.error(
                Remedy::Reconnect,
                "RF may still be on: turn it off at the analyser",
            ));
        }
        self.rf_may_be_on = false;
        Ok(())
    }
}

#[async_trait]
impl Driver for Analyser {
    const INSTRUMENT: Instrument = VNA;

    async fn release(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        // The first try may only discover that the link is dead; the second uses a new one.
        for _ in 0..2 {
            if self.rf_may_be_on {
                outcome = self.rf_off().await;
            }
        }
        self.session.disconnect().await;
        outcome
    }
}

impl Setup {
    fn check_state(&self, reply: &str) -> Result<()> {
        let mut fields = reply.splitn(self.state.len() + 1, ';');
        for (name, was) in &self.state {
            let is = fields.next().unwrap_or_default();
            if is != was {
                return Err(changed(name, was, is));
            }
        }
        match QueuedError::parse(fields.next().unwrap_or_default()) {
            Some(error) => Err(error.into_error()),
            None => Ok(()),
        }
    }
}

async fn identify(
    session: &mut Session,
    config: &VnaConfig,
) -> Result<(String, &'static dyn Dialect, u16)> {
    let identity: String = session.fact("*IDN?").await?;
    let vendor = config
        .vendor
        .or(Vendor::of_identity(&identity))
        .ok_or_else(|| {
            VNA.refusal(format_args!(
                "{} is neither a Keysight nor a Rohde & Schwarz analyser: check vna.resource, \
             or set vna.vendor to \"keysight\" or \"rohde-schwarz\"",
                shortened(&identity)
            ))
        })?;
    let port_count = session.fact(vendor.dialect().port_count_query()).await?;
    let identity = identity
        .chars()
        .filter(|symbol| !symbol.is_control())
        .take(200)
        .collect();
    Ok((identity, vendor.dialect(), port_count))
}

fn is_on(reply: &str) -> bool {
    ON.contains(&reply.trim_start_matches('+'))
}

fn accepted(name: &str, asked: f64, is: f64, tolerance: f64) -> Result<()> {
    if (asked - is).abs() <= tolerance {
        return Ok(());
    }
    Err(VNA.refusal(format_args!(
        "{name} was set to {asked}, but the analyser took {is}: ask for a value within its range"
    )))
}

fn completed(reply: &str) -> Result<()> {
    if is_on(reply) {
        return Ok(());
    }
    Err(VNA.error(
        Remedy::Reconnect,
        format_args!(
            "the end of a sweep was answered with {}: repeat it",
            shortened(reply)
        ),
    ))
}

fn changed(name: &str, was: &str, is: &str) -> Error {
    VNA.error(
        Remedy::Reconnect,
        format_args!(
            "{name} changed from {} to {}: the analyser was preset, or someone else is using it",
            shortened(was),
            shortened(is)
        ),
    )
}

fn not_ready() -> Error {
    VNA.error(
        Remedy::Reconnect,
        "there is no set-up or no sweep to read: configure the analyser and trigger again",
    )
}
