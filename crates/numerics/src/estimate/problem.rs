//! The two linear halves of H_k − H0 = A·Ω_k·B, as normal equations.

use super::groups::{Group, slice};
use super::method::{Method, Shape};
use crate::Result;
use crate::lanes::Precision;
use crate::linalg::{Cholesky, Dense, energy, product};
use crate::omega::{Constant, Moments, Omegas};

/// Values for each unknown.
const AMPLE_RATIO: usize = 3;

/// How H0 enters.
#[derive(Clone)]
pub enum Direct {
    /// It is unknown. Centring H and Ω over the configurations eliminates it exactly.
    Free,
    /// It is known. With α ≠ 0 every Ω has this constant added.
    Known(Option<Dense>),
}

pub struct Problem {
    pub method: Method,
    pub shape: Shape,
    pub direct: Direct,
    pub groups: Vec<Group>,
}

/// Aᵀ of one group, or B: M rows either way.
#[derive(Clone)]
pub struct Factor {
    pub mean: Dense,
    /// A root of the summed covariance of its columns, when uncertainty is carried along.
    pub covariance_root: Option<Dense>,
}

impl Factor {
    pub fn exact(mean: Dense) -> Self {
        Self {
            mean,
            covariance_root: None,
        }
    }

    /// Columns whose Gram matrix is the factor's second moment.
    fn columns(&self) -> Dense {
        match &self.covariance_root {
            Some(root) => faer::concat![[self.mean, root]],
            None => self.mean.clone(),
        }
    }
}

impl Problem {
    /// The number of measured values.
    pub fn values(&self) -> usize {
        self.groups
            .iter()
            .map(|group| group.users.len() * group.y.ncols())
            .sum()
    }

    pub fn unknowns(&self) -> usize {
        self.method.unknowns(self.shape)
    }

    pub fn energy(&self) -> f64 {
        self.groups.iter().map(|group| group.energy).sum()
    }

    /// The problem for B with no more rows than it needs, if that is fewer.
    pub fn compressed(&self) -> Result<Option<Self>> {
        if !self.groups.iter().any(Group::is_tall) {
            return Ok(None);
        }
        self.with_each_group(Group::compressed).map(Some)
    }

    /// The problem in which to look for a start: see [`Group::balanced`].
    pub fn balanced(&self) -> Result<Self> {
        self.with_each_group(Group::balanced)
    }

    fn with_each_group(&self, change: impl Fn(&Group) -> Result<Group>) -> Result<Self> {
        let groups = self.groups.iter().map(change);
        Ok(Self {
            groups: groups.collect::<Result<_>>()?,
            direct: self.direct.clone(),
            ..*self
        })
    }

    /// The cheapest precision for sums over this factor. With few values the normal equations are
    /// too near singular for single precision.
    pub fn rough_precision(&self, factor: &Dense) -> Precision {
        let (shape, coupling) = (self.shape, &self.groups[0].omegas.coupling);
        let is_ample = |group: &Group| {
            group.y.ncols() >= AMPLE_RATIO * self.method.unknowns_per_user(shape)
                && group.users.len() <= shape.elements
                && group.rough_precision() == Precision::Single
        };
        match self.is_ample() && self.groups.iter().all(is_ample) {
            true => coupling.rough_precision(energy(factor) / shape.elements as f64),
            false => Precision::Double,
        }
    }

    /// Whether there are so many values for each unknown that descents are steady.
    pub fn is_ample(&self) -> bool {
        self.values() >= AMPLE_RATIO * self.unknowns()
    }

    /// What is added to every Ω_k·Q, or Ω_kᵀ·Q.
    pub fn constant(&self, q: &Dense, transposed: bool) -> Constant {
        let shift = |core: &Dense| match transposed {
            true => product(core.transpose(), q.as_ref()),
            false => product(core.as_ref(), q.as_ref()),
        };
        match &self.direct {
            Direct::Free => Constant::Centring,
            Direct::Known(core) => Constant::Known(core.as_ref().map(shift)),
        }
    }

    /// The normal equations of a group's Aᵀ.
    pub fn for_a(&self, group: &Group, b: &Factor, sums: Summing) -> Result<Moments> {
        let (q, feeds) = (b.columns(), self.shape.feeds);
        let measured = |k| slice(&group.y, feeds, k).transpose();
        let constant = self.constant(&q, false);
        (sums.omegas(group)).moments((&q, false), &constant, measured, sums.guess())
    }

    /// The normal equations of B, given each group's Aᵀ.
    pub fn for_b(&self, a: &[Factor], sums: Summing) -> Result<Moments> {
        let (elements, feeds) = (self.shape.elements, self.shape.feeds);
        let mut total = Moments {
            gram: Dense::zeros(elements, elements),
            drive: Dense::zeros(elements, feeds),
            sum: Dense::new(),
            energies: vec![0.0; feeds],
        };
        for (group, a) in self.groups.iter().zip(a) {
            let mut q = a.columns();
            let mut condensed = None;
            if a.mean.ncols() > elements {
                let root = condense(&q)?;
                condensed = Some(product(
                    root.forward(a.mean.clone()).conjugate(),
                    group.y.as_ref(),
                ));
                q = root.lower().clone();
            }
            let (y, constant) = (
                condensed.as_ref().unwrap_or(&group.y),
                self.constant(&q, true),
            );
            let measured = |k| slice(y, feeds, k);
            let moments =
                (sums.omegas(group)).moments((&q, true), &constant, measured, sums.guess())?;
            // No B explains what condensing has dropped.
            let dropped = condensed.map_or(0.0, |y| (group.energy - energy(&y)) / feeds as f64);
            total.gram += moments.gram;
            total.drive += moments.drive;
            (total.energies.iter_mut().zip(moments.energies))
                .for_each(|(total, energy)| *total += energy + dropped);
        }
        Ok(total)
    }
}

/// How normal equations are summed.
#[derive(Clone, Copy)]
pub enum Summing<'a> {
    Double,
    /// In single precision where that holds the data. Their residual is right to about −60 dB.
    Rough,
    /// The same, but their residual is right near this solution.
    RoughNear(&'a Dense),
}

impl<'a> Summing<'a> {
    pub fn new(precision: Precision, near: Option<&'a Dense>) -> Self {
        match precision {
            Precision::Single => near.map_or(Self::Rough, Self::RoughNear),
            Precision::Double => Self::Double,
        }
    }

    pub fn omegas(self, group: &Group) -> &Omegas {
        match self {
            Self::Double => &group.omegas,
            _ => group.rough_omegas(),
        }
    }

    fn guess(self) -> Option<&'a Dense> {
        match self {
            Self::RoughNear(solution) => Some(solution),
            _ => None,
        }
    }
}

/// M columns with the same second moment as `q`: however many users there are, they span no more.
pub fn condense(q: &Dense) -> Result<Cholesky> {
    Cholesky::of_second_moment(q, 0.0)
}

/// The squared residual that `solution` leaves.
pub fn cost(moments: &Moments, solution: &Dense) -> f64 {
    moments.costs(solution).iter().sum::<f64>().max(0.0)
}
