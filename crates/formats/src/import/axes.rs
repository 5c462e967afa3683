//! The meaning of an array's axes, and putting them in the order of a data file.

use std::fmt;
use std::str::FromStr;

use crate::array::shape_text;
use crate::error::{quoted, refuse, require};
use crate::{Array, Error, Result};

/// What runs along an axis. The order here is the order in a data file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Axis {
    /// The configurations, K.
    Measurement,
    /// The elements, M.
    Element,
    /// The users, U.
    User,
    /// The polar angles of a grid of users.
    Theta,
    /// The azimuths of a grid of users.
    Phi,
    /// The polarisations at each place.
    Polarisation,
    /// The feeds, F.
    Feed,
}

impl FromStr for Axis {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        Ok(match word.trim().to_lowercase().trim_end_matches('s') {
            "k" | "measurement" | "configuration" => Self::Measurement,
            "m" | "element" => Self::Element,
            "u" | "user" => Self::User,
            "theta" => Self::Theta,
            "phi" => Self::Phi,
            "pol" | "polarisation" | "polarization" => Self::Polarisation,
            "f" | "feed" => Self::Feed,
            _ => refuse!(
                "{} is no axis: use measurement, element, user, feed, theta, phi or polarisation",
                quoted(word)
            ),
        })
    }
}

impl fmt::Display for Axis {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&format!("{self:?}").to_lowercase())
    }
}

fn list(axes: &[Axis]) -> String {
    axes.iter()
        .map(Axis::to_string)
        .collect::<Vec<_>>()
        .join(",")
}

/// What one of `v`, `h` and `r` may look like.
pub(super) struct Role {
    flag: &'static str,
    pub usual: &'static [Axis],
    /// The most axes that it can have, in order.
    allowed: &'static [Axis],
}

pub(super) const CONTROLS: Role = Role {
    flag: "--v-axes",
    usual: &[Axis::Measurement, Axis::Element],
    allowed: &[Axis::Measurement, Axis::Element],
};
pub(super) const CHANNELS: Role = Role {
    flag: "--h-axes",
    usual: &[Axis::Measurement, Axis::User, Axis::Feed],
    allowed: &[
        Axis::Measurement,
        Axis::User,
        Axis::Theta,
        Axis::Phi,
        Axis::Polarisation,
        Axis::Feed,
    ],
};
pub(super) const REFLECTIONS: Role = Role {
    flag: "--r-axes",
    usual: &[Axis::Measurement, Axis::Feed, Axis::Feed],
    allowed: &[Axis::Measurement, Axis::Feed, Axis::Feed],
};

impl Role {
    /// How many axes an array has under the `stated` order, which may be empty.
    pub fn rank(&self, stated: &[Axis]) -> usize {
        if stated.is_empty() {
            self.usual.len()
        } else {
            stated.len()
        }
    }

    /// The array with every allowed axis in order, of length 1 where it had none, and a sentence
    /// on how it was read. `count` is the number of measurements, if another array has told it.
    ///
    /// Without a `stated` order the usual one is taken, but only if no other fits as well.
    pub fn arrange(
        &self,
        array: Array,
        stated: &[Axis],
        count: Option<usize>,
    ) -> Result<(Array, String)> {
        let (flag, shape) = (self.flag, array.shape.clone());
        let axes = if stated.is_empty() {
            self.usual
        } else {
            stated
        };
        let problem = |what: &str| {
            let mut reversed = self.usual.to_vec();
            reversed.rotate_left(1);
            Error::new(format_args!(
                "its shape is {}, {what}: say what each axis is, as in {flag} {} or {flag} {}",
                shape_text(&shape),
                list(self.usual),
                list(&reversed)
            ))
        };
        if axes.len() != shape.len() {
            return Err(problem(&format!("which is not {}", list(axes))));
        }
        let mut places = vec![None; self.allowed.len()];
        for (index, &axis) in axes.iter().enumerate() {
            let mut slots = self.allowed.iter().zip(&mut places);
            match slots.find(|(own, place)| **own == axis && place.is_none()) {
                Some((_, place)) => *place = Some(index),
                None => refuse!(
                    "{flag} has {axis} where it cannot: choose from {}",
                    list(self.allowed)
                ),
            }
        }
        require!(
            places[0].is_some(),
            "{flag} has no measurement axis: add it"
        );
        let lengths: Vec<usize> = places
            .iter()
            .map(|place| place.map_or(1, |index| shape[index]))
            .collect();
        if let Some(count) = count.filter(|&count| count != lengths[0]) {
            return Err(problem(&format!(
                "but there are {count} control vectors (if they are columns, give --v-axes element,measurement)"
            )));
        }
        if stated.is_empty() && shape[0] > 1 && shape[1..].contains(&shape[0]) {
            return Err(problem("so more than one axis could be the measurements"));
        }
        let sizes: Vec<String> = axes
            .iter()
            .zip(&shape)
            .map(|(axis, length)| format!("{length} {axis}"))
            .collect();
        let order: Vec<usize> = places.into_iter().flatten().collect();
        let mut array = array.permuted(&order);
        array.shape = lengths;
        Ok((array, sizes.join(" × ")))
    }
}
