//! `dmalab report`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use dmalab_formats::{read_dataset, read_metadata, read_model, write_atomically};
use dmalab_numerics::model::Control;
use dmalab_web::{ModelFile, model_report, run_report};
use serde_json::json;

use super::{Output, check_distinct, index_from_1};
use crate::cli::service::RunSource;

const MODEL_FILES: &str = "Model files";
const EXAMPLES: &str = "Example:
  dmalab report latest -o run.html
  dmalab report sphere-model.npz --data sphere-test.npz --user 4711 -o patterns.html";

/// Write the plots, settings and instruments of a run, or the plots of a model, as one HTML file
///
/// The file needs nothing else to be viewed. For a model whose users have directions, it shows
/// radiation patterns.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Report {
    /// A run's number, `latest`, the folder of a store or a demo, or a model file
    #[arg(default_value = "latest")]
    source: PathBuf,
    /// The file to write [default: run-NUMBER.html, or the model's name with .html]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Measurements to hold the model against
    #[arg(long, value_name = "DATA.npz", help_heading = MODEL_FILES)]
    data: Option<PathBuf>,
    /// Show the pattern of this configuration, element 1 first [default: the best for --user]
    #[arg(long, value_name = "BITS", help_heading = MODEL_FILES)]
    control: Option<Control>,
    /// The user that the pattern is steered to and cut through [default: the best served]
    #[arg(long, value_name = "NUMBER", value_parser = index_from_1, help_heading = MODEL_FILES)]
    user: Option<usize>,
    /// The feed whose pattern is shown [default: 1]
    #[arg(long, value_name = "NUMBER", value_parser = index_from_1, help_heading = MODEL_FILES)]
    feed: Option<usize>,
    #[command(flatten)]
    runs: RunSource,
}

impl Report {
    pub fn run(self, output: &Output) -> Result<()> {
        let flags = self.runs.data_ref(0);
        ensure!(
            flags.frequency_hz.is_none() && flags.remove_drift.is_none(),
            "a report shows the fit as it was made: leave out --frequency-hz and --remove-drift"
        );
        let (html, usual_path) = if RunSource::names_run(&self.source) {
            self.of_run()?
        } else {
            self.of_model(&self.source)?
        };
        let path = self.output.unwrap_or(usual_path);
        for input in self.data.iter().chain([&self.source]) {
            check_distinct(input, &path)?;
        }
        write_atomically(&path, html.as_bytes())?;
        let path = path.display().to_string();
        output.result(&json!({ "written": [path] }), format_args!("Wrote {path}"));
        Ok(())
    }

    fn of_run(&self) -> Result<(String, PathBuf)> {
        ensure!(
            self.data.is_none()
                && self.control.is_none()
                && self.user.is_none()
                && self.feed.is_none(),
            "--data, --control, --user and --feed are for model files: leave them out for a run"
        );
        self.runs.with_client(&self.source, async |client, run_id| {
            Ok((
                run_report(&client, run_id).await?,
                format!("run-{run_id}.html").into(),
            ))
        })
    }

    fn of_model(&self, path: &Path) -> Result<(String, PathBuf)> {
        let mut metadata = read_metadata(path)?;
        if let (Some(data), true) = (&self.data, metadata.directions.is_empty()) {
            metadata.directions = read_metadata(data)?.directions;
        }
        let mut file = ModelFile::new(read_model(path)?, metadata);
        file.data = self.data.as_ref().map(read_dataset).transpose()?;
        (file.control, file.user, file.feed) =
            (self.control.clone(), self.user, self.feed.unwrap_or(0));
        let name = Path::new(path.file_name().unwrap_or_default());
        let html = model_report(&name.to_string_lossy(), &file)
            .with_context(|| path.display().to_string())?;
        Ok((html, name.with_extension("html")))
    }
}
