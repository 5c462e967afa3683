//! `dmalab calibrate`

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use dmalab_numerics::calibrate::{Calibration, Options, Report, calibrate};
use serde_json::json;

use super::inputs::{MeasurementArgs, check_output};
use crate::cli::Output;

#[derive(clap::Args)]
pub struct Calibrate {
    /// Seeds the simulated noise behind the expected ζ
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Where to write the model. A failed fit writes nothing
    #[arg(short, long, value_name = "MODEL.npz")]
    out: PathBuf,
    #[command(flatten)]
    data: MeasurementArgs,
}

impl Calibrate {
    pub fn run(self, output: &Output) -> Result<()> {
        // Scripts read "converged" whatever went wrong.
        let Calibration { report, .. } = self.fit_and_write().map_err(|error| {
            output.failed_result(
                &json!({ "converged": false }),
                "",
                format_args!("{error:#}"),
            )
        })?;
        if let Some(problem) = &report.problem {
            return Err(output.failed_result(&report, describe(&report)?, problem));
        }
        output.result(
            &report,
            format_args!("{}Wrote {}", describe(&report)?, self.out.display()),
        );
        if let Some(warning) = &report.warning {
            output.note(format_args!("warning: {warning}"));
        }
        Ok(())
    }

    fn fit_and_write(&self) -> Result<Calibration> {
        check_output(&self.out, &[Some(&self.data.path)])?;
        let data = self.data.load(None)?;
        let mut options = Options::default();
        options.seed = self.seed;
        let calibration = calibrate(&data.training, &options)
            .with_context(|| format!("calibrating from {}", self.data.path.display()))?;
        if calibration.report.converged {
            dmalab_formats::write_model_with(&self.out, &calibration.model, &data.metadata)?;
        }
        Ok(calibration)
    }
}

fn describe(report: &Report) -> Result<String> {
    let verdict = if report.converged {
        "converged"
    } else {
        "failed"
    };
    let mut text = format!(
        "The calibration {verdict} after {} iterations\n",
        report.iterations
    );
    for (name, figure_db) in [
        ("residual", Some(report.residual_db)),
        ("noise", report.noise_db),
        (
            "expected ζ, reflections",
            report.expected_reflection_zeta_db,
        ),
        ("expected ζ, channels", report.expected_channel_zeta_db),
    ] {
        if let Some(figure_db) = figure_db {
            writeln!(text, "  {name:24} {figure_db:.1} dB")?;
        }
    }
    if report.converged {
        let dead: Vec<String> = report.dead_elements.iter().map(usize::to_string).collect();
        writeln!(
            text,
            "  {:24} {}",
            "dead elements",
            if dead.is_empty() {
                "none".into()
            } else {
                dead.join(", ")
            }
        )?;
    }
    Ok(text)
}
