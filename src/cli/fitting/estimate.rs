//! `dmalab estimate`

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use dmalab_numerics::estimate::{Method, Options, Report, Stop, estimate};
use dmalab_numerics::model::Accuracy;
use serde::Serialize;

use super::inputs::{Feeds, KnownArgs, MeasurementArgs, check_output};
use crate::cli::Output;

#[derive(clap::Args)]
pub struct Estimate {
    #[command(flatten)]
    known: KnownArgs,
    /// auto, btals1 (H0, A, B), btals2 or rbf (A, B), btals3 (H0, A) or btals4 (A)
    #[arg(long, default_value = "auto")]
    method: Method,
    /// Take gamma as zero, to see what the coupling is worth
    #[arg(long)]
    no_coupling: bool,
    /// Use only these feeds, such as 1-4, with the others matched
    #[arg(long, value_name = "LIST")]
    feeds: Option<Feeds>,
    /// Score the model on these measurements [default: a run's held-out sweeps]
    #[arg(long, value_name = "DATA.npz")]
    test: Option<PathBuf>,
    /// Seeds the random starts
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Where to write the model. A failed fit writes nothing
    #[arg(short, long, value_name = "MODEL.npz")]
    out: PathBuf,
    #[command(flatten)]
    data: MeasurementArgs,
}

#[derive(Serialize)]
struct Summary {
    #[serde(flatten)]
    report: Report,
    held_out: Option<Accuracy>,
}

impl Estimate {
    pub fn run(self, output: &Output) -> Result<()> {
        check_output(&self.out, &[Some(&self.data.path), self.test.as_deref()])?;
        let mut data = self.data.load(self.test.as_deref())?;
        let (mut known, known_name) = self.known.load(&self.data, &data)?;
        if let Some(feeds) = &self.feeds {
            feeds.select(&mut data, &mut known)?;
        }
        let mut options = Options::default();
        (options.method, options.coupling, options.seed) =
            (self.method, !self.no_coupling, self.seed);
        let fit = estimate(&data.training, &known, &options)
            .with_context(|| format!("fitting {} with {known_name}", self.data.path.display()))?;
        if fit.report.converged {
            dmalab_formats::write_model_with(&self.out, &fit.model, &data.metadata)?;
        }
        let held_out = data
            .held_out
            .map(|held_out| Accuracy::of_channels(&fit.model, &held_out));
        let summary = Summary {
            report: fit.report,
            held_out: held_out
                .transpose()
                .context("scoring on the held-out data")?,
        };
        match &summary.report.problem {
            Some(problem) => Err(output.failed_result(&summary, summary.text()?, problem)),
            None => {
                output.result(
                    &summary,
                    format_args!("{}Wrote {}", summary.text()?, self.out.display()),
                );
                Ok(())
            }
        }
    }
}

impl Summary {
    fn text(&self) -> Result<String> {
        let report = &self.report;
        let stop = match report.stop {
            Stop::Converged => "converged",
            Stop::IterationLimit => "reached its iteration limit",
            _ => "failed",
        };
        let mut text = format!(
            "{} {stop} on {} configurations\n",
            report.method, report.configurations
        );
        writeln!(text, "  iterations  {}", report.iterations)?;
        writeln!(text, "  residual    {:.1} dB", report.residual_db)?;
        writeln!(text, "  noise       {:.2e}", report.noise_deviation)?;
        if let Some(zeta_db) = report.expected_zeta_db {
            writeln!(text, "  expected ζ  {zeta_db:.1} dB")?;
        }
        if let Some(accuracy) = self.held_out {
            writeln!(
                text,
                "  held-out ζ  {:.1} dB, NMSE {:.1} dB",
                accuracy.zeta_db, accuracy.nmse_db
            )?;
        }
        Ok(text)
    }
}
