//! Joining many handles at once.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use std::{fmt, mem};

use futures::StreamExt;
use futures::stream::FuturesUnordered;

use super::handle::{CancelOnDrop, JoinHandle};
use super::wait;
use crate::base::timer::{Action, Timer, TimerHandle};
use crate::failure::{Cause, ErrorKind, Failure, Function, JoinError, Origin};
use crate::task::TaskRef;
use crate::task::complete;

/// Waits for all of the handles, like the JDK's `invokeAll`. Join the result, or await it.
///
/// ```
/// use async_exec::prelude::*;
/// use std::time::Duration;
///
/// let pool = ThreadPool::fixed(2).build()?;
/// let squares = (1..=3).map(|n| pool.submit(move || n * n));
/// let results = async_exec::join_all(squares).timeout(Duration::from_secs(60)).join();
/// assert_eq!(results.into_iter().collect::<Result<Vec<_>, _>>()?, [1, 4, 9]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn join_all<T>(handles: impl IntoIterator<Item = JoinHandle<T>>) -> JoinAll<T> {
    JoinAll { handles: handles.into_iter().collect(), finished: 0, timeout: None }
}

/// Waits for the first handle that succeeds and cancels the rest, like the JDK's `invokeAny`.
///
/// An `Err` from an annotated function does not count as a success. If no task succeeds, the result
/// is that of the last task to end. The other failures go to the error handler.
///
/// ```
/// use async_exec::prelude::*;
///
/// #[async_exec]
/// fn quote(shop: &'static str) -> JoinHandle<Result<u32, String>> {
///     if shop == "open" { Ok(12) } else { Err(format!("{shop} has no price")) }
/// }
///
/// let price = async_exec::join_any([quote("closed"), quote("open")]).join();
/// assert_eq!(price.unwrap(), Ok(12));
/// ```
pub fn join_any<T>(handles: impl IntoIterator<Item = JoinHandle<T>>) -> JoinAny<T> {
    let handles: Vec<_> = handles.into_iter().collect();
    let tasks = tasks_of(&handles);
    let running = handles.into_iter().map(|handle| Finishing(Some(handle))).collect();
    JoinAny { running, tasks, timeout: None }
}

/// See [`join_all`]. Its results are in the order of the handles.
#[must_use = "join or await this for the results"]
pub struct JoinAll<T> {
    handles: Vec<JoinHandle<T>>,
    /// How many at the front are known to have finished.
    finished: usize,
    timeout: Option<TimerHandle>,
}

impl<T> JoinAll<T> {
    /// After `d` from now, cancels the tasks that have not finished. Their results are `TimedOut`.
    pub fn timeout(mut self, d: Duration) -> Self {
        self.timeout = expire_after(d, tasks_of(&self.handles));
        self
    }

    /// Blocks for the results. A worker runs tasks of its own pool meanwhile, as in
    /// [`JoinHandle::join`].
    pub fn join(self) -> Vec<Result<T, JoinError>> {
        let Self { handles, timeout, .. } = self;
        handles.into_iter().map(|handle| handle.join_within(timeout.is_some())).collect()
    }
}

impl<T> Future for JoinAll<T> {
    type Output = Vec<Result<T, JoinError>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        for next in self.finished..self.handles.len() {
            ready!(self.handles[next].poll_finished(cx));
            self.finished += 1;
        }
        self.timeout = None;
        Poll::Ready(mem::take(&mut self.handles).iter_mut().map(JoinHandle::take).collect())
    }
}

/// See [`join_any`]. With no handles at all, its result is `Rejected`.
#[must_use = "join or await this for the result"]
pub struct JoinAny<T> {
    running: FuturesUnordered<Finishing<T>>,
    tasks: Vec<TaskRef>,
    timeout: Option<TimerHandle>,
}

impl<T> JoinAny<T> {
    /// After `d` from now with no success, cancels all of the tasks. The result is `TimedOut`.
    pub fn timeout(mut self, d: Duration) -> Self {
        self.timeout = expire_after(d, self.tasks.clone());
        self
    }

    /// Blocks for the result. A worker runs tasks of its own pool meanwhile, as in
    /// [`JoinHandle::join`]. While it runs one task, it cannot notice that another has succeeded.
    ///
    /// # Errors
    ///
    /// If no task succeeded, and the last to end has no value.
    pub fn join(mut self) -> Result<T, JoinError> {
        wait::join_any(&self.tasks.clone(), self.timeout.is_some(), |cx| {
            Pin::new(&mut self).poll(cx)
        })
    }
}

impl<T> Future for JoinAny<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        while let Some(mut handle) = ready!(self.running.poll_next_unpin(cx)) {
            if handle.has_succeeded() || self.running.is_empty() {
                self.timeout = None;
                let rest = mem::take(&mut self.running).into_iter().filter_map(|rest| rest.0);
                rest.map(JoinHandle::cancel_on_drop).for_each(drop::<CancelOnDrop<T>>);
                return Poll::Ready(handle.take());
            }
        }
        let function = Function::of::<Self>();
        let origin = Origin { function, executor: None, args: None, on_error: None, stored: None };
        let cause = Cause::rejected("`join_any` needs at least one handle");
        Poll::Ready(Err(JoinError(Box::new(Failure { origin, cause }))))
    }
}

/// TypedTask a handle once it has finished, with its result still in it.
struct Finishing<T>(Option<JoinHandle<T>>);

impl<T> Future for Finishing<T> {
    type Output = JoinHandle<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<JoinHandle<T>> {
        let finished = self.0.take_if(|handle| handle.poll_finished(cx).is_ready());
        finished.map_or(Poll::Pending, Poll::Ready)
    }
}

fn tasks_of<T>(handles: &[JoinHandle<T>]) -> Vec<TaskRef> {
    handles.iter().filter_map(JoinHandle::task).collect()
}

fn expire_after(timeout: Duration, tasks: Vec<TaskRef>) -> Option<TimerHandle> {
    // Last first, so that a thread freed by an early task does not start a late one.
    let tasks = tasks.into_iter().rev().collect();
    let cause = move || {
        Cause::new(ErrorKind::TimedOut, format!("the join allowed {timeout:?}")).asked_for()
    };
    Some(
        Timer::current()
            .after(timeout, Action::Run(Box::new(move || complete::time_out(tasks, cause)))),
    )
}

impl<T> fmt::Debug for JoinAll<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("JoinAll").field(&self.handles).finish()
    }
}

impl<T> fmt::Debug for JoinAny<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinAny").field("running", &self.running.len()).finish()
    }
}
