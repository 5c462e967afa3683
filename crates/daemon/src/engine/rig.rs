//! The three instruments together: connected on demand, and brought back after a fault.

use std::sync::{Arc, Mutex};

use dmalab_instrument::{
    Board, Error, Instrument, Position, Remedy, Result, Stage, StageKind, Vna, VnaRequest,
    VnaSettings,
};
use dmalab_numerics::model::Control;
use tokio_util::sync::CancellationToken;

use crate::{Config, lock, proto, unix_time_s};

/// What is last known of the bench, for anyone to read while the rig is busy.
#[derive(Clone, Default)]
pub struct View {
    /// The analyser, the board and the stage.
    pub instruments: [proto::Instrument; 3],
    pub position: Option<Position>,
    pub control: Option<Control>,
}

pub struct Rig {
    config: Arc<Config>,
    view: Arc<Mutex<View>>,
    vna: Option<Box<dyn Vna>>,
    board: Option<Box<dyn Board>>,
    stage: Option<Box<dyn Stage>>,
    configured: Option<(VnaRequest, VnaSettings)>,
    /// The ports whose matrix order this connection has spent a sweep on.
    checked_ports: Vec<u16>,
    /// The last target, and the position read back there.
    arrived: Option<(Position, Position)>,
    rf_may_be_on: bool,
    /// Every trigger of the analyser so far.
    pub triggers: u64,
}

/// The instruments that a run needs.
pub fn needed(uses_stage: bool) -> &'static [Instrument] {
    const ALL: &[Instrument] = &[Instrument::Vna, Instrument::Board, Instrument::Stage];
    if uses_stage { ALL } else { &ALL[..2] }
}

fn slot(instrument: Instrument) -> usize {
    match instrument {
        Instrument::Vna => 0,
        Instrument::Board => 1,
        Instrument::Stage => 2,
    }
}

fn connected<T: ?Sized>(handle: &mut Option<Box<T>>, instrument: Instrument) -> Result<&mut T> {
    handle.as_deref_mut().ok_or_else(|| Error {
        instrument,
        remedy: Remedy::Reconnect,
        message: "it is not connected".into(),
    })
}

impl Rig {
    /// After a crash the analyser may still be emitting.
    pub fn new(config: Arc<Config>, after_crash: bool) -> Self {
        let stage_address = config.stage.port.clone().unwrap_or("by hand".into());
        let instruments = [
            ("vna", config.vna.resource.clone()),
            ("board", config.board.port.clone()),
            ("stage", stage_address),
        ];
        let view = View {
            instruments: instruments.map(|(kind, address)| proto::Instrument {
                kind: kind.into(),
                address,
                ..Default::default()
            }),
            ..Default::default()
        };
        Self {
            config,
            view: Arc::new(Mutex::new(view)),
            vna: None,
            board: None,
            stage: None,
            configured: None,
            checked_ports: Vec::new(),
            arrived: None,
            rf_may_be_on: after_crash,
            triggers: 0,
        }
    }

    pub fn view(&self) -> Arc<Mutex<View>> {
        self.view.clone()
    }

    /// Connects those of the instruments that are not connected, all at once.
    pub async fn connect(&mut self, wanted: &[Instrument]) -> Result<()> {
        let (config, view) = (&self.config, &self.view);
        macro_rules! open {
            ($handle:expr, $config:expr, $instrument:expr) => {
                async {
                    if $handle.is_none() && wanted.contains(&$instrument) {
                        let opened = $config.open().await;
                        let shown = &mut lock(view).instruments[slot($instrument)];
                        let opened = opened.inspect_err(|e| shown.problem = e.message.clone())?;
                        shown.identity = opened.identity().into();
                        (shown.connected, shown.problem) = (true, String::new());
                        tracing::info!(identity = shown.identity, "{} connected", $instrument);
                        $handle = Some(opened);
                    }
                    Result::Ok(())
                }
            };
        }
        let (vna, board, stage) = tokio::join!(
            open!(self.vna, config.vna, Instrument::Vna),
            open!(self.board, config.board, Instrument::Board),
            open!(self.stage, config.stage, Instrument::Stage),
        );
        vna.and(board).and(stage)
    }

    /// Drops the instrument that failed, so that the next `connect` starts afresh.
    pub async fn forget(&mut self, fault: &Error) {
        if matches!(fault.remedy, Remedy::Reconnect | Remedy::Operator) {
            self.disconnect(fault.instrument).await;
            lock(&self.view).instruments[slot(fault.instrument)].problem = fault.message.clone();
        }
    }

