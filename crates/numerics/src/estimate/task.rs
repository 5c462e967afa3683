//! One request to fit: the data and the known model, moved to the unit gauge and back.

use std::sync::Arc;

use super::als::{Descent, ROUNDING_FLOOR};
use super::finish::{Finished, Rows, finish};
use super::groups::{Group, Roster};
use super::method::Shape;
use super::problem::{Direct, Factor, Problem, Summing};
use super::report::{Ending, judge};
use super::search::{Minimum, descend_only, search};
use super::{Fit, Method, Options, rbf};
use crate::Result;
use crate::error::require;
use crate::linalg::{Dense, energy};
use crate::model::gauge::UnitGauge;
use crate::model::metrics::power_db;
use crate::model::{Dataset, HiddenError, Matrix, Model};
use crate::omega::{Coupling, Omegas, probe_count};
use crate::resources::require_memory;

/// Random configurations on which a fit's uncertainty is judged.
const UNSEEN_CONFIGURATIONS: usize = 96;

/// How hard a fit looks for B.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Until the global minimum is confirmed.
    Search,
    /// Only down from its start, which is trusted.
    Descend,
}

pub struct Task<'a> {
    pub shape: Shape,
    pub rosters: Vec<Roster<'a>>,
    pub known: &'a Model,
    /// The loads and the Γ in use, which is zero for a fit without coupling.
    loads: Model,
    gauge: UnitGauge,
    pub unit_gamma: Matrix,
    coupling: Arc<Coupling>,
    fewest_configurations: usize,
    /// The variance of one value among the repeats of a configuration, if there are a few.
    pub repeat_variance: Option<f64>,
    hidden_error: HiddenError,
}

impl<'a> Task<'a> {
    /// Checks the request. Gives the methods to run as well.
    pub fn new(
        data: &'a Dataset,
        known: &'a Model,
        options: &Options,
    ) -> Result<(Self, Vec<Method>)> {
        known.validate()?;
        known.check_data(data)?;
        let shape = Shape::new(known, data.feeds(), data.users(), options.coupling);
        let values: usize = data
            .samples()
            .iter()
            .map(|sample| sample.users().len() * shape.feeds)
            .sum();
        let (m, threads) = (shape.elements as f64, rayon::current_num_threads() as f64);
        require_memory(
            4.0 * values as f64
                + (4.0 + threads) * m * shape.users as f64
                + (16.0 + 24.0 * threads) * m * m,
            || {
                format!(
                    "a fit of {} elements and {} users to {values} values",
                    shape.elements, shape.users
                )
            },
            "fit fewer users or configurations at a time",
        )?;
        let rosters = Roster::all(data);
        let mut counts = vec![0; shape.users];
        for roster in &rosters {
            let count = roster.distinct_configurations();
            require!(
                count > 0,
                "user {} has no measurement: number the users from 1 without gaps",
                roster.users[0] + 1
            );
            roster.users.iter().for_each(|&user| counts[user] = count);
        }
        let methods = options.method.candidates(known, shape, &counts)?;
        let gamma = if options.coupling {
            known.gamma.clone()
        } else {
            Matrix::zeros(shape.elements, shape.elements)
        };
        let loads = Model {
            loads: known.loads.clone(),
            ..Model::new(known.alpha, known.beta, gamma)
        };
        let gauge = UnitGauge::of(&loads)?;
        let unit = gauge.model(&loads);
        let (coupling, unit_gamma) = (Coupling::of(&unit), unit.gamma);
        let fewest_configurations = counts.into_iter().min().unwrap_or(0);
        Ok((
            Self {
                repeat_variance: Roster::repeat_variance(&rosters)
                    .filter(|&variance| variance > 0.0),
                hidden_error: HiddenError::of(
                    known.uncertainty.as_ref().filter(|_| options.coupling),
                    data,
                ),
                shape,
                rosters,
                known,
                loads,
                gauge,
                unit_gamma,
                coupling,
                fewest_configurations,
            },
            methods,
        ))
    }

    pub fn fewest_configurations(&self) -> usize {
        self.fewest_configurations
    }

    pub fn most_configurations(&self) -> usize {
        self.rosters
            .iter()
            .map(|roster| roster.controls.len())
            .max()
            .unwrap_or(0)
    }

    /// The problem on at most `configurations` for each user.
    pub fn problem(&self, method: Method, configurations: usize) -> Problem {
        let h0 = self.known.h0.as_ref().filter(|_| method.needs_h0());
        // Linear methods use each factor once, so keeping them would only cost memory.
        let share = if method.needs_b() || method == Method::Rbf {
            0.0
        } else {
            1.0 / self.rosters.len() as f64
        };
        let groups = self.rosters.iter().map(|roster| {
            Group::new(
                roster,
                &choose(roster, configurations),
                &self.coupling,
                h0,
                share,
            )
        });
        let direct = match h0 {
            None => Direct::Free,
            Some(_) => Direct::Known(self.gauge.static_core()),
        };
        Problem {
            method,
            shape: self.shape,
            direct,
            groups: groups.collect(),
        }
    }

