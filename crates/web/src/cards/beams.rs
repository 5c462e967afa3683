//! Optimised configurations against random ones.

use dmalab_daemon::proto::Beam;
use maud::{Html, html};

use crate::words::{self, UNKNOWN, power_db};

const MOST_BEAMS: usize = 20;
/// The bar of the weakest gain is this long.
const SHORTEST_BAR_DB: f64 = 6.0;

pub(super) fn card(beams: &[Beam]) -> Html {
    if beams.is_empty() {
        return html! {};
    }
    let shown = &beams[beams.len().saturating_sub(MOST_BEAMS)..];
    let body = html! { div.beams { @for beam in shown { (entry(beam)) } } };
    super::card(
        "Optimised gain",
        "The channel gain |h|² of the best configuration that the model knows.",
        body,
    )
}

fn entry(beam: &Beam) -> Html {
    let goal = beam.goal.clone().unwrap_or_default();
    let gains = [beam.predicted_gain, beam.random_mean_gain].into_iter();
    let gains = gains
        .chain(beam.measured_gain)
        .chain(beam.null_gains.iter().copied());
    let (least_db, most_db) = crate::chart::range(gains.map(power_db)).unwrap_or_default();
    let foot_db = least_db - SHORTEST_BAR_DB;
    let length = |gain: f64| ((power_db(gain) - foot_db) / (most_db - foot_db)).max(0.0);
    let row = |name: &str, style: &str, gain: Option<f64>, remark: String| {
        html! {
            tr {
                th { (name) }
                td.track { progress class=(style) value=(gain.map_or(0.0, length)) aria-label=(name) {} }
                td.figure { (gain.map_or(UNKNOWN.into(), words::gain)) }
                td.caption { (remark) }
            }
        }
    };
    let difference = beam.measured_gain.map_or("not applied".into(), |gain| {
        format!(
            "{} dB off",
            words::fixed(power_db(gain / beam.predicted_gain), 2)
        )
    });
    let null_remark = |gain: f64| match beam.null_floor_gain {
        Some(floor) if gain <= floor => "or less: the model's own error",
        Some(_) => "predicted",
        None => "predicted, if the model is exact",
    };
    let source = if beam.random_measured {
        "measured"
    } else {
        "predicted"
    };
    let place = beam.frequency_hz.map_or(String::new(), |hz| {
        let why = beam.band.first().map_or("", |_| ", where it is weakest");
        format!(" At {}{why}.", words::frequency(hz))
    });
    html! {
        div {
            h3 {
                "Feed " (goal.feed) " to user " (goal.user) ": " (words::gain(beam.enhancement)) " over the random mean"
            }
            p.caption { "Against " (beam.random_count) " random configurations, " (source) "." (place) }
            table {
                (row("Random", "muted", Some(beam.random_mean_gain), words::spread(beam.random_mean_gain, beam.random_deviation_gain)))
                (row("Predicted", "first", Some(beam.predicted_gain), String::new()))
                (row("Measured", "second", beam.measured_gain, difference))
                @for (user, &gain) in goal.nulls.iter().zip(&beam.null_gains) {
                    (row(&format!("Null, user {user}"), "first", Some(gain), null_remark(gain).into()))
                }
            }
            (super::band::gain(&beam.band))
            code.bits title="The control vector, element 1 first" { (beam.control) }
        }
    }
}
