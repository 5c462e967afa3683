//! A study as a figure: NMSE above ζ, with a column for each feed count.

use anyhow::Result;
use dmalab_numerics::model::Accuracy;
use dmalab_numerics::study::Curve;
use plotters::coord::Shift;
use plotters::prelude::*;

const PANEL_PIXELS: (u32, u32) = (420, 320);
const LEGEND_PIXELS: u32 = 56;
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// `curves` come by feed count, then by method, each with coupling and then without.
pub fn svg(curves: &[Curve]) -> Result<String> {
    let columns: Vec<&[Curve]> = curves.chunk_by(|a, b| a.feeds == b.feeds).collect();
    let mut svg = String::new();
    {
        let size = (
            PANEL_PIXELS.0 * columns.len().max(2) as u32,
            2 * PANEL_PIXELS.1 + LEGEND_PIXELS,
        );
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        root.fill(&WHITE)?;
        let (top, panels) = root.split_vertically(LEGEND_PIXELS);
        legend(&top, columns[0])?;
        let panels = panels.split_evenly((2, columns.len()));
        for (at, column) in columns.iter().enumerate() {
            panel(
                &panels[at],
                column,
                "NMSE (dB)",
                |accuracy| accuracy.nmse_db,
                None,
            )?;
            panel(
                &panels[columns.len() + at],
                column,
                "ζ (dB)",
                |accuracy| accuracy.zeta_db,
                Some(column[0].target_zeta_db),
            )?;
        }
        root.present()?;
    }
    Ok(svg)
}

fn colour(curve_index: usize) -> RGBColor {
    COLOURS[curve_index / 2 % COLOURS.len()]
}

fn legend(area: &Area, curves: &[Curve]) -> Result<()> {
    for (index, curve) in curves.iter().enumerate().step_by(2) {
        let left = 60 + 55 * index as i32;
        area.draw(&PathElement::new(
            [(left, 18), (left + 24, 18)],
            colour(index).stroke_width(3),
        ))?;
        area.draw(&Text::new(
            curve.method.to_string(),
            (left + 30, 12),
            ("sans-serif", 17),
        ))?;
    }
    let key = "Solid: with coupling. Dashed: without. Hollow: the fit reported failure. Grey: the target.";
    area.draw(&Text::new(key, (60, 36), ("sans-serif", 15)))?;
    Ok(())
}

fn panel(
    area: &Area,
    curves: &[Curve],
    label: &str,
    figure: fn(&Accuracy) -> f64,
    target: Option<f64>,
) -> Result<()> {
    let points = || curves.iter().flat_map(|curve| &curve.points);
    let span = |values: &mut dyn Iterator<Item = f64>, seed: f64| {
        values.fold((seed, seed), |(low, high), value| {
            (low.min(value), high.max(value))
        })
    };
    let some_count = points()
        .next()
        .map_or(10.0, |point| point.configurations as f64);
    let (fewest, most) = span(
        &mut points().map(|point| point.configurations as f64),
        some_count,
    );
    let (low, high) = span(
        &mut points().map(|point| figure(&point.accuracy)).chain(target),
        0.0,
    );
    let mut chart = ChartBuilder::on(area)
        .caption(format!("Feeds: {}", curves[0].feeds), ("sans-serif", 17))
        .margin(10)
        .margin_right(24)
        .x_label_area_size(40)
        .y_label_area_size(50)
        .build_cartesian_2d(
            (fewest / 1.2..most * 1.2).log_scale(),
            low - 2.0..high + 2.0,
        )?;
    chart
        .configure_mesh()
        .x_desc("configurations K")
        .y_desc(label)
        .label_style(("sans-serif", 15))
        .x_label_formatter(&|count| format!("{count:.0}"))
        .y_label_formatter(&|db| format!("{db:.0}"))
        .y_labels(7)
        .light_line_style(TRANSPARENT)
        .draw()?;
    chart.draw_series(target.map(|db| {
        PathElement::new(
            [(fewest / 1.2, db), (most * 1.2, db)],
            RGBColor(130, 130, 130),
        )
    }))?;
    for (index, curve) in curves.iter().enumerate() {
        let line: Vec<(f64, f64)> = curve
            .points
            .iter()
            .map(|point| (point.configurations as f64, figure(&point.accuracy)))
            .collect();
        let style = colour(index).stroke_width(2);
        if curve.coupling {
            chart.draw_series(LineSeries::new(line.clone(), style))?;
        } else {
            chart.draw_series(DashedLineSeries::new(line.clone(), 5, 4, style))?;
        }
        let failures = curve
            .points
            .iter()
            .zip(line)
            .filter(|(point, _)| !point.converged);
        chart.draw_series(failures.map(|(_, at)| Circle::new(at, 4, colour(index))))?;
    }
    Ok(())
}
