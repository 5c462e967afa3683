//! A way out of false minima on antennas whose elements couple to their neighbours only.
//!
//! The phase that each element trades between A and B can jump by half a turn between two
//! neighbours, or wind by a whole turn around a loop. No small step undoes either, and the
//! residual is small. But the part of it that follows both neighbours' states together shows
//! their phase error, and a spanning tree of such links gives every element's.

use std::f64::consts::TAU;

use super::groups::slice;
use super::problem::{Factor, Problem, Summing};
use crate::Result;
use crate::linalg::{Cholesky, Dense, product};
use crate::model::{Complex, Control, Matrix};

/// Coupling counts as local if its tree holds this share of its energy. A chaotic cavity's holds a tenth.
const LOCAL_SHARE: f64 = 0.25;
const PHASES: usize = 72;

/// The strongest spanning tree of a local Γ.
pub struct Tree<'a> {
    gamma: &'a Matrix,
    /// Each element but the first with its parent, parents first.
    links: Vec<(usize, usize)>,
}

impl<'a> Tree<'a> {
    /// By Prim's algorithm. `None` unless the coupling is local.
    pub fn of(gamma: &'a Matrix) -> Option<Self> {
        let strength = |(i, j): (usize, usize)| gamma[(i, j)].norm_sqr() + gamma[(j, i)].norm_sqr();
        // Each element outside the tree, with its strongest partner inside.
        let mut outside: Vec<(usize, usize)> =
            (1..gamma.rows()).map(|element| (element, 0)).collect();
        let mut links = Vec::new();
        while let Some(at) = (0..outside.len())
            .max_by(|&a, &b| strength(outside[a]).total_cmp(&strength(outside[b])))
        {
            let (joined, parent) = outside.swap_remove(at);
            links.push((joined, parent));
            for link in outside
                .iter_mut()
                .filter(|link| strength((link.0, joined)) > strength(**link))
            {
                link.1 = joined;
            }
        }
        let total: f64 = (0..gamma.rows())
            .flat_map(|i| (0..i).map(move |j| strength((i, j))))
            .sum();
        (links.iter().copied().map(strength).sum::<f64>() >= LOCAL_SHARE * total)
            .then_some(Self { gamma, links })
    }

    /// B with each row turned by the phase error that the residual shows.
    pub fn unwound(&self, problem: &Problem, b: &Dense) -> Result<Dense> {
        let feeds = b.ncols();
        let turn = |step: usize| Complex::cis(TAU * step as f64 / PHASES as f64);
        let mut misfits = vec![[0.0; PHASES]; self.links.len()];
        for group in &problem.groups {
            let moments = problem.for_a(group, &Factor::exact(b.clone()), Summing::Double)?;
            let a = Cholesky::new(moments.gram, 0.0)?.solve(moments.drive);
            // These lack a constant, which the zero-mean contrast below does not see.
            let residuals =
                &group.y - product(a.transpose(), group.omegas.apply_all(b, false)?.as_ref());
            let controls = &group.omegas.controls;
            let centred = |values: Vec<Complex>| {
                let mean = values.iter().sum::<Complex>() / values.len() as f64;
                values.into_iter().map(move |value| value - mean)
            };
            let state = |element: usize| {
                let load =
                    |control: &Control| group.omegas.coupling.load(element, control.state(element));
                centred(controls.iter().map(load).collect())
            };
            for (&(i, j), misfits) in self.links.iter().zip(&mut misfits) {
                let (mut interaction, mut weight) = (Dense::zeros(a.ncols(), feeds), 0.0);
                for (k, contrast) in
                    centred(state(i).zip(state(j)).map(|(i, j)| i * j).collect()).enumerate()
                {
                    interaction += slice(&residuals, feeds, k) * faer::Scale(contrast.conj());
                    weight += contrast.norm_sqr();
                }
                // To first order the link adds Γ_ij·a_i·b_jᵀ + Γ_ji·a_j·b_iᵀ, and a phase error turns them opposite ways.
                let path = |to: usize, from: usize| {
                    a.row(to).transpose()
                        * b.row(from)
                        * faer::Scale(self.gamma[(to, from)] * weight)
                };
                let (forth, back) = (path(i, j), path(j, i));
                for (step, misfit) in misfits.iter_mut().enumerate() {
                    let change = &forth * faer::Scale(turn(step) - 1.0)
                        + &back * faer::Scale(turn(step).conj() - 1.0);
                    *misfit +=
                        (&interaction - change).squared_norm_l2() / weight.max(f64::MIN_POSITIVE);
                }
            }
        }
        let mut errors = vec![Complex::ONE; b.nrows()];
        for (&(element, parent), misfits) in self.links.iter().zip(&misfits) {
            let step = (0..PHASES)
                .min_by(|&a, &b| misfits[a].total_cmp(&misfits[b]))
                .unwrap_or(0);
            errors[element] = errors[parent] * turn(step);
        }
        Ok(Dense::from_fn(b.nrows(), feeds, |m, f| {
            b[(m, f)] / errors[m]
        }))
    }
}
