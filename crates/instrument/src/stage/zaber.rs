//! Zaber's ASCII protocol, with message ids and checksums.

use std::io;
use std::time::Duration;

use async_trait::async_trait;

use super::config::Axis;
use super::motorised::{Controller, Status, obstructed, unanswered};
use super::{Position, StageConfig};
use crate::transport::{Wire, garbled, within};
use crate::{Instrument::Stage as STAGE, Result};

/// The `maxspeed` setting for one microstep a second.
const SPEED_UNIT: f64 = 1.6384;
const ATTEMPTS_AFTER_AGAIN: usize = 3;

pub(super) struct Zaber {
    wire: Wire,
    axes: [Axis; 2],
    speed_mm_s: f64,
    timeout: Duration,
    id: u8,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Reply {
    /// The device, the axis and the message id.
    address: [u8; 3],
    accepted: bool,
    busy: bool,
    flag: String,
    data: String,
}

impl Reply {
    /// Gives `None` for a line that answers none of our commands: an alert, or one without an id.
    pub fn parse(line: &str) -> io::Result<Option<Self>> {
        if line.starts_with(['!', '#']) {
            return Ok(None);
        }
        let unreadable = || garbled(format_args!("{line:?} is not a Zaber reply"));
        let mut body = line.strip_prefix('@').ok_or_else(unreadable)?;
        if let Some((checked, sum)) = body.rsplit_once(':') {
            if u8::from_str_radix(sum, 16) != Ok(checksum(checked)) {
                return Err(garbled(format_args!("{line:?} has a wrong checksum")));
            }
            body = checked;
        }
        let number = |word: &str| word.parse().map_err(|_| unreadable());
        match body.splitn(7, ' ').collect::<Vec<_>>()[..] {
            [_, _, "OK" | "RJ", ..] => Ok(None),
            [
                device,
                axis,
                id,
                verdict @ ("OK" | "RJ"),
                motion @ ("IDLE" | "BUSY"),
                flag,
                data,
            ] => Ok(Some(Self {
                address: [number(device)?, number(axis)?, number(id)?],
                accepted: verdict == "OK",
                busy: motion == "BUSY",
                flag: flag.into(),
                data: data.into(),
            })),
            _ => Err(unreadable()),
        }
    }
}

fn checksum(body: &str) -> u8 {
    body.bytes().fold(0, u8::wrapping_sub)
}

fn packet([device, axis, id]: [u8; 3], command: &str) -> String {
    let body = format!("{device} {axis} {id:02} {command}");
    format!("/{body}:{:02X}\n", checksum(&body))
}

impl Zaber {
    async fn exchange(&mut self, device: u8, axis: u8, command: &str) -> Result<Reply> {
        self.id = (self.id + 1) % 100;
        let address = [device, axis, self.id];
        let exchange = within(self.timeout, async {
            self.wire.write(packet(address, command).as_bytes()).await?;
            loop {
                match Reply::parse(&self.wire.line().await?)? {
                    Some(reply) if reply.address == address => return Ok(reply),
                    _ => {}
                }
            }
        });
        exchange
            .await
            .map_err(|error| unanswered(&format!("/{device} {axis} {command}"), error))
    }

    async fn command(&mut self, axis: Axis, command: &str) -> Result<Reply> {
        let mut reply = self.exchange(axis.device, axis.number, command).await?;
        for _ in 0..ATTEMPTS_AFTER_AGAIN {
            if !reply.accepted && reply.data == "AGAIN" {
                reply = self.exchange(axis.device, axis.number, command).await?;
            }
        }
        let rejection = || {
            format!(
                "the {} axis rejected {command:?} with {}",
                axis.name, reply.data
            )
        };
        match (reply.accepted, reply.data.as_str()) {
            (true, _) => Ok(reply),
            (_, "BADAXIS") => Err(STAGE.refusal(format_args!(
                "{}: check `axis` and `device` in [stage.{}]",
                rejection(),
                axis.name
            ))),
            (_, "BADDATA") if command.starts_with("set maxspeed") => {
                Err(STAGE.refusal(format_args!("{}: lower stage.speed_mm_s", rejection())))
            }
            _ => Err(obstructed(rejection())),
        }
    }