    async fn disconnect(&mut self, instrument: Instrument) {
        lock(&self.view).instruments[slot(instrument)].connected = false;
        macro_rules! close {
            ($handle:expr) => {
                match $handle.take() {
                    Some(mut handle) => handle.close().await,
                    None => Ok(()),
                }
            };
        }
        let closed = match instrument {
            Instrument::Vna => {
                (self.configured, self.checked_ports) = (None, Vec::new());
                close!(self.vna)
            }
            Instrument::Board => close!(self.board),
            Instrument::Stage => {
                self.leave();
                close!(self.stage)
            }
        };
        if let Err(error) = closed {
            tracing::debug!(%error, "an instrument did not close cleanly");
        }
    }

    /// Turns RF off and releases everything.
    pub async fn close(&mut self) {
        self.rf_off().await;
        for instrument in [Instrument::Stage, Instrument::Vna, Instrument::Board] {
            self.disconnect(instrument).await;
        }
    }

    /// Turns RF off, over a new connection if the present one has failed.
    pub async fn rf_off(&mut self) {
        for is_last_try in [false, true] {
            if !self.rf_may_be_on {
                return;
            }
            let switched = async {
                self.connect(&[Instrument::Vna]).await?;
                connected(&mut self.vna, Instrument::Vna)?.rf_off().await
            };
            match switched.await {
                Ok(()) => self.rf_may_be_on = false,
                Err(fault) => {
                    if is_last_try {
                        tracing::warn!("RF may still be on, so check the analyser. {fault}");
                    }
                    self.forget(&fault).await;
                }
            }
        }
    }

    /// Forgets the settings and the position, which people may have changed during a pause.
    pub fn distrust(&mut self) {
        (self.configured, self.arrived) = (None, None);
    }

    /// Connects, and has each instrument answer, since an idle connection may have died unseen.
    pub async fn roll_call(&mut self, uses_stage: bool) -> Result<()> {
        self.connect(needed(uses_stage)).await?;
        connected(&mut self.vna, Instrument::Vna)?.rf_off().await?;
        let latched = lock(&self.view).control.clone();
        let elements = self.config.board.elements;
        self.latch(&latched.unwrap_or(Control::all_off(elements)))
            .await?;
        if uses_stage {
            self.position().await?;
        }
        Ok(())
    }

    /// Refuses ports that the connected analyser does not have.
    pub fn check_ports(&mut self, request: &VnaRequest) -> Result<()> {
        let count = connected(&mut self.vna, Instrument::Vna)?.port_count();
        match request.ports.iter().find(|&&port| port > count) {
            None => Ok(()),
            Some(port) => Err(Error {
                instrument: Instrument::Vna,
                remedy: Remedy::FixRequest,
                message: format!(
                    "it has {count} ports, so there is no port {port}: correct [ports]"
                ),
            }),
        }
    }

    /// Sets the analyser up, unless it already is, and gives the settings as read back.
    pub async fn configure(&mut self, request: &VnaRequest) -> Result<&VnaSettings> {
        let configured = match self.configured.take() {
            Some(configured) if configured.0 == *request => configured,
            _ => {
                let vna = connected(&mut self.vna, Instrument::Vna)?;
                self.rf_may_be_on = true;
                if self.checked_ports != request.ports {
                    self.checked_ports = request.ports.clone();
                    self.triggers += 1;
                }
                (request.clone(), vna.configure(request).await?)
            }
        };
        Ok(&self.configured.insert(configured).1)
    }

    fn leave(&mut self) {
        self.arrived = None;
        lock(&self.view).position = None;
    }

    pub fn has_arrived(&self, target: Position) -> bool {
        self.arrived.is_some_and(|(reached, _)| reached == target)
    }

    /// Where the probe is, without moving it.
    pub async fn position(&mut self) -> Result<Option<Position>> {
        let stage = connected(&mut self.stage, Instrument::Stage)?;
        let position = stage.position().await?;
        lock(&self.view).position = position;
        Ok(position)
    }

    /// Whether reaching the target would start a motor.
    pub async fn needs_motors(&mut self, target: Position) -> Result<bool> {
        let stage = &self.config.stage;
        let (is_manual, tolerance_mm) = (stage.kind == StageKind::Manual, stage.tolerance_mm);
        let is_there = |at: Position| at.distance_mm(target) <= tolerance_mm;
        Ok(!is_manual && !self.position().await?.is_some_and(is_there))
    }

    pub async fn placed_by_hand(&mut self, position: Position) -> Result<()> {
        self.leave();
        let stage = connected(&mut self.stage, Instrument::Stage)?;
        stage.placed_by_hand(position).await
    }

    pub async fn move_to(&mut self, target: Position, cancel: &CancellationToken) -> Result<()> {
        self.leave();
        let stage = connected(&mut self.stage, Instrument::Stage)?;
        let read_back = stage.move_to(target, cancel).await?;
        self.arrived = Some((target, read_back));
        lock(&self.view).position = Some(read_back);
        Ok(())
    }

