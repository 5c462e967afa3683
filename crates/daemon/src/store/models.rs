//! Models, and the names of calibrations.

use dmalab_numerics::model::Model;
use prost::Message;
use rusqlite::params;

use super::{Tables, blob, message, signed};
use crate::error::damaged;
use crate::proto::model_ref::Source;
use crate::proto::{Calibration, ModelInfo, ModelRef, Run};
use crate::{Error, Result, limits, unix_time_s};

impl Tables<'_> {
    /// Stores a model, and completes `info` with its number, its age and its size.
    pub fn add_model(self, model: &Model, info: ModelInfo, interim: bool) -> Result<ModelInfo> {
        let info = ModelInfo {
            created_unix_s: unix_time_s(),
            elements: model.elements() as u32,
            feeds: model.feeds().unwrap_or(0) as u32,
            users: model.users().unwrap_or(0) as u32,
            ..info
        };
        let npz = dmalab_formats::model_to_bytes(model);
        let sql = "INSERT INTO models (interim, message, npz) VALUES (?, ?, ?)";
        self.execute(sql, params![interim, info.encode_to_vec(), npz])?;
        let model_id = self.0.last_insert_rowid() as u64;
        Ok(ModelInfo { model_id, ..info })
    }

    /// Deletes the model if it was only an interim one.
    pub fn discard_interim(self, model_id: u64) -> Result<()> {
        let sql = "DELETE FROM models WHERE id = ? AND interim";
        self.execute(sql, [signed(model_id)]).map(drop)
    }

    pub fn has_final_model(self, run: &Run) -> Result<bool> {
        let model_id = run.fit.as_ref().map_or(0, |fit| fit.model_id);
        let sql = "SELECT id FROM models WHERE id = ? AND NOT interim";
        Ok(self.number(sql, [signed(model_id)])?.is_some())
    }

    pub fn model_info(self, which: &ModelRef) -> Result<ModelInfo> {
        let model_id = self.resolve(which)?;
        let sql = "SELECT message FROM models WHERE id = ?";
        match self.messages(sql, [signed(model_id)])?.pop() {
            Some(info) => Ok(ModelInfo { model_id, ..info }),
            None => Err(Error::NotFound(format!(
                "there is no model {model_id}, or a later fit of its run has replaced it: ask for the run's model"
            ))),
        }
    }

    pub fn model(self, which: &ModelRef) -> Result<(ModelInfo, Model)> {
        let info = self.model_info(which)?;
        let sql = "SELECT npz FROM models WHERE id = ?";
        let mut models = self.rows(sql, [signed(info.model_id)], |row| {
            dmalab_formats::model_from_bytes(blob(row, 0)?).map_err(damaged)
        })?;
        let model = models.pop().ok_or_else(|| damaged("a model is missing"))?;
        Ok((info, model))
    }

    /// A model to build on, which that of a failed fit is not.
    pub fn sound_model(self, which: &ModelRef) -> Result<(ModelInfo, Model)> {
        let (info, model) = self.model(which)?;
        match info.problem.as_str() {
            "" => Ok((info, model)),
            problem => Err(Error::NotNow(format!(
                "the fit that gave model {} of run {} failed: {problem}",
                info.model_id, info.run_id
            ))),
        }
    }

    fn resolve(self, which: &ModelRef) -> Result<u64> {
        match &which.source {
            Some(Source::ModelId(id)) => Ok(*id),
            Some(Source::Calibration(name)) => self.calibration_id(name)?.ok_or_else(|| {
                Error::NotFound(format!(
                    "there is no calibration \"{name:.200}\": `dmalab calibrations` lists them"
                ))
            }),
            Some(Source::RunId(id)) => {
                let run = self.run(*id)?;
                run.fit.map(|fit| fit.model_id).ok_or_else(|| {
                    Error::NotFound(format!(
                        "run {0} has no model: wait for its first fit, or make one with `dmalab refit {0}`",
                        run.id
                    ))
                })
            }
            None => {
                let runs = self.runs(0, limits::LISTED_ITEMS)?.into_iter();
                let fit = runs.filter_map(|run| run.fit).find(|fit| fit.converged);
                fit.map(|fit| fit.model_id).ok_or_else(|| {
                    Error::NotFound(
                        "no run has a model yet: run a campaign with a fit, or name a calibration"
                            .into(),
                    )
                })
            }
        }
    }

    pub fn calibration_id(self, name: &str) -> Result<Option<u64>> {
        self.number("SELECT model_id FROM calibrations WHERE name = ?", [name])
    }

    /// Refuses a name that is in use, unless it may be replaced.
    pub fn check_name_is_free(self, name: &str, replace: bool) -> Result<()> {
        if replace || self.calibration_id(name)?.is_none() {
            return Ok(());
        }
        Err(Error::NotNow(format!(
            "there is a calibration {name:?} already: choose another name, or ask to replace it"
        )))
    }

    pub fn name_model(self, name: &str, model_id: u64, replace: bool) -> Result<()> {
        self.check_name_is_free(name, replace)?;
        let sql = "INSERT OR REPLACE INTO calibrations VALUES (?, ?)";
        self.execute(sql, params![name, signed(model_id)]).map(drop)
    }

    pub fn delete_calibration(self, name: &str) -> Result<Calibration> {
        let model = Some(self.model_info(&ModelRef::named(name))?);
        self.execute("DELETE FROM calibrations WHERE name = ?", [name])?;
        let name = name.into();
        Ok(Calibration { name, model })
    }

    pub fn calibrations(self) -> Result<Vec<Calibration>> {
        let sql = "SELECT name, id, message FROM calibrations JOIN models ON id = model_id
                   ORDER BY name";
        self.rows(sql, [], |row| {
            Ok(Calibration {
                name: row.get(0)?,
                model: Some(ModelInfo {
                    model_id: row.get::<_, i64>(1)? as u64,
                    ..message(row, 2)?
                }),
            })
        })
    }
}
