//! What a model says: its agreement with measurements, its coupling and its elements.

use dmalab_numerics::model::{Complex, Control, Matrix, Model, Predictor, Sample};
use maud::{Html, html};

use super::card;
use crate::chart::{Axis, Chart, TALL, range};
use crate::words::{self, decibels, power_db};

const MOST_COMPARED_SAMPLES: usize = 300;
const MOST_COMPARED_VALUES: usize = 1200;
const MOST_HEAT_MAP_CELLS_ACROSS: usize = 512;
const HEAT_MAP_RANGE_DB: f64 = 40.0;
const EFFECT_RANGE_DB: f64 = 40.0;
/// Marked where no fit has named dead elements. It is no verdict: how far a dead one sinks depends on the noise.
const WEAK_EFFECT_DB: f64 = 25.0;

/// Pairs of a predicted and a measured value: of the channels, or else of the reflections.
fn comparisons(predictor: &Predictor, samples: &[Sample]) -> Vec<(Complex, Complex)> {
    let chosen = || {
        samples
            .iter()
            .step_by(samples.len().div_ceil(MOST_COMPARED_SAMPLES).max(1))
    };
    let pairs = |predicted: Matrix, measured: &Matrix| -> Vec<_> {
        let pairs = predicted
            .values()
            .iter()
            .copied()
            .zip(measured.values().iter().copied());
        // An odd stride meets both polarisations of a scan.
        pairs.step_by((measured.values().len() / 100) | 1).collect()
    };
    let channels = chosen().filter_map(|sample| {
        let measured = sample.h.as_ref()?;
        Some(pairs(
            predictor
                .channels_of(&sample.control, sample.users())
                .ok()?,
            measured,
        ))
    });
    let channels: Vec<_> = channels.flatten().collect();
    if !channels.is_empty() {
        return channels;
    }
    let reflections = chosen().filter_map(|sample| {
        Some(pairs(
            predictor.reflections(&sample.control).ok()?,
            sample.r.as_ref()?,
        ))
    });
    reflections.flatten().collect()
}

/// `source` says which measurements these are.
pub fn agreement(predictor: &Predictor, samples: &[Sample], source: &str) -> Html {
    let pairs = comparisons(predictor, samples);
    let shown = || {
        pairs
            .iter()
            .step_by(pairs.len().div_ceil(MOST_COMPARED_VALUES) | 1)
    };
    let parts = shown().flat_map(|(p, m)| [p.re, p.im, m.re, m.im]);
    let Some((_, largest)) = range(parts.map(f64::abs)).filter(|&(_, largest)| largest > 0.0)
    else {
        return html! {};
    };
    let thousands = (-(largest * 10.0).log10() / 3.0).ceil().max(0.0);
    let (scale, unit) = match thousands {
        0.0 => (1.0, String::new()),
        _ => (
            1e3f64.powf(thousands),
            format!(" (in units of 1e−{})", 3.0 * thousands),
        ),
    };
    let end = 1.05 * largest * scale;
    let axis = |name: &str| Axis::exact(&format!("{name}{unit}"), -end, end);
    let mut chart = Chart::new(axis("predicted"), axis("measured"), TALL).square();
    chart.line("muted thin", "equal", [(-end, -end), (end, end)]);
    chart.dots(
        "first faint",
        "real part",
        shown().map(|(p, m)| (p.re * scale, m.re * scale)),
    );
    chart.dots(
        "second faint",
        "imaginary part",
        shown().map(|(p, m)| (p.im * scale, m.im * scale)),
    );
    card(
        "Measured against predicted",
        &format!("From {source}."),
        chart,
    )
}

