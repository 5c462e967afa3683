//! Two runs side by side.

use dmalab_daemon::proto::{Accuracy, Beam, Run, RunDetail};
use maud::{Html, html};

use super::{band, card, findings, settings};
use crate::chart::{Axis, Chart, Point, TALL};
use crate::words::{self, UNKNOWN, decibels, gain, listed};

const STYLES: [&str; 2] = ["first", "second"];
const MOST_BEAMS: usize = 20;

/// The score of one run's model on the other's sweeps, or why there is none.
pub type Crossing = Result<Accuracy, String>;

/// `crossings[0]` is of the first run's model.
pub fn cards(details: [&RunDetail; 2], crossings: [Crossing; 2]) -> Html {
    let runs = details.map(|detail| detail.run.clone().unwrap_or_default());
    let ids = [runs[0].id, runs[1].id];
    let figures = [0, 1].map(|side| figures(details[side], &runs[side]));
    let mut differences = paired([0, 1].map(|side| settings::all(details[side], &runs[side])));
    differences.retain(|(_, [one, other])| one != other);
    let differences = match differences.is_empty() {
        true => card(
            "Settings",
            "The settings that the runs' own pages show are the same.",
            html! {},
        ),
        false => card(
            "Settings that differ",
            "Of those that the runs' own pages show.",
            table(&runs, &differences),
        ),
    };
    let accuracy = details.map(|detail| {
        let points = detail.accuracy.iter();
        points.map(|at| (at.sweeps as f64, at.zeta_db)).collect()
    });
    let stability = details.map(|detail| {
        let points = detail.stability.iter();
        (points.filter_map(|at| Some((at.sweep as f64, at.latest_snr_db?)))).collect()
    });
    let bands: [Vec<Point>; 2] = runs.each_ref().map(|run| {
        let points = run.fit.iter().flat_map(|fit| &fit.band);
        (points.map(|at| (at.frequency_hz / 1e9, at.expected_zeta_db))).collect()
    });
    let counts = |label, curves: &[Vec<Point>; 2]| {
        Axis::covering(
            label,
            10.0,
            curves.iter().flatten().map(|at| at.0).chain([0.0]),
        )
    };
    let band_axis = band::frequency_axis(bands.iter().flatten().map(|at| at.0 * 1e9));
    html! {
        header.run-head {
            h1 { "Run " (ids[0]) " against run " (ids[1]) }
            a href={ "#" (ids[0]) } { "Back to run " (ids[0]) }
        }
        div.halves {
            div.stack {
                (card("Results", "", table(&runs, &paired(figures))))
                (crossed(ids, crossings))
                (differences)
            }
            div.stack {
                (overlay("Accuracy", counts("training sweeps", &accuracy), "ζ (dB)", ids, &accuracy))
                (overlay("Stability of each repeat", counts("sweep", &stability), "SNR (dB)", ids, &stability))
                (overlay("Expected accuracy over the band", band_axis, "ζ (dB)", ids, &bands))
            }
        }
    }
}

fn figures(detail: &RunDetail, run: &Run) -> settings::Facts {
    let (fit, progress) = (run.fit.as_ref(), run.progress.clone().unwrap_or_default());
    let or_none = |text: String| if text.is_empty() { "none".into() } else { text };
    let times = run.started_unix_s.zip(run.finished_unix_s);
    let (snr_name, _) = findings::snr_words(detail);
    let failure = fit
        .filter(|fit| !fit.converged)
        .map_or("", |_| ", of a failed fit");
    let rows = [
        ("Name", run.name.clone()),
        ("State", run.state().to_string()),
        (
            "Started",
            run.started_unix_s.map_or(UNKNOWN.into(), words::time),
        ),
        (
            "Duration",
            times.map_or(UNKNOWN.into(), |(start, end)| words::duration(end - start)),
        ),
        ("Sweeps", progress.done.to_string()),
        (
            "Accuracy ζ",
            decibels(fit.and_then(|fit| fit.zeta_db)) + failure,
        ),
        ("Fit", fit.map_or(UNKNOWN.into(), |fit| fit.method.clone())),
        (snr_name, decibels(detail.ceiling_db)),
        (
            "Dead elements",
            fit.map_or(UNKNOWN.into(), |fit| or_none(listed(&fit.dead_elements))),
        ),
        (
            "Findings",
            or_none(listed(run.findings.iter().map(|it| &it.kind))),
        ),
        ("Faults", run.faults.to_string()),
    ];
    let mut facts: settings::Facts = rows.map(|(name, value)| (name.to_owned(), value)).into();
    for (name, value) in run.beams.iter().rev().take(MOST_BEAMS).map(beam) {
        if facts.iter().all(|(own, _)| *own != name) {
            facts.push((name, value));
        }
    }
    facts
}

