//! GRBL 1.1, in machine coordinates.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, Instant};

use async_trait::async_trait;

use super::config::Axis;
use super::motorised::{Controller, Status, obstructed, unanswered};
use super::{Position, StageConfig};
use crate::transport::{Wire, garbled, within};
use crate::{Instrument::Stage as STAGE, Remedy, Result};

const SOFT_RESET: &[u8] = b"\x18";
/// GRBL's documentation asks for at most five status reports a second.
const REPORT_INTERVAL: Duration = Duration::from_millis(200);
const MAX_LINES_IN_A_REPLY: usize = 200;

pub(super) struct Grbl {
    wire: Wire,
    axes: [Axis; 2],
    speed_mm_s: f64,
    timeout: Duration,
    /// An alarm or a reset that has happened since the last homing.
    lost: Option<String>,
    /// The last report, while the stage rests and nothing was commanded since.
    resting: Option<(Instant, Report)>,
    /// Whether a move or a homing may be under way.
    activity: Option<Activity>,
}

#[derive(Clone, Copy, PartialEq)]
enum Activity {
    Homing,
    Moving,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Report {
    state: String,
    machine_mm: Vec<f64>,
}

impl Report {
    pub fn parse(line: &str) -> Option<Self> {
        let mut fields = line.strip_prefix('<')?.strip_suffix('>')?.split('|');
        let state = fields.next()?.to_owned();
        let numbers = fields
            .find_map(|field| field.strip_prefix("MPos:"))?
            .split(',');
        let machine_mm = numbers
            .map(|number| number.parse().ok().filter(|mm: &f64| mm.is_finite()))
            .collect::<Option<_>>()?;
        Some(Self { state, machine_mm })
    }
}

impl Grbl {
    /// The next line, with any alarm or unasked reset noted.
    async fn line(&mut self) -> io::Result<String> {
        let line = self.wire.line().await?;
        if line.starts_with("ALARM:") {
            self.lost = Some(format!("GRBL raised {line:?}"));
        } else if is_banner(&line) {
            self.lost = Some("GRBL has reset".into());
        }
        Ok(line)
    }

    /// Sends a line, and gives the lines that came before its `ok`. It has no deadline.
    async fn exchange(&mut self, command: &str) -> io::Result<Vec<String>> {
        // A carriage return would end a second line, and earn a second reply.
        self.wire.write(format!("{command}\n").as_bytes()).await?;
        let mut lines = Vec::new();
        while lines.len() < MAX_LINES_IN_A_REPLY {
            match self.line().await? {
                line if line == "ok" => return Ok(lines),
                line if line.starts_with(['$', '[', '<']) => lines.push(line),
                line => return Err(garbled(format_args!("GRBL answered {line:?}"))),
            }
        }
        Err(garbled("the reply has no end"))
    }

    async fn command(&mut self, command: &str) -> Result<Vec<String>> {
        within(self.timeout, self.exchange(command))
            .await
            .map_err(|error| unanswered(command, error))
    }

    /// A command whose `ok` comes only when the motion has ended.
    async fn await_motion(&mut self, command: &str) -> Result<()> {
        let ended = self.exchange(command).await;
        ended.map_err(|error| obstructed(format_args!("{command:?} failed: {error}")))?;
        self.activity = None;
        Ok(())
    }

    async fn report(&mut self) -> Result<Report> {
        let report = within(self.timeout, async {
            self.wire.write(b"?").await?;
            loop {
                let line = self.line().await?;
                if line.starts_with('<') {
                    return Report::parse(&line).ok_or_else(|| {
                        garbled(format_args!("{line:?} gives no machine position"))
                    });
                }
            }
        });
        report.await.map_err(|error| unanswered("?", error))
    }

    async fn banner(&mut self) -> io::Result<String> {
        loop {
            let line = self.wire.line().await?;
            if is_banner(&line) {
                return Ok(line);
            }
        }
    }

    /// Empties GRBL's queue. At rest it keeps the position.
    async fn reset(&mut self) -> Result<String> {
        let banner = within(self.timeout, async {
            self.wire.write(SOFT_RESET).await?;
            self.banner().await
        });
        banner.await.map_err(|error| unanswered("reset", error))
    }

