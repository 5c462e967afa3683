//! What can be known before measuring: the least and the advised counts of configurations and sweeps.
//!
//! The dry run, the submit and the fits all ask here, so they cannot disagree. With a known Γ,
//! they all ask [`crate::estimate::check_counts`].

use crate::model::Model;
use crate::resources::require_memory;
use crate::{Error, Result};

/// Values for each unknown below which a residual can no longer show that a calibration has failed.
pub(crate) const LEAST_RATIO: f64 = 1.25;
/// An antenna of this many elements has enough couplings to learn their prior from.
const ELEMENTS_FOR_A_PRIOR: usize = 40;
/// With that prior a surface has a first model once this many couplings of each element are known,
/// and mostly a useful one with the second number.
const NEAREST_COUPLINGS: usize = 6;
const NEAR_COUPLINGS: usize = 24;
/// Values for each unknown at which a calibration with reflections mostly converges. The learner
/// starts there, since a miss costs only one more round.
const FIRST_CALIBRATION_RATIO: f64 = 1.5;
/// The same without reflections, where the fit starts with a free Γ.
const FIRST_TRANSMISSION_RATIO: f64 = 2.0;
/// The same for BTALS-I on the reflections, whose two triangles are counted though they are equal.
const FIRST_BTALS_RATIO: f64 = 1.8;
/// The advice over the least. Small antennas and single feeds need most of it.
const ADVISED_TIMES_THE_LEAST: usize = 2;
/// Values for each unknown beyond which more sweeps gain a calibration half a decibel at most.
const AMPLE_RATIO: f64 = 10.0;
/// Values for each unknown to ask for after a calibration has failed.
const PLENTY_RATIO: f64 = 3.0;
/// So many sweeps take a calibration only seconds, so they are always used.
const AFFORDABLE_SWEEPS: usize = 3000;

/// So few may barely light most elements.
const FEW_FEEDS: usize = 2;

/// The learner's check sweeps are dealt into this many sets, each judged by a fit to the others.
/// Each set costs a fit, and with three each fit lacks only a third of the checks.
pub(crate) const FOLDS: usize = 3;
/// The energy of n complex errors is uncertain by 4.3/√n dB, so this many keep ζ within 0.3 dB.
const CHECK_VALUES: usize = 336;
/// Fewer values would leave one user's error uncertain by more than 0.9 dB.
const LEAST_CHECK_VALUES_OF_A_USER: usize = 24;
/// Values for a hundred unknowns of a user's row at which its error is about three times the noise.
const ROUGH_FIT_PERCENT: usize = 130;
/// The first fit takes about this share of the sweeps of a campaign that ends 3 dB below the noise.
const OPENING_SHARE: f64 = 0.6;
/// Each user adds unknowns to the first fit.
const MOST_OPENING_USERS: usize = 8;
/// With many feeds that margin is less than one sweep, so these come on top.
const SPARE_SWEEPS: usize = 2;

/// How many configurations or sweeps a job takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counts {
    /// Fewer are refused. With this many the fit may still fail.
    pub least: usize,
    /// With this many it converges, unless the antenna is nearly lossless or the bench at fault.
    pub advised: usize,
}

impl Counts {
    fn from_least(least: usize) -> Self {
        Self {
            least,
            advised: ADVISED_TIMES_THE_LEAST * least,
        }
    }
}

/// The size of a calibration, and what each configuration gives it.
#[derive(Clone, Copy, Debug)]
pub struct Calibrating {
    pub elements: usize,
    pub feeds: usize,
    pub states: usize,
    /// Whether the feeds' reflections are measured.
    pub reflections: bool,
    /// Whether Γ is taken as symmetric.
    pub reciprocal: bool,
    /// The users whose channels join the fit.
    pub users: usize,
    /// Distinct rows of H for each distinct configuration that is counted.
    pub rows_per_configuration: f64,
}

impl Calibrating {
    /// A reciprocal antenna of two states. Every configuration gives the reflections, and the
    /// channels of all `users`, who may be none.
    pub fn new(elements: usize, feeds: usize, users: usize) -> Self {
        Self {
            elements,
            feeds,
            states: 2,
            reflections: true,
            reciprocal: true,
            users,
            rows_per_configuration: users as f64,
        }
    }

    /// The distinct configurations that it takes. Where there are reflections, only those with them count.
    pub fn configurations(self) -> Counts {
        // Channels that bring more unknowns than values do not count against the reflections.
        let fewest = |count: fn(Self) -> usize| {
            count(self)
                .min(count(self.without_spare_channels()))
                .max(self.states)
        };
        Counts {
            least: fewest(|job| job.for_near_couplings(NEAREST_COUPLINGS)),
            ..Counts::from_least(fewest(|job| job.configurations_at(LEAST_RATIO)))
        }
    }

    pub(crate) fn learns_a_prior(self) -> bool {
        self.elements >= ELEMENTS_FOR_A_PRIOR
    }

