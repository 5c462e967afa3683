//! The antenna model, its estimators and the configuration search.
//!
//! Indices count from 0 in this crate and from 1 in its messages. `M`, `F` and `U` are the
//! numbers of elements, feeds and users, and `K` is the number of configurations.

mod error;
mod linalg;
pub mod model;

pub use error::{Error, Result};