fn beam(beam: &Beam) -> (String, String) {
    let goal = beam.goal.clone().unwrap_or_default();
    let source = beam.measured_gain.map_or("predicted", |_| "measured");
    let own = gain(beam.measured_gain.unwrap_or(beam.predicted_gain));
    (
        format!("Feed {} to user {}", goal.feed, goal.user),
        format!("{own} {source}, {} over random", gain(beam.enhancement)),
    )
}

/// The rows of both sides, by name.
fn paired(sides: [settings::Facts; 2]) -> Vec<(String, [String; 2])> {
    let mut rows: Vec<(String, [String; 2])> = Vec::new();
    for (side, facts) in sides.into_iter().enumerate() {
        for (name, value) in facts {
            let is_free =
                |(own, cells): &(String, [String; 2])| *own == name && cells[side] == UNKNOWN;
            let at = rows.iter().position(is_free).unwrap_or_else(|| {
                rows.push((name.clone(), [UNKNOWN; 2].map(String::from)));
                rows.len() - 1
            });
            rows[at].1[side] = value;
        }
    }
    rows
}

fn table(runs: &[Run; 2], rows: &[(String, [String; 2])]) -> Html {
    html! {
        table.sides {
            tr {
                td {}
                @for (run, style) in runs.iter().zip(STYLES) {
                    th scope="col" { a class={ "state " (style) } href={ "#" (run.id) } { "Run " (run.id) } }
                }
            }
            @for (name, cells) in rows {
                tr { th scope="row" { (name) } @for cell in cells { td { (cell) } } }
            }
        }
    }
}

fn crossed(ids: [u64; 2], crossings: [Crossing; 2]) -> Html {
    let body = html! {
        ul.crossings {
            @for (side, crossing) in crossings.iter().enumerate() {
                li {
                    "The model of run " (ids[side]) " on run " (ids[1 - side]) ": "
                    @match crossing {
                        Ok(score) => {
                            b { "ζ = " (decibels(Some(score.zeta_as_measured_db))) }
                            " on " (words::counted(score.sweeps, "sweep"))
                            @if score.findings.iter().any(|finding| finding.corrected) {
                                ", and " (decibels(Some(score.zeta_db))) " with corrections"
                            }
                            @for finding in &score.findings { p.caption { (finding.message) } }
                        }
                        Err(reason) => span.caption { (reason) },
                    }
                }
            }
        }
    };
    let caption =
        "If ζ is far below the accuracy of both runs, the antenna or the bench has changed.";
    card("Each model on the other's sweeps", caption, body)
}

/// Nothing if neither run has a point.
fn overlay(title: &str, x: Axis, label: &str, ids: [u64; 2], curves: &[Vec<Point>; 2]) -> Html {
    if curves.iter().all(Vec::is_empty) {
        return html! {};
    }
    let y = Axis::covering(label, 5.0, curves.iter().flatten().map(|at| at.1));
    let mut chart = Chart::new(x, y, 0.7 * TALL);
    for ((curve, style), id) in curves.iter().zip(STYLES).zip(ids) {
        chart.line(&format!("thin {style}"), "", curve.iter().copied());
        chart.dots(style, &format!("run {id}"), curve.iter().copied());
    }
    card(title, "", chart)
}
