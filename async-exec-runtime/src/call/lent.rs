//! Bodies that stay in their caller's frame until their task is made.
//!
//! A debug build copies a value at each call that it is passed to. These are passed as a reference,
//! and a large one goes from there straight to the heap.

use std::future::poll_fn;
use std::pin::Pin;

use super::body::{Blocking, Body, NewJob};
use crate::failure::{Classify, Function, Opaque};
use crate::task::Unit;
use crate::task::value::is_large;

/// A closure that may block.
#[derive(Debug)]
pub struct LentBlocking<'a, F>(&'a mut Option<F>);

/// A closure that gives a future. The future holds the arguments twice, so it is the larger.
#[derive(Debug)]
pub struct LentPolled<'a, F>(&'a mut Option<F>);

/// A closure that uses this up is `FnOnce`, so it may give away a borrow of what it captures, as a
/// function may of a `&'static mut` argument.
#[derive(Debug)]
pub struct Once;

/// See [`Once`].
#[inline]
pub fn use_up(_: Once) {}

/// Gives the compiler's errors about the closure one place.
#[inline]
pub fn lend_blocking<T: 'static, F: FnOnce() -> T + Send + 'static>(
    body: &mut Option<F>,
) -> LentBlocking<'_, F> {
    LentBlocking(body)
}

/// As [`lend_blocking`], for an async body.
#[inline]
pub fn lend_polled<A: Future + Send + 'static, F: FnOnce() -> A + Send + 'static>(
    body: &mut Option<F>,
) -> LentPolled<'_, F> {
    LentPolled(body)
}

#[inline]
fn take<F>(body: &mut Option<F>) -> F {
    body.take().expect("a body is used once")
}

/// The same closure, on the heap.
fn boxed<T, F: FnOnce() -> T>(body: &mut Option<F>) -> impl FnOnce() -> T + use<T, F> {
    /// Its frame is gone before that of the swap is made.
    fn empty<F>() -> Box<Option<F>> {
        Box::new(None)
    }
    let mut boxed = empty();
    std::mem::swap(&mut *boxed, body);
    move || take(&mut boxed)()
}

/// The task of a closure that is spawned by hand.
#[inline]
pub(crate) fn unit<F: FnOnce() + Send + 'static>(
    name: impl Fn() -> &'static Function + Send + 'static,
    body: &mut Option<F>,
) -> Unit {
    if const { is_large::<F>() } {
        Unit::new::<_, Opaque>(name, boxed(body))
    } else {
        Unit::new::<_, Opaque>(name, take(body))
    }
}

impl<T: 'static, F: FnOnce() -> T + Send + 'static> Body for LentBlocking<'_, F> {
    type Value = T;
    const IS_ASYNC: bool = false;
    const IS_LARGE: bool = is_large::<F>();

    #[inline]
    fn into_future(self) -> impl Future<Output = T> + Send + 'static {
        Blocking(take(self.0)).into_future()
    }

    fn into_boxed(self) -> impl Future<Output = T> + Send + 'static {
        Blocking(boxed(self.0)).into_future()
    }

    #[inline]
    fn into_job<C: Classify<T>>(
        self,
        name: impl Fn() -> &'static Function + Send + 'static,
    ) -> NewJob {
        if const { Self::IS_LARGE } {
            Blocking(boxed(self.0)).into_job::<C>(name)
        } else {
            Blocking(take(self.0)).into_job::<C>(name)
        }
    }
}

impl<A: Future + Send + 'static, F: FnOnce() -> A + Send + 'static> Body for LentPolled<'_, F> {
    type Value = A::Output;
    const IS_ASYNC: bool = true;
    const IS_LARGE: bool = is_large::<A>();

    #[inline]
    fn into_future(self) -> impl Future<Output = A::Output> + Send + 'static {
        take(self.0)()
    }

    /// The future is made at the first poll, so it is never on the caller's stack.
    fn into_boxed(self) -> impl Future<Output = A::Output> + Send + 'static {
        let (mut make, mut future) = (Some(boxed(self.0)), None::<Pin<Box<A>>>);
        poll_fn(move |cx| {
            future.get_or_insert_with(|| Box::pin(take(&mut make)())).as_mut().poll(cx)
        })
    }
}
