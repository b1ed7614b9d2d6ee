//! `max_queue_wait`: rejecting the tasks that have been queued too long, and keeping the queue short
//! enough that few more will be.

use std::sync::Arc;
use std::time::Duration;

use super::checks::Ticker;
use super::counts::Load;
use super::queue::ArrivalLog;
use super::shared::{Effects, Shared};
use super::state::State;
use crate::failure::Cause;
use crate::task::{Job, complete};

/// A task is rejected at most two checks late.
const CHECKS_PER_WAIT: u32 = 32;
const SHORTEST_INTERVAL: Duration = Duration::from_micros(500);

/// A slow queue holds this share of what the workers can start in time. The rest is the margin for
/// tasks that take longer than those before them.
const SAFE_SHARE: f64 = 0.75;

#[derive(Default)]
pub(super) struct QueueWait {
    ticker: Ticker,
    /// Each note holds how many tasks the workers had served by then.
    arrivals: ArrivalLog<i64>,
    /// How many tasks the queue may hold, from the first that expires until a thread is free.
    slow_capacity: Option<usize>,
    expired: u64,
}

impl QueueWait {
    pub(super) fn slow_capacity(&self) -> Option<usize> {
        self.slow_capacity
    }

    pub(super) fn expired(&self) -> u64 {
        self.expired
    }

    /// The setting has changed, so what was too slow may no longer be.
    pub(super) fn forget_slowness(&mut self) {
        self.slow_capacity = None;
    }
}

pub(super) fn arm(state: &mut State, effects: &mut Effects) {
    let Some(limit) = state.config.expiry() else { return };
    let interval = (limit / CHECKS_PER_WAIT).max(SHORTEST_INTERVAL);
    if state.queue_wait.ticker.arm(interval, Shared::expire_queued, effects) {
        let served = state.workers.totals().served();
        state.queue_wait.arrivals.note(state.queue.last_arrival(), served);
    }
}

impl State {
    /// The queue is no longer slow once a thread is free and no one waits for it.
    pub(super) fn check_recovery(&mut self, load: Load) {
        if self.queue_wait.slow_capacity.is_some()
            && load.scheduled + load.reserved < self.workers.len().max(1)
            && self.waiters.is_empty()
            && !self.lifecycle.is_paused()
        {
            self.queue_wait.forget_slowness();
        }
    }

    fn take_expired(&mut self, limit: Duration, effects: &mut Effects) -> Vec<Job> {
        self.check_recovery(self.load());
        let Some((old, age, served_then)) = self.queue_wait.arrivals.take_older_than(limit) else {
            return Vec::new();
        };
        let entries = self.queue.remove_unstarted(old).into_iter();
        let jobs: Vec<_> = entries.filter_map(|entry| self.take_back(entry, effects)).collect();
        self.queue_wait.expired += jobs.len() as u64;
        if !jobs.is_empty() || self.queue_wait.slow_capacity.is_some() {
            let served = (self.workers.totals().served() - served_then) as f64;
            let in_time = served * limit.div_duration_f64(age);
            self.queue.revoke_credit();
            self.queue_wait.slow_capacity = Some((in_time * SAFE_SHARE) as usize);
        }
        jobs
    }
}

impl Shared {
    fn expire_queued(&self, generation: u64) {
        let expired = self.update(|state, effects| {
            let is_wanted = state.queue_wait.ticker.fire(generation);
            let limit = state.config.expiry().filter(|_| is_wanted)?;
            let jobs = Some(state.take_expired(limit, effects)).filter(|jobs| !jobs.is_empty())?;
            let reason = format!(
                "it was queued for the `max_queue_wait` of {limit:?}, and pool `{}` did not start it. {}",
                state.config.name(),
                "Add threads, or allow a longer wait",
            );
            Some((jobs, reason))
        });
        if let Some((jobs, reason)) = expired {
            let claims = jobs.into_iter().map(Job::into_claim).collect();
            let pool: Arc<Self> = self.this();
            complete::abort_all(claims, move || Cause::rejected(reason.clone()), pool);
        }
    }
}
