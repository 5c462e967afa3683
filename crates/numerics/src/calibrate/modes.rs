//! The few modes that carry most of a dense coupling, as in a cavity with few resonances.
//!
//! Such a Γ is U·C·Uᵀ with few columns in U, but for its diagonal, which is gauge or the elements'
//! own. Any change that moves those columns is left free, and the prior is on what remains.

use crate::Result;
use crate::linalg::{Cholesky, Dense, View, add_product, energy, product, scaled};
use crate::model::Complex;

/// The strongest mode of a random matrix has four times the mean energy. One that has this many
/// times the mean of the weaker ones is no chance.
const STANDS_OUT: f64 = 6.0;
/// With more modes than this share of the elements, too little remains to be spared.
const MOST_SHARE: f64 = 0.35;
/// The diagonal and the modes are found from each other in turn. Each round gains about 20 dB.
const ROUNDS: usize = 4;

/// All modes of a Γ, the weakest first.
struct Spectrum {
    energies: Vec<f64>,
    modes: Dense,
}

impl Spectrum {
    fn of(gamma: &Dense) -> Result<Self> {
        let eigen = (product(gamma.as_ref(), gamma.adjoint())
            .self_adjoint_eigen(faer::Side::Lower))
        .map_err(|_| super::descent::overflow())?;
        Ok(Self {
            energies: (0..gamma.nrows())
                .map(|at| eigen.S()[at].re.max(0.0))
                .collect(),
            modes: eigen.U().to_owned(),
        })
    }

    /// Without the diagonal.
    fn of_couplings(gamma: View) -> Result<Self> {
        let mut couplings = gamma.to_owned();
        couplings.diagonal_mut().fill(Complex::ZERO);
        Self::of(&couplings)
    }

    fn most_modes(&self) -> usize {
        (MOST_SHARE * self.energies.len() as f64) as usize
    }

    /// The energy beside the `count` strongest modes.
    fn left_by(&self, count: usize) -> f64 {
        self.energies[..self.energies.len() - count].iter().sum()
    }
}

#[derive(Clone, Debug)]
pub struct Modes {
    /// −U·Uᴴ is `minus · plus`.
    minus: Dense,
    plus: Dense,
    /// Gives the diagonal that leaves the least remainder.
    completion: Cholesky,
}

impl Modes {
    /// Those of a symmetric Γ. There may be none. `least_energy` is what the weakest must have,
    /// given their count and the energy that they leave.
    pub fn of(gamma: View, least_energy: impl Fn(usize, f64) -> f64) -> Result<Self> {
        let mut modes = Self::strongest(&Spectrum::of_couplings(gamma)?, &least_energy)?;
        let mut completed = gamma.to_owned();
        for _ in 1..ROUNDS * usize::from(modes.count() > 0) {
            modes.complete(&mut completed);
            modes = Self::strongest(&Spectrum::of(&completed)?, &least_energy)?;
        }
        Ok(modes)
    }

    fn strongest(spectrum: &Spectrum, least_energy: &impl Fn(usize, f64) -> f64) -> Result<Self> {
        let elements = spectrum.energies.len();
        let is_seen = |&count: &usize| {
            let (weakest, left) = (spectrum.energies[elements - count], spectrum.left_by(count));
            weakest > STANDS_OUT * left / (elements - count) as f64
                && weakest > least_energy(count, left)
        };
        let count = (1..=spectrum.most_modes()).rev().find(is_seen).unwrap_or(0);
        Self::counted(spectrum, count)
    }

    /// The share of the energy of a symmetric Γ that remains beside as many modes as it may have.
    pub fn least_remaining_share(gamma: View) -> Result<f64> {
        let spectrum = Spectrum::of_couplings(gamma)?;
        let remainder = Self::counted(&spectrum, spectrum.most_modes())?.remainder(gamma);
        Ok(energy(&remainder) / spectrum.left_by(0))
    }

    fn counted(spectrum: &Spectrum, count: usize) -> Result<Self> {
        let elements = spectrum.energies.len();
        let columns = spectrum.modes.subcols(elements - count, count).to_owned();
        let (minus, plus) = (scaled(&columns, -1.0), columns.adjoint().to_owned());
        let inside = product(minus.as_ref(), plus.as_ref());
        let square = |i, j| (f64::from(i == j) + inside[(i, j)]).powi(2);
        Ok(Self {
            completion: Cholesky::new(Dense::from_fn(elements, elements, square), 1e-9)?,
            minus,
            plus,
        })
    }

    pub fn count(&self) -> usize {
        self.plus.nrows()
    }

    /// The orthogonal projection onto what neither a move of the modes nor a diagonal can give.
    pub fn remainder(&self, matrix: View) -> Dense {
        let mut completed = matrix.to_owned();
        self.complete(&mut completed);
        self.outside(completed)
    }

    fn complete(&self, matrix: &mut Dense) {
        let outside = self.outside(matrix.clone());
        let excess = Dense::from_fn(matrix.nrows(), 1, |m, _| outside[(m, m)]);
        for (m, change) in self
            .completion
            .solve(excess)
            .col_as_slice(0)
            .iter()
            .enumerate()
        {
            matrix[(m, m)] -= change;
        }
    }

    /// Q·matrix·Qᵀ, with Q = I − U·Uᴴ.
    fn outside(&self, mut matrix: Dense) -> Dense {
        let of_rows = product(self.plus.as_ref(), matrix.as_ref());
        add_product(matrix.as_mut(), self.minus.as_ref(), of_rows.as_ref());
        let of_columns = product(matrix.as_ref(), self.plus.transpose());
        add_product(matrix.as_mut(), of_columns.as_ref(), self.minus.transpose());
        matrix
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{gaussian, inner};

    #[test]
    fn nothing_remains_of_few_modes_with_any_diagonal_or_of_a_move_of_them() {
        let [columns, moved, other] =
            [(5, 1), (5, 2), (40, 3)].map(|(width, seed)| gaussian(40, width, seed));
        let mut gamma = &columns * columns.transpose();
        (0..40).for_each(|m| gamma[(m, m)] = other[(m, 0)] * 30.0);
        let modes = Modes::of(gamma.as_ref(), |_, _| 1e-3).unwrap();
        assert_eq!(modes.count(), 5);
        for matrix in [
            gamma,
            &moved * columns.transpose() + &columns * moved.transpose(),
        ] {
            assert!(energy(&modes.remainder(matrix.as_ref())) < 1e-6 * energy(&matrix));
        }
        let remainder = modes.remainder(other.as_ref());
        assert!((inner(&remainder, &other) / energy(&remainder) - 1.0).abs() < 1e-6);
    }
}
