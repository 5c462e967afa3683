//! Where a run stands: its state, its progress and its main figures.

use dmalab_daemon::proto::{Run, RunDetail, RunState};
use maud::{Html, html};

use super::{findings, tile};
use crate::words::{self, UNKNOWN, counted, decibels};

/// In place of a run that does not exist. Run 0 stands for any.
pub fn absent(run_id: u64) -> Html {
    html! {
        @if run_id == 0 {
            h1 { "No runs yet" }
            p.caption { "Start " a href="#new" { "a campaign" } " here or with " code { "dmalab submit CAMPAIGN.toml" } "." }
        } @else {
            h1 { "There is no run " (run_id) }
        }
    }
}

pub(super) fn heading(run: &Run) -> Html {
    html! {
        h1 {
            span.run-name { @if run.name.is_empty() { "Run " (run.id) } @else { (run.name) } }
            span class={ "pill state " (run.state()) } { (run.state()) }
        }
        p.caption {
            "Run " (run.id) " · " (counted(run.elements, "element")) @if run.states > 2 { " of " (run.states) " states" } ", " (counted(run.feeds, "feed")) ", "
            (counted(run.position_of(run.users), "position"))
            @if run.probes > 1 { ", " (run.probes) " probes" }
            @if let Some(started) = run.started_unix_s { " · started " (words::time(started)) }
        }
    }
}

pub fn actions(run: &Run, read_only: bool) -> Html {
    let button = |action: &str, label: &str| {
        html! {
            button class=(action) data-action=(action) data-run=(run.id) { (label) }
        }
    };
    html! {
        @if read_only {
            span.caption { "Watching only" }
        } @else {
            @match run.state() {
                RunState::Queued | RunState::Running => (button("pause", "Pause")),
                RunState::Waiting => (button("resume", "The probe is in place")),
                RunState::Paused => {
                    (button("resume", "Resume"))
                    @if run.guard_trips > 0 { (button("accept", "Accept the change")) }
                }
                _ => {}
            }
            @if !run.state().is_final() { (button("cancel", "Cancel")) }
        }
        @if !read_only && run.state().is_final() { (button("again", "Run again…")) }
        (button("report", "Save report"))
    }
}

/// A button for each file that the run can give.
pub fn downloads(detail: &RunDetail, run: &Run) -> Html {
    const FORMATS: [&str; 4] = ["npz", "MAT", "CSV", "Touchstone"];
    let progress = run.progress.clone().unwrap_or_default();
    let plan = detail
        .campaign
        .iter()
        .flat_map(|it| &it.configurations)
        .next();
    let held_out = plan.map_or(0, |plan| u64::from(plan.held_out));
    let fit = run.fit.as_ref().filter(|fit| fit.model_id != 0);
    let model = match fit {
        Some(fit) if !fit.converged => "Model of a failed fit",
        _ if !run.state().is_final() => "Model so far",
        _ => "Model",
    };
    let all_if = |is_there: bool| if is_there { FORMATS.len() } else { 0 };
    // Only npz and MAT hold a band.
    let of_model = fit.map_or(0, |fit| {
        if fit.band.is_empty() {
            FORMATS.len()
        } else {
            2
        }
    });
    let rows = [
        ("model", model, of_model),
        (
            "training",
            "Training sweeps",
            all_if(progress.done > held_out),
        ),
        (
            "held-out",
            "Held-out sweeps",
            all_if(held_out.min(progress.done) > 0),
        ),
        ("all", "All sweeps", all_if(progress.stored > 0)),
    ];
    let is_referred = detail
        .sessions
        .iter()
        .all(|it| !it.reference_ohm.is_empty());
    html! {
        @if progress.stored == 0 { p.caption { "Nothing is measured yet." } } @else {
            table {
                @for (content, label, formats) in rows.into_iter().filter(|row| row.2 > 0) {
                    tr {
                        th { (label) }
                        @for format in &FORMATS[..formats] {
                            td { button data-path={ (run.id) "/" (content) "/" (format.to_lowercase()) } aria-label={ (label) " as " (format) } { (format) } }
                        }
                    }
                }
            }
            @if !is_referred { p.caption { "The analyser's impedance is not known, so Touchstone says 50 Ω." } }
        }
    }
}

