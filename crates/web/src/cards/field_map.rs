//! Field maps, for models whose users fill a line or a plane.

use dmalab_daemon::proto::User;
use maud::{Html, html};

use super::card;
use super::pattern::{Beam, MOST_POLARISATIONS, gain_axis, nearest, suffix};
use crate::chart::{Axis, Chart, TALL};
use crate::words::power_db;

/// Fewer positions are places of their own, and no scan.
const LEAST_POSITIONS: usize = 5;
const MAP_PIXELS: usize = 160;

/// Users that lie on a full grid, once for each layer, such as a polarisation.
pub(super) struct Plane {
    names: [String; 2],
    /// The values along each axis, ascending.
    lines_mm: [Vec<f64>; 2],
    points_mm: Vec<[f64; 2]>,
    /// Each layer's name, and its users row by row.
    layers: Vec<(String, Vec<usize>)>,
}

impl Plane {
    /// From a file's x and y of each user. Users at one place are taken for its probes.
    pub fn of_positions(points_mm: &[[f64; 2]]) -> Option<Self> {
        let probes = points_mm
            .iter()
            .take_while(|&at| at == &points_mm[0])
            .count();
        let layer = |user: usize| match probes {
            1 => String::new(),
            _ => format!("probe {}", user % probes + 1),
        };
        Self::new(["x", "y"].map(String::from), points_mm.into(), layer)
    }

    /// Along the first two axes that move. A third makes layers.
    pub fn of_users(users: &[User]) -> Option<Self> {
        let poses: Vec<_> = users
            .iter()
            .flat_map(|user| &user.position)
            .map(|at| at.pose())
            .collect();
        let value = |user: usize, key: &str| poses[user].get(key).unwrap_or(0.0);
        let mut keys: Vec<_> = poses.first()?.axes().collect();
        keys.retain(|key| {
            (1..poses.len()).any(|user| value(user, key.as_str()) != value(0, key.as_str()))
        });
        if keys.iter().any(|key| key.is_rotary()) {
            return None;
        }
        let names = [0, 1].map(|axis| keys.get(axis).map_or("", |key| key.name()).to_owned());
        let point =
            |user| [0, 1].map(|axis| keys.get(axis).map_or(0.0, |key| value(user, key.as_str())));
        let layer = |user: usize| {
            let depth = keys
                .get(2)
                .map(|key| format!("{} {} mm", key.name(), value(user, key.as_str())));
            let own = Some(users[user].polarisation.clone()).filter(|name| !name.is_empty());
            crate::words::listed(own.into_iter().chain(depth))
        };
        Self::new(names, (0..poses.len()).map(point).collect(), layer)
    }

    fn new(
        names: [String; 2],
        points_mm: Vec<[f64; 2]>,
        layer: impl Fn(usize) -> String,
    ) -> Option<Self> {
        let lines_mm = [0, 1].map(|axis| {
            let mut line: Vec<f64> = points_mm.iter().map(|at| at[axis]).collect();
            line.sort_by(f64::total_cmp);
            line.dedup();
            line
        });
        let mut users: Vec<_> = (0..points_mm.len())
            .map(|user| (layer(user), user))
            .collect();
        users.sort_by(|(one, a), (other, b)| {
            let ([ax, ay], [bx, by]) = (points_mm[*a], points_mm[*b]);
            one.cmp(other)
                .then(ay.total_cmp(&by))
                .then(ax.total_cmp(&bx))
        });
        let layers = users.chunk_by(|(one, _), (other, _)| one == other);
        let layers: Vec<(String, Vec<usize>)> = (layers.map(|layer| {
            (
                layer[0].0.clone(),
                layer.iter().map(|&(_, user)| user).collect(),
            )
        }))
        .collect();
        let positions = lines_mm[0].len() * lines_mm[1].len();
        let is_full = |(_, users): &(String, Vec<usize>)| {
            users.len() == positions
                && users
                    .windows(2)
                    .all(|pair| points_mm[pair[0]] != points_mm[pair[1]])
        };
        (positions >= LEAST_POSITIONS && layers.iter().all(is_full)).then_some(Self {
            names,
            lines_mm,
            points_mm,
            layers,
        })
    }

