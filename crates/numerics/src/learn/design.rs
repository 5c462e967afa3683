//! Configurations that tell more than random ones.
//!
//! A sweep's derivative by a user's row is X = Ω·B, and by Γ it is X ⊗ X. So a sweep tells most
//! when the F columns of X are strong, unlike each other and unlike those measured before. This
//! is greedy D-optimal design: each pick is a short hill climb on ln det(I + Xᴴ·G⁻¹·X).

use std::collections::HashSet;
use std::sync::Arc;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::counts::Learning;
use crate::linalg::{Cholesky, Dense, add_product, product, scaled, trace};
use crate::model::gauge::UnitGauge;
use crate::model::{Control, Model};
use crate::omega::{Coupling, Omegas};
use crate::{Cancel, Result};

/// Candidates in a generation: a multiple of every SIMD width, so that no lane is idle.
const CANDIDATES: usize = 32;
/// The bench waits for each pick, so the climb is cut short, and strides several flips at a time.
const FLIPS_IN_A_MUTATION: usize = 3;
/// Random configurations that stand for all: a few for each element of the paper's antenna.
const USUAL_CONFIGURATIONS: usize = 256;
/// G starts as if this many values for each element had been measured, about what a user gets.
const USUAL_VALUES_PER_ELEMENT: f64 = 2.0;
/// Each pick takes longer than a sweep, and beyond this many they gain little over random ones.
const MOST_PICKS: usize = 64;
/// This over M³ is about half a minute's picks.
const PICKS_TIMES_CUBED_ELEMENTS: f64 = 2e9;

/// What a batch is chosen for.
#[derive(Clone, Copy)]
pub struct Aim {
    most_picks: usize,
    generations: usize,
    /// This share of G's mean diagonal keeps it invertible where nothing excites, as at a dead element.
    ridge_share: f64,
    /// Each climb starts from random configurations of which it keeps a share in this range.
    kept_shares: (f64, f64),
}

impl Aim {
    /// With few feeds every sweep counts for Γ. Densities that differ light it from different
    /// directions, and the faintest directions are beyond the reflections' reach.
    pub fn of(size: Learning, elements: usize) -> Self {
        let affordable = (PICKS_TIMES_CUBED_ELEMENTS / (elements as f64).powi(3)) as usize;
        match size.has_few_feeds() {
            true => Self {
                most_picks: affordable.max(MOST_PICKS),
                ridge_share: 0.1,
                generations: 32,
                kept_shares: (0.3, 1.0),
            },
            false => Self {
                most_picks: MOST_PICKS,
                ridge_share: 0.01,
                generations: 12,
                kept_shares: (1.0, 1.0),
            },
        }
    }
}

/// Up to `count` informative configurations for a model that has B. They are new ones if the
/// antenna has enough: the repeats of a few would outvote the rest in a fit.
pub fn informative(
    model: &Model,
    count: usize,
    aim: Aim,
    mut known: HashSet<Control>,
    seed: u64,
    cancel: &Cancel,
) -> Result<Vec<Control>> {
    let unit = UnitGauge::of(model)?.model(model);
    let b = unit
        .b
        .as_ref()
        .expect("the caller has fitted b")
        .view()
        .to_owned();
    let elements = model.elements();
    let coupling = Coupling::of(&unit).rough_for(&b);
    // G starts as what random configurations excite, since those are what must be predicted.
    let usual = Omegas::probes(&coupling, USUAL_CONFIGURATIONS).covariance(&b, false)?;
    let mut gram = scaled(
        &usual.conjugate().to_owned(),
        USUAL_VALUES_PER_ELEMENT * elements as f64 / b.ncols() as f64,
    );
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut picks = Vec::new();
    for _ in 0..count.min(aim.most_picks) {
        cancel.check()?;
        let ridge = aim.ridge_share * trace(&gram) / elements as f64;
        let whitening = Cholesky::new(gram.clone(), ridge)?.inverse_root();
        let kept_share = random.random_range(aim.kept_shares.0..=aim.kept_shares.1);
        let thinned = |_| {
            let kept = Control::random(elements, kept_share, seed, random.random());
            (coupling.random_control(seed, random.random()))
                .without(|element| kept.state(element) == 0)
        };
        let mut candidates: Vec<Control> = (0..CANDIDATES).map(thinned).collect();
        let mut best = most_informative(&coupling, &b, &whitening, candidates, &known)?;
        for _ in 0..aim.generations {
            candidates = (1..CANDIDATES)
                .map(|_| mutated(&best.0, &coupling, &mut random))
                .chain([best.0.clone()])
                .collect();
            best = most_informative(&coupling, &b, &whitening, candidates, &known)?;
        }
        add_product(gram.as_mut(), best.1.as_ref(), best.1.adjoint());
        known.insert(best.0.clone());
        picks.push(best.0);
    }
    Ok(picks)
}

fn mutated(control: &Control, coupling: &Coupling, random: &mut ChaCha8Rng) -> Control {
    let mut states: Vec<u8> = control.states().collect();
    for _ in 0..FLIPS_IN_A_MUTATION {
        let element = random.random_range(0..states.len());
        states[element] = coupling.other_state(element, states[element], random);
    }
    Control::from_states(states)
}

/// The best candidate and its X.
fn most_informative(
    coupling: &Arc<Coupling>,
    b: &Dense,
    whitening: &Dense,
    mut candidates: Vec<Control>,
    known: &HashSet<Control>,
) -> Result<(Control, Dense)> {
    let feeds = b.ncols();
    if candidates.iter().any(|control| !known.contains(control)) {
        candidates.retain(|control| !known.contains(control));
    }
    let omegas = Omegas::new(coupling, candidates, 0);
    let waves = omegas.apply_all(b, false)?;
    let whitened = product(whitening.adjoint(), waves.as_ref());
    let mut best = (f64::NEG_INFINITY, 0);
    for k in 0..omegas.count() {
        let x = whitened.subcols(k * feeds, feeds);
        let factor = Cholesky::new(product(x.adjoint(), x), 1.0)?;
        let information: f64 = (0..feeds).map(|f| factor.lower()[(f, f)].re.ln()).sum();
        if information > best.0 {
            best = (information, k);
        }
    }
    Ok((
        omegas.controls[best.1].clone(),
        waves.subcols(best.1 * feeds, feeds).to_owned(),
    ))
}
