//! Γ and the loads as the lane kernels take them, and the precision that they need.

use std::sync::Arc;

use rand::seq::IndexedRandom;

use crate::lanes::{Factors, Pack, Precision, Table};
use crate::linalg::{Dense, View, energy};
use crate::model::{Complex, Control, Matrix, Model};

/// A smaller load, such as that of a state which equals state 0, is raised to this before it is inverted.
const LEAST_LOAD: f64 = 1e-30;

/// Squares whose products and inverses single precision holds.
const SINGLE_RANGE: std::ops::Range<f64> = 1e-12..1e8;
/// Fewer elements gain little from it, and their calibration may solve its steps directly, which
/// rounding would drive along the gauge.
pub const LEAST_SINGLE_ELEMENTS: usize = 72;
/// Single precision serves a fit down to this residual, over the signal.
pub const LEAST_SINGLE_RESIDUAL: f64 = 1e-6;

/// The cheapest precision for work that five digits serve, on waves whose squares are about `power`.
/// `loads` are in the unit gauge, unless they are 0 and 1.
pub fn rough_precision(elements: usize, loads: Option<&Dense>, power: f64) -> Precision {
    let of_states = loads.into_iter().flat_map(|loads| loads.col_iter().skip(1));
    let mut squares = of_states.flat_map(|loads| loads.iter().map(Complex::norm_sqr));
    let fits = SINGLE_RANGE.contains(&power)
        && squares.all(|square| square.is_nan() || SINGLE_RANGE.contains(&square));
    match fits && elements >= LEAST_SINGLE_ELEMENTS {
        true => Precision::Single,
        false => Precision::Double,
    }
}

/// Γ and the loads in the unit gauge, laid out for the lane kernels.
pub struct Coupling {
    gamma: Table,
    /// Γᵀ, unless that is Γ.
    transposed: Option<Table>,
    /// By element and state, unless the loads are 0 and 1. NaN where they are not known.
    inverse_loads: Option<Dense>,
    pub elements: usize,
}

impl Coupling {
    /// That of a model in the unit gauge, in double precision.
    pub fn of(unit: &Model) -> Arc<Self> {
        let loads = unit.loads.as_ref().map(Matrix::view);
        Self::new(&unit.gamma, loads, Precision::Double)
    }

    pub fn new(gamma: &Matrix, loads: Option<View>, precision: Precision) -> Arc<Self> {
        let inverted = |loads: View| {
            Dense::from_fn(loads.nrows(), loads.ncols(), |m, s| match loads[(m, s)] {
                load if load.norm() < LEAST_LOAD => LEAST_LOAD.recip().into(),
                load => load.inv(),
            })
        };
        Arc::new(Self {
            gamma: Table::of(precision, gamma.view()),
            transposed: (asymmetry(gamma) > 1e-12)
                .then(|| Table::of(precision, gamma.view().transpose())),
            inverse_loads: loads.map(inverted),
            elements: gamma.rows(),
        })
    }

    /// The same for packs of this precision.
    pub fn in_precision(self: &Arc<Self>, precision: Precision) -> Arc<Self> {
        if precision == self.gamma.precision() {
            return self.clone();
        }
        let converted = |table: &Table| Table::of(precision, table.dense().as_ref());
        Arc::new(Self {
            gamma: converted(&self.gamma),
            transposed: self.transposed.as_ref().map(converted),
            inverse_loads: self.inverse_loads.clone(),
            elements: self.elements,
        })
    }

    /// See [`rough_precision`].
    pub fn rough_precision(&self, power: f64) -> Precision {
        let inverse = self.inverse_loads.as_ref();
        let loads = inverse.map(|inverse| {
            Dense::from_fn(self.elements, self.states(), |m, s| inverse[(m, s)].inv())
        });
        rough_precision(self.elements, loads.as_ref(), power)
    }

    /// The same coupling for rough work on the waves of this B.
    pub fn rough_for(self: &Arc<Self>, b: &Dense) -> Arc<Self> {
        self.in_precision(self.rough_precision(energy(b) / self.elements as f64))
    }

    pub fn precision(&self) -> Precision {
        self.gamma.precision()
    }

    pub fn is_symmetric(&self) -> bool {
        self.transposed.is_none()
    }

    /// The factors of a pack, or the member whose system is singular.
    pub fn factors(&self, pack: &Pack) -> Result<Factors, usize> {
        let (transposed, loads) = (self.transposed.as_ref(), self.inverse_loads.as_ref());
        Factors::new(pack, &self.gamma, transposed, loads)
    }

    pub fn states(&self) -> usize {
        self.inverse_loads.as_ref().map_or(2, Dense::ncols)
    }

    /// NaN if it is not known.
    pub fn load(&self, element: usize, state: u8) -> Complex {
        (self.inverse_loads.as_ref()).map_or(f64::from(state).into(), |inverse| {
            inverse[(element, state.into())].inv()
        })
    }

    /// The states of an element whose loads are known.
    pub fn known_states(&self, element: usize) -> Vec<u8> {
        let all = 0..self.states() as u8;
        all.filter(|&state| !self.load(element, state).is_nan())
            .collect()
    }

    /// One of an element's other known states, if it has any.
    pub fn other_state(&self, element: usize, state: u8, random: &mut impl rand::Rng) -> u8 {
        if self.inverse_loads.is_none() {
            return 1 - state;
        }
        let mut others = self.known_states(element);
        others.retain(|&other| other != state);
        others.choose(random).copied().unwrap_or(state)
    }

    /// A configuration of a random series, in which all known states are equally likely.
    pub fn random_control(&self, seed: u64, index: u64) -> Control {
        let control = Control::random_states(self.elements, self.states(), seed, index);
        let is_known = |element, state| !self.load(element, state).is_nan();
        match self.inverse_loads {
            Some(_) => control.restricted(self.states(), is_known, seed ^ index),
            None => control,
        }
    }

    /// Random configurations, such as ζ is defined on, from a series that nobody will have measured.
    pub fn probe_controls(&self, count: usize) -> impl Iterator<Item = Control> {
        const SERIES: u64 = 0x70_72_6f_62_65;
        (0..count as u64).map(move |index| self.random_control(SERIES, index))
    }
}

/// What complex64 files and eight-digit Touchstone files leave of an exact symmetry.
pub const SYMMETRY_TOLERANCE: f64 = 1e-4;

/// ‖Γ − Γᵀ‖ / ‖Γ‖, or zero for a zero matrix.
pub fn asymmetry(gamma: &Matrix) -> f64 {
    (gamma.view() - gamma.view().transpose()).norm_l2()
        / gamma.view().norm_l2().max(f64::MIN_POSITIVE)
}
