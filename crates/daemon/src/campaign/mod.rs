//! A campaign, checked and with its defaults. Nothing here touches an instrument.

mod cost;
mod known;
mod plan;
mod review;

use std::path::Path;

use dmalab_instrument::{Position, VnaRequest};
use dmalab_numerics::estimate::Method;

pub use plan::{Plan, Step, parse_control};
pub use review::{dry_run, review};

use crate::analysis::BeamRequest;
use crate::error::{in_range, require};
use crate::proto::{self, Campaign};
use crate::stability::Rules;
use crate::{Config, Error, Result, limits};

const DEFAULT_REPEAT_EVERY: u32 = 100;
const DEFAULT_RELEASE_MARGIN_DB: f64 = 3.0;
const DEFAULT_RETRY_S: f64 = 10.0;
/// Analysers round their axis to a hertz or so; a person may round it to six digits.
const FREQUENCY_TOLERANCE: f64 = 1e-6;

/// Reads a campaign's TOML file. An unnamed campaign takes the file's name.
pub fn read_campaign(path: &Path) -> Result<Campaign> {
    let mut campaign: Campaign = dmalab_formats::read_toml(path)?;
    if campaign.name.is_empty() {
        campaign.name = path.file_stem().unwrap_or_default().display().to_string();
    }
    Ok(campaign)
}

/// A campaign that makes sense for an antenna of this size.
pub struct Spec {
    pub campaign: Campaign,
    pub elements: usize,
    pub feeds: usize,
    pub users: usize,
    /// Its ports are the feeds and then the probe.
    pub request: VnaRequest,
    /// Empty if the stage is not used.
    pub positions: Vec<Position>,
    pub plan: Plan,
    pub stability: Rules,
    pub method: Method,
    /// The frequency that fits and the guard look at, from 0.
    pub point: usize,
    pub beams: Vec<BeamRequest>,
}

impl Spec {
    pub fn new(campaign: Campaign, elements: usize) -> Result<Self> {
        if !campaign.name.is_empty() {
            check_name("name", &campaign.name)?;
        }
        let request = vna_request(campaign.sweep.as_ref(), campaign.ports.as_ref())?;
        let feeds = request.ports.len() - 1;
        let users = campaign.positions.len().max(1);
        in_range("the number of positions", users, 1..=limits::POSITIONS)?;
        let plan = Plan::new(&campaign, elements, users)?;
        let fit = campaign.fit.clone().unwrap_or_default();
        let method = parse_method(&fit.method)?;
        check_phases(&campaign, method)?;
        let beams = campaign.optimize.len();
        in_range("the number of beams", beams, 0..=limits::BEAMS_IN_A_RUN)?;
        let beams = campaign.optimize.iter().enumerate().map(|(index, goal)| {
            BeamRequest::new(goal, users, feeds, campaign.seed)
                .map_err(|error| Error::Invalid(format!("optimize entry {}: {error}", index + 1)))
        });
        Ok(Self {
            elements,
            feeds,
            users,
            positions: campaign.positions.iter().map(|&at| at.into()).collect(),
            stability: stability_rules(&campaign, plan.density())?,
            plan,
            method,
            point: frequency_point(&frequencies_hz(&request), fit.frequency_hz)?,
            beams: beams.collect::<Result<_>>()?,
            request,
            campaign,
        })
    }

    /// Checks the power and every position against the bench's limits.
    pub fn check_bench(&self, config: &Config) -> Result<()> {
        require!(
            self.elements == config.board.elements,
            "the run has {} elements, but board.elements is now {}: restore the bench file, or submit the campaign again",
            self.elements,
            config.board.elements
        );
        config.vna.check_request(&self.request)?;
        Ok(config.stage.check_travel(&self.positions)?)
    }

    /// The frequency that fits look at.
    pub fn frequency_hz(&self) -> f64 {
        frequencies_hz(&self.request)[self.point]
    }