    /// Runs one method. `start` is a B in the known model's gauge.
    pub fn fit(
        &self,
        method: Method,
        start: Option<&Matrix>,
        effort: Effort,
        options: &Options,
    ) -> Result<Fit> {
        let problem = self.problem(method, usize::MAX);
        let means = problem
            .groups
            .iter()
            .map(|group| energy(&group.offset) * group.omegas.count() as f64);
        let rounding = ROUNDING_FLOOR.powi(2) * means.sum::<f64>();
        require!(
            problem.energy() > rounding && problem.energy().is_finite(),
            "h is the same for every configuration, or too large to square: check that the diodes switch and that h is linear"
        );
        let (b, finished, ending) = self.solve(&problem, start, effort, options)?;
        let report = judge(self, &problem, &finished, ending);
        let (a, b) = self.gauge.restore(&finished.a.transpose().to_owned(), &b);
        let mut model = self.loads.clone();
        model.h0 = match problem.direct {
            Direct::Free => Some(Matrix::from_view(
                (finished.h0 - self.gauge.static_scattering(&a, &b)).as_ref(),
            )),
            Direct::Known(_) => self.known.h0.clone(),
        };
        // R0 belongs to the known B and Γ, and is wrong beside any others.
        if method.needs_b() && options.coupling {
            model.r0.clone_from(&self.known.r0);
            model.receiver_gains.clone_from(&self.known.receiver_gains);
        }
        model.b = if method.needs_b() {
            self.known.b.clone()
        } else {
            Some(b)
        };
        model.a = Some(a);
        model.frequency_hz = self.known.frequency_hz;
        let inherited = self.known.uncertainty.clone().filter(|_| options.coupling);
        let uncertainty = model.uncertainty.insert(inherited.unwrap_or_default());
        let beyond_repeats = self
            .repeat_variance
            .map_or(0.0, |repeats| finished.noise - 2.0 * repeats);
        uncertainty.channel_error = finished.own_error
            + beyond_repeats.max(uncertainty.coupling_error_share * finished.signal);
        model.validate()?;
        Ok(Fit {
            model,
            report,
            unexplained_db: (self.repeat_variance)
                .map(|repeats| power_db(finished.noise / repeats).max(0.0)),
        })
    }

    /// B in the unit gauge, and what follows from it.
    fn solve(
        &self,
        problem: &Problem,
        start: Option<&Matrix>,
        effort: Effort,
        options: &Options,
    ) -> Result<(Dense, Finished, Ending)> {
        let to_unit = |b: &Matrix| -> Dense { self.gauge.incoming(b).view().to_owned() };
        let count = probe_count(UNSEEN_CONFIGURATIONS, self.shape.users * self.shape.feeds);
        let unseen = Omegas::probes(&self.coupling, count);
        let finish = |b: &Dense, gram: Option<&Dense>, rows: Rows| {
            finish(problem, b, gram, rows, &unseen, &self.hidden_error)
        };
        let ending = |descent: &Descent, minimum| Ending {
            iterations: descent.iterations,
            settled: descent.settled,
            minimum,
        };
        if let Some(b) = self.known.b.as_ref().filter(|_| problem.method.needs_b()) {
            let ending = Ending {
                iterations: 1,
                settled: true,
                minimum: Minimum::Global,
            };
            return Ok((
                to_unit(b),
                finish(&to_unit(b), None, Rows::Unknown)?,
                ending,
            ));
        }
        if problem.method == Method::Rbf {
            let (a, descent) = rbf::factorise(problem, &self.unit_gamma, &options.cancel)?;
            let of_group = |group: &Group| {
                Factor::exact(Dense::from_fn(a.nrows(), group.users.len(), |m, u| {
                    a[(m, group.users[u])]
                }))
            };
            let rows: Vec<Factor> = problem.groups.iter().map(of_group).collect();
            let gram =
                (problem.for_b(&rows, Summing::new(problem.rough_precision(&a), None))?).gram;
            let finished = finish(&descent.b, Some(&gram), Rows::Given(&a))?;
            let ending = ending(&descent, Minimum::Global);
            return Ok((descent.b, finished, ending));
        }
        let found = match (start.map(to_unit), effort) {
            (Some(start), Effort::Descend) => descend_only(self, problem, &start, options)?,
            (start, _) => search(self, problem, start.as_ref(), options)?,
        };
        let rows = (found.descent.rough_a.as_deref()).map_or(Rows::Unknown, Rows::Near);
        let finished = finish(&found.descent.b, Some(&found.descent.gram), rows)?;
        let ending = ending(&found.descent, found.minimum);
        Ok((found.descent.b, finished, ending))
    }
}

/// Up to `count` of a roster's configurations, spread evenly. Repeats and single flips say
/// little, so they are left out while there are enough others.
fn choose(roster: &Roster, count: usize) -> Vec<usize> {
    let mut pool: Vec<usize> = (0..roster.controls.len()).collect();
    if pool.len() <= count {
        return pool;
    }
    let mut is_repeat = vec![false; pool.len()];
    (roster.repeats().into_iter()).for_each(|(_, k)| is_repeat[k] = true);
    let is_rich = |&k: &usize| {
        !is_repeat[k] && roster.controls[k].on().count() * 8 >= roster.controls[k].elements()
    };
    let rich: Vec<usize> = pool.iter().copied().filter(is_rich).collect();
    if rich.len() < count {
        return pool;
    }
    pool = rich;
    (0..count).map(|i| pool[i * pool.len() / count]).collect()
}
