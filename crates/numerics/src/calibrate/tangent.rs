//! The residuals at one value of S, and the model's derivative there.
//!
//! With X = (I − Γ_SS)⁻¹·P_S and Z = [X; I], a symmetric change δS changes a record by Zᵀ·δS·Z.

use std::convert::Infallible;

use rayon::prelude::*;

use super::hessian::{Hessian, Term};
use super::records::Records;
use crate::lanes::{
    Factors, Pack, Table, Waves, add_lower_product, add_outer, cross, mix, sum_over,
};
use crate::linalg::{Dense, product};
use crate::model::Complex;

/// Records, packed into lanes.
pub struct Packed<'a> {
    pub data: &'a Records,
    packs: Vec<Pack>,
    width: usize,
}

/// A square matrix over each lane's ports, lane after lane.
type Squares = Vec<Complex>;

pub struct Tangent<'a> {
    packed: &'a Packed<'a>,
    waves: Vec<Waves>,
    /// Measured minus predicted, and zero where nothing was measured.
    residuals: Vec<Squares>,
    /// Each record's squared residual.
    pub errors: Vec<f64>,
}

impl<'a> Packed<'a> {
    pub fn new(data: &'a Records) -> Self {
        Self {
            data,
            packs: Pack::all(data.records.iter().map(|record| &record.control)),
            width: data.width(),
        }
    }

    /// The tangent at `s`, or `None` if a configuration is singular there.
    pub fn at(&'a self, s: &Dense) -> Option<Tangent<'a>> {
        let gamma = Table::of(s.submatrix(0, 0, self.data.elements, self.data.elements));
        let evaluate = |pack: &Pack| {
            let drive = self.gather(pack, s);
            let mut x = drive.clone();
            Factors::new(pack, &gamma, None).ok()?.solve(&mut x, false);
            let scattered = self.squares(pack, &cross(&drive, &x));
            let mut residuals = vec![Complex::ZERO; scattered.len()];
            self.for_measured(pack, |_, at, _, ports, measured| {
                residuals[at] = measured - s[ports] - scattered[at]
            });
            Some((x, residuals))
        };
        let (waves, residuals): (Vec<_>, Vec<_>) = self
            .packs
            .par_iter()
            .map(evaluate)
            .collect::<Option<Vec<_>>>()?
            .into_iter()
            .unzip();
        let errors = self.energies(&residuals);
        errors
            .iter()
            .all(|error| error.is_finite())
            .then_some(Tangent {
                packed: self,
                waves,
                residuals,
                errors,
            })
    }

    fn energies(&self, squares: &[Squares]) -> Vec<f64> {
        let mut energies = vec![0.0; self.data.records.len()];
        for (pack, squares) in self.packs.iter().zip(squares) {
            for (&member, square) in pack.members.iter().zip(squares.chunks(self.width.pow(2))) {
                energies[member] = square.iter().map(Complex::norm_sqr).sum();
            }
        }
        energies
    }

    /// The block of `s` between the elements that are on and each lane's ports.
    fn gather(&self, pack: &Pack, s: &Dense) -> Waves {
        let mut waves = Waves::zeros(pack.size, self.width);
        self.for_ports(pack, |lane, column, port| {
            let source = s.col_as_slice(port);
            waves.set_column(
                lane,
                column,
                pack.on(lane).iter().map(|&element| source[element]),
            );
        });
        waves
    }

    fn squares(&self, pack: &Pack, waves: &Waves) -> Squares {
        let mut squares = Vec::with_capacity(pack.members.len() * self.width.pow(2));
        for lane in 0..pack.members.len() {
            (0..self.width).for_each(|column| squares.extend(waves.column(lane, column)));
        }
        squares
    }

    /// Calls `visit(lane, column, index in S)` for each lane's ports.
    fn for_ports(&self, pack: &Pack, mut visit: impl FnMut(usize, usize, usize)) {
        for (lane, &member) in pack.members.iter().enumerate() {
            let ports = (0..self.width)
                .map_while(|column| self.data.port(&self.data.records[member], column));
            ports
                .enumerate()
                .for_each(|(column, port)| visit(lane, column, port));
        }
    }

    /// Calls `visit(member, place in the squares, its mirror, place in S, value)` for what was measured.
    #[inline]
    fn for_measured(
        &self,
        pack: &Pack,
        mut visit: impl FnMut(usize, usize, usize, (usize, usize), Complex),
    ) {
        let width = self.width;
        self.for_ports(pack, |lane, q, port_q| {
            let record = &self.data.records[pack.members[lane]];
            for p in 0..width {
                if let (Some(port_p), Some(value)) =
                    (self.data.port(record, p), self.data.measured(record, p, q))
                {
                    visit(
                        pack.members[lane],
                        (lane * width + q) * width + p,
                        (lane * width + p) * width + q,
                        (port_p, port_q),
                        value,
                    );
                }
            }
        });
    }
}

impl Tangent<'_> {
    /// Jᴴ·W·residual: the direction of steepest descent.
    pub fn descent(&self, weights: &[f64]) -> Dense {
        self.pull_back(weights, |index| self.residuals[index].clone())
    }