pub fn coupling(model: &Model) -> Html {
    let (gamma, elements) = (&model.gamma, model.elements());
    let Some((_, peak_db)) = range(
        gamma
            .values()
            .iter()
            .map(|entry| power_db(entry.norm_sqr())),
    ) else {
        return card(
            "Coupling |Γ|",
            "This model has no coupling between elements.",
            "",
        );
    };
    let top_db = (peak_db / 5.0).ceil() * 5.0;
    let scale = Axis::exact("dB", top_db - HEAT_MAP_RANGE_DB, top_db);
    let end = elements as f64 + 0.5;
    let mut chart = Chart::new(
        Axis::exact("element", 0.5, end),
        Axis::exact("element", end, 0.5),
        TALL,
    )
    .square();
    let cells = elements.min(MOST_HEAT_MAP_CELLS_ACROSS);
    let element = |cell: usize| cell * elements / cells;
    chart.heat_map(cells, cells, &scale, |row, column| {
        power_db(gamma[(element(row), element(column))].norm_sqr())
    });
    card(
        "Coupling |Γ|",
        "Between elements, in the model's own gauge.",
        chart,
    )
}

/// How much each element alone changes the response, in dB relative to the median element.
///
/// Unlike the size of a row of B, this does not depend on the model's gauge.
fn effects_db(model: &Model, predictor: &Predictor) -> Option<Vec<f64>> {
    let respond = |control: &Control| {
        predictor
            .reflections(control)
            .or_else(|_| predictor.channels(control))
            .ok()
    };
    let elements = model.elements();
    let resting = model.in_known_states(Control::all_off(elements), 0);
    let (reference, count) = (respond(&resting)?, model.states() as u8);
    let changes = (0..elements).map(|element| {
        // Half way round its states, or to the next that is known.
        let mut states: Vec<u8> = resting.states().collect();
        let own = states[element];
        let mut others = (0..count).map(|step| (own + count / 2 + step) % count);
        let is_known = |&state: &u8| state != own && model.load(element, state).is_some();
        states[element] = others.find(is_known).unwrap_or(own);
        let flipped = respond(&Control::from_states(states))?;
        let differences = flipped
            .values()
            .iter()
            .zip(reference.values())
            .map(|(a, b)| (a - b).norm_sqr());
        Some(differences.sum::<f64>())
    });
    let changes: Vec<f64> = changes.collect::<Option<_>>()?;
    let mut sorted = changes.clone();
    sorted.sort_by(f64::total_cmp);
    let median = Some(sorted[elements / 2]).filter(|&median| median > 0.0)?;
    Some(
        changes
            .into_iter()
            .map(|change| power_db(change / median))
            .collect(),
    )
}

/// `reported` are the dead elements that a fit has named, from 1. Without any, the weakest are marked.
pub fn elements(model: &Model, predictor: &Predictor, reported: &[u32]) -> Html {
    let Some(effects) = effects_db(model, predictor) else {
        return html! {};
    };
    let numbered = || (1u32..).zip(effects.iter().copied());
    let weak = format!("{WEAK_EFFECT_DB} dB or more below the median");
    let (marked, verdict): (Vec<u32>, &str) = match reported {
        [] => {
            let weakest = numbered().filter(|&(_, db)| db <= -WEAK_EFFECT_DB);
            (weakest.map(|(number, _)| number).collect(), &weak)
        }
        _ => (reported.to_vec(), "Dead"),
    };
    let shown = effects.iter().map(|db| db.max(-EFFECT_RANGE_DB));
    let y = Axis::covering("effect (dB)", 10.0, shown.chain([-EFFECT_RANGE_DB]));
    let top = y.end;
    let mut chart = Chart::new(
        Axis::exact("element", 0.5, effects.len() as f64 + 0.5),
        y,
        TALL,
    );
    for (number, db) in numbered() {
        match marked.contains(&number) {
            true => {
                chart.bar(
                    "bad faint",
                    (number.into(), top),
                    &format!("element {number}: {verdict}"),
                );
                chart.dots("bad large", "", [(number.into(), db)]);
            }
            false => chart.bar(
                "first",
                (number.into(), db),
                &format!("element {number}: {}", decibels(Some(db))),
            ),
        }
    }
    let body = html! {
        (chart)
        ul.legend {
            @if marked.is_empty() { li { "No element is " (weak) "." } }
            @else { li.dead { i.dots.bad {} (verdict) ": " (words::listed(&marked)) } }
        }
    };
    card(
        "Elements",
        "The effect of each alone, against the median.",
        body,
    )
}