    /// The stored calibration that the campaign starts from.
    pub fn calibration_name(&self) -> Option<&str> {
        let name = self.campaign.fit.as_ref().map(|fit| &*fit.calibration);
        name.filter(|name| !name.is_empty())
    }

    /// The name for the campaign's own calibration, and whether it may replace another.
    pub fn save_as(&self) -> Option<(&str, bool)> {
        let phase = self.campaign.calibrate.as_ref()?;
        (!phase.save_as.is_empty()).then_some((&phase.save_as, phase.replace))
    }

    pub fn no_coupling(&self) -> bool {
        (self.campaign.fit.as_ref()).is_some_and(|fit| fit.no_coupling)
    }

    /// Whether the campaign ends with a model.
    pub fn fits(&self) -> bool {
        makes_model(&self.campaign)
    }
}

fn makes_model(campaign: &Campaign) -> bool {
    campaign.fit.is_some() || campaign.calibrate.is_some() || campaign.target_zeta_db.is_some()
}

/// Checks that calibration, fit and optimisation go together.
fn check_phases(campaign: &Campaign, method: Method) -> Result<()> {
    let fit = campaign.fit.clone().unwrap_or_default();
    let has_target = campaign.target_zeta_db.is_some();
    if let Some(phase) = &campaign.calibrate {
        require!(
            fit.calibration.is_empty(),
            "the campaign has both [calibrate] and fit.calibration: make a new calibration or use a stored one, not both"
        );
        if !phase.save_as.is_empty() {
            check_name("calibrate.save_as", &phase.save_as)?;
        }
    }
    require!(
        campaign.fit.is_none()
            || has_target
            || campaign.calibrate.is_some()
            || !fit.calibration.is_empty(),
        "a fit needs the antenna's coupling: set fit.calibration to a name from `dmalab calibrations`, or add a [calibrate] table"
    );
    require!(
        !has_target || (method == Method::Auto && !fit.no_coupling),
        "a campaign with target_zeta_db chooses its own method: remove fit.method and fit.no_coupling, or give [configurations]"
    );
    require!(
        campaign.optimize.is_empty() || makes_model(campaign),
        "[[optimize]] needs a model: add target_zeta_db, [calibrate] or [fit]"
    );
    Ok(())
}

/// A name that people will read in tables and logs.
pub fn check_name(key: &str, name: &str) -> Result<()> {
    require!(
        !name.trim().is_empty()
            && name.chars().count() <= limits::NAME_CHARACTERS
            && !name.contains(char::is_control),
        "{key} must be one line of 1 to {} characters: choose another",
        limits::NAME_CHARACTERS
    );
    Ok(())
}

pub fn parse_method(name: &str) -> Result<Method> {
    match name {
        "" => Ok(Method::Auto),
        _ => Ok(format!("{name:.40}").parse()?),
    }
}

/// The analyser's settings, with the feeds' ports first and the probe's last.
pub fn vna_request(
    sweep: Option<&proto::SweepSettings>,
    ports: Option<&proto::Ports>,
) -> Result<VnaRequest> {
    let sweep = sweep.copied().unwrap_or_default();
    for (key, given, example) in [
        ("frequency_hz", sweep.frequency_hz != 0.0, "18e9"),
        ("power_dbm", sweep.power_dbm.is_some(), "0"),
        ("if_bandwidth_hz", sweep.if_bandwidth_hz != 0.0, "500"),
    ] {
        require!(
            given,
            "sweep.{key} is missing: add it to [sweep], as in `{key} = {example}`"
        );
    }
    let ports = ports.cloned().unwrap_or_default();
    require!(
        !ports.feeds.is_empty() && ports.probe != 0,
        "ports.feeds or ports.probe is missing: add both to [ports], as in `feeds = [1, 2, 3]` and `probe = 4`"
    );
    let feeds = in_range("the number of feeds", ports.feeds.len(), 1..=98)?;
    let most_points = limits::COMPLEX_VALUES_IN_A_REPLY / (feeds * (feeds + 1));
    let most_points = limits::FREQUENCY_POINTS.min(most_points as u32);
    let numbers = ports.feeds.iter().chain([&ports.probe]);
    let numbers = numbers.map(|&port| Ok(in_range("a port number", port, 1..=99)? as u16));
    let start_hz = in_range("sweep.frequency_hz", sweep.frequency_hz, 1e3..=2e12)?;
    let stop_hz = sweep.stop_frequency_hz.unwrap_or(start_hz);
    Ok(VnaRequest {
        start_hz,
        stop_hz: in_range("sweep.stop_frequency_hz", stop_hz, start_hz..=2e12)?,
        points: in_range("sweep.points", sweep.points.unwrap_or(1), 1..=most_points)?,
        power_dbm: sweep.power_dbm.unwrap_or_default(),
        if_bandwidth_hz: sweep.if_bandwidth_hz,
        averages: sweep.averages.unwrap_or(1),
        ports: numbers.collect::<Result<_>>()?,
    })
}

