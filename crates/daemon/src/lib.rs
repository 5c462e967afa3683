//! Campaigns, the run store and the gRPC service. Internal to `dmalab`: no stable interface.
//!
//! docs/architecture.md maps the modules and the tasks.

mod access;
mod analysis;
mod campaign;
mod client;
mod config;
mod engine;
mod error;
mod limits;
pub mod proto;
mod server;
mod service;
mod stability;
mod store;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};

pub use access::read_token;
pub use analysis::design_beam;
pub use campaign::{dry_run, read_campaign};
pub use client::{Client, Site, StoredRun};
pub use config::{Config, DEFAULT_ADDRESS, DaemonConfig};
pub use error::{Error, Result};
pub use server::{Daemon, is_store, open_store};

const VERSION: &str = env!("CARGO_PKG_VERSION");

fn unix_time_s() -> f64 {
    let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH);
    since_epoch.unwrap_or_default().as_secs_f64()
}

/// A panic in one request must not take the store or the status away from all others.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
