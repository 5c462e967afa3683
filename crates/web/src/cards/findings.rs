//! What is wrong with the bench.

use dmalab_daemon::proto::{Finding, RunDetail};
use dmalab_numerics::finding::Kind;
use maud::{Html, html};

/// Whether the repeats' SNR bounds ζ. It does not if they hold a change that the fit has corrected.
pub(super) fn repeats_are_a_ceiling(detail: &RunDetail) -> bool {
    let changes = [Kind::Drift, Kind::StepChange].map(Kind::name);
    let mut findings = detail.run.iter().flat_map(|run| &run.findings);
    !findings.any(|finding| finding.corrected && changes.contains(&finding.kind.as_str()))
}

/// What the repeats' SNR is called, and a remark on it.
pub(super) fn snr_words(detail: &RunDetail) -> (&'static str, &'static str) {
    match repeats_are_a_ceiling(detail) {
        true => ("Noise ceiling", "from the repeats"),
        false => ("Stability SNR", "before drift is corrected"),
    }
}

/// Those that need a person come first.
pub(super) fn card(findings: &[Finding]) -> Html {
    if findings.is_empty() {
        return html! {};
    }
    let mut sorted: Vec<&Finding> = findings.iter().collect();
    sorted.sort_by_key(|finding| finding.corrected);
    let body = html! {
        ul.findings {
            @for finding in sorted {
                @let (class, state) = match finding.corrected {
                    true => ("completed", "corrected"),
                    false => ("failed", "not corrected"),
                };
                li {
                    div { code { (finding.kind) } span class={ "state " (class) } { (state) } }
                    p { (finding.message) }
                }
            }
        }
    };
    super::card("Findings", "What is wrong with the bench.", body)
}
