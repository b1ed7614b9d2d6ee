//! Tasks and their handles.
//!
//! A [`Task`] is either a `Unit`, which is just a closure, or a `Token` for a cell. The cell holds
//! the body and then its value, and its state word (`state.rs`) decides who may touch them. Running
//! or cancelling a cell starts by taking its `Claim`.
//!
//! One loop here cannot be cut: a cell is its own waker, and waking it makes a `Task` for its scheduler.

pub(crate) mod cell;
pub(crate) mod complete;
pub(crate) mod current;
mod header;
mod inline;
mod poll;
pub(crate) mod scheduler;
pub(crate) mod state;
mod token;
mod unit;
mod wake;

use std::fmt;
use std::sync::Arc;

pub use current::is_cancelled;

pub(crate) use complete::Ending;
pub(crate) use header::Metadata;
pub(crate) use poll::Polls;
pub(crate) use token::{Entry, Token};
pub(crate) use unit::Unit;

use crate::failure::{Cause, ExecutorInfo, Function};
use scheduler::Uncounted;

/// Work for an [`Executor`](crate::Executor) to run.
///
/// A task that is dropped unrun ends as [`Rejected`](crate::ErrorKind::Rejected), so its handle
/// resolves whatever the executor does.
#[must_use = "a task that is dropped unrun ends as rejected"]
pub struct Task(pub(crate) Job);

pub(crate) enum Job {
    Unit(Unit),
    Cell(Token),
}

impl Task {
    /// Runs a blocking body, or polls an async one once. It never panics: a body's panic goes to
    /// the task's handle, or to the error handler.
    pub fn run(self) {
        wake::run(self.into_token());
    }

    #[inline]
    pub(crate) fn function(&self) -> &'static Function {
        match &self.0 {
            Job::Unit(unit) => unit.function,
            Job::Cell(token) => token.cell().header().function,
        }
    }

    #[inline]
    pub(crate) fn token(&self) -> Option<&Token> {
        match &self.0 {
            Job::Unit(_) => None,
            Job::Cell(token) => Some(token),
        }
    }

    pub(crate) fn into_token(self) -> Token {
        match self.0 {
            Job::Unit(unit) => Token::new(unit.into_cell(), 0),
            Job::Cell(token) => token,
        }
    }

    pub(crate) fn is_live(&self) -> bool {
        self.token().is_none_or(Token::is_live)
    }

    pub(crate) fn is_resumed(&self) -> bool {
        self.token().is_some_and(|token| token.is_resumed)
    }

    pub(crate) fn has_started(&self) -> bool {
        self.token().is_some_and(Token::has_started)
    }

    pub(crate) fn priority(&self) -> i32 {
        self.token().map_or(0, |token| token.priority)
    }

    #[inline]
    pub(crate) fn enter(&self, scheduler: state::SchedulerId) -> Entry {
        self.token().map_or(Entry::Live, |token| token.enter(scheduler))
    }

    /// See `Token::leave_host`.
    pub(crate) fn leave_host(self) -> Option<Self> {
        match self.0 {
            Job::Unit(_) => Some(self),
            Job::Cell(token) => token.leave_host().map(Self::from),
        }
    }

    /// For a scheduler that has taken the task off its state under its lock. `Err` if a claimer came
    /// first, and will tell the scheduler.
    pub(crate) fn unlist(self) -> Result<Self, Self> {
        if matches!(self.enter(state::NO_SCHEDULER), Entry::Dead) { Err(self) } else { Ok(self) }
    }

    /// Ends the task unrun. `origin` names the executor, unless the task is on one's state.
    pub(crate) fn abort(self, cause: Cause, origin: Option<Arc<ExecutorInfo>>) {
        match self.0 {
            Job::Unit(mut unit) => unit.end(Some(cause), &Uncounted(origin)),
            Job::Cell(token) => {
                if let Some(claim) = token.claim() {
                    claim.abort(cause, origin);
                }
            }
        }
    }
}

fn dropped_unrun() -> Cause {
    Cause::rejected("its executor dropped it without running it")
}

#[doc(hidden)]
impl From<Unit> for Task {
    #[inline]
    fn from(unit: Unit) -> Self {
        Self(Job::Unit(unit))
    }
}

#[doc(hidden)]
impl From<Token> for Task {
    #[inline]
    fn from(token: Token) -> Self {
        Self(Job::Cell(token))
    }
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Task").field(&self.function().name()).finish()
    }
}