    /// Whether a large antenna is calibrated with the reflections of few feeds.
    pub(crate) fn has_few_feeds(self) -> bool {
        self.reflections && self.feeds <= FEW_FEEDS && self.learns_a_prior()
    }

    /// The configurations that determine `each` couplings of an element, or all if no prior is learned.
    fn for_near_couplings(self, each: usize) -> usize {
        let near = each * self.elements * (2 - usize::from(self.reciprocal));
        let far = usize::from(self.learns_a_prior()) * self.couplings().saturating_sub(near);
        (LEAST_RATIO * (self.unknowns() - far) as f64 / self.values().max(1.0)).ceil() as usize
    }

    fn couplings(self) -> usize {
        let m = self.elements;
        match self.reciprocal {
            true => m * m.saturating_sub(1) / 2,
            false => m * m.saturating_sub(2),
        }
    }

    /// What to ask for after a calibration has failed.
    pub(crate) fn configurations_in_plenty(self) -> usize {
        self.without_spare_channels()
            .configurations_at(PLENTY_RATIO)
    }

    fn without_spare_channels(self) -> Self {
        match self.reflections {
            true => Self {
                users: 0,
                rows_per_configuration: 0.0,
                ..self
            },
            false => self,
        }
    }

    /// The parameters that measurements can tell, less the gauge, if the elements share their loads.
    pub(crate) fn unknowns(self) -> usize {
        let (m, f) = (self.elements, self.feeds);
        let of_reflections =
            reflection_values(f, self.reciprocal) + usize::from(!self.reciprocal) * m * f;
        // A third state makes the diagonal of Γ count, and each further one is a load.
        let of_states = usize::from(self.states > 2) * m + self.states.saturating_sub(3);
        self.couplings()
            + m * f
            + usize::from(self.reflections) * of_reflections
            + of_states
            + self.users * (m + f)
    }

    /// The independent values of a configuration.
    fn values(self) -> f64 {
        let of_reflections =
            usize::from(self.reflections) * reflection_values(self.feeds, self.reciprocal);
        of_reflections as f64 + self.rows_per_configuration * self.feeds as f64
    }

    /// Refuses fewer than the least.
    pub fn check(self, configurations: usize) -> Result<()> {
        let needed = self.configurations().least;
        if configurations < needed {
            return Err(Error::TooFewConfigurations {
                method: "calibration".into(),
                given: configurations,
                needed,
            });
        }
        Ok(())
    }

    /// Refuses a fit that this machine cannot hold.
    pub(crate) fn check_memory(self, measurements: usize) -> Result<()> {
        let (elements, ports) = (self.elements, self.feeds + 5);
        let on = elements - elements / self.states;
        require_memory(
            measurements as f64 * (3 * ports * (on + ports)) as f64
                + 60.0 * (elements as f64).powi(2),
            || format!("a calibration of {elements} elements from {measurements} measurements"),
            "use fewer measurements",
        )
    }

    /// The sweeps of a longer run that are worth calibrating on. Always more than the advised.
    pub fn ample_sweeps(self) -> usize {
        self.configurations_at(AMPLE_RATIO).max(AFFORDABLE_SWEEPS)
    }

    /// The configurations at which values outnumber unknowns `ratio` times.
    pub(crate) fn configurations_at(self, ratio: f64) -> usize {
        (ratio * self.unknowns() as f64 / self.values().max(1.0)).ceil() as usize
    }
}

/// The independent entries of R.
pub(crate) fn reflection_values(feeds: usize, is_symmetric: bool) -> usize {
    if is_symmetric {
        feeds * (feeds + 1) / 2
    } else {
        feeds * feeds
    }
}

/// The blocks of the model that a learner must fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unknowns {
    /// Nothing is known.
    Antenna,
    /// Γ is known. B comes from any reflections, which say F times as much about it as one user.
    FeedsAndUsers,
    /// Γ and B are known.
    Users,
}

/// The size of a campaign that stops at a target.
#[derive(Clone, Copy, Debug)]
pub struct Learning {
    /// What one position gives: its `users` are the probes.
    sweep: Calibrating,
    positions: usize,
    pub(crate) unknowns: Unknowns,
}

impl Learning {
    /// `sweep` is what one position gives, with a user for each probe. `known` has the loads and
    /// Γ, and perhaps B. With `None` the antenna is calibrated too.
    pub fn new(sweep: Calibrating, positions: usize, known: Option<&Model>) -> Self {
        Self {
            sweep: Calibrating {
                feeds: sweep.feeds.max(1),
                users: sweep.users.max(1),
                rows_per_configuration: sweep.users.max(1) as f64,
                ..sweep
            },
            positions: positions.max(1),
            unknowns: match known {
                None => Unknowns::Antenna,
                Some(known) if known.b.is_none() => Unknowns::FeedsAndUsers,
                Some(_) => Unknowns::Users,
            },
        }
    }

