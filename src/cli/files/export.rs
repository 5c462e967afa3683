//! `dmalab export`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::ValueEnum;
use dmalab_daemon::Client;
use dmalab_daemon::proto::{self, ModelRef, Role};
use dmalab_formats::export::{Format, Log, Sweep, Sweeps, write_model};
use dmalab_formats::{Metadata, is_model_file, read_dataset, read_metadata, read_model};
use dmalab_numerics::model::Model;
use dmalab_web::metadata_of;
use serde_json::json;

use super::{Output, check_distinct};
use crate::cli::service::RunSource;

const EXAMPLES: &str = "Example:
  dmalab export latest -o run.mat
  dmalab export 3 --format touchstone -o run3/
  dmalab export model.npz -o model.csv";

/// Write a run, a data set or a model as npz, MAT, CSV or Touchstone, with its metadata
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Export {
    /// A run's number, `latest`, the folder of a store or a demo, or a data or model file
    #[arg(required_unless_present = "calibration")]
    source: Option<PathBuf>,
    /// The file to write. For measurements as Touchstone, a new folder
    #[arg(short, long, value_name = "PATH")]
    out: PathBuf,
    /// The format [default: by the extension]
    #[arg(long, ignore_case = true)]
    format: Option<FormatName>,
    /// Write the run's model instead of its sweeps
    #[arg(long, conflicts_with = "sweeps")]
    model: bool,
    /// Which of the run's sweeps to write [default: training]
    #[arg(long)]
    sweeps: Option<Choice>,
    /// Write this named calibration
    #[arg(long, value_name = "NAME", conflicts_with_all = ["source", "sweeps"])]
    calibration: Option<String>,
    #[command(flatten)]
    runs: RunSource,
}

#[derive(Clone, Copy, ValueEnum)]
enum FormatName {
    Npz,
    Mat,
    Csv,
    Touchstone,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Choice {
    /// Those that the run's model was fitted to
    Training,
    /// Those that no fit has seen
    HeldOut,
    /// Also stability repeats, beams, and sweeps that the guard excluded
    All,
}

enum Contents {
    Sweeps(Sweeps),
    Model(Model, Metadata),
}

impl Export {
    pub fn run(self, output: &Output) -> Result<()> {
        let format = self.format()?;
        let contents = match (&self.source, &self.calibration) {
            (Some(run), _) if RunSource::names_run(run) => {
                self.runs.with_client(run, async |client, run_id| {
                    self.fetch(&client, run_id, output).await
                })?
            }
            (Some(file), _) => self.read(file)?,
            (None, name) => {
                let origin = json!({ "calibration": name }).to_string();
                let metadata = Metadata {
                    origin: Some(origin),
                    ..Metadata::default()
                };
                Contents::Model(
                    self.runs.calibration(name.as_deref().unwrap_or_default())?,
                    metadata,
                )
            }
        };
        let (paths, measurements) = match &contents {
            Contents::Sweeps(all) => (all.write(&self.out, format)?, Some(all.sweeps.len())),
            Contents::Model(model, metadata) => {
                (write_model(&self.out, format, model, metadata)?, None)
            }
        };
        let paths: Vec<String> = paths
            .iter()
            .map(|path| path.display().to_string())
            .collect();
        let what = measurements.map_or("the model".into(), |count| format!("{count} measurements"));
        output.result(
            &json!({ "written": paths, "measurements": measurements }),
            format_args!("Wrote {what} to {}", paths.join(" and ")),
        );
        Ok(())
    }

    fn format(&self) -> Result<Format> {
        let stated = self.format.map(|name| match name {
            FormatName::Npz => Format::Npz,
            FormatName::Mat => Format::Mat,
            FormatName::Csv => Format::Csv,
            FormatName::Touchstone => Format::Touchstone,
        });
        let name = self.out.display();
        match (stated, Format::of_path(&self.out)) {
            (Some(stated), Some(named)) if stated != named => {
                bail!("the name {name} does not go with --format: change one of them")
            }
            (Some(format), _) | (None, Some(format)) => Ok(format),
            (None, None) => bail!(
                "the name {name} tells no format: end it with .npz, .mat or .csv, or give --format"
            ),
        }
    }

