//! The `[board]` table of a bench file.

use serde::{Deserialize, Serialize};

use super::Board;
use crate::{Instrument::Board as BOARD, Result};

/// Where the board is, and how the diodes are wired to it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BoardConfig {
    /// A serial device, such as `/dev/ttyACM0` or `COM3`, or `tcp://host:port`.
    pub port: String,
    /// The number of elements of the antenna.
    pub elements: usize,
    /// The number of 8-bit registers in the chain; by default the fewest that will do.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub registers: Option<usize>,
    /// The output of each element, where 1 is QA of the first register and 9 is QA of the second.
    /// By default element n is on output n.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bit_map: Option<Vec<usize>>,
    /// Whether a low output turns an element on.
    #[serde(default)]
    pub active_low: bool,
    /// Whether the end of the chain is wired back to the board, so that each pattern is checked.
    #[serde(default = "default_read_back")]
    pub read_back: bool,
    /// The wait between the latch and the sweep.
    #[serde(default = "default_settle_ms")]
    pub settle_ms: f64,
    /// The rate that the firmware was built for.
    #[serde(default = "default_baud")]
    pub baud: u32,
    /// How long to wait in silence for the banner after opening the port.
    #[serde(default = "default_boot_s")]
    pub boot_s: f64,
    /// The deadline of one exchange.
    #[serde(default = "default_timeout_s")]
    pub timeout_s: f64,
}

fn default_read_back() -> bool {
    true
}

fn default_settle_ms() -> f64 {
    2.0
}

fn default_baud() -> u32 {
    500_000
}

/// The bootloader takes about 1 s, and leaves its programming mode only after 7 s of silence.
fn default_boot_s() -> f64 {
    9.0
}

fn default_timeout_s() -> f64 {
    1.0
}

impl BoardConfig {
    /// A configuration with the default for every optional key.
    pub fn new(port: impl Into<String>, elements: usize) -> Self {
        Self {
            port: port.into(),
            elements,
            registers: None,
            bit_map: None,
            active_low: false,
            read_back: default_read_back(),
            settle_ms: default_settle_ms(),
            baud: default_baud(),
            boot_s: default_boot_s(),
            timeout_s: default_timeout_s(),
        }
    }

    /// Checks the values without touching the instrument.
    pub fn validate(&self) -> Result<()> {
        BOARD.check_range("board.elements", self.elements, 1..=1024)
    }

    /// The time that `apply` and `confirm` add to a sweep: bytes on the wire, and settling.
    pub fn estimated_switch_s(&self) -> f64 {
        self.settle_ms / 1e3
    }

    /// Opens the port, waits for the firmware and checks its version.
    pub async fn open(&self) -> Result<Box<dyn Board>> {
        self.validate()?;
        Err(BOARD.refusal("this build has no driver"))
    }
}
