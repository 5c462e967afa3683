//! The binary control vector.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Error;

/// The state of every element: `false` for the load α, `true` for the load β.
///
/// As text it is a string of `0` and `1`, element 1 first.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Control(Vec<bool>);

impl Control {
    /// The reference configuration, with every element off.
    pub fn all_off(elements: usize) -> Self {
        Self(vec![false; elements])
    }

    /// The configuration in which only `element` is on.
    pub fn single_flip(elements: usize, element: usize) -> Self {
        (0..elements).map(|index| index == element).collect()
    }

    /// Configuration number `index` of the random series `seed`, in which each element is on
    /// with probability `density`.
    ///
    /// Stored plans depend on this series, so it is the same in every release and on every
    /// machine: it uses SplitMix64 and no library generator.
    pub fn random(elements: usize, density: f64, seed: u64, index: u64) -> Self {
        let mut state = mix(mix(seed) ^ index);
        (0..elements)
            .map(|_| {
                state = state.wrapping_add(GOLDEN_GAMMA);
                ((mix(state) >> 11) as f64) < density * (1u64 << 53) as f64
            })
            .collect()
    }

    /// The number of elements.
    pub fn elements(&self) -> usize {
        self.0.len()
    }

    /// The state of each element.
    pub fn bits(&self) -> &[bool] {
        &self.0
    }

    /// The indices of the elements that are on, ascending.
    pub(crate) fn on(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(|&element| self.0[element])
    }
}

const GOLDEN_GAMMA: u64 = 0x9E37_79B9_7F4A_7C15;

/// The output function of SplitMix64.
fn mix(mut z: u64) -> u64 {
    z = (z ^ (z >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^ (z >> 31)
}

impl FromIterator<bool> for Control {
    fn from_iter<Bits: IntoIterator<Item = bool>>(bits: Bits) -> Self {
        Self(bits.into_iter().collect())
    }
}

impl FromStr for Control {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.chars()
            .enumerate()
            .map(|(at, symbol)| match symbol {
                '0' => Ok(false),
                '1' => Ok(true),
                other => Err(Error::Invalid(format!(
                    "the control vector has {other:?} for element {}: write only 0 and 1, element 1 first",
                    at + 1
                ))),
            })
            .collect()
    }
}

impl TryFrom<String> for Control {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<Control> for String {
    fn from(control: Control) -> Self {
        control
            .0
            .iter()
            .map(|&on| if on { '1' } else { '0' })
            .collect()
    }
}

impl fmt::Display for Control {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&String::from(self.clone()))
    }
}

impl fmt::Debug for Control {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
