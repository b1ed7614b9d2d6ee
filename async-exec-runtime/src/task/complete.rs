//! Ending a task, once, and getting its result to whoever should have it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::current;
use super::raw::{self, Claim, RawTask, TaskRef};
use super::scheduler::{self, Counters, Uncounted};
use super::state::{
    ASYNC, ATTEMPT, CANCEL, Claimant, FAILED, HANDLE, HELD, OVERDUE, OWNED, RESOLVED, STARTED,
    Status, VALUE, WATCHED,
};
use crate::base::spare::{self, Group};
use crate::base::sync::lock;
use crate::base::unwind::{catch, contain};
use crate::base::{log, timer};
use crate::context::orphans;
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
    /// Drops the body, leaves the gate, counts the outcome, and only then resolves the task.
    /// Gives the cell back if no handle wants it.
    #[inline]
    pub(crate) fn complete(
        mut self,
        ending: Ending,
        counters: &(impl Counters + ?Sized),
    ) -> Option<TaskRef> {
        let failure = ending.failure();
        self.drop_captures(failure);
        let (state, trackers) = (self.state(), scheduler::trackers(self.header()));

        let timed_out = state.has(RESOLVED) && failure != Some(ErrorKind::Panicked);
        let outcome = if timed_out { Outcome::Cancelled } else { Outcome::of(failure) };
        if !state.has(ATTEMPT) {
            meter::ended(self.header().function, outcome);
        }
        if state.has(OWNED) {
            counters.disown(self.task());
        }
        counters.count(outcome);
        for tracker in &trackers {
            tracker.disown(self.task());
            tracker.count(outcome);
        }
        if failure.is_some() {
            scheduler::name_executor(self.header(), counters.info());
        }

        // A callback or a handler is part of the task, to a drain.
        let publish = || current::in_trackers(&trackers, || self.publish(ending));
        let is_awaited = state.has(HANDLE) && !state.has(RESOLVED);
        if is_awaited {
            counters.make_room();
        }
        let unwanted = publish();
        if !is_awaited {
            counters.make_room();
        }
        counters.done();
        trackers.iter().for_each(|tracker| tracker.done());
        unwanted
    }

    #[inline]
    fn drop_captures(&mut self, failure: Option<ErrorKind>) {
        if failure.is_some_and(|kind| kind != ErrorKind::Failed) {
            let has_started = self.state().has(STARTED);
            self.open(|_, context, mut body| context.enter(has_started, || body.clear()));
        }
        self.task().gate().inspect(|gate| gate.leave());
        if self.context().has_user_values() {
            self.context().stop_timing();
            // Otherwise a handler or the value's destructor may yet need it.
            if failure.is_none() && !self.task().value_needs_drop() {
                self.drop_context();
            }
        }
    }

    #[inline]
    fn publish(self, ending: Ending) -> Option<TaskRef> {
        let resolved = match ending {
            Ending::Value { failed } => self.finish(if failed { VALUE | FAILED } else { VALUE }),
            Ending::Lost(cause) => self.finish_with(cause, |header, context, late| {
                if late.kind() == ErrorKind::Panicked {
                    context.enter(true, || report(header.failure(late)));
                }
            }),
        };
        let (resolution, task) = resolved?;
        resolution.announce(task.header()).then(|| {
            deliver(&*task);
            task
        })
    }

    /// Resolves a task that no executor has, and whose future is ready and holds nothing. It runs no
    /// user code but a waker. Gives the task, and whether the caller must [`deliver`] its result.
    pub(crate) fn resolve(mut self, cause: Option<Cause>) -> Option<(TaskRef, bool)> {
        let (resolution, task) = match cause {
            Some(cause) => self.finish_with(cause, |_, _, _| ()),
            None => {
                let polled = self.open(|_, _, mut body| body.poll());
                assert!(polled.is_ready());
                self.finish(VALUE)
            }
        }?;
        let must_deliver = resolution.announce(task.header());
        Some((task, must_deliver))
    }

    /// Ends a task that will not run, or not go on. `executor` is for one that has no scheduler.
    pub(crate) fn abort(self, cause: Cause, executor: Option<Arc<ExecutorInfo>>) {
        let counters = self.counters(executor);
        self.abort_inline(cause, counters);
    }

    /// As `abort`, for a task that counts as inline already.
    ///
    /// A body that has started is dropped on a spare thread. Its destructors may take any lock,
    /// even one that this thread holds. So is one that is `OVERDUE`, lest it hold up the drain.
    pub(crate) fn abort_inline(self, cause: Cause, counters: Arc<dyn Counters + Send + Sync>) {
        let (is_deferred, cleanup) = (self.state().has(STARTED | OVERDUE), cleanup_of(self.task()));
        let complete = move || drop(self.complete(Ending::Lost(cause), &*counters));
        if is_deferred { spare::run(cleanup, timer::holding_clock(complete)) } else { complete() }
    }

    fn counters(&self, executor: Option<Arc<ExecutorInfo>>) -> Arc<dyn Counters + Send + Sync> {
        match scheduler::adopt(self) {
            Some(scheduler) => scheduler,
            None => Arc::new(Uncounted(executor)),
        }
    }
}