    /// The budgets of sweeps with which every user gets a model. A high target takes more.
    pub fn budget(self) -> Counts {
        let (checks, later_positions) = (self.positions * self.checks(), self.positions - 1);
        let fitted = self.first_sweeps() + later_positions * self.rough_fit_sweeps();
        Counts {
            least: fitted + checks - (self.first_sweeps() - self.sweeps_for(NEAREST_COUPLINGS)),
            advised: Counts::from_least(fitted).advised + checks,
        }
    }

    /// Refuses a budget below the least, and an antenna whose first fit this machine cannot hold.
    pub fn check(self, sweep_budget: usize) -> Result<()> {
        let Counts { least, advised } = self.budget();
        crate::error::require!(
            sweep_budget >= least,
            "a budget of {sweep_budget} sweeps cannot determine this model. The least that is \
             accepted, {least}, leaves no room for a second try: allow at least {advised}"
        );
        match self.unknowns {
            Unknowns::Antenna => self.sweep.check_memory(least),
            _ => Ok(()),
        }
    }

    /// The unknowns that all users share, and the values that each sweep gives for them.
    pub(crate) fn shared(self) -> (usize, usize) {
        let (m, f, probes) = (self.sweep.elements, self.sweep.feeds, self.sweep.users);
        match self.unknowns {
            Unknowns::Antenna => (
                Calibrating {
                    users: 0,
                    ..self.sweep
                }
                .unknowns(),
                self.sweep.values() as usize,
            ),
            Unknowns::FeedsAndUsers if self.sweep.reflections => (2 * m * f + f * f, f * f),
            Unknowns::FeedsAndUsers => (m * f, probes * f),
            Unknowns::Users => (0, probes * f),
        }
    }

    /// Whether a large antenna is calibrated from the reflections of few feeds. Random configurations
    /// then tell far less than chosen ones, and dense ones lead the first fit astray.
    pub(crate) fn has_few_feeds(self) -> bool {
        self.unknowns == Unknowns::Antenna && self.sweep.has_few_feeds()
    }

    /// The sweeps with which a first fit is worth trying.
    pub(crate) fn first_sweeps(self) -> usize {
        let (unknowns, values) = self.shared();
        let rows = self.sweep.users * (self.sweep.elements + self.sweep.feeds);
        let needed = match (self.unknowns, self.sweep.reflections) {
            (Unknowns::Users, _) => 0.0,
            (Unknowns::Antenna, true) => FIRST_CALIBRATION_RATIO * unknowns as f64,
            (Unknowns::Antenna, false) => FIRST_TRANSMISSION_RATIO * (unknowns + rows) as f64,
            (Unknowns::FeedsAndUsers, true) => FIRST_BTALS_RATIO * unknowns as f64,
            (Unknowns::FeedsAndUsers, false) => FIRST_BTALS_RATIO * (unknowns + rows) as f64,
        };
        let of_loads = usize::from(self.unknowns == Unknowns::Antenna) * self.sweep.states;
        ((needed / values as f64) as usize)
            .max(self.rough_fit_sweeps())
            .max(of_loads)
    }

    /// The same for a surface whose elements couple mostly to their neighbours.
    pub(crate) fn first_sweeps_of_a_surface(self) -> usize {
        self.sweeps_for(NEAR_COUPLINGS)
    }

    fn sweeps_for(self, near_couplings: usize) -> usize {
        match self.unknowns == Unknowns::Antenna && self.sweep.learns_a_prior() {
            true => (self.sweep.for_near_couplings(near_couplings))
                .clamp(self.rough_fit_sweeps(), self.first_sweeps()),
            false => self.first_sweeps(),
        }
    }

    /// The positions that share the first `sweeps`. Reflections tell the same at each, so no user
    /// need get more than its part of what the whole campaign will take.
    pub(crate) fn opening_positions(self, sweeps: usize) -> usize {
        if self.unknowns != Unknowns::Antenna || !self.sweep.reflections {
            return 1;
        }
        // With few feeds the channels tell most of Γ, and each user shows it from another side.
        let share = if self.has_few_feeds() {
            1.0
        } else {
            OPENING_SHARE
        };
        ((share * self.positions as f64).ceil() as usize)
            .min(sweeps / (2 * self.rough_fit_sweeps()))
            .min(MOST_OPENING_USERS / self.sweep.users)
            .max(1)
    }

    /// The sweeps for a rough fit of one user's row.
    pub(crate) fn rough_fit_sweeps(self) -> usize {
        let Calibrating {
            elements, feeds, ..
        } = self.sweep;
        (ROUGH_FIT_PERCENT * (elements + feeds)).div_ceil(100 * feeds) + SPARE_SWEEPS
    }

    /// The random sweeps at each position that judge the fit.
    pub(crate) fn checks(self) -> usize {
        (CHECK_VALUES / (self.positions * self.sweep.users))
            .max(LEAST_CHECK_VALUES_OF_A_USER)
            .div_ceil(self.sweep.feeds)
            .next_multiple_of(FOLDS)
    }
}
