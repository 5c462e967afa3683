//! One configuration's gain at every user of a scan, against that of random ones.

use dmalab_numerics::model::{Control, Matrix, Predictor};
use dmalab_numerics::optimize::{Goal, Options, optimize};
use dmalab_numerics::{Error, Result};
use maud::{Html, html};

use super::sphere::Sphere;
use super::{ModelFile, card};
use crate::chart::{Axis, Chart, TALL, range};
use crate::words::{self, power_db};

/// As many as the paper compares with.
const RANDOM_CONFIGURATIONS: u64 = 100;
const RANGE_DB: f64 = 30.0;
pub(super) const MOST_POLARISATIONS: usize = 4;

/// Maps of one configuration for each polarisation, and cuts through its target. The users have
/// directions, or else lie in a plane.
pub(super) fn cards(file: &ModelFile, predictor: &Predictor) -> Result<Html> {
    let (directions, elements) = (&file.metadata.directions, file.model.elements());
    check(file)?;
    let gains = |h: &Matrix| {
        (0..h.rows())
            .map(|user| h[(user, file.feed)].norm_sqr())
            .collect::<Vec<_>>()
    };
    // No null is known to be deeper than the model's own error.
    let floor = file
        .model
        .uncertainty
        .as_ref()
        .map(|known| known.channel_error);
    let predict = |control: &Control| {
        let exact = gains(&predictor.channels(control)?).into_iter();
        Ok(exact
            .map(|gain| gain.max(floor.unwrap_or(0.0)))
            .collect::<Vec<_>>())
    };
    let random = Spread::of((0..RANDOM_CONFIGURATIONS).map(|index| {
        predict(&file.model.in_known_states(
            Control::random_states(elements, file.model.states(), 0, index),
            index,
        ))
    }))?;
    let (control, name) = match &file.control {
        Some(control) if file.is_beam_of_run => (control.clone(), "The run's latest beam"),
        Some(control) => (control.clone(), "The given configuration"),
        None => {
            let goal = Goal::new(
                file.user.unwrap_or_else(|| strongest(&random.mean)),
                file.feed,
            );
            (
                optimize(&file.model, &goal, &Options::default())?.control,
                "Optimised for the marked user",
            )
        }
    };
    let predicted = predict(&control)?;
    let target = file.user.unwrap_or_else(|| {
        strongest(if file.control.is_some() {
            &predicted
        } else {
            &random.mean
        })
    });
    let samples = || {
        file.data
            .iter()
            .flat_map(|data| data.samples())
            .filter(|s| s.users() == (0..predicted.len()))
    };
    let matching = samples().find(|sample| sample.control == control);
    let measured = matching.and_then(|sample| sample.h.as_ref()).map(gains);

    let sphere = Sphere::new(directions);
    let plane = file.plane.as_ref().filter(|_| directions.is_empty());
    let draw = |kind, caption, gains: &[f64], reference: &[f64], target| match plane {
        Some(plane) => plane.maps(kind, caption, gains, reference, target),
        None => sphere.maps(kind, caption, gains, reference, target),
    };
    let beam = Beam {
        target,
        predicted: &predicted,
        measured: measured.as_deref(),
        measured_at_target: (measured.as_ref().map(|gains| gains[target])).or(file.measured_gain),
        random: &random,
        floor,
    };
    let mut maps = vec![draw(
        "Predicted",
        name,
        &predicted,
        &predicted,
        Some(target),
    )];
    if let Some(measured) = &measured {
        maps.push(draw("Measured", name, measured, &predicted, Some(target)));
    }
    let has_maps = maps[0].is_some();
    let (place, cuts) = match plane {
        Some(plane) => (plane.describe(target), plane.cuts(&beam)),
        None => (sphere.describe(target), sphere.cuts(&beam, !has_maps)),
    };
    let mut examples = Vec::new();
    if let (None, Some(sample)) = (matching, samples().next().filter(|_| has_maps)) {
        let (predicted, name) = (predict(&sample.control)?, "The data's first configuration");
        examples.push(draw("Predicted", name, &predicted, &predicted, None));
        examples.extend(
            sample
                .h
                .iter()
                .map(|h| draw("Measured", name, &gains(h), &predicted, None)),
        );
    }
    Ok(html! {
        // A run has its beam's figures on a card of their own.
        @if file.is_beam_of_run {
            h2.wide { "Feed " (file.feed + 1) " to user " (target + 1) ", at " (place) }
        }
        @for map in maps.iter().flatten() { (map) }
        @if !file.is_beam_of_run { (beam.summary(&place, file.feed, &control)) }
        (cuts)
        @if !examples.is_empty() { div.pairs { @for map in examples.iter().flatten() { (map) } } }
    })
}

fn check(file: &ModelFile) -> Result<()> {
    let (users, feeds) = (
        file.model.users().unwrap_or(0),
        file.model.feeds().unwrap_or(0),
    );
    let (places, what) = match &file.plane {
        Some(plane) if file.metadata.directions.is_empty() => (plane.users(), "positions"),
        _ => (file.metadata.directions.len(), "directions"),
    };
    let problem = if places != users {
        format!("the file has {places} {what} for {users} users: give one for each")
    } else if file.feed >= feeds {
        format!(
            "there is no feed {}: choose from 1 to {feeds}",
            file.feed + 1
        )
    } else if let Some(user) = file.user.filter(|&user| user >= users) {
        format!("there is no user {}: choose from 1 to {users}", user + 1)
    } else {
        return Ok(());
    };
    Err(Error::Invalid(problem))
}

