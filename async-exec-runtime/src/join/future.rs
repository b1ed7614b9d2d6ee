//! What an annotated `async fn` returns.

use std::fmt;
use std::panic::resume_unwind;
use std::pin::Pin;
use std::task::{Context, Poll};

use super::handle::JoinHandle;
use crate::failure::{ErrorKind, JoinError};

/// Turns the lack of a value into a value, for a type that can hold it.
pub(crate) type Recover<T> = Option<fn(JoinError) -> T>;

/// The value of an async body that is already running. Dropping this does not stop the body.
///
/// If the body panics, the panic resumes in whoever awaits this. If the task is rejected, cancelled
/// or timed out, this yields `Err(e.into())` where `T` is a `Result` whose error is
/// `From<JoinError>`, and otherwise panics. [`into_handle`](Self::into_handle) gives all of those
/// as values.
///
/// ```
/// use async_exec::prelude::*;
///
/// #[async_exec]
/// async fn double(n: u32) -> u32 {
///     n * 2
/// }
///
/// #[async_exec]
/// async fn quadruple(n: u32) -> u32 {
///     double(double(n).await).await
/// }
///
/// assert_eq!(quadruple(5).into_handle().join().unwrap(), 20);
/// ```
pub struct TaskFuture<T> {
    handle: JoinHandle<T>,
    recover: Recover<T>,
}

impl<T> TaskFuture<T> {
    #[inline]
    pub(crate) fn new(handle: JoinHandle<T>, recover: Recover<T>) -> Self {
        Self { handle, recover }
    }

    /// The handle, to join, cancel, or see every failure as a value.
    pub fn into_handle(self) -> JoinHandle<T> {
        self.handle
    }
}

impl<T> Future for TaskFuture<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        Pin::new(&mut self.handle).poll(cx).map(|result| match (result, self.recover) {
            (Ok(value), _) => value,
            (Err(error), Some(recover)) if error.kind() != ErrorKind::Panicked => recover(error),
            (Err(error), _) => raise(error),
        })
    }
}

#[cold]
fn raise(error: JoinError) -> ! {
    let text = error.to_string();
    match error.into_panic() {
        Some(payload) => resume_unwind(payload),
        None => panic!(
            "{text}. To get this as a value, call `into_handle()` on the future, return \
             `JoinHandle<T>`, or return a `Result` whose error is `From<JoinError>`"
        ),
    }
}

impl<T> fmt::Debug for TaskFuture<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TaskFuture").field(&self.handle).finish()
    }
}
