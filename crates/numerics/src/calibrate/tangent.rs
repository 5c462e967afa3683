//! The residuals at one value of the unknowns, and the model's derivative there.
//!
//! With X = Ω·P, Y = Ωᵀ·Qᵀ, and Z each of them with I below, a change δS changes a record by
//! Z_Yᵀ·δS·Z_X. A change of a load λ acts as δλ/λ² on the diagonal of Γ. Where S is symmetric, Y is
//! X, and one side's work serves both.

use std::borrow::Cow;
use std::convert::Infallible;

use rayon::prelude::*;

use super::hessian::{Hessian, Term};
use super::network::Network;
use super::packed::{Blocks, Packed};
use super::records::Side;
use crate::lanes::{
    Pack, Table, Waves, add_entries, add_lower_product, add_outer, add_outer_by_state, cross, mix,
    select_entries, sum_over,
};
use crate::linalg::{Dense, product};
use crate::model::Complex;
use crate::omega::Coupling;

pub struct Tangent<'a> {
    packed: &'a Packed<'a>,
    /// For each pack X, and then Y unless that is X.
    waves: Vec<Vec<Waves>>,
    /// 1/λ² for each load that is fitted.
    slopes: Dense,
    /// Measured minus predicted, and zero where nothing was measured.
    residuals: Vec<Blocks>,
    /// Each record's squared residual.
    pub errors: Vec<f64>,
}

/// What a change does to the measured values, pack by pack.
pub struct Response(Vec<Blocks>);

/// A change, prepared for one side.
struct Push<'a> {
    /// With that side's ports as its columns.
    s: Cow<'a, Dense>,
    /// Its block between the elements and those ports.
    ports: Table,
    /// Its lower triangle over the elements, with half the diagonal.
    lower: Table,
    /// Half of what the loads add to that diagonal, by element and state.
    diagonal: Dense,
}

/// One side's sums, in the columns of that side's ports.
struct Sums {
    /// A triangle over the elements.
    lower: Table,
    ports: Table,
    /// Among the ports.
    direct: Dense,
}

fn oriented(s: &Dense, side: Side) -> Cow<'_, Dense> {
    match side {
        Side::Sources => Cow::Borrowed(s),
        Side::Receivers => Cow::Owned(s.transpose().to_owned()),
    }
}

impl<'a> Packed<'a> {
    /// Each record's squared residual at `network`. All are infinite if one is singular there.
    pub fn errors_at(&self, network: &Network) -> Vec<f64> {
        let singular = || vec![f64::INFINITY; self.data.records.len()];
        self.at(network).map_or_else(singular, |at| at.errors)
    }

    /// The tangent at `network`, or `None` if a configuration is singular there.
    pub fn at(&'a self, network: &Network) -> Option<Tangent<'a>> {
        let loads = network.own_loads().map(Dense::as_ref);
        let coupling = Coupling::new(&network.gamma(), loads, self.precision);
        let sides = self.data.sides();
        let tables: Vec<_> = (sides.iter())
            .map(|&side| self.port_table(&oriented(&network.s, side)))
            .collect();
        let evaluate = |(index, pack): (usize, &Pack)| {
            let factors = coupling.factors(pack).ok()?;
            let (mut waves, mut drive) = (Vec::new(), None);
            for (&side, table) in sides.iter().zip(&tables) {
                let mut solved = drive
                    .insert(select_entries(pack, self.ports(index, side), table))
                    .clone();
                factors.solve(&mut solved, side == Side::Receivers);
                waves.push(solved);
            }
            let scattered = self.blocks(pack, &cross(&drive?, &waves[0]));
            let mut residuals = self.measured[index].clone();
            self.for_measured(pack, |entry| {
                residuals[entry.at] -= network.s[entry.ports] + scattered[entry.at]
            });
            Some((waves, residuals))
        };
        let evaluated: Option<Vec<_>> = self.packs.par_iter().enumerate().map(evaluate).collect();
        let (waves, residuals): (Vec<_>, Vec<_>) = evaluated?.into_iter().unzip();
        let errors = self.energies(&residuals);
        let slope = |m, state| coupling.load(m, state as u8).powi(-2);
        errors
            .iter()
            .all(|error| error.is_finite())
            .then(|| Tangent {
                packed: self,
                waves,
                slopes: Dense::from_fn(network.loads.nrows(), network.loads.ncols(), slope),
                residuals,
                errors,
            })
    }
}

impl Tangent<'_> {
    fn waves(&self, index: usize, side: Side) -> &Waves {
        let both = &self.waves[index];
        both.get(side as usize).unwrap_or(&both[0])
    }