fn strongest(gains: &[f64]) -> usize {
    (0..gains.len())
        .max_by(|&a, &b| gains[a].total_cmp(&gains[b]))
        .unwrap_or(0)
}

/// Each user's gain over several configurations.
struct Spread {
    mean: Vec<f64>,
    deviation: Vec<f64>,
}

impl Spread {
    fn of(patterns: impl Iterator<Item = Result<Vec<f64>>>) -> Result<Self> {
        let mut sums: Vec<(f64, f64)> = Vec::new();
        let mut count = 0.0;
        for pattern in patterns {
            let pattern = pattern?;
            sums.resize(pattern.len(), (0.0, 0.0));
            for ((sum, squares), gain) in sums.iter_mut().zip(pattern) {
                *sum += gain;
                *squares += gain * gain;
            }
            count += 1.0;
        }
        let deviation = |&(sum, squares): &(f64, f64)| {
            ((squares - sum * sum / count).max(0.0) / (count - 1.0)).sqrt()
        };
        Ok(Self {
            mean: sums.iter().map(|(sum, _)| sum / count).collect(),
            deviation: sums.iter().map(deviation).collect(),
        })
    }
}

/// The scale of gains, down from the peak of a pattern.
pub(super) fn gain_axis(gains: &[f64]) -> Axis {
    let peak_db = range(gains.iter().copied().map(power_db)).map_or(0.0, |(_, peak)| peak);
    let top_db = (peak_db / 2.0).ceil() * 2.0;
    Axis::exact("gain (dB)", top_db - RANGE_DB, top_db)
}

/// The item of a sorted list, which is not empty, whose key is nearest to `wanted`.
pub(super) fn nearest<T: Copy>(sorted: &[T], wanted: f64, key: impl Fn(T) -> f64) -> T {
    let index = sorted.partition_point(|&item| key(item) < wanted);
    let (below, above) = (
        sorted[index.saturating_sub(1)],
        sorted[index.min(sorted.len() - 1)],
    );
    if wanted - key(below) <= key(above) - wanted {
        below
    } else {
        above
    }
}

pub(super) fn suffix(polarisation: &str) -> String {
    match polarisation {
        "" => String::new(),
        "theta" => ", θ polarisation".into(),
        "phi" => ", φ polarisation".into(),
        phrase if phrase.contains(' ') => format!(", {phrase}"),
        other => format!(", polarisation {other}"),
    }
}

/// One configuration's gains around a target user.
pub(super) struct Beam<'a> {
    pub target: usize,
    predicted: &'a [f64],
    measured: Option<&'a [f64]>,
    measured_at_target: Option<f64>,
    random: &'a Spread,
    /// The model's own error, as a gain.
    floor: Option<f64>,
}

impl Beam<'_> {
    /// The gain of the users on a line through the target, each after its place along `x`.
    pub fn cut(&self, name: &str, x: Axis, line: &[(f64, usize)], polarisation: &str) -> Html {
        let y = gain_axis(self.predicted);
        let heights = [y.start, y.end];
        let mut chart = Chart::new(x, y, TALL);
        let curve = |gains: &[f64]| {
            Vec::from_iter(line.iter().map(|&(at, user)| (at, power_db(gains[user]))))
        };
        let target_at = line
            .iter()
            .find(|&&(_, user)| user == self.target)
            .map(|&(at, _)| at);
        let spans = line.iter().map(|&(at, user)| {
            let (mean, deviation) = (self.random.mean[user], self.random.deviation[user]);
            (
                at,
                power_db((mean - deviation).max(0.0)),
                power_db(mean + deviation),
            )
        });
        chart.band("muted", "", &spans.collect::<Vec<_>>());
        chart.line(
            "muted",
            "random, mean ± deviation",
            curve(&self.random.mean),
        );
        if let Some(at) = target_at {
            chart.line("third dashed", "target", heights.map(|db| (at, db)));
        }
        if let Some(db) = self.floor.map(power_db).filter(|&db| db > heights[0]) {
            chart.rule("bad", "the model's own error", db);
        }
        chart.line("first", "predicted", curve(self.predicted));
        chart.dots(
            "second",
            "measured",
            self.measured.map(curve).unwrap_or_default(),
        );
        if let Some(point) = target_at.zip(self.measured_at_target.map(power_db)) {
            chart.named_dot("second", point, &format!("measured, {:.1} dB", point.1));
        }
        let caption = format!("Through the target{}.", suffix(polarisation));
        card(&format!("Cut along {name}"), &caption, chart)
    }

    fn summary(&self, place: &str, feed: usize, control: &Control) -> Html {
        let (user, measured) = (self.target, self.measured_at_target);
        let mean = self.random.mean[user];
        let body = html! {
            dl {
                dt { "Target" }
                dd { (place) }
                dt { "Channel" } dd { "feed " (feed + 1) " to user " (user + 1) }
                dt { "Random" } dd { (words::gain(mean)) " (" (words::spread(mean, self.random.deviation[user])) ")" }
                dt { "Predicted" } dd {
                    (words::gain(self.predicted[user]))
                    @if self.floor == Some(self.predicted[user]) { " or less: the model's own error" }
                }
                dt { "Measured" } dd { (measured.map_or("not in the data".into(), words::gain)) }
                dt { "Enhancement" } dd { (words::gain(measured.unwrap_or(self.predicted[user]) / mean)) " over the random mean" }
            }
            code.bits title="The control vector, element 1 first" { (control) }
        };
        card(
            "Gain at the target",
            &format!("|h|², against the model's {RANDOM_CONFIGURATIONS} random configurations."),
            body,
        )
    }
}
