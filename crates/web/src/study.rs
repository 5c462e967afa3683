//! A study as one SVG figure for a paper: NMSE above ζ, a column for each feed count, and shared axes.

use dmalab_numerics::estimate::Method;
use dmalab_numerics::model::Accuracy;
use dmalab_numerics::study::{Curve, Point};
use maud::{Html, html};

use crate::chart::{Axis, rounded};
use crate::words::counted;

const STYLE: &str = include_str!("../assets/study.css");
/// With three columns the figure is 181 mm wide, a page of two columns, and its text has 8 points.
const MM_PER_UNIT: f64 = 0.26;
const PANEL_WIDTH: f64 = 204.0;
const PANEL_HEIGHT: f64 = 150.0;
const GAP: f64 = 14.0;
const LEFT: f64 = 46.0;
const RIGHT: f64 = 10.0;
const TOP: f64 = 20.0;
const BOTTOM: f64 = 40.0;
const KEY_LINE_HEIGHT: f64 = 16.0;
const KEY_CHARACTER_WIDTH: f64 = 6.6;
/// Each is drawn from its centre. They tell the methods apart in grey too.
const MARKERS: [&str; 6] = [
    "m-2.6 0a2.6 2.6 0 1 0 5.2 0a2.6 2.6 0 1 0-5.2 0z",
    "m-1.7-1.7h3.4v3.4h-3.4z",
    "m0-3l3 3l-3 3l-3-3z",
    "m0-3.4l3 5.2h-6z",
    "m0 2.6l2.3-4h-4.6z",
    "m3 0l-4.6 2.6v-5.2z",
];

/// One row of panels.
struct Row {
    axis: Axis,
    figure: fn(&Accuracy) -> f64,
    has_target: bool,
}

/// `curves` come by feed count, then by method, each with coupling and then without.
pub fn study_figure(curves: &[Curve]) -> String {
    let columns: Vec<&[Curve]> = curves.chunk_by(|a, b| a.feeds == b.feeds).collect();
    let points = || curves.iter().flat_map(|curve| &curve.points);
    let counts = points().map(|point| point.configurations as f64);
    let counts = Axis::of_counts("Configurations K", counts);
    let row = |label, figure: fn(&Accuracy) -> f64, has_target| {
        let targets = curves.iter().filter(|_| has_target);
        let levels = points().map(|point| figure(&point.accuracy));
        let levels = levels.chain(targets.map(|curve| curve.target_zeta_db));
        Row {
            axis: Axis::covering(label, 10.0, levels.chain([0.0])),
            figure,
            has_target,
        }
    };
    let rows = [
        row("NMSE (dB)", |accuracy| accuracy.nmse_db, false),
        row("ζ (dB)", |accuracy| accuracy.zeta_db, true),
    ];
    let width = LEFT + columns.len().max(1) as f64 * (PANEL_WIDTH + GAP) - GAP + RIGHT;
    let key_top = TOP + 2.0 * PANEL_HEIGHT + GAP + BOTTOM;
    let (key, key_height) = key(&columns, width);
    let height = key_top + key_height;
    let millimetres = |units: f64| format!("{}mm", rounded(units * MM_PER_UNIT));
    let figure = html! {
        svg xmlns="http://www.w3.org/2000/svg" width=(millimetres(width)) height=(millimetres(height)) viewBox={ "0 0 " (width) " " (height) } {
            style { (Html::from_already_escaped_const(STYLE)) }
            rect width=(width) height=(height) fill="#fff" {}
            @for (down, row) in rows.iter().enumerate() {
                @for (across, curves) in columns.iter().enumerate() {
                    @let left = LEFT + across as f64 * (PANEL_WIDTH + GAP);
                    g.panel transform={ "translate(" (left) " " (TOP + down as f64 * (PANEL_HEIGHT + GAP)) ")" } {
                        (panel(curves, &counts, row))
                        @if across == 0 { (side_labels(&row.axis)) }
                        @if down == 0 { (title(across, curves[0].feeds)) } @else { (foot_labels(&counts)) }
                    }
                }
            }
            g transform={ "translate(0 " (key_top) ")" } { (key) }
        }
    };
    figure.into_string()
}

fn across(axis: &Axis, value: f64) -> f64 {
    rounded(axis.fraction(value) * PANEL_WIDTH)
}

fn down(axis: &Axis, value: f64) -> f64 {
    rounded((1.0 - axis.fraction(value)) * PANEL_HEIGHT)
}

fn title(column: usize, feeds: usize) -> Html {
    let letter = ('a'..='z').cycle().nth(column).unwrap_or('a');
    html! {
        text.title x=(PANEL_WIDTH / 2.0) y="-6" text-anchor="middle" { "(" (letter) ") " (counted(feeds, "feed")) }
    }
}

fn side_labels(axis: &Axis) -> Html {
    html! {
        @for (value, label) in axis.ticks() {
            text x="-4" y=(down(axis, value) + 3.8) text-anchor="end" { (label) }
        }
        text.title transform={ "translate(-33 " (PANEL_HEIGHT / 2.0) ") rotate(-90)" } text-anchor="middle" { (axis.label) }
    }
}

fn foot_labels(axis: &Axis) -> Html {
    // A label at the very end would reach the next panel's.
    let has_room = |(value, label): &(f64, String)| {
        let from_end = across(axis, *value).min(PANEL_WIDTH - across(axis, *value));
        from_end + GAP / 2.0 >= 3.6 * label.len() as f64
    };
    html! {
        @for (value, label) in axis.ticks().into_iter().filter(has_room) {
            text x=(across(axis, value)) y=(PANEL_HEIGHT + 13.0) text-anchor="middle" { (label) }
        }
        text.title x=(PANEL_WIDTH / 2.0) y=(PANEL_HEIGHT + 29.0) text-anchor="middle" { (axis.label) }
    }
}