    /// Jᴴ·W·J·change
    pub fn curvature(&self, weights: &[f64], change: &Dense) -> Dense {
        let lower = self.lower_half(change);
        self.pull_back(weights, |index| self.push_forward(index, change, &lower))
    }

    /// Jᴴ·W·noise, for simulated noise that has unit variance before R is made symmetric.
    pub fn noise_descent(&self, weights: &[f64], seed: u64) -> Dense {
        self.pull_back(weights, |index| {
            let mut noise = vec![Complex::ZERO; self.residuals[index].len()];
            let draws = crate::linalg::gaussian(noise.len(), 1, (seed << 32) + index as u64);
            let pack = &self.packed.packs[index];
            self.packed.for_measured(pack, |_, at, mirror, _, _| {
                noise[at] = (draws[(at, 0)] + draws[(mirror, 0)]) / 2.0
            });
            noise
        })
    }

    /// The sum of |J·change|² at each pair of ports, laid out like S.
    pub fn change_energies(&self, change: &Dense) -> faer::Mat<f64> {
        let lower = self.lower_half(change);
        self.energies_by_ports(|index| self.push_forward(index, change, &lower))
    }

    /// The sum of |residual|² at each pair of ports, laid out like S.
    pub fn residual_energies(&self) -> faer::Mat<f64> {
        self.energies_by_ports(|index| self.residuals[index].clone())
    }

    /// Σ w·conj(Z)·Zᵀ. Its Kronecker square approximates Jᴴ·W·J.
    pub fn gram(&self, weights: &[f64]) -> Dense {
        let packed = self.packed;
        self.sum(Complex::conj, |(lower, ports), index| {
            let (pack, x) = (&packed.packs[index], &self.waves[index]);
            let mut weighted = Waves::zeros(pack.size, packed.width);
            packed.for_ports(pack, |lane, column, port| {
                let weight = weights[pack.members[lane]];
                weighted.set_column(
                    lane,
                    column,
                    x.column(lane, column).map(|wave| wave * weight),
                );
                let target = ports.col_as_slice_mut(port - packed.data.elements);
                pack.on(lane)
                    .iter()
                    .zip(x.column(lane, column))
                    .for_each(|(&element, wave)| target[element] += wave.conj() * weight);
                target[port] += weight;
            });
            add_outer(pack, x, &weighted, lower);
        })
    }

    /// Jᴴ·W·J written out.
    pub fn hessian(&self, weights: &[f64]) -> Hessian {
        let (packed, data) = (self.packed, self.packed.data);
        let mut hessian = Hessian::zeros(data.size());
        let packs: Vec<_> = packed.packs.iter().zip(&self.waves).collect();
        for packs in packs.chunks(32) {
            let mut terms = Vec::new();
            for (pack, x, lane) in packs
                .iter()
                .flat_map(|&(pack, x)| (0..pack.members.len()).map(move |lane| (pack, x, lane)))
            {
                let (record, on) = (&data.records[pack.members[lane]], pack.on(lane));
                let mut add_term = |columns: std::ops::Range<usize>, weight: f64| {
                    let mut z = Dense::zeros(on.len() + columns.len(), columns.len());
                    for (c, column) in columns.clone().enumerate() {
                        z.col_as_slice_mut(c)[..on.len()]
                            .iter_mut()
                            .zip(x.column(lane, column))
                            .for_each(|(entry, wave)| *entry = wave);
                        z[(on.len() + c, c)] = Complex::ONE;
                    }
                    let indices = on
                        .iter()
                        .copied()
                        .chain(columns.filter_map(|column| data.port(record, column)))
                        .collect();
                    terms.push(Term {
                        indices,
                        gram: product(z.conjugate(), z.transpose()),
                        weight,
                    });
                };
                // All pairs of ports, less the blocks that were not measured.
                let (weight, ports) =
                    (weights[pack.members[lane]], data.feeds + record.users.len());
                add_term(0..ports, weight);
                if record.h.is_some() {
                    add_term(data.feeds..ports, -weight);
                }
                if record.r.is_none() {
                    add_term(0..data.feeds, -weight);
                }
            }
            hessian.add(data.size(), &terms);
        }
        hessian
    }

