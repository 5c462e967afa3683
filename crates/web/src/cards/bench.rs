//! The side of the live page: instruments, the queue and earlier runs.

use dmalab_daemon::proto::{Check, Run, Status};
use maud::{Html, html};

use crate::words;

pub(super) fn instrument_name(kind: &str) -> &str {
    match kind {
        "vna" => "Analyser",
        "board" => "Board",
        "stage" => "Stage",
        other => other,
    }
}

pub fn instruments(bench: &Status, last_check: Option<&Check>) -> Html {
    html! {
        @if !bench.storage_problem.is_empty() { p.alert.failed { (bench.storage_problem) } }
        h2 { "Instruments" }
        ul.list {
            @for instrument in &bench.instruments {
                @let (class, state) = match (instrument.connected, instrument.problem.is_empty()) {
                    (true, _) => ("completed", "connected"),
                    (false, true) => ("queued", "not connected"),
                    (false, false) => ("failed", "fault"),
                };
                li {
                    div.row { b { (instrument_name(&instrument.kind)) } span class={ "state " (class) } { (state) } }
                    small title=(instrument.address) {
                        @if instrument.identity.is_empty() { (instrument.address) } @else { (words::listed(instrument.identity.split(',').map(str::trim))) }
                    }
                    @if instrument.kind == "stage" { @if let Some(position) = &bench.position { small { (position) } } }
                    @for lost in &instrument.lost_guarantees { small { "Warning: " (lost) } }
                    @if !instrument.problem.is_empty() { small.problem { (instrument.problem) } }
                }
            }
        }
        @if let Some(check) = last_check {
            h2 { "Last check of a model" }
            ul.list {
                li {
                    div.row { b { (check.verdict()) } span { (words::decibels(check.zeta_db)) } }
                    small { (words::time(check.time_unix_s)) }
                    small { (check.message) }
                }
            }
        }
    }
}

fn entry(run: &Run, address: String, is_shown: bool) -> Html {
    html! {
        li {
            a.shown[is_shown] href=(address) {
                div.row { b { "Run " (run.id) } span class={ "state " (run.state()) } { (run.state()) } }
                small { (run.name) }
            }
        }
    }
}

/// Links to the comparison of a run with each of the others.
pub fn others(runs: &[Run], run_id: u64) -> Html {
    let others: Vec<&Run> = runs.iter().filter(|run| run.id != run_id).collect();
    html! {
        @if others.is_empty() { p.caption { "There is no other run yet." } }
        ul.list.links { @for run in others { (entry(run, format!("#{run_id}-{}", run.id), false)) } }
    }
}

pub fn runs(queue: &[Run], recent: &[Run], shown_id: u64) -> Html {
    let entry = |run: &Run| entry(run, format!("#{}", run.id), run.id == shown_id);
    let finished: Vec<&Run> = recent.iter().filter(|run| run.state().is_final()).collect();
    html! {
        h2 { "Queue" }
        @if queue.is_empty() { p.caption { "Nothing is waiting." } }
        ul.list.links { @for run in queue { (entry(run)) } }
        @if !finished.is_empty() {
            h2 { "Finished" }
            ul.list.links { @for run in finished { (entry(run)) } }
        }
    }
}
