//! What all motorised stages share: homing, deadlines, read-back, settling and stopping.

use std::fmt::Display;
use std::io;
use std::time::Duration;

use async_trait::async_trait;
use tokio_util::sync::CancellationToken;

use super::{Homing, Position, Stage, StageConfig, StageKind};
use crate::owner::{Driver, Owner};
use crate::transport::{Wire, open_serial};
use crate::{Error, Instrument, Instrument::Stage as STAGE, Remedy, Result};

/// Room for acceleration, and for a controller whose speed is not quite what we set.
const TRAVEL_TIME_MARGIN: f64 = 3.0;
const LONGEST_BRAKING: Duration = Duration::from_secs(10);
pub(super) const POLL_INTERVAL: Duration = Duration::from_millis(20);

pub(super) struct Status {
    pub position: Position,
    pub moving: bool,
    /// Why the coordinates cannot be trusted until the stage is homed.
    pub lost: Option<String>,
    /// What has touched the stage since its last move, and left the coordinates valid.
    pub disturbed: Option<String>,
}

/// One make of controller. The futures of `home` and `travel` may be dropped, and `stop` follows.
#[async_trait]
pub(super) trait Controller: Sized + Send + 'static {
    /// Checks the controller's units and limits, and gives its identity.
    async fn open(wire: Wire, config: &StageConfig) -> Result<(Self, String)>;

    async fn status(&mut self) -> Result<Status>;

    /// Returns when the motion has ended, for whatever reason.
    async fn home(&mut self) -> Result<()>;

    /// Moves to an absolute position, and returns when the motion has ended, for whatever reason.
    async fn travel(&mut self, target: Position) -> Result<()>;

    /// Brakes, and returns at rest.
    async fn stop(&mut self) -> Result<()>;

    async fn until_at_rest(&mut self) -> Result<()> {
        while self.status().await?.moving {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        Ok(())
    }
}

pub(super) async fn open<C: Controller>(config: &StageConfig) -> Result<Box<dyn Stage>> {
    let port = config.port.as_deref().unwrap_or_default();
    let rts_cts = config.kind == StageKind::Esp301;
    let deadline = Duration::from_secs_f64(config.timeout_s);
    let wire = open_serial(STAGE, port, config.baud_or_default(), rts_cts, deadline).await?;
    let (controller, identity) = C::open(wire, config).await.map_err(|error| Error {
        message: format!("on {port}, {}", error.message),
        ..error
    })?;
    let motorised = Motorised {
        config: config.clone(),
        controller,
        resting_at: None,
    };
    Ok(Box::new(Handle {
        identity,
        owner: Owner::spawn(motorised),
    }))
}

struct Motorised<C> {
    config: StageConfig,
    controller: C,
    /// The target of the last move, for as long as nothing casts doubt on it.
    resting_at: Option<Position>,
}

impl<C: Controller> Driver for Motorised<C> {
    const INSTRUMENT: Instrument = STAGE;
}

impl<C: Controller> Motorised<C> {
    async fn position(&mut self) -> Result<Option<Position>> {
        let status = self.controller.status().await?;
        Ok((!status.moving && status.lost.is_none()).then_some(status.position))
    }

    async fn move_to(&mut self, target: Position, cancel: CancellationToken) -> Result<Position> {
        self.config.check_travel(&[target])?;
        let outcome = cancel.run_until_cancelled(self.reach(target)).await;
        if let Some(Ok(position)) = outcome {
            self.resting_at = Some(target);
            return Ok(position);
        }
        self.resting_at = None;
        let stopped = finish("braking", LONGEST_BRAKING, self.controller.stop()).await;
        outcome.unwrap_or_else(|| {
            stopped?;
            Err(STAGE.error(
                Remedy::Cancelled,
                "the move was cancelled, and the stage has stopped",
            ))
        })
    }

