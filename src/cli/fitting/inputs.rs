//! The arguments that name measurements, known models and feeds.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use dmalab_formats::{Metadata, read_dataset, read_metadata, read_model};
use dmalab_numerics::model::{Dataset, Model};

use crate::cli::service::RunSource;

#[derive(clap::Args)]
pub struct MeasurementArgs {
    /// An npz or MAT file, a run's number, `latest`, or the folder of a store or a demo
    #[arg(value_name = "DATA")]
    pub path: PathBuf,
    #[command(flatten, next_help_heading = "Stored runs")]
    source: RunSource,
}

/// Measurements, and what came with them.
pub struct Data {
    pub training: Dataset,
    pub held_out: Option<Dataset>,
    /// A stored run's own model.
    pub model: Option<Model>,
    pub metadata: Metadata,
}

impl MeasurementArgs {
    /// `test` names a file that replaces any held-out sweeps.
    pub fn load(&self, test: Option<&Path>) -> Result<Data> {
        let mut data = if RunSource::names_run(&self.path) {
            let run = self.source.load(&self.path)?;
            Data {
                metadata: dmalab_web::metadata_of(&run.detail, run.frequency_hz),
                training: run.training,
                held_out: Some(run.held_out).filter(|held_out| !held_out.samples().is_empty()),
                model: run.model,
            }
        } else {
            Data {
                training: read_dataset(&self.path)?,
                held_out: None,
                model: None,
                metadata: read_metadata(&self.path)?,
            }
        };
        if let Some(path) = test {
            let (test, training) = (read_dataset(path)?, &data.training);
            let size = |data: &Dataset| (data.elements(), data.feeds());
            ensure!(
                size(&test) == size(training) && (1..=training.users()).contains(&test.users()),
                "{} has {} elements, {} feeds and {} users, but the training data has {}, {} and {}: test on the same setup",
                path.display(),
                test.elements(),
                test.feeds(),
                test.users(),
                training.elements(),
                training.feeds(),
                training.users()
            );
            data.held_out = Some(test);
        }
        Ok(data)
    }

    /// The model in `file`, else the stored `calibration`, else the run's own, and a name for it.
    /// `flag` is the option that names the file.
    pub fn model(
        &self,
        file: Option<&Path>,
        calibration: Option<&str>,
        data: &Data,
        flag: &str,
    ) -> Result<(Model, String)> {
        Ok(match (file, calibration, &data.model) {
            (Some(path), ..) => (read_model(path)?, path.display().to_string()),
            (_, Some(name), _) => (
                self.source.calibration(name)?,
                format!("the calibration {name:?}"),
            ),
            (.., Some(model)) => (model.clone(), "the run's model".into()),
            _ => bail!(
                "{} comes with no model: give {flag} MODEL.npz, or make one with `dmalab calibrate`",
                self.path.display()
            ),
        })
    }
}

#[derive(clap::Args)]
pub struct KnownArgs {
    /// A model with alpha, beta and gamma, and whatever else is known [default: the run's model]
    #[arg(long, value_name = "MODEL.npz")]
    known: Option<PathBuf>,
    /// Take the known model from the store's calibration of this name
    #[arg(long, value_name = "NAME", conflicts_with = "known")]
    calibration: Option<String>,
}

impl KnownArgs {
    pub fn load(&self, source: &MeasurementArgs, data: &Data) -> Result<(Model, String)> {
        source.model(
            self.known.as_deref(),
            self.calibration.as_deref(),
            data,
            "--known",
        )
    }
}

/// Feeds as people list them, such as `1-3,7`.
#[derive(Clone)]
pub struct Feeds(pub Vec<usize>);

impl FromStr for Feeds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let advice = || "list feeds from 1, such as 3 or 1-4,7".to_string();
        let index = |word: &str| {
            word.trim()
                .parse::<u16>()
                .ok()
                .and_then(|number| number.checked_sub(1))
                .ok_or_else(advice)
        };
        let mut feeds = Vec::new();
        for part in text.split(',') {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let span = index(first)?..=index(last)?;
            if span.is_empty() {
                return Err(advice());
            }
            feeds.extend(span.map(usize::from));
        }
        Ok(Self(feeds))
    }
}

impl Feeds {
    /// Keeps these feeds of the data, and of the model unless it has only these already.
    pub fn select(&self, data: &mut Data, model: &mut Model) -> Result<()> {
        if model.feeds() == Some(data.training.feeds()) {
            *model = model.select_feeds(&self.0).context("--feeds")?;
        }
        for part in [&mut data.training].into_iter().chain(&mut data.held_out) {
            *part = part.select_feeds(&self.0).context("--feeds")?;
        }
        Ok(())
    }
}

/// Refuses, before a long fit, an output that cannot be written or would replace measurements.
pub fn check_output(output: &Path, measurements: &[Option<&Path>]) -> Result<()> {
    let folder = output
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    ensure!(
        folder.is_none_or(Path::is_dir),
        "the folder of {} does not exist: create it first",
        output.display()
    );
    ensure!(
        !output.is_dir(),
        "{} is a folder: name a file, such as model.npz",
        output.display()
    );
    if let Ok(target) = output.canonicalize() {
        let is_input = measurements
            .iter()
            .flatten()
            .any(|input| input.canonicalize().is_ok_and(|input| input == target));
        ensure!(
            !is_input,
            "{} holds the measurements: write the model to another file",
            output.display()
        );
    }
    Ok(())
}