    fn read(&self, file: &Path) -> Result<Contents> {
        check_distinct(file, &self.out)?;
        let mut metadata = read_metadata(file)?;
        let flags = self.runs.data_ref(0);
        ensure!(
            self.sweeps.is_none() && flags.remove_drift.is_none(),
            "--sweeps and --remove-drift are for runs, and {} is a file: leave them out",
            file.display()
        );
        if let (Some(own_hz), Some(given_hz)) = (metadata.frequency_hz, flags.frequency_hz) {
            ensure!(
                own_hz == given_hz,
                "{} is for {own_hz:e} Hz: leave out --frequency-hz",
                file.display()
            );
        }
        metadata.frequency_hz = metadata.frequency_hz.or(flags.frequency_hz);
        Ok(match self.model || is_model_file(file)? {
            true => Contents::Model(read_model(file)?, metadata),
            false => Contents::Sweeps(Sweeps::of_dataset(&read_dataset(file)?, metadata)),
        })
    }

    async fn fetch(&self, client: &Client, run_id: u64, output: &Output) -> Result<Contents> {
        let detail = client.run(run_id).await?;
        let run = detail.run.clone().unwrap_or_default();
        if self.model {
            let model = client.model(ModelRef::of_run(run_id)).await?;
            let fit = run.fit.unwrap_or_default();
            if !fit.converged {
                output.note(format_args!("warning: this fit failed: {}", fit.problem));
            }
            return Ok(Contents::Model(
                model,
                metadata_of(&detail, fit.frequency_hz),
            ));
        }
        let campaign = detail.campaign.clone().unwrap_or_default();
        let (flags, choice) = (
            self.runs.data_ref(run_id),
            self.sweeps.unwrap_or(Choice::Training),
        );
        let remove_drift = flags
            .remove_drift
            .unwrap_or(campaign.stability.is_some_and(|s| s.remove_drift));
        let request = proto::FetchSweepsRequest {
            run_id,
            roles: match choice {
                Choice::Training => vec![Role::Training.into()],
                Choice::HeldOut => vec![Role::HeldOut.into()],
                Choice::All => Vec::new(),
            },
            include_excluded: choice == Choice::All,
            frequency_hz: flags.frequency_hz,
            remove_drift,
            ..Default::default()
        };
        let (mut sweeps, mut frequencies_hz) = (Vec::new(), Vec::new());
        let mut chunks = client.lab().fetch_sweeps(request).await?.into_inner();
        while let Some(chunk) = chunks.message().await? {
            frequencies_hz = chunk.frequencies_hz;
            for sweep in &chunk.sweeps {
                sweeps.push(convert(sweep)?);
            }
        }
        ensure!(
            !sweeps.is_empty() && !frequencies_hz.is_empty(),
            "run {run_id} has no such sweeps: choose other --sweeps, or another run from `dmalab runs`"
        );
        let stored = run.progress.unwrap_or_default().stored;
        if self.sweeps.is_none() && stored > sweeps.len() as u64 {
            output.note(format_args!(
                "note: these are the training sweeps; --sweeps all gives all {stored}"
            ));
        }
        if remove_drift {
            output
                .note("note: the drift is divided out; --remove-drift=false gives the raw sweeps");
        }
        let fitted_hz = campaign.fit.and_then(|fit| fit.frequency_hz);
        let point = nearest(
            &frequencies_hz,
            fitted_hz.unwrap_or(frequencies_hz[frequencies_hz.len() / 2]),
        );
        let mut metadata = metadata_of(&detail, frequencies_hz[point]);
        let mut origin: serde_json::Value =
            serde_json::from_str(metadata.origin.as_deref().unwrap_or("{}"))?;
        origin["drift_removed"] = remove_drift.into();
        metadata.origin = Some(origin.to_string());
        Ok(Contents::Sweeps(Sweeps {
            name: run.name,
            frequencies_hz,
            point,
            sweeps,
            metadata,
        }))
    }
}

fn nearest(frequencies_hz: &[f64], wanted_hz: f64) -> usize {
    let distance = |point: &usize| (frequencies_hz[*point] - wanted_hz).abs();
    (0..frequencies_hz.len())
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .unwrap_or(0)
}

fn convert(sweep: &proto::Sweep) -> Result<Sweep> {
    let matrices = |list: &[proto::Matrix]| {
        list.iter()
            .map(proto::Matrix::to_matrix)
            .collect::<Result<_, _>>()
    };
    Ok(Sweep {
        control: sweep.control.parse()?,
        first_user: sweep.user.saturating_sub(1) as usize,
        h: matrices(&sweep.h)?,
        r: matrices(&sweep.r)?,
        log: Some(Log {
            number: sweep.number,
            role: sweep.role().to_string(),
            time_unix_s: sweep.time_unix_s,
            position_mm: sweep.position.map(|at| [at.x_mm, at.y_mm]),
            excluded: sweep.excluded,
        }),
    })
}