    /// The lower triangle L of δΓ for which δΓ = L + Lᵀ.
    fn lower_half(&self, change: &Dense) -> Table {
        let elements = self.packed.data.elements;
        let mut lower = change.submatrix(0, 0, elements, elements).to_owned();
        (0..elements).for_each(|i| lower[(i, i)] /= 2.0);
        Table::of(lower.as_ref())
    }

    fn push_forward(&self, index: usize, change: &Dense, lower: &Table) -> Squares {
        let (packed, x) = (self.packed, &self.waves[index]);
        let pack = &packed.packs[index];
        let mut half = packed.gather(pack, change);
        add_lower_product(pack, lower, x, &mut half);
        let half = packed.squares(pack, &cross(x, &half));
        let mut whole = vec![Complex::ZERO; half.len()];
        packed.for_measured(pack, |_, at, mirror, ports, _| {
            whole[at] = change[ports] + half[at] + half[mirror]
        });
        whole
    }

    /// Σ w·conj(Z)·E·Zᴴ, for the symmetric E that `squares` gives for each pack.
    fn pull_back(&self, weights: &[f64], squares: impl Fn(usize) -> Squares + Sync) -> Dense {
        let packed = self.packed;
        let (elements, width) = (packed.data.elements, packed.width);
        self.sum(
            |entry| *entry,
            |(lower, ports), index| {
                let (pack, x) = (&packed.packs[index], &self.waves[index]);
                let mut squares = squares(index);
                packed.for_measured(pack, |member, at, _, (p, q), _| {
                    squares[at] *= weights[member];
                    ports[(p, q - elements)] += squares[at];
                });
                let mut errors = Waves::zeros(width, width);
                packed.for_ports(pack, |lane, column, _| {
                    errors.set_column(
                        lane,
                        column,
                        squares[(lane * width + column) * width..][..width]
                            .iter()
                            .copied(),
                    );
                });
                let mixed = mix(x, &errors);
                packed.for_ports(pack, |lane, column, port| {
                    let target = ports.col_as_slice_mut(port - elements);
                    pack.on(lane)
                        .iter()
                        .zip(mixed.column(lane, column))
                        .for_each(|(&element, value)| target[element] += value);
                });
                add_outer(pack, x, &mixed, lower);
            },
        )
    }

    /// A matrix like S, from sums into the lower triangle of Γ and into the ports' columns.
    fn sum(
        &self,
        mirror: impl Fn(&Complex) -> Complex,
        add: impl Fn(&mut (Table, Dense), usize) + Sync,
    ) -> Dense {
        let (elements, size) = (self.packed.data.elements, self.packed.data.size());
        let Ok((lower, ports)) = sum_over::<_, Infallible>(
            self.waves.len(),
            || (Table::zeros(elements), Dense::zeros(size, size - elements)),
            |sums, index| {
                add(sums, index);
                Ok(())
            },
            |total, part| {
                total.0.add(&part.0);
                total.1 += part.1;
            },
        );
        let gamma = lower.mirrored(|entry| mirror(&entry));
        Dense::from_fn(size, size, |i, j| {
            match (i.checked_sub(elements), j.checked_sub(elements)) {
                (None, None) => gamma[(i, j)],
                (_, Some(column)) => ports[(i, column)],
                (Some(column), None) => mirror(&ports[(j, column)]),
            }
        })
    }

    fn energies_by_ports(&self, squares: impl Fn(usize) -> Squares) -> faer::Mat<f64> {
        let size = self.packed.data.size();
        let mut energies = faer::Mat::zeros(size, size);
        for (index, pack) in self.packed.packs.iter().enumerate() {
            let squares = squares(index);
            self.packed.for_measured(pack, |_, at, _, ports, _| {
                energies[ports] += squares[at].norm_sqr()
            });
        }
        energies
    }
}
