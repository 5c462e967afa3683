//! The S-parameters of a run's latest sweep.

use dmalab_daemon::Client;
use dmalab_daemon::proto::{FetchSweepsRequest, Matrix, RunDetail, Sweep};
use dmalab_numerics::band::nearest_point;
use dmalab_numerics::model::Complex;
use maud::{Html, html};
use tonic::Status;

use super::band::frequency_axis;
use crate::chart::{Axis, Chart, Point, TALL};
use crate::words::{self, fixed, power_db};

/// As many as the style sheet has colours.
const MOST_TRACES: usize = 8;
const MOST_PORTS_IN_THE_TABLE: usize = 32;
/// About two for each unit of a chart's width.
const MOST_STRETCHES: usize = 600;
const LEAST_DB: f64 = -200.0;
const DB_PER_SHADE: f64 = 10.0;
const DARKEST_SHADE: f64 = 5.0;

pub struct LatestSweep {
    sweep: Sweep,
    frequencies_hz: Vec<f64>,
    /// The point of the table.
    point: usize,
    feed_ports: Vec<u32>,
    probe_ports: Vec<u32>,
}

impl LatestSweep {
    /// Nothing if the run has stored none.
    pub async fn fetch(client: &Client, detail: &RunDetail) -> Result<Option<Self>, Status> {
        let run = detail.run.clone().unwrap_or_default();
        let Some(after_number) = run.progress.unwrap_or_default().stored.checked_sub(1) else {
            return Ok(None);
        };
        let request = FetchSweepsRequest {
            run_id: run.id,
            after_number,
            limit: 1,
            include_excluded: true,
            ..Default::default()
        };
        let mut chunk = (client.sweeps(request).await?.message().await?).unwrap_or_default();
        let ports = detail.campaign.as_ref().and_then(|it| it.ports.clone());
        let ports = ports.unwrap_or_default();
        let fitted_hz = detail.fitted_frequency_hz().unwrap_or_default();
        Ok(chunk.sweeps.pop().map(|sweep| Self {
            sweep,
            point: nearest_point(&chunk.frequencies_hz, fitted_hz),
            frequencies_hz: chunk.frequencies_hz,
            feed_ports: ports.feeds,
            probe_ports: match ports.probes.is_empty() {
                true => vec![ports.probe],
                false => ports.probes,
            },
        }))
    }

    pub fn card(&self) -> Html {
        let sweep = &self.sweep;
        let place = (sweep.position.as_ref()).map_or(String::new(), |at| format!(", at {at}"));
        let doubt = if sweep.excluded { ", excluded" } else { "" };
        let role = sweep.role().to_string().replace('_', "-");
        let caption = format!(
            "Sweep {} ({role}{doubt}){place}, as measured.",
            sweep.number
        );
        let (feeds, probes) = (self.feed_ports.len(), self.probe_ports.len());
        let channels = (0..probes).flat_map(|row| (0..feeds).map(move |feed| (row, feed)));
        let reflections = (0..feeds).map(|feed| (feed, feed));
        let body = html! {
            @if self.frequencies_hz.len() > 1 {
                div.traces {
                    (self.traces("Transmission", &sweep.h, &self.probe_ports, channels.collect()))
                    (self.traces("Reflection", &sweep.r, &self.feed_ports, reflections.collect()))
                }
            }
            (self.table())
            code.bits title="The control vector, element 1 first" { (sweep.control) }
        };
        super::card("Latest S-parameters", &caption, body)
    }

