//! The kinds of body that a call can have.

use std::future::poll_fn;

use futures::FutureExt;

use crate::failure::{Classified, Classify, Function};
use crate::join::JoinHandle;
use crate::task::cell::{MaybeGate, NewCell};
use crate::task::state::{ASYNC, HANDLE};
use crate::task::value::is_large;
use crate::task::{Claim, Job, Unit};

/// A closure or a future, ready to become a task.
pub trait Body: Sized {
    /// What it evaluates to.
    type Value: 'static;

    /// Whether it is the user's future, which needs a runtime that drives itself.
    const IS_ASYNC: bool;

    /// Whether it is to be boxed.
    const IS_LARGE: bool = is_large::<Self>();

    /// It, as what a cell holds.
    fn into_future(self) -> impl Future<Output = Self::Value> + Send + 'static;

    /// As `into_future`, for a body that `IS_LARGE`.
    fn into_boxed(self) -> impl Future<Output = Self::Value> + Send + 'static {
        Box::pin(self.into_future())
    }

    /// A task with no handle and no option.
    #[inline]
    #[doc(hidden)]
    fn into_job<C: Classify<Self::Value>>(
        self,
        name: impl Fn() -> &'static Function + Send + 'static,
    ) -> NewJob {
        NewJob(Job::Cell(detached::<Self, C>(self, name(), ())))
    }
}

/// Lets a public trait give a private type.
pub struct NewJob(pub(crate) Job);

impl std::fmt::Debug for NewJob {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("NewJob")
    }
}

const fn flags<B: Body>() -> u64 {
    if B::IS_ASYNC { ASYNC } else { 0 }
}

/// A cell with no handle. Its value is classified where it is made, and so need not be `Send`.
#[inline]
pub(crate) fn detached<B: Body, C: Classify<B::Value>>(
    body: B,
    function: &'static Function,
    gate: impl MaybeGate,
) -> Claim {
    let flags = flags::<B>();
    if const { B::IS_LARGE } {
        NewCell::new::<_, Classified>(function, flags, gate, body.into_boxed().map(C::into_cause))
            .detached()
    } else {
        NewCell::new::<_, Classified>(function, flags, gate, body.into_future().map(C::into_cause))
            .detached()
    }
}

#[inline]
pub(crate) fn with_handle<B: Body<Value: Send>, C: Classify<B::Value>>(
    body: B,
    function: &'static Function,
    gate: impl MaybeGate,
) -> (JoinHandle<B::Value>, Claim) {
    let flags = flags::<B>() | HANDLE;
    let cell = if const { B::IS_LARGE } {
        NewCell::new::<_, C>(function, flags, gate, body.into_boxed())
    } else {
        NewCell::new::<_, C>(function, flags, gate, body.into_future())
    };
    let (task, claim) = cell.shared();
    (JoinHandle::new(task), claim)
}

/// A body that may block.
#[derive(Debug)]
pub struct Blocking<F>(pub F);

impl<T: 'static, F: FnOnce() -> T + Send + 'static> Body for Blocking<F> {
    type Value = T;
    const IS_ASYNC: bool = false;

    #[inline]
    fn into_future(self) -> impl Future<Output = T> + Send + 'static {
        let mut body = Some(self.0);
        poll_fn(move |_| body.take().expect("a blocking body is polled once")().into())
    }

    #[inline]
    fn into_job<C: Classify<T>>(
        self,
        name: impl Fn() -> &'static Function + Send + 'static,
    ) -> NewJob {
        NewJob(Job::Unit(Unit::new::<T, C>(name, self.0)))
    }
}

/// A body that is polled.
#[derive(Debug)]
pub struct Polled<F>(pub F);

impl<F: Future + Send + 'static> Body for Polled<F> {
    type Value = F::Output;
    const IS_ASYNC: bool = true;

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
    const IS_ASYNC: bool = false;

    fn into_future(self) -> impl Future<Output = F::Output> + Send + 'static {
        self.0
    }
}

/// Calls a closure that gives away its captures, as a function may its arguments.
#[inline]
pub fn once<T>(body: impl FnOnce() -> T) -> T {
    body()
}
