//! One gauge for all points, so that a parameter means the same at each.
//!
//! No measurement sees a Möbius map of an element's loads. It is fixed by a state 0 that reflects
//! nothing, a zero diagonal of Γ, and one state whose load is 1. That leaves a factor which the
//! element trades between its incoming and its outgoing waves. With reflections it is a sign, with
//! a symmetric Γ alone a sign times a factor common to all, and otherwise any number.

use crate::Result;
use crate::model::gauge::UnitGauge;
use crate::model::{Complex, Matrix, Model};
use crate::omega::{SYMMETRY_TOLERANCE, asymmetry};

/// Each element's factor depends on the others', so they are set in turns.
const ROUNDS: usize = 12;

/// The same antenna in the gauge that is nearest to a neighbour's, which is in this gauge itself.
pub fn aligned(model: &Model, neighbour: Option<&Model>) -> Result<Model> {
    let mut model = UnitGauge::of(model)?.model(model);
    model.returns = None;
    let elements = 0..model.elements();
    let size = |state: u8| {
        elements
            .clone()
            .filter_map(|m| model.load(m, state))
            .map(Complex::norm)
            .sum()
    };
    let sizes: Vec<f64> = (0..model.states() as u8).map(size).collect();
    for element in elements {
        fix_loads(&mut model, element, neighbour, &sizes);
    }
    let Some(neighbour) = neighbour else {
        return Ok(model);
    };
    let has_coupling = energy(model.gamma.values()) > 0.0;
    let is_reciprocal =
        model.r0.is_some() || (has_coupling && asymmetry(&model.gamma) <= SYMMETRY_TOLERANCE);
    for round in 0..ROUNDS {
        if model.r0.is_none() {
            trade_all(&mut model, neighbour);
        }
        let weights = Weights::of(neighbour, round > 0);
        let mut has_changed = round == 0;
        for element in 0..model.elements() {
            let likeness = weights.likeness(&model, neighbour, element);
            let factor = match is_reciprocal {
                true => likeness.overlap.re.signum().into(),
                false => likeness.factor(likeness.overlap.arg()),
            };
            if factor.norm_sqr().is_normal() && (factor - 1.0).norm() > 1e-6 {
                scale(&mut model, element, factor, factor.inv());
                has_changed = true;
            }
        }
        if !has_changed {
            break;
        }
    }
    Ok(model)
}

fn energy(values: &[Complex]) -> f64 {
    values.iter().map(Complex::norm_sqr).sum()
}

/// Multiplies the paths that leave an element, and those that reach it.
fn scale(model: &mut Model, element: usize, outgoing: Complex, incoming: Complex) {
    for block in [Some(&mut model.gamma), model.a.as_mut()]
        .into_iter()
        .flatten()
    {
        (0..block.rows()).for_each(|row| block[(row, element)] *= outgoing);
    }
    for block in [Some(&mut model.gamma), model.b.as_mut()]
        .into_iter()
        .flatten()
    {
        (0..block.columns()).for_each(|column| block[(element, column)] *= incoming);
    }
}

/// The state whose load becomes 1 is the neighbour's, or else the one with the largest `sizes`.
fn fix_loads(model: &mut Model, element: usize, neighbour: Option<&Model>, sizes: &[f64]) {
    let own = std::mem::take(&mut model.gamma[(element, element)]);
    let dressed = |load: Complex| load / (1.0 - own * load);
    let merit = |state: u8| match neighbour {
        Some(neighbour) => Some(-(neighbour.load(element, state)? - 1.0).norm()),
        None => model
            .load(element, state)
            .map(|_| sizes[usize::from(state)]),
    };
    let states = (1..model.states() as u8).filter_map(|state| Some((merit(state)?, state)));
    let unit = (states.max_by(|a, b| a.0.total_cmp(&b.0)))
        .and_then(|(_, state)| model.load(element, state).map(dressed))
        .filter(|unit| unit.norm_sqr().is_normal())
        .unwrap_or(Complex::ONE);
    if let Some(loads) = &mut model.loads {
        for state in 0..loads.columns() {
            loads[(element, state)] = dressed(loads[(element, state)]) / unit;
        }
    }
    scale(model, element, unit.sqrt(), unit.sqrt());
}

/// The factor between all of A and all of B. Its phase comes from squares, which no sign changes.
fn trade_all(model: &mut Model, neighbour: &Model) {
    let (weights, mut all) = (Weights::of(neighbour, false), Likeness::default());
    for element in 0..model.elements() {
        let one = weights.likeness(model, neighbour, element);
        all.overlap += one.overlap * one.overlap / one.overlap.norm().max(f64::MIN_POSITIVE);
        (0..4).for_each(|at| all.energies[at] += one.energies[at]);
    }
    let factor = all.factor(all.overlap.arg() / 2.0);
    for (block, factor) in [(&mut model.a, factor), (&mut model.b, factor.inv())] {
        let values = block.iter_mut().flat_map(Matrix::values_mut);
        values
            .filter(|_| factor.norm_sqr().is_normal())
            .for_each(|value| *value *= factor);
    }
}

