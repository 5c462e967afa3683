//! From a free Γ to a symmetric one.
//!
//! Without reflections, nothing but reciprocity tells the scale that an element trades between A
//! and B. A descent with a symmetric Γ would have to guess those M scales at its start. With a free
//! Γ they are gauge, and Γ_ij / Γ_ji then shows each of them M times over.

use super::descent::overflow;
use super::network::Network;
use super::packed::Packed;
use super::records::{Records, Side};
use crate::Result;
use crate::lanes::Precision;
use crate::linalg::Dense;
use crate::model::Complex;

const BALANCING_ROUNDS: usize = 30;

/// The symmetric network nearest to one that was fitted to `free`, which has no reflections.
pub fn symmetric(free: &Records, network: &Network) -> Result<Network> {
    let (elements, s, packed) = (
        free.elements,
        &network.s,
        Packed::new(free, Precision::Double),
    );
    let tangent = packed.at(network).ok_or_else(overflow)?;
    let [incoming, outgoing] = [Side::Sources, Side::Receivers].map(|side| {
        let gram = tangent.gram(side, &vec![1.0; free.records.len()]);
        (0..elements)
            .map(|m| gram[(m, m)].re + f64::MIN_POSITIVE.sqrt())
            .collect::<Vec<f64>>()
    });
    let precision = |i: usize, j: usize| outgoing[i] * incoming[j];
    let weight =
        |i: usize, j: usize| f64::from(i != j) * (precision(i, j) * precision(j, i)).sqrt();
    let mut scales = scales(s, elements, weight).ok_or_else(overflow)?;
    // The scale that all have in common is gauge. The solver likes both sides equally strong.
    let energies = |of: &[f64], power: i32| -> f64 {
        (of.iter().zip(&scales))
            .map(|(energy, scale)| energy * scale.norm().powi(power))
            .sum()
    };
    let common = (energies(&incoming, -2) / energies(&outgoing, 2)).powf(0.25);
    scales.iter_mut().for_each(|scale| *scale *= common);
    scales.resize(free.size(), Complex::ONE);

    let moved = |i: usize, j: usize| s[(i, j)] * scales[j] / scales[i];
    let known = |i: usize, j: usize| precision(i, j) * (scales[i] / scales[j]).norm_sqr();
    let entry = |i: usize, j: usize| match (i < elements, j < elements) {
        (true, true) => {
            (moved(i, j) * known(i, j) + moved(j, i) * known(j, i)) / (known(i, j) + known(j, i))
        }
        (false, true) if i < elements + free.feeds => moved(j, i),
        _ => moved(i, j),
    };
    Ok(Network {
        s: Dense::from_fn(free.size(), free.size(), |i, j| entry(i.max(j), i.min(j))),
        loads: network.loads.clone(),
    })
}

/// The e for which Γ_ij·e_j / e_i is most nearly symmetric.
fn scales(
    s: &Dense,
    elements: usize,
    weight: impl Fn(usize, usize) -> f64,
) -> Option<Vec<Complex>> {
    // Each entry has the phase of (e_i / e_j)², so the leading eigenvector has that of e².
    let votes = Dense::from_fn(elements, elements, |i, j| {
        s[(i, j)] * s[(j, i)].conj() * weight(i, j)
    });
    let degree = |i: usize| votes.col(i).iter().map(|vote| vote.norm()).sum::<f64>();
    let roots: Vec<f64> = (0..elements)
        .map(|i| degree(i).sqrt().max(1e-150))
        .collect();
    let normalised = Dense::from_fn(elements, elements, |i, j| {
        votes[(i, j)] / roots[i] / roots[j]
    });
    let eigen = normalised.self_adjoint_eigen(faer::Side::Lower).ok()?;
    let mut squares = vec![1.0; elements];
    for element in (0..elements).cycle().take(BALANCING_ROUNDS * elements) {
        let (mut row, mut column) = (0.0, 0.0);
        for (other, square) in squares.iter().enumerate() {
            row += weight(element, other) * s[(element, other)].norm_sqr() * square;
            column += weight(element, other) * s[(other, element)].norm_sqr() / square;
        }
        if (row / column).is_normal() {
            squares[element] = (row / column).sqrt();
        }
    }
    let phase = |element: usize| eigen.U()[(element, elements - 1)].arg() / 2.0;
    Some(
        (0..elements)
            .map(|m| Complex::from_polar(squares[m].sqrt(), phase(m)))
            .collect(),
    )
}
