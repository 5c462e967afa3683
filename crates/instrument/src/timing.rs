//! Short waits that recur with every sweep.

use std::time::Duration;

use spin_sleep::{SpinSleeper, SpinStrategy};

/// How late an idle core usually wakes, in a virtual machine too.
const WAKE_UP_NS: u32 = 300_000;

/// Blocks for `duration`, and spins through its end so as not to oversleep.
pub fn sleep_exactly(duration: Duration) {
    // Yielding instead would hand the core to a fit for a whole time slice.
    let sleeper = SpinSleeper::new(WAKE_UP_NS).with_spin_strategy(SpinStrategy::SpinLoopHint);
    sleeper.sleep(duration);
}
