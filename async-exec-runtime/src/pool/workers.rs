//! A pool's workers, as the lock's holder sees them.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::base::signal::Signal;
use crate::base::sync::AtomicU64;
use crate::executor::OutcomeCounts;
use crate::failure::Outcome;

/// What one worker shares. It alone writes the counters, so counting needs no atomic step.
#[derive(Default)]
pub(super) struct WorkerSlot {
    counters: CachePadded<Counters>,
    #[cfg(feature = "monitor")]
    pub(super) activity: Arc<super::activity::Activity>,
    pub(super) signal: Signal,
}

#[derive(Default)]
struct Counters {
    left: AtomicU64,
    ended: OutcomeCounts<AtomicU64>,
}

impl WorkerSlot {
    #[inline]
    pub(super) fn count(&self, outcome: Outcome) {
        increment(&self.counters.ended[outcome]);
    }

    /// Frees the place of the task that this worker took.
    #[inline]
    pub(super) fn release(&self) {
        increment(&self.counters.left);
    }

    fn add_to(&self, tally: &mut OutcomeCounts) {
        for outcome in Outcome::ALL {
            tally[outcome] += self.counters.ended[outcome].load(Acquire);
        }
    }
}

#[inline]
fn increment(counter: &AtomicU64) {
    counter.store(counter.load(Relaxed) + 1, Release);
}

#[derive(Default)]
pub(super) struct Workers {
    /// Those whose thread is still being started too.
    slots: Vec<Arc<WorkerSlot>>,
    /// The last fell asleep last.
    pub(super) sleepers: Vec<Arc<WorkerSlot>>,
    /// Threads that have given up their slot, and are running their stop hook.
    pub(super) leaving: usize,
    pub(super) largest: usize,
    numbered: u64,
    former_left: u64,
    former_ended: OutcomeCounts,
}

impl Workers {
    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    #[cfg(feature = "monitor")]
    pub(super) fn slots(&self) -> impl Iterator<Item = &Arc<WorkerSlot>> {
        self.slots.iter()
    }

    pub(super) fn add(&mut self) -> Arc<WorkerSlot> {
        let slot = Arc::default();
        self.slots.push(Arc::clone(&slot));
        slot
    }

    pub(super) fn next_number(&mut self) -> u64 {
        self.numbered += 1;
        self.numbered
    }

    pub(super) fn remove(&mut self, slot: &Arc<WorkerSlot>) {
        remove_from(&mut self.slots, slot);
        self.former_left += slot.counters.left.load(Acquire);
        slot.add_to(&mut self.former_ended);
    }

    /// Returns whether the worker was still listed as asleep.
    pub(super) fn remove_sleeper(&mut self, slot: &Arc<WorkerSlot>) -> bool {
        remove_from(&mut self.sleepers, slot)
    }

    /// How many places workers have freed, at least.
    pub(super) fn left(&self) -> u64 {
        let present = self.slots.iter().map(|slot| slot.counters.left.load(Acquire));
        self.former_left + present.sum::<u64>()
    }

    pub(super) fn add_to(&self, tally: &mut OutcomeCounts) {
        Outcome::ALL.into_iter().for_each(|outcome| tally[outcome] += self.former_ended[outcome]);
        self.slots.iter().for_each(|slot| slot.add_to(tally));
    }
}

fn remove_from(slots: &mut Vec<Arc<WorkerSlot>>, slot: &Arc<WorkerSlot>) -> bool {
    let index = slots.iter().rposition(|other| Arc::ptr_eq(other, slot));
    index.map(|index| slots.remove(index)).is_some()
}
