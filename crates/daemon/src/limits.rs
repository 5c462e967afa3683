//! The limits on requests and plans. docs/reliability.md lists them.

/// Room for a campaign with the longest list of configurations.
pub const MESSAGE_BYTES: usize = 64 << 20;
/// Replies stay under the 4 MB that gRPC clients accept by default.
pub const COMPLEX_VALUES_IN_A_REPLY: usize = 200_000;
pub const FREQUENCY_POINTS: u32 = 10_001;
pub const POSITIONS: usize = 100_000;
pub const LISTED_CONFIGURATIONS: usize = 500_000;
pub const CALIBRATION_CONFIGURATIONS: u32 = 100_000;
/// Eighteen days of the fastest 8-port sweep at 500 Hz.
pub const SWEEPS_IN_A_PLAN: u64 = 100_000_000;
pub const SWEEP_BUDGET: u32 = 1_000_000;
pub const BEAMS_IN_A_RUN: usize = 1000;
pub const BEAM_REPEATS: u32 = 1000;
pub const NAME_CHARACTERS: usize = 200;
pub const QUEUED_RUNS: usize = 1000;
pub const LISTED_ITEMS: u32 = 1000;
pub const PREDICTED_CONFIGURATIONS: usize = 10_000;
/// Watchers and downloads together.
pub const OPEN_STREAMS: usize = 256;
/// About 2 GB of samples at the paper's size.
pub const SWEEPS_IN_A_FIT: u64 = 2_000_000;
