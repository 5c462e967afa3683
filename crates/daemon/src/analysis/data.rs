//! A run's sweeps as the estimators take them.

use dmalab_numerics::model::{Dataset, Sample};

use crate::campaign::frequency_point;
use crate::proto::{DataRef, Role, Run};
use crate::stability::{Drift, divide};
use crate::store::{Store, SweepQuery};
use crate::{Error, Result, limits};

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

    pub fn for_each(&self, query: SweepQuery, mut visit: impl FnMut(Role, Sample)) -> Result<()> {
        self.store.for_each_sweep(query, |mut sweep| {
            if let Some(drift) = &self.drift {
                let gain = drift.gain_at(&sweep);
                divide(&mut sweep, 0, gain);
            }
            visit(sweep.role(), sweep.to_sample(0)?);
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

    /// The first training sweeps, with their reflections.
    pub fn first_training(&self, limit: u64) -> Result<Dataset> {
        let query = self.query(&[Role::Training]);
        self.dataset(self.samples(SweepQuery { limit, ..query })?)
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