/// What each block counts. The sizes of A and B say nothing, so each counts as much as Γ.
struct Weights {
    gamma: f64,
    a: f64,
    b: f64,
}

/// An element's paths against the neighbour's.
#[derive(Default)]
struct Likeness {
    /// Its phase is that by which to turn the outgoing paths, and the incoming ones back.
    overlap: Complex,
    /// Outgoing, the neighbour's outgoing, incoming, the neighbour's incoming.
    energies: [f64; 4],
}

impl Likeness {
    fn factor(&self, phase: f64) -> Complex {
        let [outgoing, their_outgoing, incoming, their_incoming] = self.energies;
        let ratio = their_outgoing / outgoing * incoming / their_incoming;
        Complex::from_polar(ratio.powf(0.25), phase)
    }
}

impl Weights {
    fn of(model: &Model, with_coupling: bool) -> Self {
        let weight = |block: Option<&Matrix>| {
            let inverse = block.map_or(0.0, |block| energy(block.values()).recip());
            if inverse.is_finite() { inverse } else { 0.0 }
        };
        Self {
            gamma: weight(with_coupling.then_some(&model.gamma)),
            a: weight(model.a.as_ref()),
            b: weight(model.b.as_ref()),
        }
    }

    fn likeness(&self, model: &Model, neighbour: &Model, element: usize) -> Likeness {
        let mut likeness = Likeness::default();
        let gammas = Some((&model.gamma, &neighbour.gamma));
        for (weight, blocks, is_outgoing) in [
            (self.gamma, gammas, true),
            (self.a, model.a.as_ref().zip(neighbour.a.as_ref()), true),
            (self.gamma, gammas, false),
            (self.b, model.b.as_ref().zip(neighbour.b.as_ref()), false),
        ] {
            let Some((own, theirs)) = blocks else {
                continue;
            };
            let (count, first) = if is_outgoing {
                (own.rows(), 0)
            } else {
                (own.columns(), 2)
            };
            for other in 0..count {
                let at = if is_outgoing {
                    (other, element)
                } else {
                    (element, other)
                };
                let overlap = own[at].conj() * theirs[at] * weight;
                likeness.overlap += if is_outgoing { overlap } else { overlap.conj() };
                likeness.energies[first] += own[at].norm_sqr() * weight;
                likeness.energies[first + 1] += theirs[at].norm_sqr() * weight;
            }
        }
        likeness
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::band::shape::flatten;
    use crate::linalg::{gaussian, scaled};
    use crate::model::{Control, Predictor};

    fn random(rows: usize, columns: usize, seed: u64) -> Matrix {
        Matrix::from_view(scaled(&gaussian(rows, columns, seed), 0.2).as_ref())
    }

    /// The same antenna after a Möbius map of each element's loads, and a trade between A and B.
    fn disguised(model: &Model, trade: impl Fn(usize) -> Complex) -> Model {
        let (mut model, draws) = (UnitGauge::of(model).unwrap().model(model), random(6, 2, 9));
        model.returns = None;
        for element in 0..6 {
            let (shift, size) = (draws[(element, 0)], draws[(element, 1)] * 5.0);
            model.gamma[(element, element)] += shift;
            let loads = model.loads.as_mut().unwrap();
            for state in 0..3 {
                let load = loads[(element, state)];
                loads[(element, state)] = load / (1.0 + shift * load) / (size * size);
            }
            scale(
                &mut model,
                element,
                size * trade(element),
                size / trade(element),
            );
        }
        model
    }

    #[test]
    fn every_disguise_of_a_model_is_aligned_to_the_same_numbers() {
        let free = random(6, 6, 1);
        let symmetric = Matrix::from_fn(6, 6, |i, j| free[(i.max(j), i.min(j))]);
        let trades = random(6, 1, 2);
        for (gamma, has_reflections, trade) in [
            (
                &symmetric,
                true,
                &(|_| Complex::ONE) as &dyn Fn(usize) -> Complex,
            ),
            (&symmetric, false, &|_| trades[(0, 0)]),
            (&free, false, &|element| trades[(element, 0)]),
        ] {
            let mut model = Model::with_loads(random(6, 3, 3), gamma.clone());
            (model.a, model.b) = (Some(random(1, 6, 4)), Some(random(6, 2, 5)));
            model.h0 = Some(random(1, 2, 6));
            model.r0 = has_reflections.then(|| Matrix::zeros(2, 2));
            let first = aligned(&model, None).unwrap();
            let second = aligned(&disguised(&model, trade), Some(&first)).unwrap();
            let pairs = flatten(&first).into_iter().zip(flatten(&second));
            let worst = pairs.map(|(a, b)| (a - b).norm()).fold(0.0, f64::max);
            assert!(worst < 1e-5, "{worst}");
            let control = Control::from_states(vec![0, 1, 2, 2, 1, 1]);
            let h = |model| Predictor::new(model).unwrap().channels(&control).unwrap()[(0, 1)];
            assert!((h(&model) - h(&second)).norm() < 1e-12);
        }
    }
}
