//! Blocking a thread on tasks. A worker runs those of its own pool instead of waiting for them.

use std::cell::Cell;
use std::sync::Arc;
use std::task::{self, Poll, Waker};
use std::time::Duration;

use crate::base::signal::Signal;
use crate::base::spin::Spin;
use crate::base::sync::Deadline;
use crate::task::cell::{AnyCell, CellRef};
use crate::task::current;
use crate::task::state::{HELPER, RESOLVED, Right};

thread_local! {
    static SPIN: Cell<Spin> = const { Cell::new(Spin::NEW) };
}

/// Returns once the task is resolved.
pub(super) fn join(cell: &CellRef) {
    let is_resolved = || cell.header().state.load().has(RESOLVED);
    while help(cell, None) {}
    let mut spin = SPIN.get();
    let spun = spin.until(|| is_resolved().then_some(()));
    SPIN.set(spin);
    if spun.is_none() {
        block_on(std::slice::from_ref(cell), |cx| {
            let state = cell.header().watch(cx.waker());
            if state.has(RESOLVED) { Poll::Ready(()) } else { Poll::Pending }
        });
    }
}

/// Polls until ready. `poll` must leave its waker with each of `cells` that is not resolved.
pub(super) fn block_on<T>(
    cells: &[CellRef],
    mut poll: impl FnMut(&mut task::Context<'_>) -> Poll<T>,
) -> T {
    let signal = Arc::new(Signal::default());
    let waker = Waker::from(Arc::clone(&signal));
    let is_worker = current::with_worker(|_| ()).is_some();
    if is_worker {
        cells.iter().for_each(|cell| _ = cell.header().state.set(HELPER));
    }
    loop {
        if let Poll::Ready(value) = poll(&mut task::Context::from_waker(&waker)) {
            return value;
        }
        if !(is_worker && cells.iter().any(|cell| help(cell, Some(&waker)))) {
            signal.wait(Deadline::NEVER);
        }
    }
}

/// Gives the task a turn here, if it is queued on this worker's pool. Returns whether it did.
#[inline]
fn help(cell: &CellRef, waker: Option<&Waker>) -> bool {
    let helped = current::with_worker(|scheduler| {
        cell.header().state.load().allows(Right::Helper(scheduler.id())).then_some(())?;
        let claim = scheduler.help(cell, waker)?;
        Arc::clone(scheduler).run_guest(claim);
        Some(())
    });
    helped.flatten().is_some()
}

/// Returns whether the task was resolved in time.
pub(super) fn watch(cell: &dyn AnyCell, timeout: Duration) -> bool {
    let (header, deadline) = (cell.header(), Deadline::after(timeout));
    let signal = Arc::new(Signal::default());
    let waker = Waker::from(Arc::clone(&signal));
    if !header.add_observer(waker.clone()).has(RESOLVED) {
        signal.wait(deadline);
    }
    header.remove_observer(&waker);
    header.state.load().has(RESOLVED)
}
