//! Faults that no gain describes, each found by what it would leave in the residual.

use super::Bench;
use super::respond::Responder;
use super::swap::exchanged;
use crate::Result;
use crate::linalg::{median, quantile};
use crate::model::{Complex, Control};

/// A regression must be this many standard errors from zero, squared.
const LEAST_SIGNIFICANCE: f64 = 30.0;
/// It must also explain this share of the residual.
const LEAST_EXPLAINED: f64 = 0.05;
/// The worst sweeps on which single flips are tried, and the most that the supply is judged on.
const MOST_SUSPECTS: usize = 48;
const MOST_FOR_THE_SUPPLY: usize = 2000;
/// Another configuration explains a sweep if it leaves less than this share of the misfit.
const EXPLAINED: f64 = 0.25;
/// An element is unreliable if it explains this many sweeps.
const LEAST_MISSES: usize = 3;
/// In nats: chance does it in fewer than one data set of 20,000.
const LEAST_SURPRISE: f64 = 10.0;
/// A run of this many wrong sweeps is a change of the bench, and no glitch.
const LEAST_STRETCH: usize = 8;

#[derive(Default)]
pub struct Diagnosis {
    /// The share of the configuration before that is in a sweep.
    pub lag_share: Option<f64>,
    /// By how much the loads change between half of the elements on and all.
    pub sag_share: Option<f64>,
    /// Elements that missed, each with the share of the sweeps in which it did.
    pub unreliable: Vec<(usize, f64)>,
    /// How many of the wrong sweeps show the configuration before them.
    pub stale_sweeps: usize,
    pub stretch: Option<Stretch>,
    /// The factor by which rejections have hidden an error that fresh sweeps will have too.
    pub hidden_error: f64,
}

/// The longest run of wrong sweeps.
pub struct Stretch {
    pub sweeps: std::ops::Range<usize>,
    /// Two feeds whose exchange explains it.
    pub swapped: Option<(usize, usize)>,
}

pub fn diagnose(bench: &Bench, responder: &Responder, free_share: f64) -> Result<Diagnosis> {
    if bench.expected.is_empty() {
        return Ok(Diagnosis {
            hidden_error: 1.0,
            ..Default::default()
        });
    }
    let (sheet, misfit) = (&bench.sheet, &bench.misfit);
    let weights = misfit.weights(sheet, &misfit.rejected);
    let stretch = stretch(bench);
    let mut diagnosis = Diagnosis {
        lag_share: lag(bench, &weights).map(|slope| slope / free_share),
        sag_share: sag(bench, responder, &weights)?.map(|slope| slope / free_share),
        unreliable: unreliable(bench, responder, stretch.as_ref())?,
        stale_sweeps: (misfit.rejected.sweeps.iter())
            .filter(|&&k| is_stale(bench, k))
            .count(),
        stretch,
        hidden_error: 1.0,
    };
    // Flips count too few of the misses if the fit has taken those for the rule.
    if let Some((element, share)) = common_to_wrong_sweeps(bench) {
        match (diagnosis.unreliable.iter_mut()).find(|found| found.0 == element) {
            Some(found) => found.1 = found.1.max(share),
            None => diagnosis.unreliable.push((element, share)),
        }
    }
    if diagnosis.sag_share.is_some() {
        // The sweeps with the most and the fewest elements on are rejected first, and are no accident.
        let typical = median(&misfit.levels);
        let is_sag =
            |k: &usize| !misfit.rejected.has_sweep(*k) || misfit.levels[*k] < 100.0 * typical;
        let energy = |keep: &dyn Fn(&usize) -> bool| -> f64 {
            (0..sheet.sweeps.len())
                .filter(keep)
                .map(|k| misfit.levels[k])
                .sum()
        };
        diagnosis.hidden_error = energy(&is_sag) / energy(&|&k| !misfit.rejected.has_sweep(k));
    }
    Ok(diagnosis)
}

pub fn is_even(bench: &Bench) -> bool {
    let (sheet, misfit) = (&bench.sheet, &bench.misfit);
    // Each entry is scaled by its median, under which noise has a mean square of 1.
    let (mut energy, mut scatter, mut count) = (0.0, 0.0, 0.0);
    for (k, sweep) in sheet.sweeps.iter().enumerate() {
        let values = (sweep.lines.len() * sheet.feeds) as f64;
        if values > 0.0 && !misfit.rejected.has_sweep(k) {
            energy += misfit.levels[k];
            scatter += misfit.levels[k].powi(2) / (1.0 + 1.0 / values);
            count += 1.0;
        }
    }
    scatter * count < 1.1 * energy.powi(2) && 20 * misfit.rejected.sweeps.len() < sheet.sweeps.len()
}

