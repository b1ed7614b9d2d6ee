//! A pool's workers, as the lock's holder sees them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use crossbeam_utils::atomic::AtomicCell;

use super::counts::{WorkerCounts, WorkerTotals};
use crate::base::signal::Signal;
use crate::base::thread_exit::ThreadExit;
use crate::executor::OutcomeCounts;
use crate::failure::Function;

/// How long a pool that has a thread first waits before it asks again for one that was refused.
const FIRST_RETRY: Duration = Duration::from_millis(100);

pub(super) struct Retry {
    pub(super) wait: Duration,
    /// No thread was refused since the last one started.
    pub(super) is_first: bool,
}

/// What one worker shares with other threads.
#[derive(Default)]
pub(super) struct WorkerSlot {
    pub(super) counts: CachePadded<WorkerCounts>,
    /// That of the task that it has taken.
    pub(super) function: CachePadded<AtomicCell<Option<&'static Function>>>,
    #[cfg(feature = "monitor")]
    pub(super) activity: Arc<super::activity::Activity>,
    #[cfg(feature = "auto-size")]
    pub(super) recorder: CachePadded<super::sizing::Recorder>,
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
    /// Refusals since a thread was last started, and whether a retry is due.
    refusals: u32,
    awaits_retry: bool,
    /// What those that have long slept in a join wait for, by slot.
    stalled: BTreeMap<usize, String>,
    has_reported_stall: bool,
    /// Of every thread that the pool has started, and that may not have ended.
    exits: Vec<Arc<ThreadExit>>,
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

    pub(super) fn iter(&self) -> impl Iterator<Item = &Arc<WorkerSlot>> {
        self.slots.iter()
    }

    pub(super) fn add(&mut self) -> Arc<WorkerSlot> {
        let slot = Arc::default();
        self.slots.push(Arc::clone(&slot));
        slot
    }

    /// Gives the number for a new thread's name.
    pub(super) fn add_thread(&mut self, exit: &Arc<ThreadExit>) -> u64 {
        if self.exits.len() == self.exits.capacity() {
            self.exits.retain(|exit| !exit.is_gone() && Arc::strong_count(exit) > 1);
        }
        self.exits.push(Arc::clone(exit));
        self.numbered += 1;
        self.numbered
    }

    pub(super) fn exits(&self) -> Vec<Arc<ThreadExit>> {
        self.exits.iter().filter(|exit| Arc::strong_count(exit) > 1).cloned().collect()
    }

    /// Removes a worker whose thread could not be started. Gives when to ask again, unless that is
    /// planned, or the pool has no thread and so asks for each task.
    pub(super) fn refuse(&mut self, slot: &Arc<WorkerSlot>) -> Option<Retry> {
        remove_from(&mut self.slots, slot);
        (self.len() > 0 && !std::mem::replace(&mut self.awaits_retry, true)).then(|| {
            self.refusals += 1;
            Retry {
                wait: FIRST_RETRY * (1 << (self.refusals - 1).min(6)),
                is_first: self.refusals == 1,
            }
        })
    }

    pub(super) fn allow_retry(&mut self) {
        self.awaits_retry = false;
    }

    pub(super) fn forget_refusals(&mut self) {
        self.refusals = 0;
    }

    pub(super) fn may_ask_for_thread(&self) -> bool {
        self.len() == 0 || !self.awaits_retry
    }

    /// Gives what the workers wait for, once, when all of them are stalled and the pool `is_stuck`.
    pub(super) fn set_stalled(
        &mut self,
        slot: &Arc<WorkerSlot>,
        joined: Option<&Function>,
        is_stuck: bool,
    ) -> Option<String> {
        let Some(joined) = joined else {
            self.stalled.remove(&Arc::as_ptr(slot).addr());
            self.has_reported_stall &= !self.stalled.is_empty();
            return None;
        };
        let own = slot.function.load().map_or("a hook", Function::name);
        self.stalled.insert(Arc::as_ptr(slot).addr(), format!("`{own}` joins `{}`", joined.name()));
        let is_news = is_stuck && self.stalled.len() == self.len() && !self.has_reported_stall;
        self.has_reported_stall |= is_news;
        is_news
            .then(|| Vec::from_iter(BTreeSet::from_iter(self.stalled.values().cloned())).join(", "))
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
