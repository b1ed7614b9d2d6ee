//! Blocking a thread on tasks. A worker runs those of its own pool instead of waiting for them.

use std::cell::Cell;
use std::sync::Arc;
use std::task::{self, Poll, Waker};
use std::time::Duration;

use crate::base::signal::Signal;
use crate::base::spin::Spin;
use crate::base::sync::Deadline;
use crate::task::current;
use crate::task::raw::{RawTask, TaskRef};
use crate::task::state::{Claimant, HELPER, RESOLVED};

thread_local! {
    static SPIN: Cell<Spin> = const { Cell::new(Spin::NEW) };
}

/// Returns once the task is resolved.
pub(super) fn join(task: &TaskRef) {
    let is_resolved = || task.header().state.load().has(RESOLVED);
    while help(task, None) {}
    let mut spin = SPIN.get();
    let spun = spin.until(|| is_resolved().then_some(()));
    SPIN.set(spin);
    if spun.is_none() {
        block_on(std::slice::from_ref(task), |cx| {
            let state = task.header().add_observer(cx.waker(), 0);
            if state.has(RESOLVED) { Poll::Ready(()) } else { Poll::Pending }
        });
    }
}

/// Polls until ready. `poll` must leave its waker with each of `tasks` that is not resolved.
pub(super) fn block_on<T>(
    tasks: &[TaskRef],
    mut poll: impl FnMut(&mut task::Context<'_>) -> Poll<T>,
) -> T {
    let signal = Arc::new(Signal::default());
    let waker = Waker::from(Arc::clone(&signal));
    let is_worker = current::with_worker(|_| ()).is_some();
    loop {
        if is_worker {
            tasks.iter().for_each(|task| _ = task.header().add_observer(&waker, HELPER));
        }
        if let Poll::Ready(value) = poll(&mut task::Context::from_waker(&waker)) {
            return value;
        }
        if !(is_worker && tasks.iter().any(|task| help(task, Some(&waker)))) {
            signal.wait(Deadline::NEVER);
        }
    }
}

/// Gives the task a turn here, if it is queued on this worker's pool. Returns whether it did.
#[inline]
fn help(task: &TaskRef, waker: Option<&Waker>) -> bool {
    let helped = current::with_worker(|scheduler| {
        task.header().state.load().allows(Claimant::Helper(scheduler.id())).then_some(())?;
        let claim = scheduler.help(task, waker)?;
        Arc::clone(scheduler).run_inline(claim);
        Some(())
    });
    helped.flatten().is_some()
}

/// Returns whether the task was resolved in time.
pub(super) fn watch(task: &dyn RawTask, timeout: Duration) -> bool {
    let (header, deadline) = (task.header(), Deadline::after(timeout));
    let signal = Arc::new(Signal::default());
    let waker = Waker::from(Arc::clone(&signal));
    if !header.add_observer(&waker, 0).has(RESOLVED) {
        signal.wait(deadline);
    }
    header.remove_observer(&waker);
    header.state.load().has(RESOLVED)
}