fn panel(curves: &[Curve], counts: &Axis, row: &Row) -> Html {
    let place = |point: &Point| {
        let level_db = (row.figure)(&point.accuracy);
        let x = across(counts, point.configurations as f64);
        format!("{x} {}", down(&row.axis, level_db))
    };
    html! {
        @for (value, _) in row.axis.ticks() {
            path.grid d={ "M0 " (down(&row.axis, value)) "h" (PANEL_WIDTH) } {}
        }
        @for (value, _) in counts.ticks() {
            path.grid d={ "M" (across(counts, value)) " 0v" (PANEL_HEIGHT) } {}
        }
        @for value in counts.round_counts(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0]) {
            path.frame d={ "M" (across(counts, value)) " " (PANEL_HEIGHT) "v-3" } {}
        }
        rect.frame width=(PANEL_WIDTH) height=(PANEL_HEIGHT) {}
        @if row.has_target {
            path.target d={ "M0 " (down(&row.axis, curves[0].target_zeta_db)) "h" (PANEL_WIDTH) } {}
        }
        @for (index, curve) in curves.iter().enumerate().filter(|(_, curve)| !curve.points.is_empty()) {
            @let (style, places) = (index / 2 % MARKERS.len(), curve.points.iter().map(place));
            path class={ "line method" (style) @if !curve.coupling { " dashed" } } d={ "M" (places.collect::<Vec<_>>().join("L")) } {}
            @for point in marked(curve, counts) {
                path class={ (if point.converged { "full" } else { "hollow" }) " method" (style) } d={ "M" (place(point)) (MARKERS[style]) } {}
            }
        }
        @if curves.iter().all(|curve| curve.points.is_empty()) {
            text x=(PANEL_WIDTH / 2.0) y=(PANEL_HEIGHT / 2.0) text-anchor="middle" { "Too few configurations" }
        }
    }
}

/// The failed fits, and as many of the coupled ones as have room: the bisection's lie close together.
fn marked<'a>(curve: &'a Curve, counts: &Axis) -> Vec<&'a Point> {
    const LEAST_DISTANCE: f64 = 7.0;
    let (mut points, mut last) = (Vec::new(), f64::INFINITY);
    for point in curve.points.iter().rev() {
        let x = across(counts, point.configurations as f64);
        let is_wanted = curve.coupling || curve.points.len() == 1;
        if !point.converged || (is_wanted && last - x >= LEAST_DISTANCE) {
            points.push(point);
            last = x;
        }
    }
    points
}

/// The methods that have a point, then what the styles mean, in centred lines. Gives its height too.
fn key(columns: &[&[Curve]], width: f64) -> (Html, f64) {
    const SAMPLE_WIDTH: f64 = 28.0;
    let line = |class: &str| html! { path class=(class) d="M0 0h23" {} };
    let marker = |class: &str, style: usize| html! { path class=(class) d={ "M11.5 0" (MARKERS[style]) } {} };
    let is_drawn = |index: &usize| {
        let mut own = columns
            .iter()
            .flat_map(|all| all.iter().skip(*index).take(2));
        own.any(|curve| !curve.points.is_empty())
    };
    let first = columns.first().copied().unwrap_or_default();
    let methods = (0..first.len()).step_by(2).filter(is_drawn).map(|index| {
        let style = index / 2 % MARKERS.len();
        let sample = html! { (line(&format!("line method{style}"))) (marker(&format!("full method{style}"), style)) };
        (sample, name(first[index].method))
    });
    let styles = [
        (line("line any"), "with coupling"),
        (line("line dashed any"), "without coupling"),
        (marker("hollow any", 0), "failed fit"),
        (line("target"), "target"),
    ];
    let width_of = |label: &str| SAMPLE_WIDTH + KEY_CHARACTER_WIDTH * label.len() as f64 + 12.0;
    let span = |line: &[(Html, &str)]| line.iter().map(|entry| width_of(entry.1)).sum::<f64>();
    let mut lines: Vec<Vec<(Html, &str)>> = Vec::new();
    for group in [methods.collect(), Vec::from(styles)] {
        for (index, entry) in group.into_iter().enumerate() {
            match lines.last_mut() {
                Some(line) if index > 0 && span(line) + width_of(entry.1) <= width => {
                    line.push(entry)
                }
                _ => lines.push(vec![entry]),
            }
        }
    }
    let key = html! {
        @for (number, line) in lines.iter().enumerate() {
            @for (index, (sample, label)) in line.iter().enumerate() {
                @let left = rounded((width - span(line)) / 2.0 + span(&line[..index]) + 6.0);
                g transform={ "translate(" (left) " " ((number as f64 + 0.5) * KEY_LINE_HEIGHT) ")" } {
                    (sample) text x=(SAMPLE_WIDTH) y="3.8" { (label) }
                }
            }
        }
    };
    (key, lines.len() as f64 * KEY_LINE_HEIGHT + 2.0)
}

/// As the paper writes it.
fn name(method: Method) -> &'static str {
    match method {
        Method::Btals1 => "BTALS-I",
        Method::Btals2 => "BTALS-II",
        Method::Rbf => "RBF",
        Method::Btals3 => "BTALS-III",
        Method::Btals4 => "BTALS-IV",
        _ => "automatic",
    }
}
