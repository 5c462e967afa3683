//! Radiation patterns, for models whose users have directions.

use dmalab_formats::Direction;
use maud::{Html, html};

use super::card;
use super::pattern::{Beam, MOST_POLARISATIONS, gain_axis, nearest, suffix};
use crate::chart::{Axis, Chart, TALL, range};
use crate::words::{fixed, power_db};

const MAP_ROWS: usize = 120;
const MAP_COLUMNS: usize = 240;
const SAME_ANGLE_DEG: f64 = 0.05;

/// The users, sorted for drawing.
pub(super) struct Sphere<'a> {
    directions: &'a [Direction],
    polarisations: Vec<&'a str>,
}

impl<'a> Sphere<'a> {
    pub fn new(directions: &'a [Direction]) -> Self {
        let mut polarisations = Vec::new();
        for name in directions
            .iter()
            .map(|direction| direction.polarisation.as_str())
        {
            if polarisations.len() < MOST_POLARISATIONS && !polarisations.contains(&name) {
                polarisations.push(name);
            }
        }
        Self {
            directions,
            polarisations,
        }
    }

    fn users_of(&self, polarisation: &str) -> Vec<usize> {
        (0..self.directions.len())
            .filter(|&user| self.directions[user].polarisation == polarisation)
            .collect()
    }

    /// One card for each polarisation, on the colour scale of `reference`.
    pub fn maps(
        &self,
        kind: &str,
        caption: &str,
        gains: &[f64],
        reference: &[f64],
        target: Option<usize>,
    ) -> Option<Html> {
        let varies = |angle: fn(&Direction) -> f64| {
            range(self.directions.iter().map(angle))
                .is_some_and(|(low, high)| high - low > SAME_ANGLE_DEG)
        };
        // One turn of a table is a cut, and no map.
        if !varies(|user| user.theta_deg) || !varies(|user| user.phi_deg) {
            return None;
        }
        let scale = gain_axis(reference);
        let cards = self.polarisations.iter().map(|&polarisation| {
            let mut chart = self.map(self.users_of(polarisation), gains, &scale);
            if let Some(target) = target.map(|user| &self.directions[user]) {
                chart.ring("target", (target.phi_deg, target.theta_deg));
            }
            card(
                &format!("{kind} pattern{}", suffix(polarisation)),
                &format!("{caption}."),
                chart,
            )
        });
        Some(html! { @for card in cards { (card) } })
    }

    pub fn describe(&self, user: usize) -> String {
        let Direction {
            theta_deg,
            phi_deg,
            polarisation,
        } = &self.directions[user];
        format!(
            "θ = {}°, φ = {}°{}",
            fixed(*theta_deg, 1),
            fixed(*phi_deg, 1),
            suffix(polarisation)
        )
    }

    /// Along each angle, through the target: in its polarisation, and without maps in the others too.
    pub fn cuts(&self, beam: &Beam, in_each_polarisation: bool) -> Html {
        let target = &self.directions[beam.target];
        let cut = |name: &str, angles: fn(&Direction) -> (f64, f64), polarisation: &str| {
            let mut line: Vec<_> = (self.users_of(polarisation).into_iter())
                .map(|user| (angles(&self.directions[user]), user))
                .filter(|((_, held_deg), _)| (held_deg - angles(target).1).abs() <= SAME_ANGLE_DEG)
                .map(|((along_deg, _), user)| (along_deg, user))
                .collect();
            line.sort_by(|(one, _), (other, _)| one.total_cmp(other));
            let &[(first, _), .., (last, _)] = &line[..] else {
                return html! {};
            };
            beam.cut(
                name,
                Axis::of_degrees(&format!("{name} (°)"), first, last),
                &line,
                polarisation,
            )
        };
        let others = (self.polarisations.iter().copied())
            .filter(|&name| in_each_polarisation && name != target.polarisation);
        html! {
            @for name in [target.polarisation.as_str()].into_iter().chain(others) {
                (cut("θ", |d| (d.theta_deg, d.phi_deg), name))
                (cut("φ", |d| (d.phi_deg, d.theta_deg), name))
            }
        }
    }

    /// Each pixel shows the nearest user of the nearest ring of equal θ, so a scan need not be a full grid.
    fn map(&self, mut users: Vec<usize>, gains: &[f64], scale: &Axis) -> Chart {
        let (theta, phi) = (
            |user: usize| self.directions[user].theta_deg,
            |user: usize| self.directions[user].phi_deg,
        );
        let span = |angle: &dyn Fn(usize) -> f64| {
            range(users.iter().map(|&user| angle(user))).unwrap_or_default()
        };
        let ((top, bottom), (left, right)) = (span(&theta), span(&phi));
        // Scattered directions are gathered into about as many rings as a grid of their count has.
        let ring_width =
            ((bottom - top) / (2.0 * (users.len() as f64).sqrt())).max(f64::MIN_POSITIVE);
        let ring_of = |user: usize| ((theta(user) - top) / ring_width).round() as usize;
        users.sort_by(|&a, &b| ring_of(a).cmp(&ring_of(b)).then(phi(a).total_cmp(&phi(b))));
        let rings: Vec<&[usize]> = users.chunk_by(|&a, &b| ring_of(a) == ring_of(b)).collect();
        let mut chart = Chart::new(
            Axis::of_degrees("φ (°)", left, right),
            Axis::of_degrees("θ (°)", bottom, top),
            TALL,
        );
        chart.heat_map(MAP_ROWS, MAP_COLUMNS, scale, |row, column| {
            let wanted_theta = top + (bottom - top) * (row as f64 + 0.5) / MAP_ROWS as f64;
            let wanted_phi = left + (right - left) * (column as f64 + 0.5) / MAP_COLUMNS as f64;
            let ring = nearest(&rings, wanted_theta, |ring| theta(ring[0]));
            power_db(gains[nearest(ring, wanted_phi, phi)])
        });
        chart
    }
}
