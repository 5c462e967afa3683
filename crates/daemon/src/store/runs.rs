//! Runs, with their campaigns, sessions and batches.

use dmalab_numerics::model::Control;
use prost::Message;
use rusqlite::params;

use super::{Tables, signed};
use crate::proto::event::Kind;
use crate::proto::{Campaign, Run, RunDetail, RunState, Session};
use crate::{Error, Result, stability, unix_time_s};

/// Configurations that the learner asked for at one position.
#[derive(Clone, Debug, PartialEq)]
pub struct Batch {
    /// The steps of the plan before it.
    pub steps_before: u64,
    /// From 0.
    pub user: usize,
    pub controls: Vec<Control>,
}

impl Batch {
    /// The steps of the plan up to its end.
    pub fn end(&self) -> u64 {
        self.steps_before + self.controls.len() as u64
    }
}

impl Tables<'_> {
    /// Queues a run, and gives it its number.
    pub fn add_run(self, run: Run, campaign: &Campaign) -> Result<Run> {
        let sql = "INSERT INTO runs (finished, message) VALUES (0, ?)";
        self.execute(sql, [run.encode_to_vec()])?;
        let id = self.0.last_insert_rowid();
        let sql = "INSERT INTO campaigns VALUES (?, ?)";
        self.execute(sql, params![id, campaign.encode_to_vec()])?;
        self.update_run(id as u64, |run| run.id = id as u64)?;
        self.set_state(id as u64, RunState::Queued, "")
    }

    /// A run. 0 is the head of the queue, or else the newest.
    pub fn run(self, id: u64) -> Result<Run> {
        let found = match id {
            0 => match self.queue()?.into_iter().next() {
                None => self.runs(0, 1)?.pop(),
                head => head,
            },
            _ => {
                let sql = "SELECT message FROM runs WHERE id = ?";
                self.messages(sql, [signed(id)])?.pop()
            }
        };
        found.ok_or_else(|| {
            Error::NotFound(match id {
                0 => "there is no run yet: start one with `dmalab submit`".into(),
                _ => format!("there is no run {id}: `dmalab runs` lists them"),
            })
        })
    }

    /// Runs older than `before_id`, or with 0 all, newest first.
    pub fn runs(self, before_id: u64, limit: u32) -> Result<Vec<Run>> {
        let sql = "SELECT message FROM runs WHERE ?1 = 0 OR id < ?1 ORDER BY id DESC LIMIT ?2";
        self.messages(sql, params![signed(before_id), limit])
    }

    /// Unfinished runs in the order of service: one that has started first, those held back last.
    pub fn queue(self) -> Result<Vec<Run>> {
        let mut runs: Vec<Run> =
            self.messages("SELECT message FROM runs WHERE NOT finished", [])?;
        runs.sort_by_key(|run| {
            let held = run.state() == RunState::Paused;
            (run.started_unix_s.is_none(), held, run.id)
        });
        Ok(runs)
    }

    pub fn update_run(self, id: u64, change: impl FnOnce(&mut Run)) -> Result<Run> {
        let mut run = self.run(id)?;
        change(&mut run);
        let sql = "UPDATE runs SET finished = ?, message = ? WHERE id = ?";
        let finished = run.state().is_final();
        self.execute(sql, params![finished, run.encode_to_vec(), signed(id)])?;
        Ok(run)
    }

    /// Changes a run's state, and reports it.
    pub fn set_state(self, id: u64, state: RunState, cause: &str) -> Result<Run> {
        let run = self.update_run(id, |run| {
            run.set_state(state);
            run.cause = cause.into();
            if state == RunState::Running {
                run.started_unix_s.get_or_insert(unix_time_s());
            } else if let Some(progress) = &mut run.progress {
                progress.phase.clear();
                progress.seconds_left = None;
                progress.buffer_fill = 0;
            }
            run.finished_unix_s = state.is_final().then(unix_time_s);
        })?;
        self.add_event(id, Kind::State(run.clone()))?;
        Ok(run)
    }

    pub fn campaign(self, run_id: u64) -> Result<Campaign> {
        let sql = "SELECT message FROM campaigns WHERE run_id = ?";
        let campaign = self.messages(sql, [signed(run_id)])?.pop();
        campaign.ok_or_else(|| crate::error::damaged(format!("run {run_id} has no campaign")))
    }

    pub fn known_model_id(self, run_id: u64) -> Result<Option<u64>> {
        let sql = "SELECT known_model_id FROM runs WHERE id = ?";
        self.number(sql, [signed(run_id)])
    }

    pub fn set_known_model_id(self, run_id: u64, model_id: u64) -> Result<()> {
        let sql = "UPDATE runs SET known_model_id = ? WHERE id = ?";
        self.execute(sql, [signed(model_id), signed(run_id)])
            .map(drop)
    }

    pub fn sessions(self, run_id: u64) -> Result<Vec<Session>> {
        let sql = "SELECT message FROM sessions WHERE run_id = ? ORDER BY number";
        self.messages(sql, [signed(run_id)])
    }

    /// Adds a session, and returns its number.
    pub fn add_session(self, run_id: u64, mut session: Session) -> Result<u32> {
        let sql = "SELECT max(number) FROM sessions WHERE run_id = ?";
        session.number = self.number(sql, [signed(run_id)])?.unwrap_or(0) as u32 + 1;
        let values = params![signed(run_id), session.number, session.encode_to_vec()];
        self.execute("INSERT INTO sessions VALUES (?, ?, ?)", values)?;
        Ok(session.number)
    }

    pub fn batches(self, run_id: u64) -> Result<Vec<Batch>> {
        let sql =
            "SELECT first_step, user, controls FROM batches WHERE run_id = ? ORDER BY first_step";
        self.rows(sql, [signed(run_id)], |row| {
            let controls: String = row.get(2)?;
            let controls = controls.lines().map(|line| Ok(line.parse()?));
            Ok(Batch {
                steps_before: (row.get::<_, i64>(0)? as u64).saturating_sub(1),
                user: row.get::<_, u32>(1)?.saturating_sub(1) as usize,
                controls: controls.collect::<Result<_>>()?,
            })
        })
    }

    pub fn add_batch(self, run_id: u64, batch: &Batch) -> Result<()> {
        let lines: Vec<_> = batch.controls.iter().map(Control::to_string).collect();
        let (first_step, user) = (signed(batch.steps_before + 1), batch.user as u32 + 1);
        let values = params![signed(run_id), first_step, user, lines.join("\n")];
        self.execute("INSERT INTO batches VALUES (?, ?, ?, ?)", values)
            .map(drop)
    }

    pub fn run_detail(self, id: u64) -> Result<RunDetail> {
        let run = self.run(id)?;
        let points = self.stability_points(run.id)?;
        let positions = stability::by_position(&points);
        Ok(RunDetail {
            campaign: Some(self.campaign(run.id)?),
            sessions: self.sessions(run.id)?,
            accuracy: self.accuracy_points(run.id)?,
            stability: stability::thin(points),
            ceiling_db: stability::ceiling_db(&positions),
            positions,
            run: Some(run),
        })
    }
}