/// The slope of the residual on `regressor(sweep, place, entry)`, if it explains much of it. The
/// scatter between sweeps gives the standard error, as a model's error is shared within one.
fn regress(
    bench: &Bench,
    weights: &[f64],
    sweeps: impl Iterator<Item = usize>,
    regressor: impl Fn(usize, usize, usize) -> Complex,
) -> Option<Complex> {
    let (mut overlap, mut scatter, mut energies) = (Complex::ZERO, 0.0, (0.0, 0.0));
    for k in sweeps {
        let mut own = Complex::ZERO;
        (bench.sheet.entries(&bench.sheet.sweeps[k])).for_each(|(place, entry, measured)| {
            let (x, residual) = (regressor(k, place, entry), measured - bench.expected[place]);
            own += x.conj() * residual * weights[place];
            energies.0 += x.norm_sqr() * weights[place];
            energies.1 += residual.norm_sqr() * weights[place];
        });
        (overlap, scatter) = (overlap + own, scatter + own.norm_sqr());
    }
    let least = (LEAST_SIGNIFICANCE * scatter).max(LEAST_EXPLAINED * energies.0 * energies.1);
    (overlap.norm_sqr() > least).then(|| overlap / energies.0)
}

fn lag(bench: &Bench, weights: &[f64]) -> Option<f64> {
    let (sheet, expected) = (&bench.sheet, &bench.expected);
    let means = sheet.entry_means(|place, _| expected[place]);
    let is_new = |k: usize| sheet.sweeps[k].sample.control != sheet.sweeps[k - 1].sample.control;
    let sweeps = (1..sheet.sweeps.len()).filter(|&k| sheet.follows_directly(k) && is_new(k));
    let before = |k: usize, place: usize, entry: usize| {
        expected[place - sheet.sweeps[k].lines.len() * sheet.feeds] - means[entry]
    };
    regress(bench, weights, sweeps, before).map(Complex::norm)
}

fn sag(bench: &Bench, responder: &Responder, weights: &[f64]) -> Result<Option<f64>> {
    const STEP: f64 = 1e-3;
    let sheet = &bench.sheet;
    let kept = (0..sheet.sweeps.len()).filter(|&k| !bench.misfit.rejected.has_sweep(k));
    let kept: Vec<usize> = kept
        .step_by(sheet.sweeps.len().div_ceil(MOST_FOR_THE_SUPPLY))
        .collect();
    let on = |k: usize| sheet.sweeps[k].sample.control.on().count() as f64;
    let usual = median(&kept.iter().map(|&k| on(k)).collect::<Vec<_>>());
    // Sag leaves more misfit the more unusual the count is. Without that, no solve is spent on it.
    let (mut near, mut far) = (Vec::new(), Vec::new());
    let distances: Vec<f64> = kept.iter().map(|&k| (on(k) - usual).abs()).collect();
    let border = median(&distances);
    for (&k, &distance) in kept.iter().zip(&distances) {
        if distance > border {
            &mut far
        } else {
            &mut near
        }
        .push(bench.misfit.levels[k]);
    }
    if is_even(bench) && (far.is_empty() || median(&far) < 1.2 * median(&near)) {
        return Ok(None);
    }
    let requests = || {
        kept.iter()
            .map(|&k| (&sheet.sweeps[k], &sheet.sweeps[k].sample.control))
    };
    let plain = responder.answers(sheet, requests())?;
    let raised = responder
        .with_loads_times(1.0 + STEP)
        .answers(sheet, requests())?;
    let mut differences = raised
        .iter()
        .zip(&plain)
        .map(|(raised, plain)| (raised - plain) / STEP);
    let mut slopes = vec![Complex::ZERO; sheet.values()];
    for &k in &kept {
        let places = sheet.places(&sheet.sweeps[k].lines);
        slopes[places]
            .iter_mut()
            .zip(&mut differences)
            .for_each(|(slope, value)| *slope = value);
    }
    bench
        .gains
        .for_each_value(sheet, |place, _, gain| slopes[place] *= gain);
    // The fit has absorbed what is linear in the bits, which is the mean of each slope.
    let mut means = sheet.entry_means(|place, _| slopes[place]);
    (means.iter_mut()).for_each(|mean| *mean *= sheet.sweeps.len() as f64 / kept.len() as f64);
    let half = sheet.data.elements() as f64 / 2.0;
    let excess: Vec<f64> = (0..sheet.sweeps.len())
        .map(|k| (on(k) - usual) / half)
        .collect();
    let regressor =
        |k: usize, place: usize, entry: usize| (slopes[place] - means[entry]) * excess[k];
    Ok(regress(bench, weights, kept.iter().copied(), regressor).map(Complex::norm))
}