    async fn check_settings(&mut self) -> Result<()> {
        let mut readings = Vec::new();
        for _ in 0..2 {
            let lines = self.command("$$").await?;
            let setting = |line: &String| {
                let (number, value) = line.strip_prefix('$')?.split_once('=')?;
                Some((number.parse::<u16>().ok()?, value.parse::<f64>().ok()?))
            };
            readings.push(lines.iter().filter_map(setting).collect::<BTreeMap<_, _>>());
        }
        if readings[0] != readings[1] {
            return Err(unanswered("$$", garbled("two replies differ")));
        }
        let setting = |number: u16| readings[0].get(&number).copied().unwrap_or(f64::NAN);
        let require = |holds: bool, advice: &str| match holds {
            true => Ok(()),
            false => Err(STAGE.error(Remedy::Operator, advice)),
        };
        require(setting(13) == 0.0, "GRBL reports inches: send it $13=0")?;
        require(
            setting(10) % 2.0 == 1.0,
            "GRBL reports work coordinates: send it $10=1",
        )?;
        require(
            setting(22) == 1.0,
            "GRBL's homing is off, so every reset would shift its coordinates: fit limit switches and send it $22=1",
        )?;
        for axis in self.axes {
            let offset = u16::from(axis.number) - 1;
            // The origin is at one end or the other, depending on how GRBL was built.
            let travel_mm = setting(130 + offset);
            match axis.min_mm < 0.0 {
                true => axis.check_within(-travel_mm, 0.0)?,
                false => axis.check_within(0.0, travel_mm)?,
            }
            let fastest_mm_s = setting(110 + offset) / 60.0;
            STAGE.check_range("stage.speed_mm_s", self.speed_mm_s, 0.0..=fastest_mm_s)?;
        }
        Ok(())
    }
}

fn is_banner(line: &str) -> bool {
    line.starts_with("Grbl")
}

#[async_trait]
impl Controller for Grbl {
    async fn open(wire: Wire, config: &StageConfig) -> Result<(Self, String)> {
        let mut grbl = Self {
            wire,
            axes: config.axes()?,
            speed_mm_s: config.speed_mm_s,
            timeout: Duration::from_secs_f64(config.timeout_s),
            lost: None,
            resting: None,
            activity: None,
        };
        // Opening the port resets most boards, and their bootloader must hear nothing.
        let banner = match within(2 * grbl.timeout, grbl.banner()).await {
            Ok(banner) => banner,
            Err(_) => grbl.reset().await?,
        };
        grbl.check_settings().await?;
        let version = banner.split('[').next().unwrap_or_default().trim();
        Ok((grbl, version.to_owned()))
    }

    async fn status(&mut self) -> Result<Status> {
        let (read_at, report) = match self.resting.take() {
            // GRBL counts steps, so only an alarm or a reset can change its position unasked,
            // and either is announced before the `ok` of an empty line.
            Some((read_at, report)) if read_at.elapsed() < REPORT_INTERVAL => {
                self.command("").await?;
                (read_at, report)
            }
            _ => (Instant::now(), self.report().await?),
        };
        let [x_mm, y_mm] = self
            .axes
            .map(|axis| report.machine_mm.get(usize::from(axis.number) - 1).copied());
        let (x_mm, y_mm) = x_mm
            .zip(y_mm)
            .ok_or_else(|| unanswered("?", garbled("an axis is missing")))?;
        let locked = (report.state == "Alarm").then(|| "GRBL is locked until it is homed".into());
        let status = Status {
            position: Position::new(x_mm, y_mm),
            moving: !matches!(report.state.as_str(), "Idle" | "Alarm"),
            lost: self.lost.clone().or(locked),
            disturbed: None,
        };
        self.resting = (report.state == "Idle").then_some((read_at, report));
        Ok(status)
    }

    async fn home(&mut self) -> Result<()> {
        self.resting = None;
        // After a limit alarm GRBL hears nothing but a reset.
        self.reset().await?;
        self.activity = Some(Activity::Homing);
        self.await_motion("$H").await?;
        self.lost = None;
        Ok(())
    }

    async fn travel(&mut self, target: Position) -> Result<()> {
        let [x, y] = self.axes.map(|axis| char::from(b'W' + axis.number));
        let feed_mm_min = 60.0 * self.speed_mm_s;
        (self.resting, self.activity) = (None, Some(Activity::Moving));
        let (x_mm, y_mm) = (target.x_mm, target.y_mm);
        self.command(&format!(
            "G21 G90 G94 G53 G1 {x}{x_mm:.4} {y}{y_mm:.4} F{feed_mm_min:.2}"
        ))
        .await?;
        // That `ok` means "queued", and a report can still say Idle. A dwell waits for the motors.
        self.await_motion("G4 P0.01").await
    }

    async fn stop(&mut self) -> Result<()> {
        self.resting = None;
        // GRBL answers nothing while it homes, and a reset during a move would lose the position.
        if self.activity.take() != Some(Activity::Homing) && self.lost.is_none() {
            self.wire
                .write(b"!")
                .await
                .map_err(|error| unanswered("!", error))?;
            while matches!(
                self.report().await?.state.as_str(),
                "Run" | "Jog" | "Hold:1"
            ) {
                tokio::time::sleep(REPORT_INTERVAL).await;
            }
        }
        self.reset().await.map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_machine_positions_are_read() {
        let report = Report::parse("<Hold:0|MPos:-1.500,2.000,0.000|FS:0,0|WCO:9,9,9>").unwrap();
        assert_eq!(
            (&*report.state, &report.machine_mm[..]),
            ("Hold:0", &[-1.5, 2.0, 0.0][..])
        );
        for other in [
            "<Idle|WPos:1,2,3>",
            "<Idle|MPos:1,nan,3>",
            "<Idle|MPos:1,2",
            "ok",
        ] {
            assert_eq!(Report::parse(other), None, "{other}");
        }
    }
}
