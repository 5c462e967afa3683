//! Ω for a list of configurations, applied without ever being formed.

use std::sync::{Arc, OnceLock};

use rand::seq::IndexedRandom;

use crate::Result;
use crate::lanes::{
    Factors, Pack, Precision, Table, Waves, add_outer, add_rows, mix, select_rows, sum_over,
};
use crate::linalg::{Dense, View, add_product, product};
use crate::model::gauge::UnitGauge;
use crate::model::predict::singular;
use crate::model::{Complex, Control, Matrix, Model};

/// Factoring a pack costs about as much as using it, so keeping more than this gains little.
pub const KEPT_FACTOR_BYTES: usize = 64 << 20;

/// Outputs whose share of a drive is in the lanes at once, so that many users stay in the cache.
const OUTPUTS_AT_ONCE: usize = 32;

/// A smaller load, such as that of a state which equals state 0, is raised to this before it is inverted.
const LEAST_LOAD: f64 = 1e-30;

/// Squares whose products and inverses single precision holds.
const SINGLE_RANGE: std::ops::Range<f64> = 1e-12..1e8;
/// Fewer elements gain little from it, and their calibration may solve its steps directly, which
/// rounding would drive along the gauge.
const LEAST_SINGLE_ELEMENTS: usize = 72;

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
    /// That of a model in the unit gauge.
    pub fn of(unit: &Model) -> Arc<Self> {
        Self::new(&unit.gamma, unit.loads.as_ref().map(Matrix::view))
    }

    pub fn new(gamma: &Matrix, loads: Option<View>) -> Arc<Self> {
        let inverted = |loads: View| {
            Dense::from_fn(loads.nrows(), loads.ncols(), |m, s| match loads[(m, s)] {
                load if load.norm() < LEAST_LOAD => LEAST_LOAD.recip().into(),
                load => load.inv(),
            })
        };
        Arc::new(Self {
            gamma: Table::of(Precision::Double, gamma.view()),
            transposed: (asymmetry(gamma) > 1e-12)
                .then(|| Table::of(Precision::Double, gamma.view().transpose())),
            inverse_loads: loads.map(inverted),
            elements: gamma.rows(),
        })
    }

    /// The same for packs of this precision. Those that a constructor gives are double.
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

    /// The cheapest precision for work that five digits serve, on waves whose squares are about `power`.
    pub fn rough_precision(&self, power: f64) -> Precision {
        let loads =
            (0..self.elements).flat_map(|m| (1..self.states()).map(move |state| (m, state)));
        let mut squares = loads.map(|(m, state)| self.load(m, state as u8).norm_sqr());
        let fits = SINGLE_RANGE.contains(&power)
            && squares.all(|square| square.is_nan() || SINGLE_RANGE.contains(&square));
        match fits && self.elements >= LEAST_SINGLE_ELEMENTS {
            true => Precision::Single,
            false => Precision::Double,
        }
    }

    /// The same coupling in that precision.
    pub fn rough(self: &Arc<Self>, power: f64) -> Arc<Self> {
        self.in_precision(self.rough_precision(power))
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

/// The probes that tell the mean deviation of a few `entries` as well as `usual` tell that of many.
pub fn probe_count(usual: usize, entries: usize) -> usize {
    usual * (16 / entries.max(1)).max(1)
}

/// What complex64 files and eight-digit Touchstone files leave of an exact symmetry.
pub const SYMMETRY_TOLERANCE: f64 = 1e-4;

/// ‖Γ − Γᵀ‖ / ‖Γ‖, or zero for a zero matrix.
pub fn asymmetry(gamma: &Matrix) -> f64 {
    (gamma.view() - gamma.view().transpose()).norm_l2()
        / gamma.view().norm_l2().max(f64::MIN_POSITIVE)
}

/// The variance of each entry of a model's H over random configurations, user by user.
pub fn channel_variances(model: &Model) -> Result<Vec<f64>> {
    let unit = UnitGauge::of(model)?.model(model);
    let (Some(a), Some(b)) = (&unit.a, &unit.b) else {
        return Ok(Vec::new());
    };
    Omegas::probes(
        &Coupling::of(&unit),
        probe_count(512, a.rows() * b.columns()),
    )
    .entry_variances(&a.view().transpose().to_owned(), &b.view().to_owned())
}

/// The operators Ω_k of some configurations.
pub struct Omegas {
    pub coupling: Arc<Coupling>,
    pub controls: Vec<Control>,
    pub packs: Vec<Pack>,
    /// The factors of the first packs, once computed.
    kept: Vec<OnceLock<Factors>>,
    kept_bytes: usize,
}

/// Sums over the configurations of X_k = Ω_k·Q: all that a least-squares step needs.
pub struct Moments {
    /// Σ conj(X_k)·X_kᵀ
    pub gram: Dense,
    /// Σ conj(X_k)·Y_k
    pub drive: Dense,
    /// Σ X_k
    pub sum: Dense,
}

impl Omegas {
    pub fn new(coupling: &Arc<Coupling>, controls: Vec<Control>, kept_bytes: usize) -> Self {
        let packs = Pack::all(coupling.gamma.precision(), &controls);
        let mut bytes = 0;
        let kept = packs.iter().map_while(|pack| {
            bytes += Factors::bytes(pack, coupling.transposed.is_none());
            (bytes <= kept_bytes).then(OnceLock::new)
        });
        Self {
            coupling: coupling.clone(),
            kept: kept.collect(),
            kept_bytes,
            controls,
            packs,
        }
    }

    pub fn probes(coupling: &Arc<Coupling>, count: usize) -> Self {
        Self::new(
            coupling,
            coupling.probe_controls(count).collect(),
            KEPT_FACTOR_BYTES,
        )
    }

    /// The same configurations, for [rough](Coupling::rough) work.
    pub fn rough(self: &Arc<Self>, power: f64) -> Arc<Self> {
        let coupling = self.coupling.rough(power);
        match Arc::ptr_eq(&coupling, &self.coupling) {
            true => self.clone(),
            false => Arc::new(Self::new(&coupling, self.controls.clone(), self.kept_bytes)),
        }
    }

    pub fn count(&self) -> usize {
        self.controls.len()
    }

    /// Ω·Q, or Ωᵀ·Q, for the configurations of one pack.
    pub fn apply(&self, pack_index: usize, q: &Dense, transposed: bool) -> Result<Waves> {
        let pack = &self.packs[pack_index];
        let q_view = q.as_ref();
        let waves = Waves::gather(pack, q.ncols(), |_, element, column| {
            q_view[(element, column)]
        });
        self.solve(pack_index, waves, transposed)
    }

    fn solve(&self, pack_index: usize, mut waves: Waves, transposed: bool) -> Result<Waves> {
        let pack = &self.packs[pack_index];
        let slot = self.kept.get(pack_index);
        if let Some(factors) = slot.and_then(OnceLock::get) {
            factors.solve(&mut waves, transposed);
            return Ok(waves);
        }
        let factors =
            (self.coupling.factors(pack)).map_err(|member| singular(&self.controls[member]))?;
        factors.solve(&mut waves, transposed);
        if let Some(slot) = slot {
            slot.get_or_init(|| factors);
        }
        Ok(waves)
    }

    /// Ω_k·Q, or Ω_kᵀ·Q, for every configuration, side by side in their order.
    pub fn apply_all(&self, q: &Dense, transposed: bool) -> Result<Dense> {
        let mut all = Dense::zeros(q.nrows(), self.count() * q.ncols());
        for (index, pack) in self.packs.iter().enumerate() {
            self.apply(index, q, transposed)?.scatter(
                pack,
                q.ncols(),
                |lane, element, column, value| {
                    all[(element, pack.members[lane] * q.ncols() + column)] = value;
                },
            );
        }
        Ok(all)
    }

    /// The moments of Ω_k·Q, or of Ω_kᵀ·Q, against `measured(k)`, which is Y_k. The columns of Q
    /// beyond the rows of Y_k count towards the Gram matrix alone.
    pub fn moments<'y>(
        &self,
        q: &Dense,
        transposed: bool,
        measured: impl Fn(usize) -> View<'y> + Sync,
    ) -> Result<Moments> {
        let (elements, (driven, outputs)) = (q.nrows(), measured(0).shape());
        let precision = self.coupling.gamma.precision();
        let table = Table::of(precision, q.as_ref());
        let [gram, drive, sum] = sum_over(
            self.packs.len(),
            || [elements, outputs, q.ncols()].map(|width| Table::zeros(precision, elements, width)),
            |[gram, drive, sum], index| {
                let pack = &self.packs[index];
                let waves = self.solve(index, select_rows(pack, &table), transposed)?;
                add_outer(pack, &waves, &waves, gram);
                add_rows(pack, &waves, sum, 0);
                for first in (0..outputs).step_by(OUTPUTS_AT_ONCE) {
                    let width = OUTPUTS_AT_ONCE.min(outputs - first);
                    let mut y = Waves::zeros(precision, driven, width);
                    for (lane, &member) in pack.members.iter().enumerate() {
                        let columns = measured(member).subcols(first, width).col_iter();
                        for (column, values) in columns.enumerate() {
                            y.set_column(lane, column, values.iter().copied());
                        }
                    }
                    add_rows(pack, &mix(&waves, &y), drive, first);
                }
                Ok(())
            },
            |total, part| (total.iter_mut().zip(&part)).for_each(|(total, part)| total.add(part)),
        )?;
        Ok(Moments {
            gram: gram.mirrored(|entry| entry.conj()),
            drive: drive.dense(),
            sum: sum.dense(),
        })
    }

    /// The variance of each entry of A·Ω·B over the configurations, user by user. `a` is Aᵀ.
    pub fn entry_variances(&self, a: &Dense, b: &Dense) -> Result<Vec<f64>> {
        let (feeds, count) = (b.ncols(), self.count());
        let waves = self.apply_all(b, false)?;
        let mut variances = vec![0.0; a.ncols() * feeds];
        for feed in 0..feeds {
            let mut own = Dense::from_fn(b.nrows(), count, |m, k| waves[(m, k * feeds + feed)]);
            for mut row in own.row_iter_mut() {
                let mean = row.as_ref().sum() / count as f64;
                row.as_mut().iter_mut().for_each(|value| *value -= mean);
            }
            for (user, responses) in product(own.transpose(), a.as_ref()).col_iter().enumerate() {
                variances[user * feeds + feed] = responses.squared_norm_l2() / (count - 1) as f64;
            }
        }
        Ok(variances)
    }

    /// The mean over the configurations of conj(X_k − X̄)·(X_k − X̄)ᵀ.
    pub fn covariance(&self, q: &Dense, transposed: bool) -> Result<Dense> {
        let nothing = Dense::zeros(0, 0);
        let mut moments = self.moments(q, transposed, |_| nothing.as_ref())?;
        moments.centre(self.count());
        Ok(crate::linalg::scaled(
            &moments.gram,
            1.0 / self.count() as f64,
        ))
    }
}

impl Moments {
    /// The moments of X_k − X̄. The drive stays, as it does when Y is centred too.
    pub fn centre(&mut self, count: usize) {
        let minus_mean = crate::linalg::scaled(&self.sum, -1.0 / count as f64);
        add_product(
            self.gram.as_mut(),
            self.sum.conjugate(),
            minus_mean.transpose(),
        );
    }

    /// The moments of X_k + `shift`, given Σ Y_k.
    pub fn shift(&mut self, shift: &Dense, count: usize, measured_sum: View) {
        add_product(self.gram.as_mut(), self.sum.conjugate(), shift.transpose());
        crate::linalg::add_scaled(&mut self.sum, count as f64, shift);
        add_product(self.gram.as_mut(), shift.conjugate(), self.sum.transpose());
        add_product(
            self.drive.as_mut(),
            shift.subcols(0, measured_sum.nrows()).conjugate(),
            measured_sum,
        );
    }
}
