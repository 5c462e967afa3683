//! What differs between the vendors' command sets.

use async_trait::async_trait;

use super::keysight::Keysight;
use super::layout::Layout;
use super::rohde_schwarz::RohdeSchwarz;
use super::session::Session;
use super::{Correction, Vendor};
use crate::Result;

/// The commands that depend on which traces were defined.
pub(super) struct Readout {
    pub matrix_query: String,
    pub axis_query: String,
    pub layout: Layout,
}

/// A setting that is read back after every sweep.
pub(super) struct Watched {
    pub name: &'static str,
    pub query: &'static str,
    /// The replies that are right, where the value does not depend on the request.
    pub required: &'static [&'static str],
}

pub(super) const fn watched(
    name: &'static str,
    query: &'static str,
    required: &'static [&'static str],
) -> Watched {
    Watched {
        name,
        query,
        required,
    }
}

pub(super) const ON: &[&str] = &["1", "ON"];

#[async_trait]
pub(super) trait Dialect: Send + Sync {
    fn port_count_query(&self) -> &'static str;

    fn if_bandwidth_header(&self) -> &'static str;

    /// Stops free-running sweeps, and selects little-endian doubles.
    fn preparation(&self, averages: u32) -> Vec<String>;

    fn load_calibration(&self, name: &str) -> String;

    /// The vendor's own additions to the settings that every analyser has.
    fn watched(&self) -> &'static [Watched];

    /// Defines every parameter of the ascending `ports`, and leaves the user's traces alone.
    async fn define_matrix(&self, session: &mut Session, ports: &[u16]) -> Result<Readout>;

    /// Prepares one parameter for reading on its own, and gives the query for it.
    async fn single_trace(
        &self,
        session: &mut Session,
        receiver: u16,
        source: u16,
    ) -> Result<String>;

    /// Whether correction, which is on, uses interpolated terms.
    async fn correction(&self, session: &mut Session) -> Result<Correction>;

    /// How many times `SENS1:SWE:TIME?` passes in one sweep.
    fn passes(&self, ports: usize) -> usize;

    /// Starts a reading and waits for its end.
    fn trigger(&self, averages: u32) -> &'static str;

    /// A query, and the reply that says that no sweep is running.
    fn at_rest(&self) -> Option<(&'static str, &'static str)>;
}

impl Vendor {
    pub(super) fn of_identity(identity: &str) -> Option<Self> {
        let maker = identity.split(',').next()?.to_ascii_lowercase();
        if maker.contains("keysight") || maker.contains("agilent") {
            Some(Self::Keysight)
        } else {
            maker.contains("rohde").then_some(Self::RohdeSchwarz)
        }
    }

    pub(super) fn dialect(self) -> &'static dyn Dialect {
        match self {
            Self::Keysight => &Keysight,
            Self::RohdeSchwarz => &RohdeSchwarz,
        }
    }
}

pub(super) fn port_list(ports: &[u16]) -> String {
    let numbers: Vec<String> = ports.iter().map(u16::to_string).collect();
    numbers.join(",")
}
