//! The messages and the service of `proto/dmalab/v1`.
//!
//! Every message serialises to JSON under its field names, with enums as lower-case words.

#![allow(clippy::large_enum_variant)]

mod convert;
mod words;

pub use convert::{ModelAssembler, model_chunks};

include!(concat!(env!("OUT_DIR"), "/dmalab.v1.rs"));

/// The encoded descriptors, for server reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

impl RunState {
    /// Whether a run in this state will never measure again.
    pub fn is_final(self) -> bool {
        matches!(self, Self::Completed | Self::Cancelled | Self::Failed)
    }
}

impl ModelRef {
    /// The model of a run.
    pub fn of_run(run_id: u64) -> Self {
        Self {
            source: Some(model_ref::Source::RunId(run_id)),
        }
    }

    /// The model that a fit gave.
    pub fn of_fit(model_id: u64) -> Self {
        Self {
            source: Some(model_ref::Source::ModelId(model_id)),
        }
    }

    /// A named calibration.
    pub fn named(name: &str) -> Self {
        Self {
            source: Some(model_ref::Source::Calibration(name.into())),
        }
    }
}

impl RunDetail {
    /// The measured frequencies, as read back. Empty until the run has started.
    pub fn frequencies_hz(&self) -> &[f64] {
        self.sessions.first().map_or(&[], |s| &s.frequencies_hz)
    }
}

impl std::fmt::Display for Position {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let micrometres = |mm: f64| (mm * 1e3).round() / 1e3 + 0.0;
        let (x, y) = (micrometres(self.x_mm), micrometres(self.y_mm));
        write!(out, "x = {x} mm, y = {y} mm")
    }
}
