//! How a run has gone: accuracy against sweeps, and stability over time.

use dmalab_daemon::proto::{RunDetail, StabilityPoint};
use maud::{Html, html};

use super::{card, findings};
use crate::chart::{Axis, Chart, SHORT, TALL};
use crate::words::{counted, decibels};

/// More dots than this would hide the line.
const MOST_NAMED_DOTS: usize = 80;

pub(super) fn accuracy(detail: &RunDetail) -> Html {
    let target_db = detail
        .campaign
        .as_ref()
        .and_then(|campaign| campaign.target_zeta_db);
    let ceiling_db = detail
        .ceiling_db
        .filter(|_| findings::repeats_are_a_ceiling(detail));
    let points = || {
        detail
            .accuracy
            .iter()
            .map(|point| (point.sweeps as f64, point.zeta_db))
    };
    let levels = points()
        .map(|(_, db)| db)
        .chain(ceiling_db)
        .chain(target_db);
    let x = Axis::covering(
        "training sweeps",
        10.0,
        points().map(|(sweeps, _)| sweeps).chain([0.0]),
    );
    let mut chart = Chart::new(x, Axis::covering("ζ (dB)", 5.0, levels), TALL);
    chart.line("first", "ζ", points());
    if let Some(db) = ceiling_db {
        chart.rule(
            "muted",
            &format!("noise ceiling, {}", decibels(Some(db))),
            db,
        );
    }
    if let Some(db) = target_db {
        chart.rule("third", &format!("target, {}", decibels(Some(db))), db);
    }
    let stride = detail.accuracy.len().div_ceil(MOST_NAMED_DOTS).max(1);
    for point in detail.accuracy.iter().rev().step_by(stride) {
        let (zeta, positions) = (decibels(Some(point.zeta_db)), counted(point.users, "user"));
        let tip = format!("{zeta} after {} sweeps, over {positions}", point.sweeps);
        chart.named_dot("first", (point.sweeps as f64, point.zeta_db), &tip);
    }
    let caption = match detail.accuracy.len() {
        0 => "No fit has been tested yet.",
        _ => "Of each fit, on sweeps that it has not seen.",
    };
    card("Accuracy", caption, chart)
}

/// The time axis, and where each repeat lies on it.
fn timeline(detail: &RunDetail) -> (Axis, impl Fn(&StabilityPoint) -> f64) {
    let start = detail
        .stability
        .first()
        .map_or(0.0, |point| point.time_unix_s);
    let span_s = detail
        .stability
        .last()
        .map_or(0.0, |point| point.time_unix_s - start);
    let (unit_s, label) = match span_s {
        ..180.0 => (1.0, "time (s)"),
        ..10_800.0 => (60.0, "time (min)"),
        _ => (3600.0, "time (h)"),
    };
    let axis = Axis::covering(label, 1.0, [0.0, span_s / unit_s]);
    (axis, move |point: &StabilityPoint| {
        (point.time_unix_s - start) / unit_s
    })
}

pub(super) fn stability(detail: &RunDetail) -> Html {
    let repeats = &detail.stability;
    let guard = detail
        .campaign
        .as_ref()
        .and_then(|campaign| campaign.stability.as_ref());
    let trip_db = guard.and_then(|guard| guard.trip_db);
    let levels = repeats
        .iter()
        .flat_map(|point| [point.snr_db, point.latest_snr_db])
        .chain([trip_db]);
    let (x, time) = timeline(detail);
    let mut chart = Chart::new(x, Axis::covering("SNR (dB)", 10.0, levels.flatten()), TALL);
    let singles = |good: bool| {
        let chosen = repeats.iter().filter(move |point| point.good == good);
        chosen.filter_map(|point| Some((time(point), point.latest_snr_db?)))
    };
    chart.dots("muted", "one repeat", singles(true));
    let mut label = "all at one position";
    for stay in repeats.chunk_by(|one, next| one.user == next.user) {
        let points: Vec<_> = stay
            .iter()
            .filter_map(|point| Some((time(point), point.snr_db?)))
            .collect();
        if points.len() > 1 {
            chart.line("first", std::mem::take(&mut label), points);
        } else {
            chart.dots("first large", "", points);
        }
    }
    chart.dots("bad large", "refused", singles(false));
    if let Some(db) = trip_db {
        chart.rule("bad", "guard", db);
    }
    let caption = match repeats.len() {
        0 => "No configuration has been repeated.",
        _ => "One configuration, measured again and again.",
    };
    card("Stability", caption, chart)
}

pub(super) fn drift(detail: &RunDetail) -> Html {
    if detail.stability.len() < 2 {
        return html! {};
    }
    let (x, time) = timeline(detail);
    let plot = |label, least_span, style, value: fn(&StabilityPoint) -> f64| {
        let y =
            Axis::covering(label, least_span, detail.stability.iter().map(value)).with_few_ticks();
        let mut chart = Chart::new(x.clone(), y, SHORT);
        chart.line(
            style,
            "",
            detail
                .stability
                .iter()
                .map(|point| (time(point), value(point))),
        );
        chart
    };
    let body = html! {
        (plot("gain (dB)", 0.1, "first", |point| point.gain_db))
        (plot("phase (°)", 1.0, "second", |point| point.phase_deg))
    };
    card(
        "Drift",
        "Common gain and phase since the first repeat.",
        body,
    )
}
