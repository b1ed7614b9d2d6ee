//! The caller's end of a task.

use std::fmt;
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{self, Poll};
use std::time::Duration;

use super::{graph, wait};
use crate::base::unwind::contain;
use crate::failure::{ErrorKind, JoinError};
use crate::task::cell::TypedTask;
use crate::task::raw::{self, TaskRef};
use crate::task::state::{FAILED, RESOLVED, VALUE, WAKER};
use crate::task::{HandleRight, complete};

/// The result of a task that is already under way. Join it, await it, or drop it.
///
/// Dropping a handle does not stop the task, and a failure then goes to the
/// [error handler](crate::set_error_handler).
///
/// ```
/// use async_exec::prelude::*;
///
/// #[async_exec]
/// fn render(order: u64) -> JoinHandle<String> {
///     format!("order {order}")
/// }
///
/// assert_eq!(render(7).join().unwrap(), "order 7");
/// ```
pub struct JoinHandle<T>(Inner<T>);

enum Inner<T> {
    Task(Arc<dyn TypedTask<T>>, HandleRight),
    /// The mutex only makes the handle `Sync`.
    Ready(Box<Mutex<T>>),
    Failed(ErrorKind),
    Taken,
}

impl<T> JoinHandle<T> {
    #[inline]
    pub(crate) fn new((task, right): (Arc<dyn TypedTask<T>>, HandleRight)) -> Self {
        Self(Inner::Task(task, right))
    }

    /// A handle that has finished with `value`, for mocks.
    pub fn ready(value: T) -> Self {
        Self(Inner::Ready(Box::new(Mutex::new(value))))
    }

    /// A handle that has finished with an error of this kind, for mocks. No task is behind it, so
    /// dropping it reports nothing.
    ///
    /// ```
    /// use async_exec::{ErrorKind, JoinHandle};
    ///
    /// let overloaded = JoinHandle::<u32>::failed(ErrorKind::Rejected);
    /// assert_eq!(overloaded.join().unwrap_err().kind(), ErrorKind::Rejected);
    /// ```
    pub fn failed(kind: ErrorKind) -> Self {
        Self(Inner::Failed(kind))
    }

    /// Blocks until the task ends. In async code, `.await` the handle instead.
    ///
    /// When a worker joins a task of its own pool, it runs that task itself, unless another thread
    /// already does. It also runs whatever that task waits for. So recursion finishes even on one
    /// thread.
    ///
    /// If the joiner holds the task's `key` or the last permit of its `limit`, the join could never
    /// finish, so it gives `Rejected`.
    ///
    /// # Errors
    ///
    /// If the task panicked, timed out, or was rejected or cancelled. An `Err` that the body
    /// returns is its value: `Ok(Err(e))`.
    #[inline]
    pub fn join(self) -> Result<T, JoinError> {
        self.join_within(false)
    }

    #[inline]
    pub(super) fn join_within(mut self, is_timed: bool) -> Result<T, JoinError> {
        if !self.is_finished()
            && let Some(task) = self.task()
        {
            wait::join(&task, is_timed);
        }
        self.take()
    }

    /// Waits for at most `d`, and returns whether the task has finished. Unlike `join`, it never
    /// runs the task itself.
    pub fn wait_timeout(&self, d: Duration) -> bool {
        match &self.0 {
            Inner::Task(task, _) if !self.is_finished() => wait::watch(&**task, d),
            _ => true,
        }
    }

    /// Whether [`join`](Self::join) would return at once.
    #[inline]
    pub fn is_finished(&self) -> bool {
        match &self.0 {
            Inner::Task(task, _) => task.header().state.load().has(RESOLVED),
            _ => true,
        }
    }

    /// Asks the task to stop.
    ///
    /// - A task that has not started never runs. Its place and its captures are freed before this
    ///   returns.
    /// - An async body is dropped at its next suspension, on another thread.
    /// - A running blocking body sees [`is_cancelled`](crate::is_cancelled), and the handle gives
    ///   whatever the body returns.
    /// - A finished task keeps its result.
    pub fn cancel(&self) {
        if let Some(task) = self.task() {
            complete::cancel(&task, 0);
        }
    }

    /// Wraps the handle so that dropping it cancels the task.
    pub fn cancel_on_drop(self) -> CancelOnDrop<T> {
        CancelOnDrop(self)
    }