fn frequencies_hz(request: &VnaRequest) -> Vec<f64> {
    let step_hz = (request.stop_hz - request.start_hz) / f64::from((request.points - 1).max(1));
    let points = 0..request.points;
    (points.map(|point| request.start_hz + step_hz * f64::from(point))).collect()
}

pub fn same_frequency(one_hz: f64, other_hz: f64) -> bool {
    (one_hz - other_hz).abs() <= FREQUENCY_TOLERANCE * other_hz
}

/// Which of the frequencies, of which there is at least one, is meant. By default the middle one.
pub fn frequency_point(measured_hz: &[f64], wanted_hz: Option<f64>) -> Result<usize> {
    let Some(wanted_hz) = wanted_hz else {
        return Ok(measured_hz.len() / 2);
    };
    let distance = |point: usize| (measured_hz[point] - wanted_hz).abs();
    let nearest = (0..measured_hz.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b)));
    let nearest = nearest.unwrap_or(0);
    require!(
        same_frequency(wanted_hz, measured_hz[nearest]),
        "frequency_hz is {wanted_hz}, which is not a point of the sweep: the nearest is {}",
        measured_hz[nearest]
    );
    Ok(nearest)
}

fn stability_rules(campaign: &Campaign, density: f64) -> Result<Rules> {
    let table = campaign.stability.clone().unwrap_or_default();
    let every = table.every.unwrap_or(DEFAULT_REPEAT_EVERY);
    require!(
        every > 0 || (table.trip_db.is_none() && !table.remove_drift),
        "stability.every is 0, but the guard and remove_drift work from the repeats: give a count such as 100"
    );
    require!(
        table.trip_db.is_some() || (table.release_db.is_none() && table.action.is_empty()),
        "stability.release_db and stability.action belong to the guard: set stability.trip_db too"
    );
    let thresholds_db = table.trip_db.map(|trip_db| {
        let release_db = (table.release_db).unwrap_or(trip_db + DEFAULT_RELEASE_MARGIN_DB);
        Result::Ok((
            in_range("stability.trip_db", trip_db, 0.0..=150.0)?,
            in_range("stability.release_db", release_db, trip_db..=160.0)?,
        ))
    });
    let action = table.action.to_lowercase();
    require!(
        ["", "pause", "flag"].contains(&action.as_str()),
        "stability.action is \"{action:.40}\": choose \"pause\" or \"flag\""
    );
    let retry_s = table.retry_s.unwrap_or(DEFAULT_RETRY_S);
    Ok(Rules {
        every: every.into(),
        thresholds_db: thresholds_db.transpose()?,
        pause_on_trip: action != "flag",
        retry_s: in_range("stability.retry_s", retry_s, 0.01..=86_400.0)?,
        remove_drift: table.remove_drift,
        density,
    })
}

impl From<proto::Position> for Position {
    fn from(at: proto::Position) -> Self {
        Self::new(at.x_mm, at.y_mm)
    }
}

impl From<Position> for proto::Position {
    fn from(Position { x_mm, y_mm }: Position) -> Self {
        Self { x_mm, y_mm }
    }
}

#[cfg(test)]
mod tests;
