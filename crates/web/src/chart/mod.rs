//! SVG charts. Colours come from the style sheet by class, so they follow the light or dark theme.

mod axis;
mod raster;

use std::fmt::Write;

use maud::{Html, Output, ToHtml, html};

pub use axis::{Axis, range};

pub type Point = (f64, f64);

pub const WIDTH: f64 = 400.0;
const LEFT: f64 = 56.0;
const TOP: f64 = 8.0;
const BOTTOM_MARGIN: f64 = 40.0;
const RIGHT_MARGIN: f64 = 16.0;
const COLOUR_BAR_MARGIN: f64 = 68.0;

/// The height of a plot that fills a card.
pub const TALL: f64 = 210.0;
/// The height of each of two plots in a card.
pub const SHORT: f64 = 90.0;

pub struct Chart {
    x: Axis,
    y: Axis,
    left: f64,
    right: f64,
    bottom: f64,
    marks: Vec<Html>,
    legend: Vec<Html>,
}

impl Chart {
    pub fn new(x: Axis, y: Axis, height: f64) -> Self {
        Self {
            x,
            y,
            left: LEFT,
            right: WIDTH - RIGHT_MARGIN,
            bottom: TOP + height,
            marks: Vec::new(),
            legend: Vec::new(),
        }
    }

    /// Narrows the plot to a square. Call it before adding marks.
    pub fn square(mut self) -> Self {
        let side = self.bottom - TOP;
        self.left = (WIDTH - side) / 2.0;
        self.right = self.left + side;
        self
    }

    fn across(&self, x: f64) -> f64 {
        rounded(self.left + self.x.fraction(x) * (self.right - self.left))
    }

    fn down(&self, y: f64) -> f64 {
        rounded(self.bottom - self.y.fraction(y) * (self.bottom - TOP))
    }

    /// Path data through the points: `join` goes between them, and `after` behind each.
    fn path(&self, points: impl IntoIterator<Item = Point>, join: char, after: &str) -> String {
        let mut data = String::new();
        for (x, y) in points
            .into_iter()
            .filter(|(x, y)| !x.is_nan() && !y.is_nan())
        {
            let command = if data.is_empty() { 'M' } else { join };
            let _ = write!(data, "{command}{} {}{after}", self.across(x), self.down(y));
        }
        data
    }

    /// Adds a path, and a legend entry unless the label is empty.
    fn add(&mut self, class: &str, label: &str, data: String) {
        if data.is_empty() {
            return;
        }
        self.marks.push(html! { path class=(class) d=(data) {} });
        if !label.is_empty() {
            self.legend
                .push(html! { li { i class=(class) {} (label) } });
        }
    }

    pub fn line(&mut self, style: &str, label: &str, points: impl IntoIterator<Item = Point>) {
        self.add(&format!("line {style}"), label, self.path(points, 'L', ""));
    }

    /// A dashed line across the plot.
    pub fn rule(&mut self, style: &str, label: &str, y: f64) {
        self.line(
            &format!("dashed {style}"),
            label,
            [(self.x.start, y), (self.x.end, y)],
        );
    }

    pub fn dots(&mut self, style: &str, label: &str, points: impl IntoIterator<Item = Point>) {
        self.add(
            &format!("dots {style}"),
            label,
            self.path(points, 'M', "h.01"),
        );
    }

    /// A dot that tells its value to a pointer resting on it.
    pub fn named_dot(&mut self, style: &str, (x, y): Point, tip: &str) {
        let (x, y) = (self.across(x), self.down(y));
        self.marks.push(
            html! { circle class={ "spot " (style) } cx=(x) cy=(y) r="2.5" { title { (tip) } } },
        );
    }

    /// A ring around a point.
    pub fn ring(&mut self, style: &str, (x, y): Point) {
        let (x, y) = (self.across(x), self.down(y));
        self.marks
            .push(html! { circle class={ "ring " (style) } cx=(x) cy=(y) r="5" {} });
    }

