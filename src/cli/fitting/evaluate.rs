//! `dmalab evaluate`

use std::path::PathBuf;

use anyhow::{Context, Result};
use dmalab_numerics::model::Accuracy;
use serde::Serialize;

use super::inputs::{Feeds, MeasurementArgs};
use crate::cli::Output;

#[derive(clap::Args)]
pub struct Evaluate {
    /// The model to score [default: the run's model]
    #[arg(long, value_name = "MODEL.npz")]
    model: Option<PathBuf>,
    /// Use only these feeds, such as 1-4, with the others matched
    #[arg(long, value_name = "LIST")]
    feeds: Option<Feeds>,
    #[command(flatten)]
    data: MeasurementArgs,
}

#[derive(Serialize)]
struct Score {
    measurements: usize,
    /// Of the channels.
    #[serde(flatten)]
    channels: Option<Accuracy>,
    reflections: Option<Accuracy>,
}

impl Evaluate {
    pub fn run(self, output: &Output) -> Result<()> {
        let mut data = self.data.load(None)?;
        let (mut model, model_name) =
            self.data
                .model(self.model.as_deref(), None, &data, "--model")?;
        if let Some(feeds) = &self.feeds {
            feeds.select(&mut data, &mut model)?;
        }
        if data.model.is_some() && data.held_out.is_none() {
            output.note("This run has no held-out sweeps. These are its training sweeps, which flatter a model fitted to them.");
        }
        let measured = data.held_out.unwrap_or(data.training);
        let context = || format!("scoring {model_name} on {}", self.data.path.display());
        let has_reflections = measured.samples().iter().any(|sample| sample.r.is_some());
        let score_reflections = has_reflections && (model.r0.is_some() || measured.users() == 0);
        // With nothing else to score, the attempt gives the error that says what is missing.
        let score_channels = !score_reflections || (measured.users() > 0 && model.a.is_some());
        let score = Score {
            measurements: measured.samples().len(),
            channels: score_channels
                .then(|| Accuracy::of_channels(&model, &measured))
                .transpose()
                .with_context(context)?,
            reflections: score_reflections
                .then(|| Accuracy::of_reflections(&model, &measured))
                .transpose()
                .with_context(context)?,
        };
        let mut text = format!("On {} measurements:\n", score.measurements);
        for (name, accuracy) in [
            ("channels", score.channels),
            ("reflections", score.reflections),
        ] {
            if let Some(accuracy) = accuracy {
                text += &format!(
                    "  {name:12} ζ {:.2} dB, NMSE {:.2} dB\n",
                    accuracy.zeta_db, accuracy.nmse_db
                );
            }
        }
        output.result(&score, text);
        Ok(())
    }
}
