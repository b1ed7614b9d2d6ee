//! A cell's place in a queue: the right to claim it once.

use std::sync::Arc;

use super::cell::{self, CellKey, CellRef, Claim};
use super::scheduler::{self, Tracker};
use super::state::{ASYNC, Epoch, HELD, HELPER, NO_SCHEDULER, Right, SchedulerId, Snapshot};
use super::{complete, poll};
use crate::failure::Outcome;

pub(crate) struct Token {
    /// `None` only on the way out.
    cell: Option<CellRef>,
    epoch: Epoch,
    /// It stands for a task that was accepted before, and has now been woken or released.
    pub(crate) is_resumed: bool,
    pub(crate) priority: i32,
}

/// What came of putting a task on a scheduler's state.
pub(crate) enum Entry {
    Live,
    /// A worker sleeps in `join`, and must be woken to run it.
    Awaited(CellRef),
    /// It was cancelled first.
    Dead,
}

impl Token {
    #[inline]
    pub(crate) fn new(claim: Claim, priority: i32) -> Self {
        let (cell, before) = claim.requeue(NO_SCHEDULER);
        Self { cell: Some(cell), epoch: before.epoch(), is_resumed: false, priority }
    }

    /// As `new` and `enter` together, for a cell that no other thread can reach yet.
    #[inline]
    pub(crate) fn first(claim: Claim, scheduler: SchedulerId) -> Self {
        let (cell, before) = claim.queue_first(scheduler);
        Self { cell: Some(cell), epoch: before.epoch(), is_resumed: false, priority: 0 }
    }

    pub(crate) fn woken(cell: CellRef, before: Snapshot) -> Self {
        let priority = cell.header().priority();
        Self { cell: Some(cell), epoch: before.epoch(), is_resumed: true, priority }
    }

    #[inline]
    pub(crate) fn cell(&self) -> &CellRef {
        self.cell.as_ref().expect("a token keeps its cell until it is used")
    }

    pub(crate) fn key(&self) -> CellKey {
        cell::key_of(&**self.cell())
    }

    #[inline]
    pub(crate) fn state(&self) -> Snapshot {
        self.cell().header().state.load()
    }

    pub(crate) fn is_live(&self) -> bool {
        self.state().allows(Right::Token(self.epoch))
    }

    pub(crate) fn has_started(&self) -> bool {
        self.is_resumed && !self.state().has(HELD)
    }

    pub(crate) fn is_async(&self) -> bool {
        self.state().has(ASYNC)
    }

    #[inline]
    pub(crate) fn enter(&self, scheduler: SchedulerId) -> Entry {
        match self.cell().header().state.enter(self.epoch, scheduler) {
            Some(before) if before.has(HELPER) => Entry::Awaited(Arc::clone(self.cell())),
            Some(_) => Entry::Live,
            None => Entry::Dead,
        }
    }

    /// `None` if a canceller or a joiner came first.
    #[inline]
    pub(crate) fn claim(mut self) -> Option<Claim> {
        Claim::take(self.cell.take()?, Right::Token(self.epoch)).map(|(claim, _)| claim)
    }

    /// Claims the task for as long as `f` takes. `f` gives the scheduler that it has afterwards.
    fn amend(self, f: impl FnOnce(&Claim) -> SchedulerId) -> Option<Self> {
        let Self { is_resumed, priority, .. } = self;
        let claim = self.claim()?;
        let scheduler = f(&claim);
        let (cell, before) = claim.requeue(scheduler);
        let token = Self { cell: Some(cell), epoch: before.epoch(), is_resumed, priority };
        poll::heed_cancel(token.cell(), before);
        if before.has(HELPER) {
            token.cell().header().wake_owner();
        }
        Some(token)
    }

    /// Takes the task off its scheduler's state, so that it can go elsewhere.
    pub(crate) fn leave_host(self) -> Option<Self> {
        if self.state().scheduler() == NO_SCHEDULER {
            return Some(self);
        }
        let outcome = if self.has_started() { Outcome::Completed } else { Outcome::Rejected };
        self.amend(|claim| {
            if let Some(scheduler) = scheduler::adopt(claim) {
                scheduler.count(outcome);
                scheduler.release();
            }
            NO_SCHEDULER
        })
    }

    /// Calls `on_new` while the task cannot end, unless the tracker has it already.
    pub(crate) fn tracker(
        self,
        tracker: Arc<dyn Tracker>,
        on_new: impl FnOnce(&CellRef),
    ) -> Option<Self> {
        self.amend(|claim| {
            claim.add_sponsor(tracker, on_new);
            claim.header().state.load().scheduler()
        })
    }

    /// Takes the task off the state of a tracker that has refused it.
    pub(crate) fn disown(self, tracker: &dyn Tracker) -> Option<Self> {
        self.amend(|claim| {
            if claim.header().remove_sponsor(tracker.id()) {
                tracker.count(cell::key_of(&**claim.cell()), Outcome::Rejected);
                tracker.release();
            }
            claim.header().state.load().scheduler()
        })
    }
}

impl Claim {
    pub(crate) fn add_sponsor(&self, tracker: Arc<dyn Tracker>, on_new: impl FnOnce(&CellRef)) {
        if self.header().add_sponsor(tracker) {
            on_new(self.cell());
        }
    }
}

impl Drop for Token {
    #[inline]
    fn drop(&mut self) {
        if let Some(cell) = self.cell.take() {
            complete::abandon(cell, Right::Token(self.epoch));
        }
    }
}
