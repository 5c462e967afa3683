//! What one frequency shows of a bench, carried to the other frequencies of the same sweeps.

use super::assess::{reviewed, scope_of};
use super::gains::Gains;
use crate::Result;
use crate::model::{Dataset, Model, Sample};

/// The wrong sweeps, and how the gains changed.
pub(crate) struct Carried {
    /// For each sample its place in time, unless it is wrong.
    places: Vec<Option<usize>>,
    gains: Gains,
    error_share: f64,
}

impl Carried {
    /// What the data shows beside a model that was fitted to it, if anything.
    pub fn of(model: &Model, data: &Dataset) -> Result<Option<Self>> {
        let bench = reviewed(model, data, scope_of(model, data)?)?;
        let (sheet, rejected) = (&bench.sheet, &bench.misfit.rejected);
        let mut places = vec![None; data.samples().len()];
        for (place, sweep) in sheet.sweeps.iter().enumerate() {
            places[sweep.index] = (!rejected.has_sweep(place)).then_some(place);
        }
        let has_any = bench.has_gains() || !rejected.sweeps.is_empty();
        Ok(has_any.then(|| Self {
            places,
            error_share: bench.gains.last_error_share(sheet),
            gains: bench.gains.clone(),
        }))
    }

    /// The same sweeps at so many times the frequency, as the bench would have given them at the
    /// last one. A cable changes in length, so its phase grows with the frequency.
    pub fn removed_from(&self, data: &Dataset, relative_frequency: f64) -> Dataset {
        let (mut gains, feeds) = (self.gains.clone(), data.feeds());
        let values = gains
            .tracks
            .iter_mut()
            .flat_map(|(_, track)| &mut track.values);
        values.for_each(|value| value.im *= relative_frequency);
        // Numbers keep the rows' names, but would override a clock that says another order.
        let is_in_order = self.places.iter().flatten().is_sorted();
        let corrected = |(index, (sample, place)): (usize, (&Sample, &Option<usize>))| {
            let (mut sample, ports) = (
                sample.clone(),
                gains.during((*place)?, feeds, sample.first_user),
            );
            sample.number = sample.number.or(is_in_order.then_some(index + 1));
            for (block, first) in [
                (&mut sample.r, 0),
                (&mut sample.h, feeds + sample.first_user),
            ] {
                for (at, value) in block.iter_mut().flat_map(|b| b.values_mut()).enumerate() {
                    *value /= ports.receiver(first + at / feeds) * ports.sources[at % feeds];
                }
            }
            Some(sample)
        };
        let samples = data.samples().iter().zip(&self.places).enumerate();
        data.with_samples(samples.filter_map(corrected).collect())
    }

    /// The error that the gains leave at the last sweep, over a value's square.
    pub fn error_share(&self, relative_frequency: f64) -> f64 {
        self.error_share * f64::midpoint(1.0, relative_frequency.powi(2))
    }
}