    async fn millimetres(&mut self, axis: Axis, query: &str) -> Result<(f64, Reply)> {
        let reply = self.command(axis, query).await?;
        let steps: i64 = (reply.data.parse()).map_err(|_| {
            unanswered(
                query,
                garbled(format_args!("{:?} is not a number", reply.data)),
            )
        })?;
        // To the nanometre, so that 500,000 steps of 0.1 µm read as 50 mm.
        Ok(((steps as f64 * axis.step_mm * 1e6).round() / 1e6, reply))
    }
}

#[async_trait]
impl Controller for Zaber {
    async fn open(wire: Wire, config: &StageConfig) -> Result<(Self, String)> {
        let mut zaber = Self {
            wire,
            axes: config.axes()?,
            speed_mm_s: config.speed_mm_s,
            timeout: Duration::from_secs_f64(config.timeout_s),
            id: 0,
        };
        let mut identity = String::from("Zaber");
        for (name, query) in [("device", "get device.id"), ("firmware", "get version")] {
            let reply = zaber.exchange(zaber.axes[0].device, 0, query).await?;
            if reply.accepted {
                identity += &format!(", {name} {}", reply.data);
            }
        }
        for axis in zaber.axes {
            let (min_mm, _) = zaber.millimetres(axis, "get limit.min").await?;
            let (max_mm, _) = zaber.millimetres(axis, "get limit.max").await?;
            axis.check_within(min_mm, max_mm)?;
        }
        Ok((zaber, identity))
    }

    async fn status(&mut self) -> Result<Status> {
        let (x_mm, x) = self.millimetres(self.axes[0], "get pos").await?;
        let (y_mm, y) = self.millimetres(self.axes[1], "get pos").await?;
        let mut status = Status {
            position: Position::new(x_mm, y_mm),
            moving: x.busy || y.busy,
            lost: None,
            disturbed: None,
        };
        for (axis, flag) in [("x", x.flag), ("y", y.flag)] {
            let (finding, meaning) = match flag.as_str() {
                "WR" | "WH" => (&mut status.lost, "is not homed"),
                "WL" => (&mut status.lost, "met a limit switch"),
                "FS" => (&mut status.lost, "has stalled"),
                fault if fault.starts_with('F') => (&mut status.lost, "has a fault"),
                "WM" => (&mut status.disturbed, "was displaced at rest"),
                "NC" => (&mut status.disturbed, "was moved with its knob"),
                _ => continue,
            };
            finding.get_or_insert(format!("the {axis} axis {meaning} ({flag})"));
        }
        Ok(status)
    }

    async fn home(&mut self) -> Result<()> {
        for axis in self.axes {
            self.command(axis, "warnings clear").await?;
            self.command(axis, "home").await?;
        }
        self.until_at_rest().await
    }

    async fn travel(&mut self, target: Position) -> Result<()> {
        for (axis, mm) in self.axes.into_iter().zip([target.x_mm, target.y_mm]) {
            let speed = (self.speed_mm_s / axis.step_mm * SPEED_UNIT)
                .round()
                .max(1.0);
            self.command(axis, &format!("set maxspeed {speed}")).await?;
            self.command(
                axis,
                &format!("move abs {}", (mm / axis.step_mm).round() as i64),
            )
            .await?;
        }
        self.until_at_rest().await
    }

    async fn stop(&mut self) -> Result<()> {
        let x = self.command(self.axes[0], "stop").await;
        let y = self.command(self.axes[1], "stop").await;
        x.and(y)?;
        self.until_at_rest().await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checksums_match_those_of_zabers_own_library() {
        assert_eq!(packet([1, 1, 2], "home"), "/1 1 02 home:33\n");
        assert_eq!(
            packet([1, 1, 4], "move abs 1234"),
            "/1 1 04 move abs 1234:E3\n"
        );
    }

    #[test]
    fn only_intact_replies_count() {
        let reply = Reply::parse("@01 2 07 OK BUSY WR 20000").unwrap().unwrap();
        assert_eq!(
            (reply.address, reply.busy, &*reply.flag, &*reply.data),
            ([1, 2, 7], true, "WR", "20000")
        );
        for other in ["!01 1 IDLE --", "#01 0 help", "@01 1 OK IDLE -- 0"] {
            assert_eq!(Reply::parse(other).unwrap(), None);
        }
        for broken in ["@01 2 07 OK BUSY WR 20000:00", "@01 2 07 OK", "ok"] {
            assert!(Reply::parse(broken).is_err(), "{broken}");
        }
    }
}