    /// Jᴴ·W·residual: the direction of steepest descent.
    pub fn descent(&self, weights: &[f64]) -> Network {
        self.pull_back(weights, |index| self.residuals[index].clone())
    }

    /// J·change
    pub fn response(&self, change: &Network) -> Response {
        let (pushes, packs) = (self.pushes(change), (0..self.waves.len()).into_par_iter());
        Response(
            packs
                .map(|index| self.push_forward(index, &pushes))
                .collect(),
        )
    }

    /// Each record's sum of squares.
    pub fn energies(&self, response: &Response) -> Vec<f64> {
        self.packed.energies(&response.0)
    }

    /// Jᴴ·W·response
    pub fn pull(&self, weights: &[f64], response: &Response) -> Network {
        self.pull_back(weights, |index| response.0[index].clone())
    }

    /// Jᴴ·W·noise, for simulated noise that has unit variance before anything is made symmetric.
    pub fn noise_descent(&self, weights: &[f64], seed: u64) -> Network {
        self.pull_back(weights, |index| {
            let mut noise = vec![Complex::ZERO; self.residuals[index].len()];
            let draws = crate::linalg::gaussian(noise.len(), 1, (seed << 32) + index as u64);
            self.packed
                .for_measured(&self.packed.packs[index], |entry| {
                    let mirror = if self.packed.data.symmetric {
                        entry.mirror
                    } else {
                        entry.at
                    };
                    noise[entry.at] = (draws[(entry.at, 0)] + draws[(mirror, 0)]) / 2.0
                });
            noise
        })
    }

    /// The sum of |J·change|² at each pair of ports, laid out like S.
    pub fn change_energies(&self, change: &Network) -> faer::Mat<f64> {
        let response = self.response(change);
        self.energies_by_ports(&response.0)
    }

    /// The sum of |residual|² at each pair of ports, laid out like S.
    pub fn residual_energies(&self) -> faer::Mat<f64> {
        self.energies_by_ports(&self.residuals)
    }

    /// Σ w·conj(Z)·Zᵀ of one side. The Kronecker product of both sides' approximates Jᴴ·W·J.
    pub fn gram(&self, side: Side, weights: &[f64]) -> Dense {
        let (packed, elements) = (self.packed, self.packed.data.elements);
        let (sums, _) = self.sum(1, |sums, _, index| {
            let (sums, pack, x) = (&mut sums[0], &packed.packs[index], self.waves(index, side));
            let weighted = x.scaled(pack.members.iter().map(|&member| weights[member]));
            packed.for_ports(pack, side, |lane, _, port| {
                sums.direct[(port - elements, port - elements)] += weights[pack.members[lane]];
            });
            add_entries(pack, packed.ports(index, side), &weighted, &mut sums.ports);
            add_outer(pack, &weighted, x, &mut sums.lower);
        });
        self.assemble(
            &sums[0],
            &sums[0],
            |entry| entry.conj(),
            |entry| entry.conj(),
        )
    }

    /// What the users' waves add to the diagonal of the [`Self::gram`] of a symmetric S.
    pub fn user_energies(&self, weights: &[f64]) -> Vec<f64> {
        let (packed, data) = (self.packed, self.packed.data);
        let mut energies = vec![0.0; data.elements];
        for (pack, waves) in packed.packs.iter().zip(&self.waves) {
            packed.for_ports(pack, Side::Sources, |lane, column, port| {
                let weight = weights[pack.members[lane]];
                if port >= data.elements + data.feeds {
                    (pack.on(lane).iter().zip(waves[0].column(lane, column)))
                        .for_each(|(&element, wave)| energies[element] += weight * wave.norm_sqr());
                }
            });
        }
        energies
    }

