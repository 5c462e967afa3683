//! Running means and variances, in constant memory.

use dmalab_numerics::model::{Complex, Control};

use super::amplitude_db;

/// With fewer repeats, 1/deviation of a single entry reads high: by 5 dB for two, 0.2 dB for twenty.
const REPEATS_FOR_SINGLE_ENTRIES: u64 = 20;

/// The mean and variance of each entry of a series of vectors, by Welford's recurrence.
#[derive(Clone, Debug, Default)]
pub struct Spread {
    count: u64,
    means: Vec<Complex>,
    squares: Vec<f64>,
}

impl Spread {
    pub fn add(&mut self, values: &[Complex]) {
        self.means.resize(values.len(), Complex::ZERO);
        self.squares.resize(values.len(), 0.0);
        self.count += 1;
        let weight = 1.0 / self.count as f64;
        for ((mean, squares), value) in self.means.iter_mut().zip(&mut self.squares).zip(values) {
            let step = value - *mean;
            *mean += step * weight;
            *squares += step.norm_sqr() * (1.0 - weight);
        }
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// The unbiased standard deviation of each entry, once there are two vectors.
    pub fn deviations(&self) -> Option<Vec<f64>> {
        let deviation = |squares: &f64| (squares / (self.count - 1) as f64).sqrt();
        (self.count > 1).then(|| self.squares.iter().map(deviation).collect())
    }

    /// The stability SNR, if these are repeats and `signal` is each entry's deviation over
    /// random configurations.
    pub fn snr_db(&self, signal: &[f64]) -> Option<f64> {
        let noise = self.deviations()?;
        if self.count < REPEATS_FOR_SINGLE_ENTRIES {
            let power = mean(noise.iter().map(|deviation| deviation * deviation));
            // From n values, 1/deviation reads high by a factor of about √(n / (n − ¾)).
            let values = (noise.len() as u64 * (self.count - 1)) as f64;
            return pooled_snr_db(signal, power * values / (values - 0.75));
        }
        let ratios = signal
            .iter()
            .zip(noise)
            .map(|(wanted, noise)| wanted / noise);
        Some(amplitude_db(mean(ratios))).filter(|db| !db.is_nan())
    }

    /// The SNR that one more repeat shows, by its distance from the mean of these.
    pub fn snr_of_next_db(&self, signal: &[f64], next: &[Complex]) -> Option<f64> {
        if self.count == 0 {
            return None;
        }
        let distances = self.means.iter().zip(next);
        let power = mean(distances.map(|(mean, value)| (value - mean).norm_sqr()));
        // The mean has noise of its own.
        pooled_snr_db(signal, power / (1.0 + 1.0 / self.count as f64))
    }
}

fn pooled_snr_db(signal: &[f64], noise_power: f64) -> Option<f64> {
    let ratio = mean(signal.iter().copied()) / noise_power.sqrt();
    Some(amplitude_db(ratio)).filter(|db| !db.is_nan())
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

/// Whether as many elements are on as in 95 % of the random configurations of this density.
pub fn is_typical(control: &Control, density: f64) -> bool {
    let elements = control.elements() as f64;
    let on = control.bits().iter().filter(|&&on| on).count() as f64;
    (on - density * elements).abs() <= 2.0 * (elements * density * (1.0 - density)).sqrt()
}