const CLEANUP: &str = "cleanup";

/// How long one task's destructors and handlers may hold up the end of others.
const MOMENT: Duration = Duration::from_millis(10);

/// As `abort_inline` for each, on one spare thread. Those that it has not reached in a moment get
/// threads of their own, so a slow destructor or handler holds up no other task.
pub(crate) fn abort_all(
    claims: Vec<Claim>,
    cause: impl Fn() -> Cause + Clone + Send + 'static,
    counters: Arc<dyn Counters + Send + Sync>,
) {
    let group = Group::of("abort", &*counters);
    let abort = move |claim: Claim| drop(claim.complete(Ending::Lost(cause()), &*counters));
    let left = Arc::new(Mutex::new(claims.into_iter()));
    let (late, abort_late) = (Arc::clone(&left), abort.clone());
    timer::run_after(MOMENT, move || {
        let late = std::mem::take(&mut *lock(&late));
        if late.len() > 0 {
            spare::run(group, move || {
                for claim in late {
                    let abort = abort_late.clone();
                    spare::run(cleanup_of(claim.task()), move || abort(claim));
                }
            });
        }
    });
    let first = lock(&left).as_slice().first().map(|claim| cleanup_of(claim.task()));
    if let Some(cleanup) = first {
        spare::run(cleanup, move || std::iter::from_fn(|| lock(&left).next()).for_each(abort));
    }
}

/// How many cancelled or timed-out tasks have yet to be dropped and reported.
pub(crate) fn unfinished_cleanups() -> usize {
    spare::unfinished(CLEANUP)
}

/// One function's slow destructors and handlers hold up only that function's.
fn cleanup_of(task: &TaskRef) -> Group {
    Group::of(CLEANUP, task.header().function)
}

/// Gives up the handle. If the task has ended, its result is delivered here.
pub(crate) fn detach(task: &dyn RawTask) {
    if task.header().state.clear(HANDLE).has(RESOLVED) {
        deliver(task);
    }
}

/// Gives the result to the callback or the handler, or drops it. See rule 4 of the state word.
pub(crate) fn deliver(task: &dyn RawTask) {
    let (header, state) = (task.header(), task.header().state.load());
    let callback = if state.has(WATCHED) { header.take_callback() } else { None };
    if callback.is_none() && state.has(VALUE) && !state.has(FAILED) && !task.value_needs_drop() {
        return;
    }
    raw::in_last_context(task, || {
        let cause = match (callback, state.has(VALUE), state.has(FAILED)) {
            (Some(callback), ..) => contain("an `on_complete` callback", callback).and(None),
            (_, false, _) => header.take_cause(),
            (_, true, true) => {
                catch(|| task.take_cause()).unwrap_or_else(|p| Some(Cause::panicked(p)))
            }
            (_, true, false) => contain("a value's destructor", || task.take_cause()).flatten(),
        };
        if let Some(cause) = cause {
            if state.has(FAILED) {
                orphans::check(header.function, &cause);
            }
            report(header.failure(cause));
        }
    });
}

/// Ends the task if no one is running it, and else asks it to stop.
pub(crate) fn cancel(task: &TaskRef, flags: u64) {
    let take = || Claim::take(Arc::clone(task), Claimant::Canceller);
    let claimed = take().or_else(|| {
        task.header().state.set(CANCEL | flags);
        // It may have parked in between, too early to see the flag.
        take()
    });
    if let Some(claim) = claimed {
        let is_overdue = claim.header().state.set(flags).has(OVERDUE) || flags & OVERDUE != 0;
        claim.abort(cancellation(is_overdue), None);
    } else {
        warn_if_it_never_suspends(task);
    }
}

/// Only tokio can give a future its cooperative budget, and only on a thread where `block_on` panics.
fn warn_if_it_never_suspends(task: &TaskRef) {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    let (then, function) = (task.header().state.load(), task.header().function);
    if !then.has(ASYNC) || then.is_done() || HAS_WARNED.load(Relaxed) || cfg!(async_exec_loom) {
        return;
    }
    let (task, group) = (Arc::downgrade(task), Group::of("warning", function));
    timer::run_after(Duration::from_secs(1), move || {
        let now = task.upgrade().map(|task| task.header().state.load());
        if now.is_some_and(|now| !now.is_done() && now.epoch() == then.epoch())
            && !HAS_WARNED.swap(true, Relaxed)
        {
            timer::hand_off(group, || {
                log::warn(&format!(
                    "`{}` was cancelled a second ago, and has not suspended since. An async body has no \
                     cooperative budget, so a loop over channels that are always ready never yields. \
                     Await `tokio::task::yield_now()` in the loop, or check `is_cancelled()`",
                    function.name()
                ));
            });
        }
    });
}