    pub fn users(&self) -> usize {
        self.points_mm.len()
    }

    fn layer_of(&self, user: usize) -> &(String, Vec<usize>) {
        let found = self.layers.iter().find(|(_, users)| users.contains(&user));
        found.unwrap_or(&self.layers[0])
    }

    fn moving_axes(&self) -> impl Iterator<Item = usize> {
        (0..2).filter(|&axis| self.lines_mm[axis].len() > 1)
    }

    pub fn describe(&self, user: usize) -> String {
        let along =
            |axis: usize| format!("{} = {} mm", self.names[axis], self.points_mm[user][axis]);
        crate::words::listed(self.moving_axes().map(along)) + &suffix(&self.layer_of(user).0)
    }

    /// From the first value on an axis to the last, and this share of a step beyond each.
    fn ends_mm(&self, axis: usize, beyond: f64) -> (f64, f64) {
        let line = &self.lines_mm[axis];
        let (first, last) = (line[0], line[line.len() - 1]);
        let margin = beyond * (last - first) / (line.len() - 1) as f64;
        (first - margin, last + margin)
    }

    fn axis(&self, axis: usize, beyond: f64) -> Axis {
        let (start, end) = self.ends_mm(axis, beyond);
        Axis::exact(&format!("{} (mm)", self.names[axis]), start, end)
    }

    /// One card for the target's layer and each of the first others, on the scale of `reference`.
    pub fn maps(
        &self,
        kind: &str,
        caption: &str,
        gains: &[f64],
        reference: &[f64],
        target: Option<usize>,
    ) -> Option<Html> {
        if self.moving_axes().count() < 2 {
            return None;
        }
        let (scale, first) = (gain_axis(reference), self.layer_of(target.unwrap_or(0)));
        let others = self.layers.iter().filter(|layer| layer.0 != first.0);
        // The line of the grid that each pixel shows.
        let [columns, rows] = [0, 1].map(|axis| {
            let ((start, end), line) = (self.ends_mm(axis, 0.5), &self.lines_mm[axis]);
            let indices: Vec<usize> = (0..line.len()).collect();
            let at_mm =
                |pixel: usize| start + (end - start) * (pixel as f64 + 0.5) / MAP_PIXELS as f64;
            Vec::from_iter(
                (0..MAP_PIXELS).map(|pixel| nearest(&indices, at_mm(pixel), |index| line[index])),
            )
        });
        let map = |(name, users): &(String, Vec<usize>)| {
            let mut chart = Chart::new(self.axis(0, 0.5), self.axis(1, 0.5), TALL);
            chart.heat_map(MAP_PIXELS, MAP_PIXELS, &scale, |row, column| {
                let cell = rows[MAP_PIXELS - 1 - row] * self.lines_mm[0].len() + columns[column];
                power_db(gains[users[cell]])
            });
            if let Some(user) = target {
                chart.ring("target", self.points_mm[user].into());
            }
            card(
                &format!("{kind} field map{}", suffix(name)),
                &format!("{caption}."),
                chart,
            )
        };
        Some(
            html! { @for layer in [first].into_iter().chain(others).take(MOST_POLARISATIONS) { (map(layer)) } },
        )
    }

    /// Along each axis, through the target.
    pub fn cuts(&self, beam: &Beam) -> Html {
        let ((name, users), target_mm) = (self.layer_of(beam.target), self.points_mm[beam.target]);
        let cut = |axis: usize| {
            let in_line = users
                .iter()
                .filter(|&&user| self.points_mm[user][1 - axis] == target_mm[1 - axis]);
            let line: Vec<_> = in_line
                .map(|&user| (self.points_mm[user][axis], user))
                .collect();
            beam.cut(&self.names[axis], self.axis(axis, 0.0), &line, name)
        };
        html! { @for axis in self.moving_axes() { (cut(axis)) } }
    }
}
