//! A descent from nothing, by the route that the data needs.

use super::descent::{COLD, Effort, LUKEWARM, Progress, WARM, descend};
use super::inspect::looks_like_noise;
use super::records::Records;
use super::{Options, reciprocity, start};
use crate::Result;

/// Two descents have found the same minimum if their costs differ by less than this share.
pub const SAME_COST: f64 = 0.05;
/// A large data set is first fitted on this many values for each unknown.
const SUBSET_RATIO: f64 = 8.0;
/// Steps with a free Γ before it is made symmetric. With more it would fit noise, and then show
/// the scales less clearly. Each further start takes this many more.
const FREE_STEPS: usize = 10;
/// Times that a symmetric Γ is set free again, while that goes on paying.
const MOST_RELAXATIONS: usize = 4;
/// Each takes only a few steps, which show what pulls against the symmetry without fitting noise.
const STEPS_OF_A_RELAXATION: usize = 6;
/// A single channel has false minima that look like noise. So it gets up to this many starts, until two agree.
const MOST_STARTS: usize = 5;

/// Ample data leads a first start well enough to spare it two cautious steps.
const COLD_IF_AMPLE: f64 = 0.1;
/// A start is good enough once a step gains this share of what fitting noise does.
const ROUGH_GAIN: f64 = 0.05;

/// Descends from a start without coupling, which is read from one record in `start_stride`.
pub fn from_nothing(records: &Records, start_stride: usize, options: &Options) -> Result<Progress> {
    let start = |records: &Records, number: usize| {
        let seed = start_stride * MOST_STARTS + number;
        start::uncoupled(&records.thinned(start_stride), seed as u64).map(Progress::at)
    };
    if records.reflections {
        let damping = if records.is_ample() && start_stride == 1 {
            COLD_IF_AMPLE
        } else {
            COLD
        };
        return in_stages(records, start(records, 0)?, Effort::whole(damping), options);
    }
    let free = records.with_free_coupling();
    let descent = |number| {
        from_channels(
            records,
            &free,
            start(&free, number)?,
            number * FREE_STEPS,
            options,
        )
    };
    let mut best = descent(1)?;
    for number in (2..=MOST_STARTS).filter(|_| start::is_random(&free)) {
        let other = descent(number)?;
        let iterations = best.iterations + other.iterations;
        let ratio = other.cost() / best.cost();
        best = Progress {
            iterations,
            ..if ratio < 1.0 { other } else { best }
        };
        if (ratio - 1.0).abs() < SAME_COST {
            break;
        }
    }
    Ok(best)
}

/// The same for reflections, as a start for a fit to more.
pub fn roughly(records: &Records, start_stride: usize, options: &Options) -> Result<Progress> {
    let start = Progress::at(start::uncoupled(&records.thinned(start_stride), 0)?);
    let effort = Effort {
        negligible_gain: ROUGH_GAIN,
        ..Effort::whole(COLD)
    };
    in_stages(records, start, effort, options)
}

fn in_stages(
    records: &Records,
    mut progress: Progress,
    mut effort: Effort,
    options: &Options,
) -> Result<Progress> {
    let stride = (records.values() as f64 / (SUBSET_RATIO * records.unknowns() as f64)) as usize;
    if stride >= 2 {
        descend(&records.thinned(stride), &mut progress, effort, options)?;
        effort.damping = WARM;
    }
    descend(records, &mut progress, effort, options).map(|()| progress)
}

/// Without reflections Γ is free at first, and is made symmetric when it shows how.
fn from_channels(
    records: &Records,
    free: &Records,
    start: Progress,
    free_steps: usize,
    options: &Options,
) -> Result<Progress> {
    let brisk = |damping| Effort {
        is_patient: false,
        ..Effort::whole(damping)
    };
    if !records.symmetric {
        return in_stages(records, start, brisk(COLD), options);
    }
    let round = |progress: Progress, damping, most_steps| {
        let mut progress = in_stages(
            free,
            progress,
            Effort {
                most_steps,
                ..brisk(damping)
            },
            options,
        )?;
        progress.network = reciprocity::symmetric(free, &progress.network)?;
        in_stages(records, progress, brisk(LUKEWARM), options)
    };
    let mut progress = round(start, COLD, free_steps)?;
    for _ in 0..MOST_RELAXATIONS {
        if looks_like_noise(records, &progress) {
            break;
        }
        let trial = round(progress.clone(), LUKEWARM, STEPS_OF_A_RELAXATION)?;
        if trial.cost() > (1.0 - SAME_COST) * progress.cost() {
            progress.iterations = trial.iterations;
            break;
        }
        progress = trial;
    }
    Ok(progress)
}