    async fn reach(&mut self, target: Position) -> Result<Position> {
        let mut status = self.controller.status().await?;
        let in_place = self.problem(&status, target).is_none();
        if in_place && self.resting_at == Some(target) {
            return Ok(status.position);
        }
        if status.moving {
            finish("braking", LONGEST_BRAKING, self.controller.stop()).await?;
            status = self.controller.status().await?;
        }
        if let Some(cause) = status.lost {
            status = self.home(&cause).await?;
        }
        if !in_place {
            let travel_s = status.position.distance_mm(target) / self.config.speed_mm_s;
            let allowed_s = TRAVEL_TIME_MARGIN * travel_s + 5.0 * self.config.timeout_s;
            let allowed = Duration::try_from_secs_f64(allowed_s).unwrap_or(LONGEST_BRAKING);
            finish("the move", allowed, self.controller.travel(target)).await?;
        }
        if self.config.settle_ms > 0.0 {
            tokio::time::sleep(Duration::from_secs_f64(self.config.settle_ms / 1e3)).await;
        }
        self.check(target).await
    }

    async fn home(&mut self, cause: &str) -> Result<Status> {
        if self.config.homing == Homing::Never {
            return Err(STAGE.error(
                Remedy::Operator,
                format_args!(
                    "{cause}, and stage.homing is \"never\": home it with its own controls, then resume"
                ),
            ));
        }
        tracing::info!(cause, "homing the stage");
        let allowed = Duration::from_secs_f64(self.config.homing_s);
        finish("homing", allowed, self.controller.home()).await?;
        let status = self.controller.status().await?;
        match &status.lost {
            Some(cause) => Err(obstructed(format_args!("homing failed: {cause}"))),
            None => Ok(status),
        }
    }

    async fn confirm(&mut self) -> Result<()> {
        let target = self.resting_at.take().ok_or_else(|| {
            STAGE.error(
                Remedy::Reconnect,
                "the probe is at no known position: move to one first",
            )
        })?;
        self.check(target).await?;
        self.resting_at = Some(target);
        Ok(())
    }

    async fn check(&mut self, target: Position) -> Result<Position> {
        let status = self.controller.status().await?;
        match self.problem(&status, target) {
            Some(problem) => Err(obstructed(problem)),
            None => Ok(status.position),
        }
    }

    fn problem(&self, status: &Status, target: Position) -> Option<String> {
        let near = |is: f64, wanted: f64| (is - wanted).abs() <= self.config.tolerance_mm;
        let there =
            near(status.position.x_mm, target.x_mm) && near(status.position.y_mm, target.y_mm);
        (status.lost.clone().or(status.disturbed.clone()))
            .or_else(|| status.moving.then(|| "it is moving".into()))
            .or_else(|| {
                (!there).then(|| format!("the probe is at {}, not at {target}", status.position))
            })
    }
}

async fn finish(
    what: &str,
    allowed: Duration,
    motion: impl Future<Output = Result<()>>,
) -> Result<()> {
    tokio::time::timeout(allowed, motion)
        .await
        .unwrap_or_else(|_| {
            Err(obstructed(format_args!(
                "{what} did not end within {:.1} s",
                allowed.as_secs_f64()
            )))
        })
}

pub(super) fn obstructed(problem: impl Display) -> Error {
    STAGE.error(
        Remedy::Reconnect,
        format_args!("{problem}. If this recurs, check that nothing blocks or touches the stage"),
    )
}

/// The error for an exchange that failed on the line.
pub(super) fn unanswered(command: &str, error: io::Error) -> Error {
    STAGE.error(
        Remedy::Reconnect,
        format_args!(
            "{command:?} failed: {error}. Check the controller's power and cable, stage.kind and stage.baud"
        ),
    )
}

struct Handle<C> {
    identity: String,
    owner: Owner<Motorised<C>>,
}

#[async_trait]
impl<C: Controller> Stage for Handle<C> {
    fn identity(&self) -> &str {
        &self.identity
    }

    async fn position(&mut self) -> Result<Option<Position>> {
        self.owner.run(|stage| Box::pin(stage.position())).await
    }

    async fn move_to(&mut self, target: Position, cancel: &CancellationToken) -> Result<Position> {
        let cancel = cancel.child_token();
        let _stop_if_dropped = cancel.clone().drop_guard();
        self.owner
            .run(move |stage| Box::pin(stage.move_to(target, cancel)))
            .await
    }

    async fn placed_by_hand(&mut self, _: Position) -> Result<()> {
        Ok(())
    }

    async fn confirm(&mut self) -> Result<()> {
        self.owner.run(|stage| Box::pin(stage.confirm())).await
    }

    async fn close(&mut self) -> Result<()> {
        self.owner.close().await
    }
}