/// A sweep's mean squared distance from `guess(place, entry)`, in units of the noise.
fn level(bench: &Bench, sweep: usize, guess: impl Fn(usize, usize) -> Complex) -> f64 {
    let squares: Vec<f64> = (bench.sheet.entries(&bench.sheet.sweeps[sweep]))
        .filter(|(place, ..)| !bench.misfit.rejected.has_value(*place))
        .map(|(place, entry, value)| {
            (value - guess(place, entry)).norm_sqr() * bench.misfit.precisions[entry]
        })
        .collect();
    squares.iter().sum::<f64>() / squares.len() as f64
}

pub fn is_stale(bench: &Bench, sweep: usize) -> bool {
    let size = bench.sheet.sweeps[sweep].lines.len() * bench.sheet.feeds;
    sweep > 0
        && bench.sheet.follows_directly(sweep)
        && level(bench, sweep, |place, _| bench.expected[place - size])
            < EXPLAINED * bench.misfit.levels[sweep]
}

/// Tries every single flip on the sweeps that fit worst.
fn unreliable(
    bench: &Bench,
    responder: &Responder,
    stretch: Option<&Stretch>,
) -> Result<Vec<(usize, f64)>> {
    let (sheet, levels) = (&bench.sheet, &bench.misfit.levels);
    let size = sheet.values() as f64 / sheet.sweeps.len() as f64;
    // An element that misses half of the time spoils the median, but not the lowest levels.
    let limit = quantile(levels, 0.2).max(0.2) * (4.0 + 60.0 / size);
    let is_suspect = |&k: &usize| {
        levels[k] > limit && !is_stale(bench, k) && stretch.is_none_or(|s| !s.sweeps.contains(&k))
    };
    let suspects: Vec<usize> = (0..sheet.sweeps.len()).filter(is_suspect).collect();
    // With one or two values in a sweep, some flip explains anything.
    if suspects.len() < LEAST_MISSES || size < 3.0 {
        return Ok(Vec::new());
    }
    let tried: Vec<usize> = suspects
        .iter()
        .copied()
        .step_by(suspects.len().div_ceil(MOST_SUSPECTS))
        .collect();
    let mut misses = vec![0; sheet.data.elements()];
    for &k in &tried {
        let sweep = &sheet.sweeps[k];
        let (elements, controls): (Vec<usize>, Vec<Control>) =
            misses_of(bench, responder, k).into_iter().unzip();
        let answers = responder.answers(sheet, controls.iter().map(|control| (sweep, control)))?;
        let (places, ports) = (
            sheet.places(&sweep.lines),
            bench.gains.during(k, sheet.feeds, sweep.sample.first_user),
        );
        let levels_after = answers.chunks(places.len()).map(|answer| {
            level(bench, k, |place, entry| {
                let gain = ports.receiver(entry / sheet.feeds) * ports.sources[entry % sheet.feeds];
                answer[place - places.start] * gain
            })
        });
        let best = levels_after.enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
        if let Some((at, _)) = best.filter(|best| best.1 < EXPLAINED * levels[k]) {
            misses[elements[at]] += 1;
        }
    }
    let share_of_one = suspects.len() as f64 / (tried.len() * sheet.sweeps.len()) as f64;
    let counted = misses.into_iter().enumerate();
    Ok(counted
        .filter(|&(_, count)| count >= LEAST_MISSES)
        .map(|(element, count)| (element, count as f64 * share_of_one))
        .collect())
}

