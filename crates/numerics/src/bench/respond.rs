//! A model's answers to many configurations at once, line by line.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::sheet::{Sheet, Sweep};
use crate::Result;
use crate::lanes::Precision;
use crate::linalg::Dense;
use crate::model::gauge::UnitGauge;
use crate::model::{Complex, Control, Matrix, Model};
use crate::omega::{Coupling, Omegas};

/// Packs whose answers are in memory at once.
const PACKS_AT_ONCE: usize = 128;

/// A model in the unit gauge, with one row for each receiver of a sheet.
pub struct Responder {
    gamma: Matrix,
    loads: Option<Matrix>,
    pub coupling: Arc<Coupling>,
    b: Dense,
    outgoing: Matrix,
    direct: Matrix,
}

impl Responder {
    /// The model must have the blocks of the sheet's scope.
    pub fn new(model: &Model, sheet: &Sheet) -> Result<Self> {
        let unit = UnitGauge::of(model)?.model(model);
        let stacked = |of_feeds: &Option<Matrix>, of_users: &Option<Matrix>, columns| {
            Matrix::from_fn(sheet.receiver_count(), columns, |receiver, column| {
                let entry = match receiver.checked_sub(sheet.feeds) {
                    None => (of_feeds.as_ref())
                        .map(|block| block[(receiver, column)] * model.receiver_gain(receiver)),
                    Some(user) => of_users.as_ref().map(|block| block[(user, column)]),
                };
                entry.unwrap_or_default()
            })
        };
        Ok(Self {
            outgoing: stacked(&unit.returns, &unit.a, model.elements()),
            direct: stacked(&unit.r0, &unit.h0, sheet.feeds),
            b: (unit.b.as_ref().expect("the caller has fitted b").view()).to_owned(),
            coupling: Coupling::of(&unit),
            loads: unit.loads,
            gamma: unit.gamma,
        })
    }

    /// The same antenna with the load of every element that is on multiplied by `factor`.
    pub fn with_loads_times(&self, factor: f64) -> Self {
        let mut gamma = self.gamma.clone();
        (gamma.values_mut().iter_mut()).for_each(|value| *value *= factor);
        Self {
            coupling: Coupling::new(
                &gamma,
                self.loads.as_ref().map(Matrix::view),
                Precision::Double,
            ),
            loads: self.loads.clone(),
            gamma,
            b: crate::linalg::scaled(&self.b, factor),
            outgoing: self.outgoing.clone(),
            direct: self.direct.clone(),
        }
    }

    /// The values of a whole sheet.
    pub fn sheet(&self, sheet: &Sheet) -> Result<Vec<Complex>> {
        let sweeps = sheet.sweeps.iter();
        self.answers(sheet, sweeps.map(|sweep| (sweep, &sweep.sample.control)))
    }

    /// For each request in turn, the lines of its sweep under its control.
    pub fn answers<'a>(
        &self,
        sheet: &Sheet,
        requests: impl Iterator<Item = (&'a Sweep<'a>, &'a Control)>,
    ) -> Result<Vec<Complex>> {
        // Positions often share their configurations, and one solve then serves them all.
        let mut places: HashMap<&Control, usize> = HashMap::new();
        let (mut controls, mut askers, mut length) = (Vec::new(), Vec::<Vec<_>>::new(), 0);
        for (sweep, control) in requests.filter(|(sweep, _)| !sweep.lines.is_empty()) {
            let place = *places.entry(control).or_insert_with(|| {
                controls.push(control.clone());
                askers.push(Vec::new());
                controls.len() - 1
            });
            askers[place].push((length, &sheet.receivers[sweep.lines.clone()]));
            length += sweep.lines.len() * sheet.feeds;
        }
        // Its rounding is far below the least that is taken for noise.
        let omegas = Omegas::new(&self.coupling.rough_for(&self.b), controls, 0);
        let of_pack = |index: usize| -> Result<Vec<(usize, Vec<Complex>)>> {
            let (pack, waves) = (&omegas.packs[index], omegas.apply(index, &self.b, false)?);
            let (mut answers, mut columns) = (Vec::new(), Vec::new());
            for (lane, &member) in pack.members.iter().enumerate() {
                let on = pack.on(lane);
                columns.clear();
                for feed in 0..sheet.feeds {
                    columns.extend(waves.column(lane, feed).take(on.len()));
                }
                for &(start, receivers) in &askers[member] {
                    answers.push((start, self.lines(receivers, on, &columns)));
                }
            }
            Ok(answers)
        };
        let mut values = vec![Complex::ZERO; length];
        for first in (0..omegas.packs.len()).step_by(PACKS_AT_ONCE) {
            let packs = first..omegas.packs.len().min(first + PACKS_AT_ONCE);
            let answers: Result<Vec<_>> = packs.into_par_iter().map(of_pack).collect();
            for (start, lines) in answers?.into_iter().flatten() {
                values[start..][..lines.len()].copy_from_slice(&lines);
            }
        }
        Ok(values)
    }

    /// `waves` are those at the elements `on`, feed after feed.
    fn lines(&self, receivers: &[usize], on: &[usize], waves: &[Complex]) -> Vec<Complex> {
        let mut lines = Vec::with_capacity(receivers.len() * self.direct.columns());
        let mut weights = Vec::with_capacity(on.len());
        for &receiver in receivers {
            let row = self.outgoing.row(receiver);
            weights.clear();
            weights.extend(on.iter().map(|&element| row[element]));
            for (feed, direct) in self.direct.row(receiver).iter().enumerate() {
                let terms = weights.iter().zip(&waves[feed * on.len()..]);
                lines.push(direct + terms.map(|(weight, wave)| weight * wave).sum::<Complex>());
            }
        }
        lines
    }
}
