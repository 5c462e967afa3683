//! The pieces that the page and the reports are made of.

mod band;
mod beams;
pub mod bench;
pub mod compare;
mod field_map;
mod findings;
mod history;
pub mod loads;
pub mod model;
mod model_file;
mod pattern;
pub mod plan;
pub mod run;
mod settings;
mod sphere;
mod sweep;

use dmalab_daemon::proto::RunDetail;
use maud::{Html, ToHtml, html};

pub use model_file::ModelFile;
pub use sweep::LatestSweep;

/// The ids of a run's cards, in the order that assets/page.html also has.
pub const GRID: [&str; 13] = [
    "findings",
    "accuracy",
    "band",
    "stability",
    "agreement",
    "coupling",
    "loads",
    "elements",
    "drift",
    "sweep",
    "pattern",
    "beams",
    "settings",
];

/// The parts that need no model, by element id.
pub fn of_run(detail: &RunDetail) -> Vec<(&'static str, Html)> {
    let run = detail.run.clone().unwrap_or_default();
    let target_db = detail
        .campaign
        .as_ref()
        .and_then(|campaign| campaign.target_zeta_db);
    vec![
        ("heading", run::heading(&run)),
        ("progress", run::progress(detail, &run)),
        ("tiles", run::tiles(detail, &run)),
        ("findings", findings::card(&run.findings)),
        ("accuracy", history::accuracy(detail)),
        (
            "band",
            band::accuracy(run.fit.as_ref().map_or(&[], |fit| &fit.band), target_db),
        ),
        ("stability", history::stability(detail)),
        ("drift", history::drift(detail)),
        ("beams", beams::card(&run.beams)),
        ("settings", settings::card(detail, &run)),
    ]
}

fn card(title: &str, caption: &str, body: impl ToHtml) -> Html {
    html! {
        section.card {
            h2 { (title) }
            p.caption { (caption) }
            (body)
        }
    }
}

/// A large figure with its name and a remark.
fn tile(name: &str, value: &str, remark: &str) -> Html {
    html! { div.tile { span.name { (name) } strong { (value) } span.remark { (remark) } } }
}
