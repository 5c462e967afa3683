//! The numbered event log, which also is the history of accuracy, stability and checks.

use prost::Message;
use rusqlite::params;

use super::{Tables, message, signed};
use crate::proto::event::Kind;
use crate::proto::{self, Event};
use crate::{Result, unix_time_s};

fn kind_name(kind: &Kind) -> &'static str {
    match kind {
        Kind::State(_) => "state",
        Kind::Progress(_) => "progress",
        Kind::Accuracy(_) => "accuracy",
        Kind::Stability(_) => "stability",
        Kind::Beam(_) => "beam",
        Kind::Check(_) => "check",
        Kind::Notice(_) => "notice",
    }
}

impl Tables<'_> {
    pub fn add_event(self, run_id: u64, kind: Kind) -> Result<()> {
        let name = kind_name(&kind);
        let event = Event {
            number: 0,
            time_unix_s: unix_time_s(),
            run_id,
            kind: Some(kind),
        };
        let sql = "INSERT INTO events (run_id, kind, message) VALUES (?, ?, ?)";
        self.execute(sql, params![signed(run_id), name, event.encode_to_vec()])
            .map(drop)
    }

    pub fn last_event(self) -> Result<u64> {
        let number = self.number("SELECT max(number) FROM events", [])?;
        Ok(number.unwrap_or(0))
    }

    /// The events after number `after`: of one run, or with `run_id` 0 of all.
    pub fn events(self, run_id: u64, after: u64, limit: u32) -> Result<Vec<Event>> {
        let sql = match run_id {
            0 => "SELECT message, number FROM events WHERE number > ?2 ORDER BY number LIMIT ?3",
            _ => {
                "SELECT message, number FROM events WHERE run_id = ?1 AND number > ?2
                 ORDER BY number LIMIT ?3"
            }
        };
        self.rows(sql, params![signed(run_id), signed(after), limit], |row| {
            Ok(Event {
                number: row.get::<_, i64>(1)? as u64,
                ..message(row, 0)?
            })
        })
    }

    /// A run's events of one kind, newest first.
    fn history<T>(
        self,
        run_id: u64,
        kind: &str,
        limit: u32,
        pick: impl Fn(Kind) -> Option<T>,
    ) -> Result<Vec<T>> {
        let sql = "SELECT message FROM events WHERE run_id = ? AND kind = ?
                   ORDER BY number DESC LIMIT ?";
        let picked = self.rows(sql, params![signed(run_id), kind, limit], |row| {
            Ok(message::<Event>(row, 0)?.kind.and_then(&pick))
        })?;
        Ok(picked.into_iter().flatten().collect())
    }

    pub fn accuracy_points(self, run_id: u64) -> Result<Vec<proto::AccuracyPoint>> {
        let mut points = self.history(run_id, "accuracy", u32::MAX, |kind| match kind {
            Kind::Accuracy(point) => Some(point),
            _ => None,
        })?;
        points.reverse();
        Ok(points)
    }

    pub fn stability_points(self, run_id: u64) -> Result<Vec<proto::StabilityPoint>> {
        let mut points = self.history(run_id, "stability", u32::MAX, |kind| match kind {
            Kind::Stability(point) => Some(point),
            _ => None,
        })?;
        points.reverse();
        Ok(points)
    }

    /// Checks of stored models, newest first.
    pub fn checks(self, limit: u32) -> Result<Vec<proto::Check>> {
        self.history(0, "check", limit, |kind| match kind {
            Kind::Check(check) => Some(check),
            _ => None,
        })
    }
}
