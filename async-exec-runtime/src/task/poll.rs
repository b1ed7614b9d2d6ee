//! One turn of a claimed task on a thread: poll it, then end it or park it.

use std::sync::Arc;
use std::task::{self, Poll, Waker};
use std::time::{Duration, Instant};

use super::cell::{CellRef, Claim};
use super::complete::{self, Ending};
use super::current;
use super::state::{
    ASYNC, CANCEL, DOOMED, GATED, HELD, MAY_PARK, NOTIFIED, OVERDUE, SchedulerId, Snapshot,
    TRACKED, WAITING,
};
use crate::base::unwind::catch;
use crate::context::Context;
use crate::failure::Cause;

/// Whether a body that wakes itself is polled again at once.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Polls {
    One,
    /// That is far cheaper than a trip through the queue, and `Slice` keeps it fair.
    Slice,
}

/// Bounds the polls in one turn, by number and by time.
#[derive(Default)]
struct Slice {
    polls: u32,
    started: Option<Instant>,
}

impl Slice {
    const POLLS: u32 = 64;
    const TIME: Duration = Duration::from_micros(50);

    fn allows_another(&mut self) -> bool {
        self.polls += 1;
        match (self.polls, self.started) {
            (Self::POLLS, _) => return false,
            (_, None) => self.started = Some(Instant::now()),
            // The clock costs as much as a poll, so it is read ever more rarely.
            (2 | 8 | 24, Some(started)) if !cfg!(async_exec_loom) => {
                return started.elapsed() < Self::TIME;
            }
            _ => {}
        }
        true
    }
}

impl Claim {
    #[inline]
    pub(crate) fn set_context(&mut self, context: Context) {
        self.open(|_, own, _| *own = context);
    }

    pub(crate) fn set_host(&self, scheduler: SchedulerId) {
        self.header().state.set_host(scheduler);
    }

    /// Whether nothing holds a new task back. If something does, it will wake the task.
    pub(crate) fn pass_gate(&mut self) -> bool {
        self.header().state.set(MAY_PARK | GATED);
        let waker = Arc::clone(self.cell()).waker();
        let cx = &mut task::Context::from_waker(&waker);
        let is_open = self.open(|_, context, _| context.poll_gate(cx)).is_ready();
        if !is_open {
            self.header().state.set(WAITING | HELD);
        }
        is_open
    }

    /// The caller must then `end` the task or `park` it.
    #[inline]
    pub(crate) fn turn(&mut self, polls: Polls) -> Poll<Ending> {
        let state = self.header().state.load();
        if state.has(DOOMED) {
            return Poll::Ready(Ending::Lost(complete::cancellation(state.has(OVERDUE))));
        }
        if !state.has(TRACKED) {
            return self.poll_body(state, polls);
        }
        // A tracker expects to see every wake.
        let trackers: Vec<_> = self.header().trackers().iter().map(|each| each.id()).collect();
        current::nested_in(&trackers, || self.poll_body(state, Polls::One))
    }

    fn poll_body(&mut self, state: Snapshot, polls: Polls) -> Poll<Ending> {
        let waker = state.has(MAY_PARK).then(|| Arc::clone(self.cell()).waker());
        let cx = &mut task::Context::from_waker(waker.as_ref().unwrap_or(Waker::noop()));
        let polled = self.open(|header, context, mut body| {
            let task = &header.state;
            let mut slice = Slice::default();
            let mut goes_on = || {
                let now = task.load();
                let again = polls == Polls::Slice
                    && now.has(NOTIFIED)
                    && !now.has(WAITING)
                    && !current::is_cancelled();
                again && slice.allows_another() && task.clear(NOTIFIED).has(NOTIFIED)
            };
            let run = || {
                if context.poll_gate(cx).is_pending() {
                    task.set(WAITING);
                    return Poll::Pending;
                }
                if state.has(HELD) {
                    task.clear(HELD);
                }
                context.enter(state.has(ASYNC), |mut entered| {
                    loop {
                        let polled = entered.around(|| body.poll(cx));
                        if polled.is_ready() || !goes_on() {
                            return polled;
                        }
                    }
                })
            };
            current::as_task(task, || catch(run))
        });
        match polled {
            Ok(polled) => polled.map(|failed| Ending::Value { failed }),
            Err(panic) => Poll::Ready(Ending::Lost(Cause::panicked(panic))),
        }
    }

    /// A scheduler calls this under the lock that lists the task, and `Parked::settle` after it.
    pub(crate) fn park_on(self, scheduler: SchedulerId) -> Parked {
        let (cell, before) = self.park(scheduler);
        Parked { cell, before }
    }
}

/// A task that has just parked, and may have been woken or cancelled while it ran.
#[must_use]
pub(crate) struct Parked {
    pub(crate) cell: CellRef,
    pub(crate) before: Snapshot,
}

impl Parked {
    pub(crate) fn is_waiting(&self) -> bool {
        self.before.has(WAITING)
    }

    pub(crate) fn settle(self) {
        heed_cancel(&self.cell, self.before);
        if self.before.has(NOTIFIED) {
            self.cell.waker().wake();
        }
    }
}

/// Carries out a cancellation that came while the task was claimed.
pub(crate) fn heed_cancel(cell: &CellRef, before: Snapshot) {
    if before.has(CANCEL) {
        complete::cancel(cell, 0);
    }
}
