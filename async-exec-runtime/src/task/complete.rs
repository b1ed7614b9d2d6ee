//! Ending a task, once, and getting its result to whoever should have it.

use std::borrow::Cow;
use std::sync::Arc;

use super::cell::{self, AnyCell, CellRef, Claim};
use super::scheduler::{self, Counters, Uncounted};
use super::state::{
    ASYNC, CANCEL, FAILED, HANDLE, OVERDUE, RESOLVED, Right, Snapshot, TRACKED, VALUE, WATCHED,
};
use crate::base::unwind::{catch, contain};
use crate::failure::{Cause, ErrorKind, ExecutorInfo, Outcome, report};
use crate::meter;

/// How a body ended: with a value, which may be an `Err`, or without one.
pub(crate) enum Ending {
    Value { failed: bool },
    Lost(Cause),
}

impl Ending {
    #[inline]
    pub(crate) fn failure(&self) -> Option<ErrorKind> {
        match self {
            Self::Value { failed } => failed.then_some(ErrorKind::Failed),
            Self::Lost(cause) => Some(cause.kind()),
        }
    }
}

impl Claim {
    #[inline]
    pub(crate) fn end(mut self, ending: Ending, counters: &(impl Counters + ?Sized)) {
        let failure = ending.failure();
        self.drop_captures(matches!(ending, Ending::Lost(_)));
        let state = self.header().state.load();
        let trackers = if state.has(TRACKED) { self.header().trackers() } else { Vec::new() };
        let key = cell::key_of(&**self.cell());

        let timed_out = state.has(RESOLVED) && failure != Some(ErrorKind::Panicked);
        let outcome = if timed_out { Outcome::Cancelled } else { Outcome::of(failure) };
        meter::ended(self.header().function, outcome);
        counters.count(outcome);
        trackers.iter().for_each(|tracker| tracker.count(key, outcome));
        if failure.is_some() {
            self.header().set_executor(counters.info());
        }

        if state.has(HANDLE) && !state.has(RESOLVED) {
            counters.free_place();
            self.publish(ending);
        } else {
            self.publish(ending);
            counters.free_place();
        }
        counters.release();
        trackers.iter().for_each(|tracker| tracker.release());
    }

    /// Also gives up the task's key, limit and timer.
    #[inline]
    fn drop_captures(&mut self, has_body: bool) {
        self.open(|header, context, mut body| {
            if has_body {
                // Destructors of tokio's types may need their runtime.
                context.enter(header.state.load().has(ASYNC), |_| body.clear());
            }
            if !context.is_empty() {
                contain("a carried value's destructor", || drop(std::mem::take(context)));
            }
        });
    }

    #[inline]
    fn publish(self, ending: Ending) {
        match ending {
            Ending::Value { failed } => {
                let (cell, before) = self.finish(failed);
                if !before.has(RESOLVED) {
                    announce(&*cell, before);
                }
            }
            Ending::Lost(cause) => self.publish_loss(cause),
        }
    }

    #[cold]
    fn publish_loss(self, cause: Cause) {
        let resolved = self.header().resolve(cause, 0);
        let (cell, _) = self.finish(false);
        match resolved {
            Ok(before) => announce(&*cell, before),
            Err(late) if late.kind() == ErrorKind::Panicked => report(cell.header().failure(late)),
            Err(_) => {}
        }
    }

    /// Ends a task that will not run, on the state of its scheduler if it has one.
    pub(crate) fn abort(self, cause: Cause, origin: Option<Arc<ExecutorInfo>>) {
        match scheduler::adopt(&self) {
            Some(scheduler) => self.end(Ending::Lost(cause), &*scheduler),
            None => self.end(Ending::Lost(cause), &Uncounted(origin)),
        }
    }
}

/// Follows the step that set `RESOLVED`.
#[inline]
fn announce(cell: &dyn AnyCell, before: Snapshot) {
    if !before.has(HANDLE) {
        deliver_unattended(cell);
    } else if before.has(WATCHED) {
        cell.header().wake_all();
    }
}

/// Gives up the handle. If the task has ended, its result is delivered here.
pub(crate) fn detach(cell: &dyn AnyCell) {
    if cell.header().state.clear(HANDLE).has(RESOLVED) {
        deliver_unattended(cell);
    }
}

/// See rule 4 of the state word.
fn deliver_unattended(cell: &dyn AnyCell) {
    let header = cell.header();
    let state = header.state.load();
    if state.has(WATCHED) {
        // A caller may be blocked on it, and a waker left behind may keep its own task alive.
        header.wake_all();
        if let Some(callback) = header.take_callback() {
            contain("an `on_complete` callback", callback);
            return;
        }
    }
    let cause = match (state.has(VALUE), state.has(FAILED)) {
        (false, _) => header.take_cause(),
        (true, true) => catch(|| cell.take_cause()).unwrap_or_else(|p| Some(Cause::panicked(p))),
        (true, false) => contain("a value's destructor", || cell.take_cause()).flatten(),
    };
    if let Some(cause) = cause {
        report(header.failure(cause));
    }
}

/// Ends the task now if no one is running it, and else asks it to stop.
pub(crate) fn cancel(cell: &CellRef, flags: u64) {
    let take = || Claim::take(Arc::clone(cell), Right::Idle);
    let claimed = take().or_else(|| {
        cell.header().state.set(CANCEL | flags);
        // It may have parked in between, too early to see the flag.
        take()
    });
    if let Some((claim, before)) = claimed {
        claim.abort(cancellation(before.has(OVERDUE) || flags & OVERDUE != 0), None);
    }
}

pub(crate) fn cancellation(is_overdue: bool) -> Cause {
    if is_overdue {
        let text = "the guard was dropped, and the shutdown timeout passed";
        return Cause::new(ErrorKind::Cancelled, text);
    }
    Cause::new(ErrorKind::Cancelled, "its handle or `shutdown_now` asked for that").asked_for()
}

/// Resolves the task as timed out, even if it is running, and cancels it.
pub(crate) fn expire(cell: &CellRef, cause: Cause) {
    if let Some((claim, _)) = Claim::take(Arc::clone(cell), Right::Idle) {
        return claim.abort(cause, None);
    }
    let header = cell.header();
    header.set_executor(
        scheduler::find(header.state.load().scheduler()).and_then(|scheduler| scheduler.info()),
    );
    if let Ok(before) = header.resolve(cause, CANCEL) {
        announce(&**cell, before);
        cancel(cell, 0);
    }
}

pub(crate) fn timed_out(text: impl Into<Cow<'static, str>>) -> Cause {
    Cause::new(ErrorKind::TimedOut, text)
}

/// Ends a task whose token was dropped, if that was live.
#[cold]
pub(crate) fn abandon(cell: CellRef, right: Right) {
    if let Some((claim, _)) = Claim::take(cell, right) {
        claim.abort(super::dropped_unrun(), None);
    }
}
