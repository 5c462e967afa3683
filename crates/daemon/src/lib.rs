//! Campaigns, the run store and the gRPC service. Internal to `dmalab`: no stable interface.

mod client;
pub mod proto;

pub use client::{Client, Site, StoredRun};
