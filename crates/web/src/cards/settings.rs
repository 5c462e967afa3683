//! What a run was asked for, and what the instruments reported.

use dmalab_daemon::proto::{Run, RunDetail, Session};
use maud::{Html, html};

use super::bench::instrument_name;
use crate::words::{self, counted, decibels, frequency, listed};

const MOST_LISTED: usize = 24;

pub(super) type Facts = Vec<(String, String)>;

pub(super) fn card(detail: &RunDetail, run: &Run) -> Html {
    let mut groups = vec![("Campaign".to_owned(), campaign(detail, run))];
    // A pause starts a new session, which mostly finds the bench as it was.
    let mut sessions: Vec<(&Session, Facts)> =
        detail.sessions.iter().map(|s| (s, session(s))).collect();
    sessions.dedup_by(|later, earlier| later.1 == earlier.1);
    for (session, facts) in sessions.into_iter().take(MOST_LISTED) {
        groups.push((
            format!("Read back on {}", words::time(session.started_unix_s)),
            facts,
        ));
    }
    let body = html! {
        div.facts {
            @for (title, facts) in groups {
                div {
                    h3 { (title) }
                    (list(&facts))
                }
            }
        }
    };
    super::card("Settings and instruments", "", body)
}

pub(super) fn list(facts: &Facts) -> Html {
    html! { dl { @for (name, value) in facts { dt { (name) } dd { (value) } } } }
}

/// The campaign without its results, and the bench as it was read back at the start.
pub(super) fn all(detail: &RunDetail, run: &Run) -> Facts {
    let antenna = format!(
        "{} of {} states",
        counted(run.elements, "element"),
        run.state_count()
    );
    let mut facts = vec![("Antenna".to_owned(), antenna)];
    let (mut asked, mut unfitted) = (detail.clone(), run.clone());
    (asked.positions, unfitted.fit) = (Vec::new(), None);
    facts.extend(campaign(&asked, &unfitted));
    facts.extend(detail.sessions.iter().take(1).flat_map(session));
    facts
}

