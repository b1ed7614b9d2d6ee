//! A cell's entry in a queue: the right to claim it once.

use std::cell::RefCell;
use std::sync::Arc;

use super::poll::Missed;
use super::raw::{self, Claim, TaskId, TaskRef};
use super::scheduler;
use super::state::{
    CANCEL, Claimant, Epoch, ExecutorId, HELPER, NO_SCHEDULER, OWNED, STARTED, Snapshot, Status,
};
use crate::base::sync::scoped_thread_local;
use crate::failure::{Cause, ExecutorInfo, Outcome};

pub(crate) struct Token {
    /// `None` only on the way out.
    task: Option<TaskRef>,
    epoch: Epoch,
    /// It stands for a task that was accepted before, and has now been woken.
    pub(crate) is_woken: bool,
}

impl Claim {
    /// Gives the claim up, for a token.
    #[inline]
    pub(crate) fn into_token(
        self,
        scheduler: ExecutorId,
        status: Status,
    ) -> (Token, Option<Missed>) {
        let (before, task) = self.queue(scheduler, status);
        let missed =
            before.has(CANCEL | HELPER).then(|| Missed { task: Arc::clone(&task), before });
        (Token { task: Some(task), epoch: before.epoch(), is_woken: false }, missed)
    }

    /// As `into_token`, for a task that stays as it is counted. Not under a lock.
    pub(crate) fn release(self) -> Token {
        let state = self.state();
        let (token, missed) = self.into_token(state.scheduler(), state.status());
        missed.into_iter().for_each(Missed::catch_up);
        token
    }

    /// As `abort`, but never before the executor that has the task has returned from its present step.
    #[cfg(feature = "tokio")]
    pub(crate) fn abort_later(self, cause: Cause) {
        if Deferral::covers(self.task(), false) {
            return Deferral::push(Deferred::Abort(self, cause, None));
        }
        self.header().state.set(super::state::OVERDUE);
        self.abort(cause, None);
    }

    /// Takes the task out of its scheduler's counts, so that it can go elsewhere.
    pub(crate) fn leave_scheduler(&self) {
        let state = self.state();
        if state.scheduler() == NO_SCHEDULER {
            return;
        }
        self.header().state.clear(OWNED);
        if let Some(scheduler) = scheduler::adopt(self) {
            if state.has(OWNED) {
                scheduler.disown(self.task());
            }
            scheduler.count(if state.has(STARTED) {
                Outcome::Completed
            } else {
                Outcome::Rejected
            });
            scheduler.done();
        }
        self.header().state.assign(NO_SCHEDULER, Status::Outside);
    }
}

impl Token {
    /// For the wake that found the task parked.
    #[inline]
    pub(crate) fn woken(task: TaskRef, before: Snapshot) -> Self {
        Self { task: Some(task), epoch: before.epoch(), is_woken: true }
    }

    #[inline]
    pub(crate) fn task(&self) -> &TaskRef {
        self.task.as_ref().expect("a token keeps its task until it is used")
    }

    pub(crate) fn state(&self) -> Snapshot {
        self.task().header().state.load()
    }

    pub(crate) fn is_live(&self) -> bool {
        self.state().allows(Claimant::Token(self.epoch))
    }

    #[inline]
    pub(crate) fn priority(&self) -> i32 {
        self.task().gate().map_or(0, |gate| gate.priority())
    }

    /// Moves a blocked task to `Scheduled`. False if someone has claimed it.
    pub(crate) fn admit(&self) -> bool {
        self.task().header().state.admit(self.epoch).is_some()
    }

    /// `None` if a canceller or a joiner came first.
    #[inline]
    pub(crate) fn claim(mut self) -> Option<Claim> {
        Claim::take(self.task.take()?, Claimant::Token(self.epoch))
    }

    /// Ends the task, if the token is live. `executor` is for one that has no scheduler.
    pub(crate) fn abort(self, cause: Cause, executor: Option<Arc<ExecutorInfo>>) {
        let Some(claim) = self.claim() else { return };
        if Deferral::covers(claim.task(), false) {
            Deferral::push(Deferred::Abort(claim, cause, executor));
        } else {
            claim.abort(cause, executor);
        }
    }
}

impl Drop for Token {
    #[inline]
    fn drop(&mut self) {
        #[cold]
        fn abandon(token: Token) {
            token.abort(dropped_unrun(), None);
        }
        if let Some(task) = self.task.take().filter(|task| task.header().state.load().is_queued()) {
            abandon(Self { task: Some(task), ..*self });
        }
    }
}

pub(super) fn dropped_unrun() -> Cause {
    Cause::rejected("its executor dropped it without running it")
}

/// What an executor tried to do with a task inside a call where no user code may run.
pub(crate) enum Deferred {
    Run(Token),
    Abort(Claim, Cause, Option<Arc<ExecutorInfo>>),
}

/// Collects what is deferred during one call of an executor that is not ours.
pub(crate) struct Deferral {
    /// The one task whose end is deferred, because the executor may drop it under a lock of its
    /// own. Inside a wake there is none, and every run and every end is deferred.
    only_end_of: Option<TaskId>,
    deferred: RefCell<Vec<Deferred>>,
}

scoped_thread_local!(static DEFERRAL: Deferral);

impl Deferral {
    pub(crate) fn during<R>(
        only_end_of: Option<TaskId>,
        f: impl FnOnce() -> R,
    ) -> (R, Vec<Deferred>) {
        let deferral = Self { only_end_of, deferred: RefCell::default() };
        (DEFERRAL.set(&deferral, f), deferral.deferred.into_inner())
    }

    pub(crate) fn is_inside_wake() -> bool {
        DEFERRAL.is_set() && DEFERRAL.with(|deferral| deferral.only_end_of.is_none())
    }

    pub(super) fn covers(task: &TaskRef, is_run: bool) -> bool {
        let covers = |id| !is_run && id == raw::id_of(&**task);
        DEFERRAL.is_set() && DEFERRAL.with(|deferral| deferral.only_end_of.is_none_or(covers))
    }

    pub(super) fn push(deferred: Deferred) {
        DEFERRAL.with(|deferral| deferral.deferred.borrow_mut().push(deferred));
    }
}
