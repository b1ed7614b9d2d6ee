//! Tasks.
//!
//! A task is either a `Unit`, which is just a closure, or a *cell*, which holds the body and then
//! its value. A cell's state word decides who may touch them: running or cancelling a cell starts by
//! taking its `Claim`, and a `Token` in a queue is the right to take that once.
//!
//! Each file imports only from those before it: `state`, `waker_slot`, `header`, `raw`, `recycle`,
//! `scheduler`, `current`, `complete`, `poll`, `token`, `wake`, `value`, `cell`, `inline`, `unit`.

pub(crate) mod cell;
pub(crate) mod complete;
pub(crate) mod current;
mod header;
mod inline;
mod poll;
pub(crate) mod raw;
pub(crate) mod recycle;
pub(crate) mod scheduler;
pub(crate) mod state;
mod token;
mod unit;
pub(crate) mod value;
mod wake;
mod waker_slot;

use std::fmt;

pub use current::is_cancelled;

pub(crate) use complete::Ending;
pub(crate) use header::Metadata;
pub(crate) use poll::{Budget, Missed};
pub(crate) use raw::{Claim, Gate, GateState, TaskRef};
pub(crate) use token::{Deferral, Token};
pub(crate) use unit::Unit;
pub(crate) use wake::perform;
pub(crate) use waker_slot::HandleRight;

use crate::context::blocking;

/// Work for an [`Executor`](crate::Executor) to run.
///
/// A task that is dropped unrun ends as [`Rejected`](crate::ErrorKind::Rejected), so its handle
/// resolves whatever the executor does.
#[must_use = "a task that is dropped unrun ends as rejected"]
pub struct Task(pub(crate) Token);

impl Task {
    /// Runs a blocking body, or polls an async one once. It never panics: a body's panic goes to
    /// the task's handle, or to the error handler.
    pub fn run(self) {
        wake::run(self.0);
    }

    /// As `run`, on the thread that made the call, which may be one of tokio's.
    pub(crate) fn run_on_caller(self) {
        if !self.0.state().has(state::ASYNC) {
            return blocking::run(|| self.run());
        }
        let task = TaskRef::clone(self.0.task());
        self.run();
        if !task.header().state.load().is_done() {
            blocking::guard_wake(|| task.waker());
        }
    }
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Task").field(&self.0.task().header().function.name()).finish()
    }
}

/// A task that this thread alone has, to submit or to run.
pub(crate) enum Job {
    Unit(Unit),
    Cell(Claim),
}

impl Job {
    /// Whether its gate has just held it back.
    #[inline]
    pub(crate) fn must_wait(&self) -> bool {
        matches!(self, Self::Cell(claim) if claim.state().has(state::MUST_WAIT))
    }

    #[inline]
    pub(crate) fn into_claim(self) -> Claim {
        match self {
            Self::Unit(mut unit) => unit.take_into_cell(),
            Self::Cell(claim) => claim,
        }
    }
}
