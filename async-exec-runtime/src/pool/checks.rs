//! The periodic checks of a pool. They run only while it has work, so an idle pool uses no CPU.

use std::sync::Arc;
use std::time::Duration;

use super::shared::{Effects, Shared};
use super::state::State;
use crate::base::spare::Group;
use crate::base::timer;

/// Whether one kind of check is pending.
#[derive(Default)]
pub(super) struct Ticker {
    pending: Option<Duration>,
    /// Tells the pending check from one that a change of the interval has replaced.
    generation: u64,
}

/// A check to arrange once the lock is released.
pub(super) struct Tick {
    interval: Duration,
    generation: u64,
    check: fn(&Shared, u64),
}

impl Ticker {
    /// Has `check` called on a spare thread after `interval`, unless that is arranged already.
    /// Returns whether it was not.
    pub(super) fn arm(
        &mut self,
        interval: Duration,
        check: fn(&Shared, u64),
        effects: &mut Effects,
    ) -> bool {
        let is_new = self.pending.replace(interval) != Some(interval);
        if is_new {
            self.generation += 1;
            effects.rare().ticks.push(Tick { interval, generation: self.generation, check });
        }
        is_new
    }

    /// Returns whether the check of this generation is still wanted. The next may then be armed.
    pub(super) fn fire(&mut self, generation: u64) -> bool {
        self.pending.take_if(|_| generation == self.generation).is_some()
    }
}

/// Part of `reconcile`. If every worker sleeps, whoever queues the next task comes here (W1).
pub(super) fn arm(state: &mut State, effects: &mut Effects) {
    let is_idle =
        || state.workers.sleepers().len() == state.workers.len() && state.queue.len() == 0;
    if !state.config.has_checks() || is_idle() {
        return;
    }
    super::queue_wait::arm(state, effects);
    #[cfg(feature = "auto-size")]
    super::sizing::arm(state, effects);
    #[cfg(feature = "monitor")]
    super::watchdog::arm(state, effects);
}

impl Shared {
    pub(super) fn arrange(&self, Tick { interval, generation, check }: Tick) {
        let (pool, group) = (Arc::downgrade(&self.this()), Group::of("check", self));
        let check = move || drop(pool.upgrade().inspect(|pool| check(pool, generation)));
        timer::run_after(interval, move || timer::hand_off(group, check));
    }
}