    /// The diagonal of Jᴴ·W·J in the loads.
    pub fn load_curvatures(&self, weights: &[f64]) -> faer::Mat<f64> {
        let (packed, data) = (self.packed, self.packed.data);
        let mut curvatures = faer::Mat::zeros(self.slopes.nrows(), self.slopes.ncols());
        for (index, pack) in packed.packs.iter().enumerate().filter(|_| data.states > 2) {
            for (lane, &member) in pack.members.iter().enumerate() {
                let record = &data.records[member];
                // For each element, the energy of its waves from or to the feeds, and the users.
                let [sources, receivers] = [Side::Sources, Side::Receivers].map(|side| {
                    let mut energies = vec![[0.0; 2]; pack.size];
                    for (column, port) in data.ports(record, side).enumerate() {
                        let kind = usize::from(port >= data.elements + data.feeds);
                        (energies
                            .iter_mut()
                            .zip(self.waves(index, side).column(lane, column)))
                        .for_each(|(energy, wave)| energy[kind] += wave.norm_sqr());
                    }
                    energies
                });
                for ((place, x), y) in pack.states(lane).zip(sources).zip(receivers) {
                    let measured =
                        f64::from(record.r.is_some()) * x[0] * y[0] + x[0] * y[1] + x[1] * y[0];
                    curvatures[place] += weights[member] * self.slopes[place].norm_sqr() * measured;
                }
            }
        }
        curvatures
    }

    /// Jᴴ·W·J written out, for a symmetric S.
    pub fn hessian(&self, weights: &[f64]) -> Hessian {
        let (packed, data) = (self.packed, self.packed.data);
        let mut hessian = Hessian::zeros(&Network::zeros(data));
        let packs: Vec<_> = packed.packs.iter().zip(&self.waves).collect();
        for packs in packs.chunks(32) {
            let mut terms = Vec::new();
            for (pack, x, lane) in packs
                .iter()
                .flat_map(|&(pack, x)| (0..pack.members.len()).map(move |lane| (pack, &x[0], lane)))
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
                    let ports = data
                        .ports(record, Side::Sources)
                        .take(columns.end)
                        .skip(columns.start);
                    terms.push(Term {
                        indices: on.iter().copied().chain(ports).collect(),
                        gram: product(z.conjugate(), z.transpose()),
                        weight,
                        loads: (pack.states(lane).filter(|_| data.states > 2))
                            .map(|place| (place.1, self.slopes[place]))
                            .collect(),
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
            hessian.add(&terms);
        }
        hessian
    }

    fn pushes<'c>(&self, change: &'c Network) -> Vec<Push<'c>> {
        let elements = self.packed.data.elements;
        let half = |m, state| change.loads[(m, state)] * self.slopes[(m, state)] / 2.0;
        let push = |&side: &Side| {
            let s = oriented(&change.s, side);
            let mut lower = s.submatrix(0, 0, elements, elements).to_owned();
            (0..elements).for_each(|i| lower[(i, i)] /= 2.0);
            Push {
                ports: self.packed.port_table(&s),
                lower: Table::of(self.packed.precision, lower.as_ref()),
                diagonal: Dense::from_fn(elements, self.slopes.ncols(), half),
                s,
            }
        };
        self.packed.data.sides().iter().map(push).collect()
    }

    fn push_forward(&self, index: usize, pushes: &[Push]) -> Blocks {
        let (packed, pack) = (self.packed, &self.packed.packs[index]);
        let half = |(&side, push): (&Side, &Push)| {
            let own = self.waves(index, side);
            let mut moved = select_entries(pack, packed.ports(index, side), &push.ports);
            let diagonal = (push.diagonal.ncols() > 0).then_some(&push.diagonal);
            add_lower_product(pack, &push.lower, diagonal, own, &mut moved);
            let crossed = match side {
                Side::Sources => cross(self.waves(index, Side::Receivers), &moved),
                Side::Receivers => cross(&moved, self.waves(index, Side::Sources)),
            };
            packed.blocks(pack, &crossed)
        };
        let halves: Vec<Blocks> = packed.data.sides().iter().zip(pushes).map(half).collect();
        let mut whole = vec![Complex::ZERO; halves[0].len()];
        packed.for_measured(pack, |entry| {
            let other =
                (halves.get(1)).map_or_else(|| halves[0][entry.mirror], |half| half[entry.at]);
            whole[entry.at] = pushes[0].s[entry.ports] + halves[0][entry.at] + other
        });
        whole
    }