    /// The area between a low and a high value at each x.
    pub fn band(&mut self, style: &str, label: &str, spans: &[(f64, f64, f64)]) {
        let lows = spans.iter().map(|&(x, low, _)| (x, low));
        let highs = spans.iter().rev().map(|&(x, _, high)| (x, high));
        self.add(
            &format!("band {style}"),
            label,
            self.path(lows.chain(highs), 'L', ""),
        );
    }

    /// A bar from the foot of the plot, one unit wide.
    pub fn bar(&mut self, style: &str, (x, y): Point, tip: &str) {
        let (left, top) = (self.across(x - 0.36), self.down(y).min(self.bottom - 1.0));
        let (width, height) = (
            rounded(self.across(x + 0.36) - left).max(0.3),
            rounded(self.bottom - top),
        );
        self.marks.push(html! {
            rect class={ "bar " (style) } x=(left) y=(top) width=(width) height=(height) { title { (tip) } }
        });
    }

    /// Fills the plot with `value(row, column)`, row 0 on top, and adds a colour bar for `scale`.
    pub fn heat_map(
        &mut self,
        rows: usize,
        columns: usize,
        scale: &Axis,
        value: impl Fn(usize, usize) -> f64,
    ) {
        const BAR_STEPS: usize = 64;
        self.right = self.right.min(WIDTH - COLOUR_BAR_MARGIN);
        let (height, bar_left) = (self.bottom - TOP, self.right + 10.0);
        let map = raster::picture(rows, columns, |row, column| {
            scale.fraction(value(row, column))
        });
        let bar = raster::picture(BAR_STEPS, 1, |row, _| {
            1.0 - (row as f64 + 0.5) / BAR_STEPS as f64
        });
        self.marks.push(html! {
            image x=(self.left) y=(TOP) width=(self.right - self.left) height=(height) preserveAspectRatio="none" href=(map) {}
            image x=(bar_left) y=(TOP) width="9" height=(height) preserveAspectRatio="none" href=(bar) {}
            @for (value, label) in scale.ticks() {
                text x=(bar_left + 13.0) y=(rounded(self.bottom - scale.fraction(value) * height + 3.5)) { (label) }
            }
            (upright_label(bar_left + 52.0, TOP + height / 2.0, &scale.label))
        });
    }

    /// With the margins. The width is [`WIDTH`].
    pub fn height(&self) -> f64 {
        self.bottom + BOTTOM_MARGIN
    }

    /// The axes and the marks, for a place within an SVG element.
    pub fn drawing(&self) -> Html {
        html! {
            @for (value, label) in self.y.ticks() {
                @let y = self.down(value);
                path.grid d={ "M" (self.left) " " (y) "H" (self.right) } {}
                text x=(self.left - 6.0) y=(y + 3.5) text-anchor="end" { (label) }
            }
            @for (value, label) in self.x.ticks() {
                @let x = self.across(value);
                path.frame d={ "M" (x) " " (self.bottom) "v4" } {}
                text x=(x) y=(self.bottom + 16.0) text-anchor="middle" { (label) }
            }
            path.frame d={ "M" (self.left) " " (self.bottom) "H" (self.right) } {}
            text.label x=((self.left + self.right) / 2.0) y=(self.bottom + 32.0) text-anchor="middle" { (self.x.label) }
            (upright_label(self.left - 44.0, (TOP + self.bottom) / 2.0, &self.y.label))
            @for mark in &self.marks { (mark) }
        }
    }
}

impl ToHtml for Chart {
    fn append_html_to(&self, output: &mut Output) {
        let description = format!("{} against {}", self.y.label, self.x.label);
        output.push(html! {
            svg.chart viewBox={ "0 0 " (WIDTH) " " (self.height()) } role="img" aria-label=(description) {
                (self.drawing())
            }
            @if !self.legend.is_empty() {
                ul.legend { @for entry in &self.legend { (entry) } }
            }
        });
    }
}

fn upright_label(x: f64, y: f64, label: &str) -> Html {
    html! { text.label transform={ "translate(" (x) " " (y) ") rotate(-90)" } text-anchor="middle" { (label) } }
}

pub fn rounded(coordinate: f64) -> f64 {
    (coordinate * 10.0).round() / 10.0
}
