//! What an annotated `async fn` returns.

use std::fmt;
use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, ready};

use super::handle::JoinHandle;
use crate::failure::{ErrorKind, JoinError};

/// Turns the lack of a value into a value: by the option `fallback`, or for a type that can hold it.
/// The mutex only makes it `Sync`, and a closure that captures nothing is not allocated.
pub struct Recover<T>(Option<Mutex<Fallback<T>>>);

type Fallback<T> = Box<dyn FnOnce(JoinError) -> T + Send>;

impl<T> Recover<T> {
    pub(crate) const NEVER: Self = Self(None);

    /// Gives the value by `fallback`.
    #[inline]
    pub fn by(fallback: impl FnOnce(JoinError) -> T + Send + 'static) -> Self {
        Self(Some(Mutex::new(Box::new(fallback))))
    }

    /// Whether the caller panics if there is no value.
    #[inline]
    pub fn panics(&self) -> bool {
        self.0.is_none()
    }

    /// A function of its own, so that its copy of a large value is not on the stack during `take`.
    #[inline]
    fn finish(&mut self, result: Result<T, JoinError>) -> Poll<T> {
        Poll::Ready(match result {
            Ok(value) => value,
            Err(error) => self.apply(error),
        })
    }

    #[cold]
    fn apply(&mut self, error: JoinError) -> T {
        match self.0.take() {
            Some(fallback) if error.kind() != ErrorKind::Panicked => {
                fallback.into_inner().unwrap_or_else(PoisonError::into_inner)(error)
            }
            _ => raise(error),
        }
    }
}

impl<T> fmt::Debug for Recover<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recover").field("panics", &self.panics()).finish()
    }
}

/// The value of an async body that is already running. Dropping this does not stop the body.
///
/// If the body panics, the panic resumes in the caller that awaits this future. If the task is
/// rejected, cancelled or timed out, the future yields the value of the function's `fallback`. With
/// no `fallback`, it yields `Err(e.into())` if `T` is a `Result` whose error is `From<JoinError>`,
/// and otherwise it panics.
///
/// Use [`into_handle`](Self::into_handle) to get every failure as a value.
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

    /// Gives the task's handle, with which you can join it, cancel it, or get every failure as a
    /// value.
    pub fn into_handle(self) -> JoinHandle<T> {
        self.handle
    }
}

impl<T> Future for TaskFuture<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        ready!(self.handle.poll_finished(cx));
        let Self { handle, recover } = &mut *self;
        recover.finish(handle.take())
    }
}

#[cold]
fn raise(error: JoinError) -> ! {
    let text = error.to_string();
    match error.into_panic() {
        Some(payload) => resume_unwind(payload),
        None => panic!(
            "{text}. To get this as a value, give the function a `fallback`, call `into_handle()` on \
             the future, return `JoinHandle<T>`, or return a `Result` whose error is `From<JoinError>`"
        ),
    }
}

impl<T> fmt::Debug for TaskFuture<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TaskFuture").field(&self.handle).finish()
    }
}
