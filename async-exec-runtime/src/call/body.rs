//! The kinds of body that a call can have.

use std::future::poll_fn;

use futures::FutureExt;

use crate::failure::{Classified, Classify, Function};
use crate::task::Unit;
use crate::task::cell::{self, Claim, Made};
use crate::task::state::{ASYNC, MAY_PARK};

/// A task that is not on an executor yet.
#[derive(Debug)]
pub struct Draft(pub(crate) Kind);

pub(crate) enum Kind {
    Unit(Unit),
    Cell(Claim),
}

impl std::fmt::Debug for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}

impl Draft {
    #[inline]
    pub(crate) fn into_claim(self) -> Claim {
        match self.0 {
            Kind::Unit(unit) => unit.into_cell(),
            Kind::Cell(claim) => claim,
        }
    }
}

/// A closure or a future, ready to become a task.
pub trait Body: Sized {
    /// What it evaluates to.
    type Value: 'static;

    /// The state flags of its cell.
    const FLAGS: u64;

    /// It, as what a cell holds.
    fn into_future(self) -> impl Future<Output = Self::Value> + Send + 'static;

    /// A task with no handle. Its value is judged where it is made, and so need not be `Send`.
    #[inline]
    fn detached<J: Classify<Self::Value>>(self, function: &'static Function) -> Draft {
        let judged = self.into_future().map(J::into_cause);
        Draft(Kind::Cell(cell::new::<_, Classified>(function, Self::FLAGS, judged).detached()))
    }
}

#[inline]
pub(crate) fn into_cell<B: Body<Value: Send>, J: Classify<B::Value>>(
    body: B,
    function: &'static Function,
    flags: u64,
) -> Made<B::Value> {
    cell::new::<_, J>(function, B::FLAGS | flags, body.into_future())
}

/// A body that may block.
#[derive(Debug)]
pub struct Blocking<F>(pub F);

impl<T: 'static, F: FnOnce() -> T + Send + 'static> Body for Blocking<F> {
    type Value = T;
    const FLAGS: u64 = 0;

    #[inline]
    fn into_future(self) -> impl Future<Output = T> + Send + 'static {
        let mut body = Some(self.0);
        poll_fn(move |_| body.take().expect("a blocking body is polled once")().into())
    }

    #[inline]
    fn detached<J: Classify<T>>(self, function: &'static Function) -> Draft {
        Draft(Kind::Unit(Unit::new::<T, J>(function, self.0)))
    }
}

/// A body that is polled.
#[derive(Debug)]
pub struct Polled<F>(pub F);

impl<F: Future + Send + 'static> Body for Polled<F> {
    type Value = F::Output;
    const FLAGS: u64 = ASYNC | MAY_PARK;

    #[inline]
    fn into_future(self) -> impl Future<Output = F::Output> + Send + 'static {
        self.0
    }
}

/// A blocking body that waits between attempts, holding no thread.
#[derive(Debug)]
pub struct Intermittent<F>(pub(crate) F);

impl<F: Future + Send + 'static> Body for Intermittent<F> {
    type Value = F::Output;
    const FLAGS: u64 = MAY_PARK;

    fn into_future(self) -> impl Future<Output = F::Output> + Send + 'static {
        self.0
    }
}

/// Gives the compiler the closure's kind before it reads the body, and its errors one place.
#[inline]
pub fn blocking<T: 'static, F: FnOnce() -> T + Send + 'static>(body: F) -> Blocking<F> {
    Blocking(body)
}

/// Calls a closure that gives away its captures, as a function may its arguments.
#[inline]
pub fn once<T>(body: impl FnOnce() -> T) -> T {
    body()
}

/// As [`blocking`], for a future.
#[inline]
pub fn polled<F: Future + Send + 'static>(body: F) -> Polled<F> {
    Polled(body)
}
