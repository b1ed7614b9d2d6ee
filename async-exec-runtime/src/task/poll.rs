//! Running a claimed task on this thread, until it ends or must park.

use std::task::Poll;
use std::time::{Duration, Instant};

use super::complete::{self, Ending};
use super::raw::{Claim, GateState, TaskRef};
use super::state::{
    CANCEL, ExecutorId, HELD, HELPER, MUST_WAIT, NOTIFIED, OVERDUE, STARTED, Snapshot, Status,
    TRACKED,
};
use super::{current, scheduler};
use crate::base::unwind::catch;
use crate::context::orphans;
use crate::failure::Cause;

/// Bounds the polls that a worker makes before it goes back to the queue, by number and by time.
/// Polling a woken body at once is far cheaper than its trip through the queue.
#[derive(Default)]
pub(crate) struct Budget {
    polls: u32,
    started: Option<Instant>,
}

impl Budget {
    const POLLS: u32 = 64;
    const TIME: Duration = Duration::from_micros(50);

    pub(crate) const SPENT: Self = Self { polls: Self::POLLS, started: None };

    #[inline]
    pub(crate) fn is_spent(&self) -> bool {
        self.polls >= Self::POLLS
    }

    #[inline]
    pub(crate) fn spend(&mut self) {
        self.polls += 1;
        match (self.polls, self.started) {
            _ if cfg!(async_exec_loom) => {}
            (1, _) => self.started = Some(Instant::now()),
            // The clock costs as much as a poll, so it is read ever more rarely.
            (2 | 8 | 24, Some(started)) if started.elapsed() >= Self::TIME => *self = Self::SPENT,
            _ => {}
        }
    }
}

impl Claim {
    /// Records what the gate has said.
    #[inline]
    pub(crate) fn note_gate(&self, gate_state: &GateState) {
        match gate_state {
            GateState::Open => _ = self.header().state.clear(HELD),
            GateState::Closed => {
                self.header().state.set(MUST_WAIT);
                self.context().skip_queue_wait();
            }
            GateState::Recheck | GateState::Refused(_) => {}
        }
    }

    /// What comes of the task without a poll of its body, if anything does.
    #[inline]
    pub(crate) fn check_before_poll(&self) -> Option<Poll<Ending>> {
        // A cancellation that came after the claim finds the task begun.
        if self.found().has(CANCEL) {
            return Some(Poll::Ready(self.cancelled()));
        }
        if self.state().has(HELD) { self.ask_gate() } else { None }
    }

    fn ask_gate(&self) -> Option<Poll<Ending>> {
        let gate_state =
            self.task().gate().map_or(GateState::Open, |gate| gate.try_start(self.task()));
        self.note_gate(&gate_state);
        match gate_state {
            GateState::Open | GateState::Recheck => None,
            GateState::Closed => Some(Poll::Pending),
            GateState::Refused(reason) => Some(Poll::Ready(Ending::Lost(Cause::rejected(reason)))),
        }
    }

    #[cold]
    pub(crate) fn cancelled(&self) -> Ending {
        Ending::Lost(complete::cancellation(self.state().has(OVERDUE)))
    }

    /// Polls the body, and again while it wakes itself and the budget lasts. The caller has entered
    /// the task's runtime, and must then `complete` the task or `park` it.
    #[inline]
    pub(crate) fn poll(&mut self, budget: &mut Budget) -> Poll<Ending> {
        if !self.state().has(TRACKED) {
            return self.poll_body(budget);
        }
        // A tracker expects to see every wake.
        current::in_trackers(&scheduler::trackers(self.header()), || {
            self.poll_body(&mut { Budget::SPENT })
        })
    }

    /// Polls the body once, on a thread that is doing something else.
    pub(crate) fn poll_inline(&mut self) -> Poll<Ending> {
        self.context().runtime.clone().enter(|| self.poll(&mut { Budget::SPENT }))
    }

    #[inline]
    fn poll_body(&mut self, budget: &mut Budget) -> Poll<Ending> {
        let polled = self.open(|task, context, mut body| {
            let state = &task.header().state;
            let mut poll = || {
                // What a panic leaves of the body is dropped in the same context.
                catch(|| body.poll()).inspect_err(|_| body.clear())
            };
            let run = || loop {
                let polled = context.around_poll(&mut poll);
                let now = state.load();
                let is_ready_again = now.has(NOTIFIED) && !now.has(MUST_WAIT) && !budget.is_spent();
                if !matches!(polled, Ok(Poll::Pending))
                    || !is_ready_again
                    || current::is_cancelled()
                {
                    return polled;
                }
                budget.spend();
                state.clear(NOTIFIED);
            };
            current::as_task(task, || catch(run).flatten())
        });
        match polled {
            Ok(Poll::Ready(failed)) => Poll::Ready(Ending::Value { failed }),
            Ok(Poll::Pending) => {
                let state = self.state();
                if !state.has(STARTED) {
                    self.header().state.set(STARTED);
                }
                if state.has(CANCEL) { Poll::Ready(self.cancelled()) } else { Poll::Pending }
            }
            Err(panic) => {
                let cause = Cause::panicked(panic);
                orphans::check(self.header().function, &cause);
                Poll::Ready(Ending::Lost(cause))
            }
        }
    }

    /// What the task will count as once it is parked.
    #[inline]
    pub(crate) fn parked_status(&self) -> Status {
        if self.state().has(MUST_WAIT) { Status::Waiting } else { Status::Suspended }
    }

    #[inline]
    pub(crate) fn park_on(self, scheduler: ExecutorId, flags: u64) -> Missed {
        let status = self.parked_status();
        let (before, task) = self.park(scheduler, status, flags);
        Missed { task, before }
    }
}

/// What happened to a task while it was claimed, and is to be acted on now that it is not.
#[must_use]
pub(crate) struct Missed {
    pub(crate) task: TaskRef,
    pub(super) before: Snapshot,
}

impl Missed {
    /// Not under a lock.
    #[inline]
    pub(crate) fn catch_up(self) {
        if self.before.has(CANCEL | HELPER | NOTIFIED) {
            self.act();
        }
    }

    #[inline(never)]
    fn act(self) {
        if self.before.has(CANCEL) {
            complete::cancel(&self.task, 0);
        }
        if self.before.has(HELPER) {
            self.task.header().wake_observers();
        }
        if self.before.has(NOTIFIED) {
            self.task.waker().wake();
        }
    }
}
