//! The Newport ESP301, and the ESP300 before it.

use std::io;
use std::time::Duration;

use async_trait::async_trait;

use super::config::Axis;
use super::motorised::{Controller, POLL_INTERVAL, Status, obstructed, unanswered};
use super::{Homing, Position, StageConfig};
use crate::transport::{Wire, garbled, within};
use crate::{Instrument::Stage as STAGE, Remedy, Result};

const MILLIMETRES: f64 = 2.0;
/// These controllers are known to drop a query now and then.
const ATTEMPTS: usize = 3;
/// More than the controller's error queue holds.
const MAX_QUEUED_ERRORS: usize = 32;

pub(super) struct Esp301 {
    wire: Wire,
    axes: [Axis; 2],
    speed_mm_s: f64,
    timeout: Duration,
    /// False while a reply may be pending. Replies are bare numbers, so a late one would fit.
    in_step: bool,
    /// The controller does not tell whether it was homed, so each connection homes once.
    lost: Option<String>,
}

impl Esp301 {
    async fn send(&mut self, command: &str) -> io::Result<()> {
        self.wire.write(format!("{command}\r").as_bytes()).await
    }

    /// Asks for the version, which looks like no other reply, and drops all that comes before it.
    async fn version(&mut self) -> io::Result<String> {
        self.send("VE?").await?;
        loop {
            let line = self.wire.line().await?;
            if is_version(&line) {
                return Ok(line);
            }
        }
    }

    async fn attempt(&mut self, query: &str) -> io::Result<f64> {
        if !std::mem::take(&mut self.in_step) {
            self.version().await?;
        }
        self.send(query).await?;
        let mut line = self.wire.line().await?;
        while is_version(&line) {
            line = self.wire.line().await?;
        }
        let number = line.parse().ok().filter(|number: &f64| number.is_finite());
        self.in_step = number.is_some();
        number.ok_or_else(|| garbled(format_args!("{line:?} is not a number")))
    }

    async fn number(&mut self, query: &str) -> Result<f64> {
        let mut outcome = within(self.timeout, self.attempt(query)).await;
        for _ in 1..ATTEMPTS {
            if outcome.is_err() {
                outcome = within(self.timeout, self.attempt(query)).await;
            }
        }
        outcome.map_err(|error| unanswered(query, error))
    }

    /// Asks twice, because the protocol has no checksum and a wrong answer would refuse the bench.
    async fn setting(&mut self, axis: Axis, name: &str) -> Result<f64> {
        let query = format!("{}{name}?", axis.number);
        let value = self.number(&query).await?;
        if value != self.number(&query).await? {
            return Err(unanswered(&query, garbled("two replies differ")));
        }
        Ok(value)
    }

    /// Empties the error queue, and describes its oldest entry.
    async fn errors(&mut self) -> Result<Option<String>> {
        let mut oldest = None;
        for _ in 0..MAX_QUEUED_ERRORS {
            match self.number("TE?").await? as u32 {
                0 => break,
                code => oldest = oldest.or(Some(describe(code))),
            }
        }
        Ok(oldest)
    }

    /// A command gets no reply, so only the error queue tells whether it was taken.
    async fn command(&mut self, command: &str) -> Result<()> {
        within(self.timeout, self.send(command))
            .await
            .map_err(|error| unanswered(command, error))?;
        match self.errors().await? {
            Some(error) => Err(obstructed(format_args!("{command:?} gave {error}"))),
            None => Ok(()),
        }
    }
}

fn is_version(line: &str) -> bool {
    line.contains("ESP")
}

fn describe(code: u32) -> String {
    let meaning = match (code / 100, code % 100) {
        (0, 6) => "unknown command",
        (0, 7) => "parameter out of range",
        (0, 9 | 37) => "no such axis",
        (1.., 3) => "following error, so the axis has stalled",
        (1.., 4 | 5) => "limit switch",
        (1.., 6 | 7) => "software limit",
        (1.., 10) => "speed too high",
        (1.., 13) => "motor off",
        (1.., 20) => "homing aborted",
        _ => "see the controller's manual",
    };
    format!("error {code} ({meaning})")
}

#[async_trait]
impl Controller for Esp301 {
    async fn open(wire: Wire, config: &StageConfig) -> Result<(Self, String)> {
        let mut esp = Self {
            wire,
            axes: config.axes()?,
            speed_mm_s: config.speed_mm_s,
            timeout: Duration::from_secs_f64(config.timeout_s),
            in_step: true,
            lost: (config.homing != Homing::Never)
                .then(|| "the stage was not homed since connecting".into()),
        };
        let version = within(esp.timeout, esp.version())
            .await
            .map_err(|error| unanswered("VE?", error))?;
        esp.errors().await?;
        for axis in esp.axes {
            let unit = esp.setting(axis, "SN").await?;
            if unit != MILLIMETRES {
                return Err(STAGE.error(
                    Remedy::Operator,
                    format_args!(
                        "axis {0} has unit {unit}, not millimetres: set it up in millimetres ({0}SN2)",
                        axis.number
                    ),
                ));
            }
            axis.check_within(
                esp.setting(axis, "SL").await?,
                esp.setting(axis, "SR").await?,
            )?;
        }
        Ok((esp, format!("Newport {version}")))
    }

    async fn status(&mut self) -> Result<Status> {
        let (mut mm, mut moving) = ([0.0; 2], false);
        for (axis, mm) in self.axes.into_iter().zip(&mut mm) {
            moving |= self.number(&format!("{}MD?", axis.number)).await? != 1.0;
            *mm = self.number(&format!("{}TP", axis.number)).await?;
            if self.number(&format!("{}MO?", axis.number)).await? != 1.0 {
                self.lost = Some(format!("the motor of the {} axis was found off", axis.name));
            }
        }
        if let Some(error) = self.errors().await? {
            self.lost = Some(format!("the controller reports {error}"));
        }
        Ok(Status {
            position: Position::new(mm[0], mm[1]),
            moving,
            lost: self.lost.clone(),
            disturbed: None,
        })
    }

    async fn home(&mut self) -> Result<()> {
        // One axis at a time, each in the homing mode that the controller has stored for it.
        for axis in self.axes {
            self.command(&format!("{0}MO;{0}OR", axis.number)).await?;
            while self.number(&format!("{}MD?", axis.number)).await? != 1.0 {
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        }
        self.lost = None;
        Ok(())
    }

    async fn travel(&mut self, target: Position) -> Result<()> {
        for (axis, mm) in self.axes.into_iter().zip([target.x_mm, target.y_mm]) {
            self.command(&format!("{}VA{}", axis.number, self.speed_mm_s))
                .await?;
            self.command(&format!("{}PA{mm:.5}", axis.number)).await?;
        }
        // `WS` would hold up the controller's queue, and with it a stop.
        self.until_at_rest().await
    }

    async fn stop(&mut self) -> Result<()> {
        let command = format!("{}ST;{}ST", self.axes[0].number, self.axes[1].number);
        within(self.timeout, self.send(&command))
            .await
            .map_err(|error| unanswered(&command, error))?;
        self.until_at_rest().await
    }
}