    /// A row for each receiving port and a column for each feed, with the analyser's port numbers.
    fn table(&self) -> Html {
        let feeds = &self.feed_ports[..self.feed_ports.len().min(MOST_PORTS_IN_THE_TABLE)];
        let blocks = [
            ("probe", &self.sweep.h, &self.probe_ports),
            ("feed", &self.sweep.r, &self.feed_ports),
        ];
        let most_ports = self.feed_ports.len().max(self.probe_ports.len());
        html! {
            p.caption {
                "Magnitude in dB and phase at " (words::frequency(self.frequencies_hz[self.point])) ", from the column's port to the row's."
                @if most_ports > MOST_PORTS_IN_THE_TABLE { " Only the first " (MOST_PORTS_IN_THE_TABLE) " feeds and probes are shown." }
            }
            div.scroll tabindex="0" {
                table.matrix {
                    tr { td {} @for (number, port) in (1..).zip(feeds) { th scope="col" title={ "Feed " (number) } { "port " (port) } } }
                    @for (kind, matrices, ports) in blocks {
                        @if let Some(matrix) = matrices.get(self.point) {
                            @for (row, &port) in ports.iter().enumerate().take(MOST_PORTS_IN_THE_TABLE) {
                                tr {
                                    th scope="row" { "port " (port) small { " · " (kind) " " (row + 1) } }
                                    @for (column, &feed) in feeds.iter().enumerate() {
                                        (cell(&name(port, feed), entry(matrix, row, column)))
                                    }
                                }
                            }
                        }
                    }
                }
            }
        }
    }

    /// Nothing if the run does not keep these parameters.
    fn traces(
        &self,
        title: &str,
        matrices: &[Matrix],
        row_ports: &[u32],
        entries: Vec<(usize, usize)>,
    ) -> Html {
        if matrices.is_empty() {
            return html! {};
        }
        let trace = |&(row, column): &(usize, usize)| {
            let points = self.frequencies_hz.iter().zip(matrices);
            let points =
                points.map(|(hz, matrix)| (hz / 1e9, level_db(entry(matrix, row, column))));
            (
                name(row_ports[row], self.feed_ports[column]),
                thinned(&points.collect::<Vec<_>>()),
            )
        };
        let traces: Vec<_> = entries.iter().take(MOST_TRACES).map(trace).collect();
        let levels = traces.iter().flat_map(|(_, points)| points).map(|at| at.1);
        let x = frequency_axis(self.frequencies_hz.iter().copied());
        let mut chart = Chart::new(x, Axis::covering("|S| (dB)", 10.0, levels), 0.75 * TALL);
        for (index, (name, points)) in traces.into_iter().enumerate() {
            chart.line(&format!("thin trace{index}"), &name, points);
        }
        html! {
            div {
                h3 { (title) @if entries.len() > MOST_TRACES { ", the first " (MOST_TRACES) " of " (entries.len()) } }
                (chart)
            }
        }
    }
}

fn entry(matrix: &Matrix, row: usize, column: usize) -> Complex {
    let at = 2 * (row * matrix.columns as usize + column);
    let part = |at: usize| matrix.values.get(at).copied().unwrap_or(f64::NAN);
    Complex::new(part(at), part(at + 1))
}

fn level_db(value: Complex) -> f64 {
    power_db(value.norm_sqr()).clamp(LEAST_DB, f64::MAX)
}

fn name(receiver: u32, source: u32) -> String {
    let comma = if receiver.max(source) > 9 { "," } else { "" };
    format!("S{receiver}{comma}{source}")
}

fn cell(name: &str, value: Complex) -> Html {
    let shade = (DARKEST_SHADE + level_db(value) / DB_PER_SHADE).clamp(0.0, DARKEST_SHADE);
    html! {
        td class={ "shade" (shade.round() as u8) } title=(name) {
            (fixed(level_db(value), 1)) small { " " (fixed(value.arg().to_degrees(), 0)) "°" }
        }
    }
}

/// Keeps the lowest and the highest point of each stretch, so that no notch is lost.
fn thinned(points: &[Point]) -> Vec<Point> {
    let mut kept = Vec::new();
    for stretch in points.chunks(points.len().div_ceil(MOST_STRETCHES).max(1)) {
        let by_level = |a: &&Point, b: &&Point| a.1.total_cmp(&b.1);
        kept.extend(stretch.iter().min_by(by_level));
        kept.extend(stretch.iter().max_by(by_level));
    }
    kept.sort_by(|a: &Point, b| a.0.total_cmp(&b.0));
    kept.dedup();
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_notch_of_one_point_outlasts_thinning() {
        let mut points: Vec<Point> = (0..10_001).map(|at| (f64::from(at), -3.0)).collect();
        points[4321].1 = -60.0;
        let kept = thinned(&points);
        assert!(kept.len() <= 2 * MOST_STRETCHES && kept.contains(&(4321.0, -60.0)));
    }
}
