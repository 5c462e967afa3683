//! The live page and the HTML report. This crate is internal: its interface may change.
//!
//! Both are made of the same cards, which are drawn here as HTML and SVG. The page's script only
//! fetches them and puts them in place, and a report has no script at all. All markup goes
//! through `maud`, which escapes text.

mod access;
mod cards;
mod chart;
mod origin;
mod page;
mod report;
mod run_model;
mod words;

pub use cards::ModelFile;
pub use origin::metadata_of;
pub use page::router;
pub use report::{model_report, run_report};

const STYLE: &str = include_str!("../assets/page.css");
