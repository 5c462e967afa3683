//! Least squares for Y_k = (X_k + constant)ᵀ·Z with X_k = Ω_k·Q, as sums over the configurations.
//!
//! The squared residual is a difference of those sums, and in single precision rounding would
//! swamp it. So they can be taken of what a guess of Z leaves, and the guess added back in double.

use super::Omegas;
use crate::Result;
use crate::lanes::{Table, Waves, add_outer, add_rows, cross, mix, select_rows, sum_over};
use crate::linalg::{Dense, View, add_product, add_scaled, product, scaled};
use crate::model::Complex;

/// Outputs whose share of a drive is in the lanes at once, so that many users stay in the cache.
const OUTPUTS_AT_ONCE: usize = 32;

/// What is added to every X_k.
pub enum Constant {
    /// Minus their mean. The mean of Y_k is then fitted apart, and does not count.
    Centring,
    Known(Option<Dense>),
}

/// All that a least-squares step needs, with the constant in X_k.
pub struct Moments {
    /// Σ conj(X_k)·X_kᵀ
    pub gram: Dense,
    /// Σ conj(X_k)·Y_k
    pub drive: Dense,
    /// Σ X_k, without any centring.
    pub sum: Dense,
    /// Σ |Y_k|², for each column.
    pub energies: Vec<f64>,
}

impl Moments {
    /// The squared residual that each column of `solution` leaves.
    pub fn costs(&self, solution: &Dense) -> Vec<f64> {
        let slope = scaled(&self.drive, 2.0) - product(self.gram.as_ref(), solution.as_ref());
        let cost = |(column, energy): (usize, &f64)| {
            energy - (solution.col(column).adjoint() * slope.col(column)).re
        };
        self.energies.iter().enumerate().map(cost).collect()
    }
}

/// The sums over some packs, with E_k in place of Y_k and without the constant.
struct Sums {
    gram: Table,
    drive: Table,
    sum: Table,
    /// Σ E_k
    values: Dense,
    energies: Vec<f64>,
}

impl Sums {
    fn merge(&mut self, other: Self) {
        self.gram.add(&other.gram);
        self.drive.add(&other.drive);
        self.sum.add(&other.sum);
        self.values += other.values;
        (self.energies.iter_mut().zip(other.energies)).for_each(|(sum, term)| *sum += term);
    }
}