    /// Σ w·conj(Z_Y)·E·Z_Xᴴ, for the E that `blocks` gives for each pack.
    fn pull_back(&self, weights: &[f64], blocks: impl Fn(usize) -> Blocks + Sync) -> Network {
        let (packed, sides) = (self.packed, self.packed.data.sides());
        let elements = packed.data.elements;
        let (sums, diagonal) = self.sum(sides.len(), |sums, diagonal, index| {
            let (pack, mut blocks) = (&packed.packs[index], blocks(index));
            packed.for_measured(pack, |entry| {
                blocks[entry.at] *= weights[entry.member];
                sums[0].direct[(entry.ports.0 - elements, entry.ports.1 - elements)] +=
                    blocks[entry.at];
            });
            for (&side, sums) in sides.iter().zip(sums) {
                let mixed = mix(
                    self.waves(index, side.other()),
                    &packed.in_lanes(side, &blocks),
                );
                add_entries(pack, packed.ports(index, side), &mixed, &mut sums.ports);
                let by_state =
                    (side == Side::Sources && diagonal.ncols() > 0).then_some(&mut *diagonal);
                add_outer_by_state(
                    pack,
                    self.waves(index, side),
                    &mixed,
                    &mut sums.lower,
                    by_state,
                );
            }
        });
        let of_load = |m, state| diagonal[(m, state)] * self.slopes[(m, state)].conj();
        Network {
            s: self.assemble(
                &sums[0],
                &sums[sides.len() - 1],
                |entry| entry,
                |entry| entry,
            ),
            loads: Dense::from_fn(elements, diagonal.ncols(), of_load),
        }
    }

    /// Sums over the packs: for some sides, and into the diagonal of Γ by element and state.
    fn sum(
        &self,
        sides: usize,
        add: impl Fn(&mut [Sums], &mut Dense, usize) + Sync,
    ) -> (Vec<Sums>, Dense) {
        let (elements, size) = (self.packed.data.elements, self.packed.data.size());
        let (precision, ports) = (self.packed.precision, size - elements);
        let side = || Sums {
            lower: Table::zeros(precision, elements, elements),
            ports: Table::zeros(precision, elements, ports),
            direct: Dense::zeros(ports, ports),
        };
        let Ok(sums) = sum_over::<(Vec<Sums>, Dense), Infallible>(
            self.waves.len(),
            || {
                (
                    (0..sides).map(|_| side()).collect(),
                    Dense::zeros(elements, self.slopes.ncols()),
                )
            },
            |(sums, diagonal), index| {
                add(sums, diagonal, index);
                Ok(())
            },
            |total, part| {
                for (total, part) in total.0.iter_mut().zip(part.0) {
                    total.lower.add(&part.lower);
                    total.ports.add(&part.ports);
                    total.direct += part.direct;
                }
                total.1 += part.1;
            },
        );
        sums
    }

    /// A matrix like S. The sources' sums give its upper triangle and its ports' columns, and the
    /// receivers' the rest. `mirror` is for those that were summed in transposed places, and `of_port` for the ports' sums.
    fn assemble(
        &self,
        sources: &Sums,
        receivers: &Sums,
        mirror: impl Fn(Complex) -> Complex,
        of_port: impl Fn(Complex) -> Complex,
    ) -> Dense {
        let (elements, size) = (self.packed.data.elements, self.packed.data.size());
        Dense::from_fn(size, size, |i, j| {
            match (i.checked_sub(elements), j.checked_sub(elements)) {
                (None, None) if i >= j => receivers.lower.get(i, j),
                (None, None) => mirror(sources.lower.get(j, i)),
                (None, Some(column)) => of_port(sources.ports.get(i, column)),
                (Some(column), None) => mirror(of_port(receivers.ports.get(j, column))),
                (Some(row), Some(column)) => sources.direct[(row, column)],
            }
        })
    }

    fn energies_by_ports(&self, blocks: &[Blocks]) -> faer::Mat<f64> {
        let size = self.packed.data.size();
        let mut energies = faer::Mat::zeros(size, size);
        for (pack, blocks) in self.packed.packs.iter().zip(blocks) {
            (self.packed).for_measured(pack, |entry| {
                energies[entry.ports] += blocks[entry.at].norm_sqr()
            });
        }
        energies
    }
}