/// Whether the run goes on until a target is met, so that its total is not known yet.
pub fn is_open_ended(detail: &RunDetail, run: &Run) -> bool {
    let has_target = detail
        .campaign
        .as_ref()
        .is_some_and(|campaign| campaign.target_zeta_db.is_some());
    has_target && !run.state().is_final()
}

pub(super) fn progress(detail: &RunDetail, run: &Run) -> Html {
    let is_open_ended = is_open_ended(detail, run);
    let progress = run.progress.clone().unwrap_or_default();
    let fit_problem = run
        .fit
        .as_ref()
        .filter(|fit| run.state().is_final() && (!fit.converged || !fit.problem.is_empty()));
    html! {
        @if !run.cause.is_empty() { p class={ "alert " (run.state()) } role="alert" { (run.cause) } }
        @if let Some(fit) = fit_problem.filter(|fit| !run.cause.contains(&fit.problem)) {
            @if fit.converged {
                p.alert.paused { "The model is usable, but: " (fit.problem) }
            } @else {
                p.alert.failed { "Do not trust this model: " (fit.problem) }
            }
        }
        progress class={ (run.state()) @if is_open_ended { " open-ended" } } value=(progress.done) max=(progress.total.max(1)) aria-label="Sweeps done" {}
        p.row.caption {
            span {
                @if progress.phase.is_empty() { (run.message) } @else {
                    span.phase { (progress.phase) }
                    @if progress.user > 0 { " · position " (run.position_of(progress.user)) " of " (run.position_of(run.users)) }
                    @if is_open_ended { " · goes on until the target is met" }
                }
            }
            @if run.state() == RunState::Running && progress.buffer_capacity > 0 {
                span { "buffer " (progress.buffer_fill) " of " (progress.buffer_capacity) }
            }
        }
    }
}

pub(super) fn tiles(detail: &RunDetail, run: &Run) -> Html {
    let progress = run.progress.clone().unwrap_or_default();
    let fit = run.fit.clone().unwrap_or_default();
    let target_db = detail
        .campaign
        .as_ref()
        .and_then(|campaign| campaign.target_zeta_db);
    let total = match (target_db, run.state().is_final()) {
        (Some(_), true) => format!("{} with all checks", progress.triggers),
        (Some(_), false) => format!("of {} so far", progress.total),
        (None, _) => format!("of {}", progress.total),
    };
    let time = match (run.started_unix_s, run.finished_unix_s) {
        (Some(start), Some(end)) => tile(
            "Duration",
            &words::duration(end - start),
            "with pauses and fits",
        ),
        _ => tile(
            "Time left",
            &progress
                .seconds_left
                .map_or(UNKNOWN.into(), words::duration),
            if progress.phase == "fitting" {
                "of this fit, roughly"
            } else if target_db.is_some() {
                "in this batch"
            } else {
                "of measuring"
            },
        ),
    };
    let goal = target_db.map_or("on unseen sweeps".into(), |db| {
        format!("target {}", decibels(Some(db)))
    });
    let (snr_name, snr_remark) = findings::snr_words(detail);
    let troubles = [
        (u64::from(run.guard_trips), "guard trip"),
        (progress.excluded, "repeated sweep"),
        (u64::from(run.resumes), "restart"),
        (run.lost_sweeps, "lost sweep"),
    ];
    let troubles = troubles.into_iter().filter(|&(count, _)| count > 0);
    let troubles = words::listed(troubles.map(|(count, noun)| counted(count, noun)));
    html! {
        div.tiles {
            (tile("Sweeps", &progress.done.to_string(), &total))
            (time)
            (tile("Accuracy ζ", &decibels(fit.zeta_db.or(progress.zeta_db)), &goal))
            (tile(snr_name, &decibels(detail.ceiling_db.or(progress.snr_db)), snr_remark))
            @if let Some(beam) = run.beams.iter().max_by(|a, b| a.enhancement.total_cmp(&b.enhancement)) {
                @let source = if beam.measured_gain.is_some() { "measured" } else { "predicted" };
                (tile("Optimised gain", &words::gain(beam.enhancement), &format!("{source}, over random")))
            }
            (tile("Faults", &run.faults.to_string(), if troubles.is_empty() { "of the instruments" } else { &troubles }))
        }
    }
}