    /// Calls `f` with the result, on the thread that ends the task. If the task has already ended,
    /// `f` runs at once on this thread.
    pub fn on_complete(mut self, f: impl FnOnce(Result<T, JoinError>) + Send + 'static) {
        let Inner::Task(task, _) = &self.0 else {
            contain("an `on_complete` callback", || f(self.take()));
            return;
        };
        let callback = Arc::clone(task).bind(Box::new(|task| f(result_of(task))));
        task.header().set_callback(callback);
    }

    pub(crate) fn task(&self) -> Option<TaskRef> {
        match &self.0 {
            Inner::Task(task, _) => Some(task.clone()),
            _ => None,
        }
    }

    /// Whether a finished task has a value that is no failure.
    pub(super) fn has_succeeded(&self) -> bool {
        let Inner::Task(task, _) = &self.0 else { return !matches!(self.0, Inner::Failed(_)) };
        let state = task.header().state.load();
        state.has(VALUE) && !state.has(FAILED)
    }

    #[inline]
    pub(super) fn poll_finished(&mut self, cx: &task::Context<'_>) -> Poll<()> {
        let Inner::Task(task, right) = &mut self.0 else { return Poll::Ready(()) };
        if !task.header().set_waker(right, Some(cx.waker())) {
            return Poll::Ready(());
        }
        if graph::has_listener() {
            graph::note_pending(&(Arc::clone(task) as TaskRef));
        }
        Poll::Pending
    }

    /// Only once finished.
    #[inline]
    pub(super) fn take(&mut self) -> Result<T, JoinError> {
        match std::mem::replace(&mut self.0, Inner::Taken) {
            Inner::Task(task, _) => result_of(&*task),
            Inner::Ready(value) => unbox(value),
            Inner::Failed(kind) => Err(super::mock::error(kind)),
            Inner::Taken => panic!("a `JoinHandle` was used after it gave its result"),
        }
    }
}

/// A function of its own keeps its copies of a large value out of every join's stack frame.
#[allow(clippy::boxed_local)]
fn unbox<T>(value: Box<Mutex<T>>) -> Result<T, JoinError> {
    value.into_inner().or_else(|poisoned| Ok(PoisonError::into_inner(poisoned)))
}

#[inline]
fn result_of<T>(task: &dyn TypedTask<T>) -> Result<T, JoinError> {
    let state = task.header().state.load();
    // A waker that is left behind would keep the span open.
    if !state.has(VALUE) || std::mem::needs_drop::<T>() || state.has(FAILED) {
        drop(raw::take_last_context(task));
    }
    task.take_value().ok_or_else(|| {
        let cause = task.header().take_cause().expect("a resolved task has a value or a cause");
        JoinError(task.header().failure(cause))
    })
}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Self::Output> {
        self.poll_finished(cx).map(|()| self.take())
    }
}

impl<T> Drop for JoinHandle<T> {
    #[inline]
    fn drop(&mut self) {
        if let Inner::Task(task, right) = &mut self.0 {
            // A waker that is left behind would keep its own task alive.
            if task.header().state.load().has(WAKER) {
                task.header().set_waker(right, None);
            }
            complete::detach(&**task);
        }
    }
}

impl<T> UnwindSafe for JoinHandle<T> {}
impl<T> RefUnwindSafe for JoinHandle<T> {}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").field("is_finished", &self.is_finished()).finish()
    }
}

/// A [`JoinHandle`] that cancels its task when dropped.
///
/// ```
/// use async_exec::prelude::*;
///
/// let pool = ThreadPool::single().build()?;
/// pool.pause();
/// drop(pool.submit(|| unreachable!()).cancel_on_drop());
/// assert_eq!(pool.stats().cancelled, 1);
/// # Ok::<(), async_exec::Error>(())
/// ```
#[must_use = "dropping this cancels the task"]
pub struct CancelOnDrop<T>(JoinHandle<T>);

impl<T> CancelOnDrop<T> {
    /// See [`JoinHandle::join`].
    ///
    /// # Errors
    ///
    /// As for [`JoinHandle::join`].
    pub fn join(self) -> Result<T, JoinError> {
        self.into_handle().join()
    }

    /// Gives the plain handle back, and no longer cancels.
    pub fn into_handle(mut self) -> JoinHandle<T> {
        std::mem::replace(&mut self.0, JoinHandle(Inner::Taken))
    }
}

impl<T> Deref for CancelOnDrop<T> {
    type Target = JoinHandle<T>;

    fn deref(&self) -> &JoinHandle<T> {
        &self.0
    }
}

impl<T> Future for CancelOnDrop<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(cx)
    }
}

impl<T> Drop for CancelOnDrop<T> {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl<T> fmt::Debug for CancelOnDrop<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CancelOnDrop").field(&self.0).finish()
    }
}
