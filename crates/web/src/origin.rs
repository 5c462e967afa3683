//! What goes with a run's numbers into a file.

use dmalab_daemon::proto::RunDetail;
use dmalab_formats::Metadata;

/// The positions, settings, instruments and results of a run, for its data or model at a frequency.
pub fn metadata_of(detail: &RunDetail, frequency_hz: f64) -> Metadata {
    let mut campaign = detail.campaign.clone().unwrap_or_default();
    // A long list would only repeat `v`.
    if let Some(configurations) = &mut campaign.configurations {
        configurations.list.clear();
    }
    let origin = serde_json::json!({
        "run": detail.run,
        "campaign": campaign,
        "sessions": detail.sessions,
        "stability": detail.positions,
        "ceiling_db": detail.ceiling_db,
    });
    Metadata {
        frequency_hz: Some(frequency_hz),
        directions: Vec::new(),
        positions_mm: campaign
            .positions
            .iter()
            .map(|at| [at.x_mm, at.y_mm])
            .collect(),
        origin: Some(origin.to_string()),
    }
}
