//! The order of a run's sweeps: its plan, the stability repeats between, and the guard.

use std::time::Duration;

use super::Halt;
use super::acquire::Acquisition;
use crate::campaign::Step;
use crate::proto::{Role, RunState};

/// How the cause of a pause by the guard begins. Such a run goes on by itself, also after a crash.
pub const GUARD_TRIPPED: &str = "the stability SNR fell";
/// Steps laid out at a time.
const LONGEST_STRETCH: u64 = 500;
/// A guard that only flags measures a stretch this many times, and then takes the bench as it is.
const TRIES_WHEN_FLAGGING: u32 = 3;

impl Acquisition<'_> {
    /// Measures until `plan` has no step after those done.
    ///
    /// With `close`, a good repeat vouches for the last of them.
    pub async fn follow(
        &mut self,
        plan: impl Fn(u64) -> Option<Step>,
        close: bool,
    ) -> Result<(), Halt> {
        let every = self.spec.stability.every;
        loop {
            let done = self.progress.done;
            let next = plan(done);
            if let Some(user) = self.repeat_due(next.as_ref(), close) {
                self.repeat(user).await?;
                continue;
            }
            let Some(Step { user, .. }) = next else {
                return Ok(());
            };
            let until_repeat = match every {
                0 => LONGEST_STRETCH,
                _ => LONGEST_STRETCH.min(every - self.monitor.unchecked),
            };
            let stretch = (done..done + until_repeat).map_while(&plan);
            let stretch: Vec<_> = stretch.take_while(|step| step.user == user).collect();
            self.measure(&stretch).await?;
        }
    }

    /// The position at which a repeat must come before `next`, if any.
    fn repeat_due(&self, next: Option<&Step>, close: bool) -> Option<usize> {
        let (every, unchecked) = (self.spec.stability.every, self.monitor.unchecked);
        if every == 0 {
            return None;
        }
        let here = self.monitor.last_user.map(|user| user as usize - 1);
        let Some(next) = next else {
            return here.filter(|_| close && unchecked > 0);
        };
        let moves_on = here != Some(next.user);
        if moves_on && unchecked > 0 {
            return here;
        }
        (moves_on || self.is_fresh() || unchecked >= every).then_some(next.user)
    }

    async fn repeat(&mut self, user: usize) -> Result<(), Halt> {
        let rules = self.spec.stability;
        let step = [Step {
            user,
            role: Role::Stability,
            control: self.spec.stability_control(),
        }];
        let gives_up = !rules.pause_on_trip && self.monitor.refusals + 1 >= TRIES_WHEN_FLAGGING;
        self.accept_change |= gives_up;
        let done = self.progress.done;
        self.measure(&step).await?;
        let Some((trip_db, release_db)) = rules.thresholds_db else {
            return Ok(());
        };
        let snr_db = self.last_repeat.latest_snr_db.unwrap_or(f64::INFINITY);
        if self.last_repeat.good {
            if snr_db < trip_db {
                let text = format!(
                    "the stability SNR is still {snr_db:.1} dB: the bench as it is now is the new \
                     baseline, so earlier and later sweeps may not fit one model"
                );
                self.tell(true, text).await?;
            }
            return Ok(());
        }
        let text = format!(
            "{GUARD_TRIPPED} to {snr_db:.1} dB: {} sweeps since the last good repeat are \
             excluded and will be measured again",
            done - self.progress.done
        );
        self.tell(true, text.clone()).await?;
        if !rules.pause_on_trip {
            return Ok(());
        }
        let cause = format!(
            "{text}. The run goes on by itself at {release_db:.1} dB. If the bench has changed for \
             good, cancel it or use `dmalab resume --accept-change`"
        );
        self.hold(&step, cause).await
    }

    /// Pauses until a repeat is good.
    async fn hold(&mut self, repeat: &[Step], cause: String) -> Result<(), Halt> {
        // One that came just as an earlier trip released itself was not meant for this one.
        self.orders.take_acceptance();
        self.flush().await?;
        (self.engine.set_state(self.run_id, RunState::Paused, cause)).await?;
        let wait = Duration::from_secs_f64(self.spec.stability.retry_s);
        while !self.last_repeat.good {
            self.rf_off().await;
            let resumed = tokio::time::timeout(wait, self.orders.resumed());
            self.accept_change = self.orders.unless_stopped(resumed).await?.unwrap_or(false);
            self.measure(repeat).await?;
        }
        self.flush().await?;
        let running = (self.engine).set_state(self.run_id, RunState::Running, String::new());
        running.await?;
        Ok(())
    }
}
