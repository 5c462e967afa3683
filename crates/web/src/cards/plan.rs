//! The dry run of a campaign, with the button that starts it.

use dmalab_daemon::proto::{Campaign, Plan, Run, RunDetail, RunState, Status};
use maud::{Html, html};

use super::{settings, tile};
use crate::words::{self, counted};

pub fn card(campaign: &Campaign, plan: &Plan, bench: &Status) -> Html {
    let at_most = campaign.target_zeta_db.map_or("", |_| "at most, ");
    let free = plan.free_disk_bytes.map(words::bytes);
    let free = free.map_or("on the daemon's disk".into(), |free| {
        format!("of {free} free")
    });
    let detail = RunDetail {
        campaign: Some(campaign.clone()),
        ..Default::default()
    };
    let run = Run {
        elements: bench.elements,
        states: bench.states,
        ..Default::default()
    };
    let is_held = |run: &&Run| matches!(run.state(), RunState::Paused | RunState::Waiting);
    let (started, unstarted): (Vec<&Run>, Vec<&Run>) =
        (bench.queue.iter()).partition(|run| run.started_unix_s.is_some() || !is_held(run));
    let body = html! {
        div.tiles {
            (tile("Sweeps", &plan.sweeps.to_string(), &format!("{at_most}with repeats and beams")))
            (tile("Duration", &words::duration(plan.duration_s), &format!("{at_most}without fits")))
            (tile("Disk", &words::bytes(plan.disk_bytes), &format!("{at_most}{free}")))
        }
        @for warning in &plan.warnings { p.alert.paused { "Warning: " (warning) } }
        @if let Some(held) = started.iter().copied().find(is_held) {
            p.alert.paused {
                a href={ "#" (held.id) } { "Run " (held.id) } " is " (held.state()) " and holds the queue. Starting this one does not resume it."
            }
        }
        (settings::list(&settings::campaign(&detail, &run)))
        p.buttons {
            @if bench.read_only {
                span.caption { "This token only watches, so it cannot start the campaign." }
            } @else if started.is_empty() {
                button #start.resume { "Start" }
                span.caption {
                    "RF goes on" @if !campaign.positions.is_empty() || !campaign.grid.is_empty() { ", and the stage moves" } "."
                    @if !unstarted.is_empty() { " Paused runs stay paused." }
                }
            } @else {
                button #start.resume { "Add to the queue" }
                span.caption { "It starts by itself after " (counted(started.len(), "run")) "." }
            }
        }
    };
    super::card(
        "The campaign can run",
        "A dry run: no instrument was touched.",
        body,
    )
}
