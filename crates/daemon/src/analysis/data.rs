//! A run's sweeps as the estimators take them.

use std::collections::HashMap;

use dmalab_numerics::model::{Dataset, Sample};

use super::CALIBRATION_SWEEPS;
use crate::campaign::{Plan, Spec, frequency_point};
use crate::proto::{DataRef, Role, Run, Sweep};
use crate::stability::{Drift, divide, is_typical};
use crate::store::{Store, SweepQuery};
use crate::{Error, Result, limits};

/// For a user whom the calibration's first sweeps do not reach: values for each of its unknowns.
const VALUES_PER_UNKNOWN: u32 = 4;

/// One run at one frequency, with or without its drift.
pub struct Source<'a> {
    store: &'a Store,
    pub run: Run,
    pub frequency_hz: f64,
    point: usize,
    drift: Option<Drift>,
}

impl<'a> Source<'a> {
    /// What `data` leaves open is as the run's campaign says.
    pub fn open(store: &'a Store, data: &DataRef) -> Result<Self> {
        let (run, campaign, sessions) = store.read_now(|tables| {
            let run = tables.run(data.run_id)?;
            let (campaign, sessions) = (tables.campaign(run.id)?, tables.sessions(run.id)?);
            Ok((run, campaign, sessions))
        })?;
        let Some(measured_hz) = sessions.first().map(|session| &session.frequencies_hz) else {
            return Err(Error::NotNow(format!(
                "run {} has measured nothing: choose another from `dmalab runs`",
                run.id
            )));
        };
        let fitted_hz = campaign.fit.and_then(|fit| fit.frequency_hz);
        let point = frequency_point(measured_hz, data.frequency_hz.or(fitted_hz))?;
        let by_default = campaign.stability.is_some_and(|table| table.remove_drift);
        let drift = match data.remove_drift.unwrap_or(by_default) {
            true => Drift::of_run(store, run.id, Some(point))?.pop(),
            false => None,
        };
        Ok(Self {
            store,
            frequency_hz: measured_hz[point],
            run,
            point,
            drift,
        })
    }

    /// A run as its campaign fits it.
    pub fn of_run(store: &'a Store, run_id: u64) -> Result<Self> {
        let data = DataRef {
            run_id,
            ..Default::default()
        };
        Self::open(store, &data)
    }

    pub fn removes_drift(&self) -> bool {
        self.drift.is_some()
    }

    /// All good sweeps of these roles.
    pub fn query(&self, roles: &[Role]) -> SweepQuery {
        SweepQuery::new(self.run.id, roles, self.point)
    }

    pub fn for_each(&self, query: SweepQuery, mut visit: impl FnMut(&Sweep, Sample)) -> Result<()> {
        self.store.for_each_sweep(query, |mut sweep| {
            if let Some(drift) = &self.drift {
                let gain = drift.gain_at(&sweep);
                divide(&mut sweep, 0, gain);
            }
            visit(&sweep, sweep.to_sample(0)?);
            Ok(())
        })
    }

    pub fn samples(&self, query: SweepQuery) -> Result<Vec<Sample>> {
        let mut samples = Vec::new();
        self.for_each(query, |_, sample| samples.push(sample))?;
        Ok(samples)
    }

    /// The channels alone, which take an eighth of the memory.
    pub fn channels(&self, role: Role) -> Result<Dataset> {
        let stored = self.run.progress.as_ref().map_or(0, |p| p.done);
        if stored > limits::SWEEPS_IN_A_FIT {
            return Err(Error::Limit(format!(
                "run {} has {stored} sweeps, and a fit takes at most {}: fetch a part of them and use `dmalab estimate`",
                self.run.id,
                limits::SWEEPS_IN_A_FIT
            )));
        }
        let mut samples = Vec::new();
        self.for_each(self.query(&[role]), |_, mut sample| {
            sample.r = None;
            samples.push(sample);
        })?;
        self.dataset(samples)
    }

    /// The first training sweeps, and a few of every user after those, with their reflections.
    pub fn for_calibration(&self) -> Result<Dataset> {
        let (elements, feeds) = (self.run.elements, self.run.feeds);
        let few = (VALUES_PER_UNKNOWN * (elements + feeds)).div_ceil(feeds);
        let (mut samples, mut counts) = (Vec::new(), HashMap::new());
        self.for_each(self.query(&[Role::Training]), |sweep, sample| {
            let count = counts.entry(sweep.user).or_insert(0);
            if (samples.len() as u64) < CALIBRATION_SWEEPS || *count < few {
                *count += 1;
                samples.push(sample);
            }
        })?;
        self.dataset(samples)
    }

    /// Visits those of a user's sweeps whose elements were each on by an even chance.
    pub fn for_each_random(&self, user: usize, mut visit: impl FnMut(Sample)) -> Result<()> {
        let run_id = self.run.id;
        let (campaign, batches) =
            (self.store).read_now(|t| Ok((t.campaign(run_id)?, t.batches(run_id)?)))?;
        let spec = Spec::new(campaign, self.run.elements as usize)?;
        let query = SweepQuery {
            user: Some(user),
            ..self.query(&[Role::Training, Role::HeldOut])
        };
        self.for_each(query, |sweep, sample| {
            let is_random = match &spec.plan {
                Plan::Fixed(plan) => spec.plan.density() == 0.5 && plan.is_random(sweep.step - 1),
                // Once it has a model, the learner picks configurations for their strong response.
                Plan::Target { .. } => {
                    spec.calibration_name().is_none()
                        && batches
                            .first()
                            .is_some_and(|first| sweep.step <= first.end())
                        && is_typical(&sample.control, 0.5)
                }
            };
            if is_random {
                visit(sample);
            }
        })
    }

    pub fn dataset(&self, samples: Vec<Sample>) -> Result<Dataset> {
        dataset_of(self.run.elements as usize, self.run.feeds as usize, samples)
    }
}

pub fn dataset_of(
    elements: usize,
    feeds: usize,
    samples: impl IntoIterator<Item = Sample>,
) -> Result<Dataset> {
    let mut data = Dataset::new(elements, feeds);
    for sample in samples {
        data.push(sample)?;
    }
    Ok(data)
}