/// Cancels the task for a drain, if its delay or its retry is not due within `left`. Returns whether
/// it did.
pub(crate) fn cancel_if_not_due(task: &TaskRef, left: Duration) -> bool {
    let state = task.header().state.load();
    let is_waiting = state.is_parked() && state.status() == Status::Waiting;
    let wait = || match task.gate().filter(|_| state.has(HELD)) {
        Some(gate) => gate.delay_left(),
        None => task.header().extension(|due: &mut current::RetryDue| {
            due.0.map(|due| due.remaining().unwrap_or(Duration::MAX))
        }),
    };
    let is_late = is_waiting && wait().is_some_and(|wait| wait > left);
    let Some(claim) = is_late.then(|| Claim::take(Arc::clone(task), Claimant::Canceller)).flatten()
    else {
        return false;
    };
    claim.header().state.set(OVERDUE);
    let text = "the guard was dropped, and the task was not due before the shutdown timeout";
    claim.abort(Cause::new(ErrorKind::Cancelled, text), None);
    true
}

pub(crate) fn cancellation(is_overdue: bool) -> Cause {
    if is_overdue {
        let text = "the guard was dropped, and the shutdown timeout passed. To wait longer, call \
                    `set_shutdown_timeout`";
        return Cause::new(ErrorKind::Cancelled, text);
    }
    Cause::new(ErrorKind::Cancelled, "its handle or `shutdown_now` asked for that").asked_for()
}

/// A timer's action: resolves the tasks as timed out, even those that are running, and cancels them.
///
/// A task is dropped before its handle resolves, unless that takes longer than a moment.
pub(crate) fn time_out(tasks: Vec<TaskRef>, cause: impl Fn() -> Cause + Clone + Send + 'static) {
    let Some(first) = tasks.first() else { return };
    let (cleanup, resolving) = (cleanup_of(first), Group::of("timeout", first.header().function));
    if timer::is_timer_thread() {
        let (late, cause): (Vec<_>, _) =
            (tasks.iter().map(Arc::downgrade).collect(), cause.clone());
        timer::run_after(MOMENT, move || {
            let is_late = |task: &TaskRef| !task.header().state.load().has(RESOLVED);
            let late: Vec<_> =
                late.iter().filter_map(|task| task.upgrade().filter(is_late)).collect();
            if !late.is_empty() {
                spare::run(resolving, move || {
                    for task in late.into_iter().filter(|task| expire(task, cause())) {
                        spare::run(cleanup, move || deliver(&*task));
                    }
                });
            }
        });
    }
    timer::hand_off(cleanup, move || {
        for task in tasks {
            if let Some(claim) = Claim::take(Arc::clone(&task), Claimant::Canceller) {
                let counters = claim.counters(None);
                claim.complete(Ending::Lost(cause()), &*counters);
                continue;
            }
            let must_deliver = expire(&task, cause());
            // It may have parked in between, too early to see that it is cancelled.
            cancel(&task, 0);
            if must_deliver {
                deliver(&*task);
            }
        }
    });
}

/// Resolves a task that has not finished. Returns whether the caller must deliver the result.
fn expire(task: &TaskRef, cause: Cause) -> bool {
    let (header, state) = (task.header(), task.header().state.load());
    if state.has(RESOLVED) {
        return false;
    }
    scheduler::name_executor(header, scheduler::find(state.scheduler()).and_then(|s| s.info()));
    header.expire(cause).is_some_and(|resolution| resolution.announce(header))
}

/// For the timer that a task's gate has set.
pub(super) fn time_out_by_gate(task: TaskRef) {
    let timeout = task.gate().and_then(|gate| gate.timeout()).unwrap_or_default();
    if !task.header().state.load().has(RESOLVED) {
        let last = task.header().extension(|last: &mut LastAttempt| last.clone());
        time_out(vec![task], move || last.timeout_passed(timeout));
    }
}

/// How the latest attempt of a `retry` failed, for a timeout to tell.
#[derive(Clone, Default)]
pub(crate) struct LastAttempt(pub(crate) Option<String>);

impl LastAttempt {
    /// A timeout with this text, followed by the attempt's.
    pub(crate) fn after(&self, text: &str) -> Cause {
        let last = self.0.as_ref().map(|last| format!("; before that, {last}"));
        Cause::new(ErrorKind::TimedOut, format!("{text}{}", last.unwrap_or_default()))
    }

    pub(crate) fn timeout_passed(&self, timeout: Duration) -> Cause {
        self.after(&format!("its `timeout` of {timeout:?} passed"))
    }
}
