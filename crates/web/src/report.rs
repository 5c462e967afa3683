//! Reports: the cards in one file that needs nothing else.

use dmalab_daemon::Client;
use maud::{DOCTYPE, Html, html};
use tonic::Status;

use crate::STYLE;
use crate::cards::{self, LatestSweep, ModelFile};
use crate::run_model::{RunModel, off_runtime};

/// The HTML report of a run. Run 0 is the current or newest one.
pub async fn run_report(client: &Client, run_id: u64) -> Result<String, Status> {
    let detail = client.run(run_id).await?;
    let model = RunModel::fetch(client, &detail).await?;
    let mut parts = cards::of_run(&detail);
    parts.extend(off_runtime(move || model.cards()).await?);
    let sweep = LatestSweep::fetch(client, &detail).await?;
    parts.extend(sweep.map(|sweep| ("sweep", sweep.card())));
    let part = |id: &str| {
        html! {
            div id=(id) { @for (_, markup) in parts.iter().filter(|(own, _)| *own == id) { (markup) } }
        }
    };
    let run = detail.run.unwrap_or_default();
    let body = html! {
        header.run-head { (part("heading")) }
        (part("progress"))
        (part("tiles"))
        div.cards { @for id in cards::GRID { (part(id)) } }
    };
    Ok(document(&format!("Run {} {}", run.id, run.name), body))
}

/// The HTML report of a model file, with radiation patterns if its users have directions.
pub fn model_report(name: &str, file: &ModelFile) -> dmalab_numerics::Result<String> {
    let body = html! {
        header.run-head { h1 { (name) } }
        (file.cards()?)
    };
    Ok(document(name, body))
}

fn document(title: &str, body: Html) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'; img-src data:";
                title { (title) " · dmalab" }
                style { (Html::from_already_escaped_const(STYLE)) }
            }
            body.report {
                main { (body) }
                footer { "Written by dmalab " (env!("CARGO_PKG_VERSION")) }
            }
        }
    };
    page.into_string()
}