/// What a sweep would have measured if one element had missed: if it had fallen to state 0, had
/// kept its state of the sweep before, or had one of its outputs wrong.
fn misses_of(bench: &Bench, responder: &Responder, sweep: usize) -> Vec<(usize, Control)> {
    let [control, before] =
        [sweep, sweep.saturating_sub(1)].map(|k| &bench.sheet.sweeps[k].sample.control);
    let mut misses = Vec::new();
    for (element, (meant, before)) in control.states().zip(before.states()).enumerate() {
        let is_likely = |&state: &u8| {
            state != meant && (state == 0 || state == before || (state ^ meant).is_power_of_two())
        };
        let states = responder
            .coupling
            .known_states(element)
            .into_iter()
            .filter(is_likely);
        misses.extend(states.map(|state| (element, control.with_state(element, state))));
    }
    misses
}

/// An element that is in the same state in nearly all wrong sweeps. That needs no model of it, and
/// a fit has none of an element that misses so often that it passes for dead.
fn common_to_wrong_sweeps(bench: &Bench) -> Option<(usize, f64)> {
    let sweeps = &bench.sheet.sweeps;
    let wrong = bench
        .misfit
        .rejected
        .sweeps
        .iter()
        .filter(|&&k| !is_stale(bench, k));
    let (wrong, all): (Vec<usize>, Vec<usize>) =
        (wrong.copied().collect(), (0..sweeps.len()).collect());
    let (elements, states) = (bench.sheet.data.elements(), bench.sheet.data.states());
    let shares = |some: &[usize]| {
        let mut shares = vec![0.0; elements * states];
        for &k in some {
            for (element, state) in sweeps[k].sample.control.states().enumerate() {
                shares[element * states + usize::from(state)] += 1.0 / some.len() as f64;
            }
        }
        shares
    };
    let (of_wrong, of_all) = (shares(&wrong), shares(&all));
    // In nats, by Chernoff's bound.
    let surprise = |place: usize| {
        let (own, usual) = (of_wrong[place], of_all[place]);
        let part = |own: f64, usual: f64| {
            if own > 0.0 {
                own * (own / usual).ln()
            } else {
                0.0
            }
        };
        let is_one_sided = own > 0.8 && (0.5..1.5).contains(&(usual * states as f64));
        f64::from(is_one_sided)
            * wrong.len() as f64
            * (part(own, usual) + part(1.0 - own, 1.0 - usual))
    };
    let least = ((elements * (states - 1)) as f64).ln() + LEAST_SURPRISE;
    let suspects: Vec<usize> = (0..elements * states)
        .filter(|&place| surprise(place) > least)
        .map(|place| place / states)
        .collect();
    // Several at once are a kind of configuration, such as a plan's sparse ones.
    (suspects.len() == 1).then(|| (suspects[0], wrong.len() as f64 / sweeps.len() as f64))
}

fn stretch(bench: &Bench) -> Option<Stretch> {
    let (sheet, feeds) = (&bench.sheet, bench.sheet.feeds);
    // A sweep here and there may pass by luck.
    let runs = bench.misfit.rejected.sweeps.chunk_by(|a, b| b - a <= 3);
    let runs = runs.filter(|run| 5 * run.len() >= 4 * (run[run.len() - 1] + 1 - run[0]));
    let run = runs
        .max_by_key(|run| run.len())
        .filter(|run| run.len() >= LEAST_STRETCH)?;
    let some = &run[..LEAST_STRETCH];
    let misfit_after = |pair: (usize, usize)| -> f64 {
        let of_sweep = |&k: &usize| {
            level(bench, k, |place, entry| {
                bench.expected[place + exchanged(entry, feeds, pair) - entry]
            })
        };
        some.iter().map(of_sweep).sum()
    };
    let before: f64 = some.iter().map(|&k| bench.misfit.levels[k]).sum();
    let pairs = (0..feeds).flat_map(|j| (0..j).map(move |i| (i, j)));
    let best = pairs
        .map(|pair| (pair, misfit_after(pair)))
        .min_by(|a, b| a.1.total_cmp(&b.1));
    let end = run[run.len() - 1] + 1;
    Some(Stretch {
        sweeps: run[0]..if end + 2 >= sheet.sweeps.len() {
            sheet.sweeps.len()
        } else {
            end
        },
        swapped: best
            .filter(|best| best.1 < EXPLAINED * before)
            .map(|best| best.0),
    })
}