    pub async fn latch(&mut self, control: &Control) -> Result<()> {
        let board = connected(&mut self.board, Instrument::Board)?;
        show_latch(board.apply(control.bits()), control, &self.view).await
    }

    /// Takes a sweep under `control`, which must be latched, if one is given. Meanwhile, if asked
    /// to, it proves that the stage has stood still during all earlier sweeps.
    ///
    /// The serial lines cost no time: the stage answers during the sweep, and `upcoming` is
    /// latched and settles while the data is read.
    pub async fn sweep_and_confirm(
        &mut self,
        control: Option<&Control>,
        upcoming: Option<&Control>,
        confirm_stage: bool,
    ) -> (Result<Option<proto::Sweep>>, Result<()>) {
        let position = self.arrived.map(|(_, read_back)| read_back.into());
        let sweep = async {
            let Some(control) = control else {
                return Ok(None);
            };
            let board = connected(&mut self.board, Instrument::Board)?;
            let vna = connected(&mut self.vna, Instrument::Vna)?;
            (self.triggers, self.rf_may_be_on) = (self.triggers + 1, true);
            vna.trigger().await?;
            let time_unix_s = unix_time_s();
            let switch = async {
                let Some(upcoming) = upcoming else {
                    return board.confirm().await;
                };
                let applied = board.confirm_and_apply(upcoming.bits());
                show_latch(applied, upcoming, &self.view).await
            };
            let (reading, latched) = tokio::join!(vna.fetch(), switch);
            let (h, r) = split(&reading?);
            latched?;
            Ok(Some(proto::Sweep {
                control: control.to_string(),
                position,
                time_unix_s,
                h,
                r,
                ..Default::default()
            }))
        };
        let confirmation = async {
            match confirm_stage {
                true => {
                    connected(&mut self.stage, Instrument::Stage)?
                        .confirm()
                        .await
                }
                false => Ok(()),
            }
        };
        tokio::join!(sweep, confirmation)
    }

    /// The bench as it stands, for a run's record.
    pub fn session(&self, settings: &VnaSettings) -> proto::Session {
        let instruments = lock(&self.view).instruments.clone().into_iter();
        proto::Session {
            number: 0,
            started_unix_s: unix_time_s(),
            dmalab_version: crate::VERSION.into(),
            instruments: instruments.filter(|shown| shown.connected).collect(),
            frequencies_hz: settings.frequencies_hz.clone(),
            power_dbm: settings.power_dbm,
            if_bandwidth_hz: settings.if_bandwidth_hz,
            averages: settings.averages,
            sweep_time_s: settings.sweep_time_s,
            correction: format!("{:?}", settings.correction).to_lowercase(),
        }
    }
}

/// The view names a configuration only while the board is known to hold it.
async fn show_latch(
    applied: impl Future<Output = Result<()>>,
    control: &Control,
    view: &Mutex<View>,
) -> Result<()> {
    lock(view).control = None;
    applied.await?;
    lock(view).control = Some(control.clone());
    Ok(())
}

/// How the bench differs from the one that a run began on, if their sweeps must not be mixed.
pub fn difference(now: &proto::Session, first: &proto::Session) -> Option<String> {
    let describe = |session: &proto::Session| {
        let axis_hz = &session.frequencies_hz;
        let (from_hz, to_hz) = (axis_hz.first(), axis_hz.last());
        let axis = from_hz
            .zip(to_hz)
            .map(|(from, to)| format!("{} points from {from} to {to} Hz", axis_hz.len()));
        [
            ("error correction", session.correction.clone()),
            ("the frequency axis", axis.unwrap_or_default()),
            ("the power", format!("{} dBm", session.power_dbm)),
            (
                "the IF bandwidth",
                format!("{} Hz", session.if_bandwidth_hz),
            ),
            ("averaging", session.averages.to_string()),
        ]
    };
    let mut pairs = describe(first).into_iter().zip(describe(now));
    let ((name, was), (_, is)) = pairs.find(|(was, is)| was != is)?;
    Some(format!("{name} was {was} and is now {is}"))
}

/// The channels and the reflections, for each frequency. The probe is the last port.
fn split(reading: &dmalab_instrument::Sweep) -> (Vec<proto::Matrix>, Vec<proto::Matrix>) {
    let feeds = reading.ports - 1;
    let block = |point, receivers: std::ops::Range<usize>| {
        let rows = receivers.len() as u32;
        let mut values = Vec::with_capacity(2 * receivers.len() * feeds);
        for receiver in receivers {
            let row = (0..feeds).map(|source| reading.s(point, receiver, source));
            values.extend(row.flat_map(|value| [value.re, value.im]));
        }
        proto::Matrix {
            rows,
            columns: feeds as u32,
            values,
        }
    };
    (0..reading.points)
        .map(|point| (block(point, feeds..feeds + 1), block(point, 0..feeds)))
        .unzip()
}