impl Omegas {
    /// The moments of Ω_k·Q, or of Ω_kᵀ·Q, against `measured(k)`, which is Y_k. The columns of Q
    /// beyond the rows of Y_k count towards the Gram matrix alone, and allow no `guess`.
    pub fn moments<'y>(
        &self,
        (q, transposed): (&Dense, bool),
        constant: &Constant,
        measured: impl Fn(usize) -> View<'y> + Sync,
        guess: Option<&Dense>,
    ) -> Result<Moments> {
        let (count, (driven, outputs)) = (self.count() as f64, measured(0).shape());
        let level = match (guess, constant) {
            (Some(guess), Constant::Known(Some(shift))) => {
                product(shift.transpose(), guess.as_ref())
            }
            // Centring removes any level, and this one leaves little to remove.
            (Some(guess), Constant::Centring) => {
                let (pack, mut first) = (&self.packs[0], scaled(q, 0.0));
                (self.apply(0, q, transposed)?).scatter(pack, driven, |lane, m, column, wave| {
                    first[(m, column)] += wave * f64::from(lane == 0)
                });
                measured(pack.members[0]) - product(first.transpose(), guess.as_ref())
            }
            _ => Dense::zeros(driven, outputs),
        };
        let sums = self.sums((q, transposed), measured, guess, &level)?;
        let (mut gram, mut drive) = (sums.gram.mirrored(|entry| entry.conj()), sums.drive.dense());
        let (mut sum, mut energies) = (sums.sum.dense(), sums.energies);
        let shift = match constant {
            Constant::Centring => {
                for (energy, values) in energies.iter_mut().zip(sums.values.col_iter()) {
                    *energy -= values.squared_norm_l2() / count;
                }
                Some(&scaled(&sum, -1.0 / count))
            }
            Constant::Known(shift) => shift.as_ref(),
        };
        if let Some(shift) = shift {
            add_product(gram.as_mut(), sum.conjugate(), shift.transpose());
            let driving = shift.subcols(0, driven);
            add_product(drive.as_mut(), driving.conjugate(), sums.values.as_ref());
        }
        if let Constant::Known(Some(shift)) = constant {
            add_scaled(&mut sum, count, shift);
            add_product(gram.as_mut(), shift.conjugate(), sum.transpose());
        }
        let mut moments = Moments {
            gram,
            drive,
            sum,
            energies,
        };
        if let Some(guess) = guess {
            // Y is what E leaves after minus the guess.
            moments.energies = moments.costs(&scaled(guess, -1.0));
            add_product(
                moments.drive.as_mut(),
                moments.gram.as_ref(),
                guess.as_ref(),
            );
        }
        Ok(moments)
    }

    /// E_k is Y_k less `level`, and less X_kᵀ·`guess`.
    fn sums<'y>(
        &self,
        (q, transposed): (&Dense, bool),
        measured: impl Fn(usize) -> View<'y> + Sync,
        guess: Option<&Dense>,
        level: &Dense,
    ) -> Result<Sums> {
        let (precision, elements) = (self.coupling.precision(), q.nrows());
        let (table, (driven, outputs)) = (Table::of(precision, q.as_ref()), level.shape());
        let guess = guess.map(|guess| Table::of(precision, guess.as_ref()));
        let zero = || Sums {
            gram: Table::zeros(precision, elements, elements),
            drive: Table::zeros(precision, elements, outputs),
            sum: Table::zeros(precision, elements, q.ncols()),
            values: Dense::zeros(driven, outputs),
            energies: vec![0.0; outputs],
        };
        let add = |sums: &mut Sums, index: usize| {
            let pack = &self.packs[index];
            let waves = self.solve(index, select_rows(pack, &table), transposed)?;
            add_outer(pack, &waves, &waves, &mut sums.gram);
            add_rows(pack, &waves, &mut sums.sum, 0);
            let guessed = (guess.as_ref()).map(|guess| cross(&waves, &select_rows(pack, guess)));
            let mut left = vec![Complex::ZERO; driven];
            for first in (0..outputs).step_by(OUTPUTS_AT_ONCE) {
                let width = OUTPUTS_AT_ONCE.min(outputs - first);
                let mut e = Waves::zeros(precision, driven, width);
                for (lane, &member) in pack.members.iter().enumerate() {
                    let y = measured(member);
                    for output in first..first + width {
                        let values = y.col(output).iter().zip(level.col_as_slice(output));
                        (left.iter_mut().zip(values))
                            .for_each(|(left, (y, level))| *left = y - level);
                        if let Some(guessed) = &guessed {
                            (left.iter_mut().zip(guessed.column(lane, output)))
                                .for_each(|(left, guessed)| *left -= guessed);
                        }
                        for (sum, value) in
                            sums.values.col_as_slice_mut(output).iter_mut().zip(&left)
                        {
                            *sum += value;
                            sums.energies[output] += value.norm_sqr();
                        }
                        e.set_column(lane, output - first, left.iter().copied());
                    }
                }
                add_rows(pack, &mix(&waves, &e), &mut sums.drive, first);
            }
            Ok(())
        };
        sum_over(self.packs.len(), zero, add, Sums::merge)
    }

    /// The mean over the configurations of conj(X_k − X̄)·(X_k − X̄)ᵀ.
    pub fn covariance(&self, q: &Dense, transposed: bool) -> Result<Dense> {
        let nothing = Dense::zeros(0, 0);
        let moments = self.moments(
            (q, transposed),
            &Constant::Centring,
            |_| nothing.as_ref(),
            None,
        )?;
        Ok(scaled(&moments.gram, 1.0 / self.count() as f64))
    }
}
