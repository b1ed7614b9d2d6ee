//! A pool's workers, as the lock's holder sees them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::counts::{WorkerCounts, WorkerTotals};
use crate::base::signal::Signal;
use crate::executor::OutcomeCounts;

/// How long a pool that has a thread waits before it asks again for one that was refused.
const RETRY_THREAD: Duration = Duration::from_millis(100);

/// What one worker shares with other threads.
#[derive(Default)]
pub(super) struct WorkerSlot {
    pub(super) counts: CachePadded<WorkerCounts>,
    #[cfg(feature = "monitor")]
    pub(super) activity: Arc<super::activity::Activity>,
    pub(super) signal: Signal,
}

#[derive(Default)]
pub(super) struct Workers {
    /// Those whose thread is still being started too.
    slots: Vec<Arc<WorkerSlot>>,
    /// The last fell asleep last.
    sleepers: Vec<Arc<WorkerSlot>>,
    /// Threads that have retired, and are running their stop hook.
    exiting: usize,
    largest: usize,
    numbered: u64,
    refused_at: Option<Instant>,
    /// What those that have retired had counted.
    retired: (WorkerTotals, OutcomeCounts),
}

impl Workers {
    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    pub(super) fn largest(&self) -> usize {
        self.largest.max(self.len())
    }

    pub(super) fn have_all_exited(&self) -> bool {
        self.len() + self.exiting == 0
    }

    #[cfg(feature = "monitor")]
    pub(super) fn iter(&self) -> impl Iterator<Item = &Arc<WorkerSlot>> {
        self.slots.iter()
    }

    pub(super) fn add(&mut self) -> Arc<WorkerSlot> {
        let slot = Arc::default();
        self.slots.push(Arc::clone(&slot));
        slot
    }

    /// For the name of a new thread.
    pub(super) fn take_number(&mut self) -> u64 {
        self.numbered += 1;
        self.numbered
    }

    /// Removes a worker whose thread could not be started.
    pub(super) fn refuse(&mut self, slot: &Arc<WorkerSlot>) {
        remove_from(&mut self.slots, slot);
        self.refused_at = Some(Instant::now());
    }

    pub(super) fn forget_refusal(&mut self) {
        self.refused_at = None;
    }

    pub(super) fn may_ask_for_thread(&self) -> bool {
        self.len() == 0 || self.refused_at.is_none_or(|at| at.elapsed() >= RETRY_THREAD)
    }

    /// `exit` must follow.
    pub(super) fn retire(&mut self, slot: &Arc<WorkerSlot>) {
        self.largest = self.largest();
        self.exiting += 1;
        remove_from(&mut self.slots, slot);
        slot.counts.add_to(&mut self.retired.0);
        slot.counts.add_outcomes_to(&mut self.retired.1);
    }

    pub(super) fn exit(&mut self) {
        self.exiting -= 1;
    }

    pub(super) fn sleepers(&self) -> &[Arc<WorkerSlot>] {
        &self.sleepers
    }

    pub(super) fn add_sleeper(&mut self, slot: &Arc<WorkerSlot>) {
        self.sleepers.push(Arc::clone(slot));
    }

    /// The most recent, so that surplus threads stay idle for long enough to retire.
    pub(super) fn pop_sleeper(&mut self) -> Option<Arc<WorkerSlot>> {
        self.sleepers.pop()
    }

    /// Returns whether the worker was still listed as asleep.
    pub(super) fn remove_sleeper(&mut self, slot: &Arc<WorkerSlot>) -> bool {
        remove_from(&mut self.sleepers, slot)
    }

    pub(super) fn totals(&self) -> WorkerTotals {
        let mut totals = self.retired.0;
        self.slots.iter().for_each(|slot| slot.counts.add_to(&mut totals));
        totals
    }

    pub(super) fn outcomes(&self) -> OutcomeCounts {
        let mut outcomes = self.retired.1.clone();
        self.slots.iter().for_each(|slot| slot.counts.add_outcomes_to(&mut outcomes));
        outcomes
    }
}

fn remove_from(slots: &mut Vec<Arc<WorkerSlot>>, slot: &Arc<WorkerSlot>) -> bool {
    let index = slots.iter().rposition(|other| Arc::ptr_eq(other, slot));
    index.map(|index| slots.remove(index)).is_some()
}