/// The analyser's settings are among them only until they have been read back.
pub(super) fn campaign(detail: &RunDetail, run: &Run) -> Facts {
    let campaign = detail.campaign.clone().unwrap_or_default();
    let ports = campaign.ports.unwrap_or_default();
    let mut facts = Facts::new();
    let mut add = |name: &str, value: String| facts.push((name.to_owned(), value));
    if let Some(sweep) = campaign.sweep.filter(|_| detail.sessions.is_empty()) {
        let span = (sweep.stop_frequency_hz)
            .map(|hz| format!(" to {}, {} points", frequency(hz), sweep.points()));
        add(
            "Frequency",
            frequency(sweep.frequency_hz) + &span.unwrap_or_default(),
        );
        add(
            "Power",
            format!("{} dBm", words::fixed(sweep.power_dbm(), 1)),
        );
        add("IF bandwidth", frequency(sweep.if_bandwidth_hz));
    }
    let probes = match &ports.probes[..] {
        [] => format!("probe on {}", ports.probe),
        probes => format!("probes on {}", listed(probes)),
    };
    add(
        "Ports",
        format!("feeds on {}; {probes}", listed(&ports.feeds)),
    );
    let limits = [
        (ports.drive_feeds_only, "only the feeds are driven"),
        (ports.transmission_only, "only transmissions are kept"),
    ];
    for (_, limit) in limits.into_iter().filter(|&(applies, _)| applies) {
        add("Sweeps", limit.into());
    }
    for (key, axis) in &campaign.grid {
        let steps =
            (axis.to.zip(axis.step)).map(|(to, step)| format!(" to {to} in steps of {step}"));
        add(
            "Grid",
            format!("{key}: {}{}", axis.from(), steps.unwrap_or_default()),
        );
    }
    if let Some(plan) = campaign.configurations {
        let flips = u32::from(plan.single_flips) * run.elements * (run.state_count() as u32 - 1);
        let counts = [
            (plan.held_out, "held out"),
            (plan.reference.into(), "reference"),
            (flips, "single flips"),
            (plan.list.len() as u32, "listed"),
            (plan.random, "random"),
        ];
        let counts = counts.into_iter().filter(|&(count, _)| count > 0);
        add(
            "Configurations",
            listed(counts.map(|(count, kind)| format!("{count} {kind}"))),
        );
    }
    if campaign.target_zeta_db.is_some() {
        let budget = campaign
            .sweep_budget
            .map(|budget| format!(", within {budget} sweeps"));
        add(
            "Target",
            decibels(campaign.target_zeta_db) + &budget.unwrap_or_default(),
        );
    }
    if let Some(stability) = &campaign.stability {
        let guard = match stability.trip_db {
            Some(_) => format!("trips below {}", decibels(stability.trip_db)),
            None if stability.guard() => "on".into(),
            None => "off".into(),
        };
        add("Guard", guard);
    }
    add("Seed", campaign.seed.to_string());
    if let Some(known) = campaign.fit.filter(|fit| !fit.calibration.is_empty()) {
        add("Calibration", known.calibration);
    }
    if let Some(phase) = campaign.calibrate.filter(|it| !it.save_as.is_empty()) {
        let replacing = if phase.replace {
            ", in place of any of that name"
        } else {
            ""
        };
        add("Saved as", phase.save_as + replacing);
    }
    if let Some(fit) = &run.fit {
        let drift = if fit.drift_removed {
            ", drift removed"
        } else {
            ""
        };
        let sweeps = counted(fit.training_sweeps, "sweep");
        add(
            "Fit",
            format!(
                "{} on {sweeps} at {}{drift}",
                fit.method,
                frequency(fit.frequency_hz)
            ),
        );
        if fit.nmse_db.is_some() {
            add("NMSE", decibels(fit.nmse_db));
        }
    }
    for (number, position) in (1..).zip(&campaign.positions).take(MOST_LISTED) {
        let snr_db = detail
            .positions
            .iter()
            .find(|at| run.position_of(at.user) == number)
            .and_then(|at| at.snr_db);
        let snr = snr_db.map(|db| format!("; SNR {}", decibels(Some(db))));
        add(
            &format!("Position {number}"),
            format!("{position}{}", snr.unwrap_or_default()),
        );
    }
    if campaign.positions.len() > MOST_LISTED {
        add(
            "…",
            format!("{} positions in all", campaign.positions.len()),
        );
    }
    facts
}

fn impedance(each_ohm: &[f64]) -> String {
    match each_ohm {
        [] => "not known".into(),
        [first, ..] if each_ohm.iter().all(|ohm| ohm == first) => format!("{first} Ω"),
        _ => format!("{} Ω", listed(each_ohm)),
    }
}

fn session(session: &Session) -> Facts {
    let frequencies = match session.frequencies_hz.as_slice() {
        [first, .., last] => format!(
            "{} to {}, {} points",
            frequency(*first),
            frequency(*last),
            session.frequencies_hz.len()
        ),
        other => listed(other.iter().copied().map(frequency)),
    };
    let settings = [
        ("Frequency", frequencies),
        (
            "Power",
            format!("{} dBm", words::fixed(session.power_dbm, 1)),
        ),
        ("IF bandwidth", frequency(session.if_bandwidth_hz)),
        ("Averages", session.averages.to_string()),
        (
            "Sweep time",
            format!("{:.1} ms", session.sweep_time_s * 1e3),
        ),
        ("Correction", session.correction.clone()),
        ("Impedance", impedance(&session.reference_ohm)),
    ];
    let instruments = session.instruments.iter().map(|instrument| {
        (
            instrument_name(&instrument.kind),
            format!("{}, at {}", instrument.identity, instrument.address),
        )
    });
    let lost = session.instruments.iter().flat_map(|i| &i.lost_guarantees);
    let facts = settings
        .into_iter()
        .chain(instruments)
        .chain(lost.map(|lost| ("Warning", lost.clone())))
        .chain([("dmalab", session.dmalab_version.clone())]);
    facts
        .map(|(name, value)| (name.to_owned(), value))
        .collect()
}
