//! The board that loads the diodes through a chain of shift registers.

mod config;

use async_trait::async_trait;

pub use config::BoardConfig;

use crate::Result;

/// The shift-register board.
#[async_trait]
pub trait Board: Send + Sync {
    /// The firmware's name and version, and the length of the chain.
    fn identity(&self) -> &str;

    /// Latches one bit for each element, element 1 first, and waits for the diodes to settle.
    async fn apply(&mut self, bits: &[bool]) -> Result<()>;

    /// Proves that the last `apply` has held ever since: no reset, and no other latch.
    async fn confirm(&mut self) -> Result<()>;

    /// Releases the port.
    async fn close(&mut self) -> Result<()>;
}
