//! ζ from a few unseen sweeps for each user.
//!
//! A dozen sweeps give each entry's deviation only to a few dB. So the deviation of the signal
//! comes from the model, on many random configurations, and a user's errors are pooled over the feeds.

use super::fit::UsableFit;
use crate::Result;
use crate::bench::{without_gains, without_glitches};
use crate::model::metrics::power_db;
use crate::model::{Dataset, Model, Predictor, Sample};

/// Prediction errors, summed for each user.
pub struct Errors(Vec<(f64, usize)>);

impl Errors {
    pub fn new(model: &Model) -> Self {
        Self(vec![(0.0, 0); model.users().unwrap_or(0)])
    }

    /// Adds the errors on the samples that the model was not fitted to. The others show what the
    /// bench's gains were at the time.
    pub fn add(
        &mut self,
        fit: &UsableFit,
        data: &Dataset,
        is_unseen: impl Fn(&Sample) -> bool,
    ) -> Result<()> {
        let model = &fit.model;
        let data = &data.filter(|sample| model.check_control(&sample.control).is_ok());
        let unseen = match fit.allows_for_gains() {
            true => without_gains(model, data)?.filter(is_unseen),
            false => data.filter(is_unseen),
        };
        let unseen = without_glitches(model, &unseen)?;
        let predictor = Predictor::new(model)?;
        let users = self.0.len();
        for sample in unseen
            .samples()
            .iter()
            .filter(|sample| sample.users().end <= users)
        {
            let Some(h) = &sample.h else { continue };
            let errors = h.view()
                - predictor
                    .channels_of(&sample.control, sample.users())?
                    .view();
            for (row, user) in sample.users().enumerate() {
                self.0[user].0 += errors.row(row).squared_norm_l2();
                self.0[user].1 += h.columns();
            }
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|(_, count)| *count == 0)
    }

    /// `variances` are those of the model's entries, user by user.
    pub fn zeta_db(&self, variances: &[f64], noise: f64) -> Option<f64> {
        let rows = variances
            .chunks(variances.len() / self.0.len().max(1))
            .zip(&self.0)
            .filter(|(_, (_, count))| *count > 0);
        let errors = rows.flat_map(|(row, &(energy, count))| {
            row.iter()
                .map(move |variance| (variance + noise, energy / count as f64))
        });
        mean_ratio_db(errors)
    }
}

/// The ζ of a model without error.
pub fn ceiling_db(variances: &[f64], noise: f64) -> f64 {
    mean_ratio_db(variances.iter().map(|variance| (variance + noise, noise))).unwrap_or(0.0)
}

fn mean_ratio_db(variances: impl Iterator<Item = (f64, f64)>) -> Option<f64> {
    let ratios: Vec<f64> = variances
        .map(|(signal, error)| (signal / error.max(f64::MIN_POSITIVE)).sqrt())
        .collect();
    (!ratios.is_empty())
        .then(|| power_db((ratios.iter().sum::<f64>() / ratios.len() as f64).powi(2)))
}
