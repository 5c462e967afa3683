//! Ω for a list of configurations, applied without ever being formed.

mod coupling;
mod moments;

use std::sync::{Arc, OnceLock};

pub use coupling::{
    Coupling, LEAST_SINGLE_ELEMENTS, LEAST_SINGLE_RESIDUAL, SYMMETRY_TOLERANCE, asymmetry,
    rough_precision,
};
pub use moments::{Constant, Moments};

use crate::Result;
use crate::lanes::{Factors, Pack, Precision, Waves};
use crate::linalg::{Dense, product};
use crate::model::gauge::UnitGauge;
use crate::model::predict::singular;
use crate::model::{Control, Model};

/// Factoring a pack costs about as much as using it, so keeping more than this gains little.
pub const KEPT_FACTOR_BYTES: usize = 64 << 20;

/// The probes that tell the mean deviation of a few `entries` as well as `usual` tell that of many.
pub fn probe_count(usual: usize, entries: usize) -> usize {
    usual * (16 / entries.max(1)).max(1)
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

impl Omegas {
    pub fn new(coupling: &Arc<Coupling>, controls: Vec<Control>, kept_bytes: usize) -> Self {
        let packs = Pack::all(coupling.precision(), &controls);
        let mut bytes = 0;
        let kept = packs.iter().map_while(|pack| {
            bytes += Factors::bytes(pack, coupling.is_symmetric());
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

    /// The same configurations in this precision.
    pub fn in_precision(self: &Arc<Self>, precision: Precision) -> Arc<Self> {
        let coupling = self.coupling.in_precision(precision);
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
}
