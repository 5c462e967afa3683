//! Conversion of impedance, admittance and hybrid parameters to S-parameters.

use dmalab_numerics::model::{Complex, Matrix};

use crate::Result;
use crate::error::require;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Parameter {
    S,
    Y,
    Z,
    G,
    H,
}

impl Parameter {
    /// Whether the matrix takes this port's current and gives its voltage, or the reverse.
    fn takes_current(self, port: usize) -> bool {
        matches!((self, port), (Self::Z, _) | (Self::H, 0) | (Self::G, 1))
    }

    /// Gives units to the values of version 1, which are divided by the reference resistance.
    pub fn denormalised(self, matrix: &Matrix, reference_ohm: &[Complex]) -> Matrix {
        let scales: Vec<Complex> = (reference_ohm.iter().enumerate())
            .map(|(port, z0)| {
                if self.takes_current(port) {
                    z0.sqrt()
                } else {
                    z0.sqrt().inv()
                }
            })
            .collect();
        Matrix::from_fn(matrix.rows(), matrix.rows(), |i, j| {
            scales[i] * matrix[(i, j)] * scales[j]
        })
    }

    /// S for the power waves a = (V + Z₀·I) / 2√R₀ and b = (V − Z₀*·I) / 2√R₀.
    pub fn scattering(self, matrix: &Matrix, z0_ohm: &[Complex]) -> Result<Matrix> {
        let ports = matrix.rows();
        require!(
            ports == 2 || matches!(self, Self::Y | Self::Z),
            "{self:?}-parameters exist only for 2 ports, and the file has {ports}"
        );
        require!(
            z0_ohm.iter().all(|z0| z0.re > 0.0),
            "a reference resistance is not positive: correct it, or save S-parameters"
        );
        // Each row holds the waves at all ports for one unit input, so incident·Sᵀ = outgoing.
        let waves = |weight: fn(Complex) -> Complex| {
            Matrix::from_fn(ports, ports, |input, port| {
                let (given, result) = (
                    Complex::from(f64::from(input == port)),
                    matrix[(port, input)],
                );
                let (voltage, current) = if self.takes_current(port) {
                    (result, given)
                } else {
                    (given, result)
                };
                (voltage + weight(z0_ohm[port]) * current) / z0_ohm[port].re.sqrt()
            })
        };
        Ok(solve(waves(|z0| z0), waves(|z0| -z0.conj()))?.transpose())
    }
}

/// X in left·X = right, by Gauss-Jordan elimination with partial pivoting.
fn solve(mut left: Matrix, mut right: Matrix) -> Result<Matrix> {
    let size = left.rows();
    for step in 0..size {
        let weight = |row: &usize| left[(*row, step)].norm_sqr();
        let best = (step..size)
            .max_by(|a, b| weight(a).total_cmp(&weight(b)))
            .unwrap_or(step);
        let pivot = left[(best, step)];
        require!(
            pivot != Complex::ZERO,
            "this network has no S-parameters at its reference impedance: check the option line"
        );
        for matrix in [&mut left, &mut right] {
            for column in 0..size {
                matrix
                    .values_mut()
                    .swap(step * size + column, best * size + column);
                matrix[(step, column)] /= pivot;
            }
        }
        for row in (0..size).filter(|&row| row != step) {
            let factor = left[(row, step)];
            for matrix in [&mut left, &mut right] {
                for column in 0..size {
                    let part = factor * matrix[(step, column)];
                    matrix[(row, column)] -= part;
                }
            }
        }
    }
    Ok(right)
}
