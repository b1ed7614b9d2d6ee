//! Sending a woken task back to its executor, and running one that no worker has taken.

use std::task::Poll;

use super::current;
use super::raw::{Claim, TaskRef};
use super::scheduler::{self, Uncounted};
use super::state::{CANCEL, HELPER, NO_SCHEDULER, NOTIFIED, Snapshot, TRACKED};
use super::token::{Deferral, Deferred, Token};
use crate::base::spare::{self, Group};
use crate::base::timer;

/// Follows the wake that found the task parked or blocked. It runs no user code but a tracked executor's.
#[inline]
pub(super) fn schedule(task: TaskRef, before: Snapshot) {
    if before.has(HELPER) {
        task.header().wake_observers();
    }
    if !before.is_parked() {
        return scheduler::find(before.scheduler())
            .into_iter()
            .for_each(|pool| pool.wake_blocked(&task));
    }
    let mut task = Some(task);
    if !before.has(TRACKED) {
        current::with_worker(|own| {
            task.take_if(|_| own.id() == before.scheduler()).map(|task| own.schedule(task, before))
        });
    }
    if let Some(task) = task {
        schedule_elsewhere(task, before);
    }
}

#[inline(never)]
fn schedule_elsewhere(task: TaskRef, before: Snapshot) {
    let function = task.header().function;
    if before.has(TRACKED) && timer::is_timer_thread() {
        // An executor that is not ours may block.
        return spare::run(Group::of("wake", function), move || perform(route(task, before)));
    }
    for deferred in route(task, before) {
        spare::run(Group::of("wake", function), || perform(vec![deferred]));
    }
}

/// Gives back what the task's executor would have done here, or its run if it has none.
fn route(task: TaskRef, before: Snapshot) -> Vec<Deferred> {
    if before.has(TRACKED)
        && let Some(tracker) = scheduler::trackers(task.header()).first()
    {
        return Deferral::during(None, || tracker.schedule(task, before)).1;
    }
    match scheduler::find(before.scheduler()) {
        Some(scheduler) => scheduler.schedule(task, before),
        None => return vec![Deferred::Run(Token::woken(task, before))],
    }
    Vec::new()
}

/// Runs a blocking body on this thread, or polls an async one.
pub(super) fn run(token: Token) {
    if Deferral::covers(token.task(), true) {
        Deferral::push(Deferred::Run(token));
    } else {
        perform(vec![Deferred::Run(token)]);
    }
}

/// A loop, because an inline executor would otherwise nest one call for every time a body yields.
pub(crate) fn perform(mut pending: Vec<Deferred>) {
    while let Some(next) = pending.pop() {
        match next {
            Deferred::Abort(claim, cause, executor) => claim.abort(cause, executor),
            Deferred::Run(token) => pending.extend(token.claim().into_iter().flat_map(run_claimed)),
        }
    }
}

fn run_claimed(mut claim: Claim) -> Vec<Deferred> {
    if let Some(scheduler) = scheduler::adopt(&claim) {
        scheduler.run_inline(claim);
        return Vec::new();
    }
    if let Poll::Ready(ending) = claim.check_before_poll().unwrap_or_else(|| claim.poll_inline()) {
        claim.complete(ending, &Uncounted(None));
        return Vec::new();
    }
    let missed = claim.park_on(NO_SCHEDULER, 0);
    if missed.before.has(CANCEL) || !missed.before.has(NOTIFIED) {
        missed.catch_up();
        return Vec::new();
    }
    let before = missed.task.header().state.wake();
    if before.is_parked() { route(missed.task, before) } else { Vec::new() }
}
