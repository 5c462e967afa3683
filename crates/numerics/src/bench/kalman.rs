//! The Kalman filter and smoother of one gain, which has a level and a slope.

use crate::model::Complex;

/// The prior variance of an unknown level or a jump: any gain that a cable can have.
pub const FREE: f64 = 1.0;

/// What one sweep says of the gain. A precision of zero says nothing.
#[derive(Clone, Copy, Default)]
pub struct Reading {
    pub value: Complex,
    pub precision: f64,
}

/// What lies between a sweep and the one before it, in units of the mean.
#[derive(Clone, Copy)]
pub struct Pause {
    /// By the count of sweeps, including those that are not in the data.
    pub steps: f64,
    /// What the clock shows beyond that. The bench may have drifted on meanwhile, or have rested.
    pub wait: f64,
}

/// The variance that a step adds. A cable that is shaken walks, and one that warms bends.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Motion {
    /// To the level.
    pub walk: f64,
    /// To the slope.
    pub bend: f64,
}

#[derive(Clone, Copy, Default)]
pub struct Belief {
    pub level: Complex,
    pub variance: f64,
    slope: Complex,
    slope_variance: f64,
    covariance: f64,
}

impl Belief {
    /// After some steps, which are negative when going back in time.
    #[inline]
    fn moved(self, steps: f64, leap: f64, motion: Motion) -> Self {
        let covariance = self.covariance + steps * self.slope_variance;
        Self {
            level: self.level + self.slope * steps,
            variance: self.variance
                + steps * (self.covariance + covariance)
                + motion.walk * steps.abs()
                + leap,
            slope: self.slope,
            slope_variance: self.slope_variance + motion.bend * steps.abs(),
            covariance,
        }
    }

    /// After a reading, with the ratio by which the level's variance has shrunk.
    #[inline]
    fn informed(self, reading: &Reading) -> (Self, f64) {
        let kept = (1.0 + self.variance * reading.precision).recip();
        let (surprise, slope_gain) = (
            reading.value - self.level,
            self.covariance * reading.precision * kept,
        );
        let belief = Self {
            level: self.level + surprise * (1.0 - kept),
            variance: self.variance * kept,
            slope: self.slope + surprise * slope_gain,
            slope_variance: (self.slope_variance - self.covariance * slope_gain).max(0.0),
            covariance: self.covariance * kept,
        };
        (belief, kept)
    }

    /// The level and its variance, given an independent belief as well.
    fn joined(self, other: Self) -> (Complex, f64) {
        // The two slopes must agree, which moves each level by its covariance.
        let spread = (self.slope_variance + other.slope_variance).max(f64::MIN_POSITIVE);
        let (own_lean, lean) = (
            self.covariance / spread,
            (self.covariance + other.covariance) / spread,
        );
        let slope_gap = other.slope - self.slope;
        let gap = other.level - self.level - slope_gap * lean;
        let gap_variance = self.variance + other.variance - lean * lean * spread;
        let shared = self.variance - own_lean * lean * spread;
        let gain = shared / gap_variance.max(f64::MIN_POSITIVE);
        (
            self.level + slope_gap * own_lean + gap * gain,
            (self.variance - own_lean * self.covariance - gain * shared).max(0.0),
        )
    }
}

pub struct Series<'a> {
    pub readings: &'a [Reading],
    pub pauses: &'a [Pause],
    /// The variance that is added to the level before each sweep, besides the motion.
    pub leaps: Vec<f64>,
}

impl Series<'_> {
    /// What the level may gain before a sweep, besides the motion of its steps.
    #[inline]
    fn leap(&self, sweep: usize, motion: Motion) -> f64 {
        let (wait, slope_variance) = (
            self.pauses[sweep].wait,
            self.first_belief(motion).slope_variance,
        );
        self.leaps[sweep] + wait * (motion.walk + wait * slope_variance)
    }

    /// A slope starts as large as bending would make it over the whole series.
    fn first_belief(&self, motion: Motion) -> Belief {
        Belief {
            slope_variance: motion.bend * self.readings.len() as f64,
            ..Belief::default()
        }
    }

    /// The logarithm of the readings' likelihood, up to a constant.
    pub fn likelihood(&self, motion: Motion) -> f64 {
        let (mut belief, mut sum, mut product) = (self.first_belief(motion), 0.0, 1.0_f64);
        for (sweep, reading) in self.readings.iter().enumerate() {
            let before = belief.moved(self.pauses[sweep].steps, self.leap(sweep, motion), motion);
            let kept;
            (belief, kept) = before.informed(reading);
            sum -= (reading.value - before.level).norm_sqr() * reading.precision * kept;
            product *= kept;
            // One logarithm serves many sweeps.
            if product < 1e-200 {
                (sum, product) = (sum + product.ln(), 1.0);
            }
        }
        sum + product.ln()
    }

    /// At each sweep, the belief from it and those before, and from those after it alone.
    pub fn beliefs_on_both_sides(&self, motion: Motion) -> Vec<(Belief, Belief)> {
        let mut belief = self.first_belief(motion);
        let forward = self.readings.iter().enumerate().map(|(sweep, reading)| {
            belief = belief
                .moved(self.pauses[sweep].steps, self.leap(sweep, motion), motion)
                .informed(reading)
                .0;
            (belief, belief)
        });
        let mut sides: Vec<_> = forward.collect();
        // The prior has been counted going forward, so this one must weigh nothing.
        let mut belief = Belief {
            variance: 1e3 * FREE,
            slope_variance: 1e3 * self.first_belief(motion).slope_variance,
            ..Belief::default()
        };
        for (sweep, side) in sides.iter_mut().enumerate().rev() {
            side.1 = belief;
            belief = (belief.informed(&self.readings[sweep]).0).moved(
                -self.pauses[sweep].steps,
                self.leap(sweep, motion),
                motion,
            );
        }
        sides
    }

    /// The variance of a weighted sum of the smoothed levels. The smoother multiplies by their
    /// covariance, if each reading is a weight over its precision.
    pub fn variance_of_sum(&self, weights: &[f64], motion: Motion) -> f64 {
        let precisions = self.readings.iter().map(|reading| reading.precision);
        let least = 1e-3 * precisions.clone().sum::<f64>() / weights.len() as f64;
        let reading = |(precision, weight): (f64, &f64)| Reading {
            value: (weight / precision.max(least)).into(),
            precision: precision.max(least),
        };
        let series = Series {
            readings: &precisions.zip(weights).map(reading).collect::<Vec<_>>(),
            pauses: self.pauses,
            leaps: self.leaps.clone(),
        };
        let products = series.smoothed(motion).zip(weights);
        products
            .map(|((level, _), weight)| level.re * weight)
            .sum::<f64>()
            .max(0.0)
    }

    /// At each sweep, the level and its variance.
    pub fn smoothed(&self, motion: Motion) -> impl Iterator<Item = (Complex, f64)> {
        let sides = self.beliefs_on_both_sides(motion).into_iter();
        sides.map(|(earlier, later)| earlier.joined(later))
    }
}
