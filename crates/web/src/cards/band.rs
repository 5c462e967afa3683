//! Accuracy and gain against frequency.

use dmalab_daemon::proto::{BandPoint, BeamPoint};
use maud::{Html, html};

use crate::chart::{Axis, Chart, SHORT, TALL};
use crate::words::{decibels, power_db};

pub(super) fn frequency_axis(frequencies_hz: impl Iterator<Item = f64>) -> Axis {
    let (low_hz, high_hz) = crate::chart::range(frequencies_hz).unwrap_or((0.0, 1e9));
    Axis::exact("frequency (GHz)", low_hz / 1e9, high_hz / 1e9)
}

/// Nothing unless the model is of a band.
pub(super) fn accuracy(points: &[BandPoint], target_db: Option<f64>) -> Html {
    if points.is_empty() {
        return html! {};
    }
    let curve = |of: fn(&BandPoint) -> Option<f64>| {
        (points.iter()).filter_map(move |at| Some((at.frequency_hz / 1e9, of(at)?)))
    };
    let [expected, held_out, ceiling] = [
        curve(|at| Some(at.expected_zeta_db)),
        curve(|at| at.held_out_zeta_db),
        curve(|at| Some(at.ceiling_db)),
    ];
    let all = expected
        .clone()
        .chain(held_out.clone())
        .chain(ceiling.clone());
    let y = Axis::covering("ζ (dB)", 5.0, all.map(|(_, db)| db).chain(target_db));
    let mut chart = Chart::new(
        frequency_axis(points.iter().map(|at| at.frequency_hz)),
        y,
        TALL,
    );
    chart.line("dashed muted", "noise ceiling", ceiling);
    chart.line("first", "expected", expected);
    chart.dots("second", "on held-out sweeps", held_out);
    if let Some(db) = target_db {
        chart.rule("third", &format!("target, {}", decibels(Some(db))), db);
    }
    let steps = &points[..points.len() - 1];
    let caption = match steps
        .iter()
        .filter(|at| at.zeta_to_next_db.is_none())
        .count()
    {
        0 => "The model also holds between the points.".into(),
        wide => format!(
            "{wide} of the {} steps between the points are too wide: there the model holds only at the points.",
            steps.len()
        ),
    };
    super::card("Accuracy over the band", &caption, chart)
}

/// Nothing unless the beam is for a band.
pub(super) fn gain(points: &[BeamPoint]) -> Html {
    if points.is_empty() {
        return html! {};
    }
    let curve = |of: fn(&BeamPoint) -> Option<f64>| {
        (points.iter()).filter_map(move |at| Some((at.frequency_hz / 1e9, power_db(of(at)?))))
    };
    let [predicted, measured] = [
        curve(|at| Some(at.predicted_gain)),
        curve(|at| at.measured_gain),
    ];
    let levels = predicted.clone().chain(measured.clone()).map(|(_, db)| db);
    let y = Axis::covering("gain (dB)", 2.0, levels);
    let mut chart = Chart::new(
        frequency_axis(points.iter().map(|at| at.frequency_hz)),
        y,
        SHORT,
    );
    chart.line("first", "predicted", predicted);
    chart.dots("second", "measured", measured);
    html! { (chart) }
}
