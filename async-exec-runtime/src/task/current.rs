//! What this thread is running. All of it works inside a thread-local's destructor too.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Duration;

use super::raw::TaskRef;
use super::scheduler::{Scheduler, Trackers};
use super::state::{CANCEL, ExecutorId, MUST_WAIT};
use crate::base::sync::{Deadline, scoped_thread_local};

scoped_thread_local!(
    /// The pool that this thread belongs to.
    static WORKER: Arc<dyn Scheduler>
);
scoped_thread_local!(
    /// The pool of the innermost task, which differs from `WORKER` under `CallerRuns`.
    static SCHEDULER: Arc<dyn Scheduler>
);
scoped_thread_local!(
    /// The innermost task. A worker sets none for a unit task, which has no cell.
    static TASK: TaskRef
);

thread_local! {
    /// The executors of all tasks on this thread's stack, but for a worker's outermost one.
    static NESTED: RefCell<Vec<ExecutorId>> = const { RefCell::new(Vec::new()) };
    /// The tasks on this thread's stack, but for the innermost.
    static OUTER: RefCell<Vec<TaskRef>> = const { RefCell::new(Vec::new()) };
}

/// Whether the running body has been asked to stop: by its handle, a timeout or `shutdown_now`.
///
/// Cancellation is cooperative: a blocking body goes on until it returns. Outside a task this is
/// `false`.
///
/// ```
/// use async_exec::prelude::*;
///
/// let pool = ThreadPool::single().build()?;
/// let (started, has_started) = std::sync::mpsc::channel();
/// let search = pool.submit(move || {
///     started.send(()).unwrap();
///     while !async_exec::is_cancelled() {
///         std::thread::yield_now();
///     }
///     "best so far"
/// });
/// has_started.recv()?;
/// search.cancel();
/// assert_eq!(search.join()?, "best so far");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn is_cancelled() -> bool {
    with_task(|task| task.header().state.load().has(CANCEL)) == Some(true)
        || with_scheduler(|scheduler| scheduler.is_stopping()) == Some(true)
}

/// When a task that waits to retry goes on, if it waits on the real clock.
#[derive(Default)]
pub(super) struct RetryDue(pub(super) Option<Deadline>);

/// Says that the running task is about to park as `waiting`, not as `suspended`, and for how long on
/// the real clock, if that is known.
pub(crate) fn mark_waiting(wait: Option<Duration>) {
    with_task(|task| {
        task.header().extension(|due: &mut RetryDue| due.0 = wait.map(Deadline::after));
        task.header().state.set(MUST_WAIT)
    });
}

pub(crate) fn is_in_task() -> bool {
    SCHEDULER.is_set()
        || TASK.is_set()
        || NESTED.try_with(|ids| !ids.borrow().is_empty()) == Ok(true)
}

#[inline]
pub(crate) fn with_task<R>(f: impl FnOnce(&TaskRef) -> R) -> Option<R> {
    TASK.is_set().then(|| TASK.with(f))
}

/// The tasks on this thread's stack that have a cell.
pub(crate) fn stack() -> Vec<TaskRef> {
    let mut stack = OUTER.try_with(|outer| outer.borrow().clone()).unwrap_or_default();
    stack.extend(with_task(Arc::clone));
    stack
}

/// The pool of the innermost task.
pub(crate) fn with_scheduler<R>(f: impl FnOnce(&Arc<dyn Scheduler>) -> R) -> Option<R> {
    SCHEDULER.is_set().then(|| SCHEDULER.with(f))
}

#[inline]
pub(crate) fn with_worker<R>(f: impl FnOnce(&Arc<dyn Scheduler>) -> R) -> Option<R> {
    WORKER.is_set().then(|| WORKER.with(f))
}

pub(crate) fn is_worker_of(id: ExecutorId) -> bool {
    with_worker(|scheduler| scheduler.id()) == Some(id)
}

/// How many of an executor's tasks cannot end before this thread returns from them.
pub(crate) fn tasks_on_stack(id: ExecutorId) -> usize {
    let nested = NESTED.try_with(|ids| ids.borrow().iter().filter(|&&other| other == id).count());
    usize::from(is_worker_of(id)) + nested.unwrap_or(0)
}

pub(crate) fn as_worker<R>(scheduler: &Arc<dyn Scheduler>, f: impl FnOnce() -> R) -> R {
    WORKER.set(scheduler, || SCHEDULER.set(scheduler, f))
}

/// For a task or a hook of this pool, on a thread that is doing something else.
pub(crate) fn inline_for<R>(scheduler: &Arc<dyn Scheduler>, f: impl FnOnce() -> R) -> R {
    nested_in(&[scheduler.id()], || SCHEDULER.set(scheduler, f))
}

/// `f` must not unwind.
#[inline]
pub(super) fn as_task<R>(task: &TaskRef, f: impl FnOnce() -> R) -> R {
    let push =
        |task: &TaskRef| OUTER.try_with(|outer| outer.borrow_mut().push(Arc::clone(task))).is_ok();
    let is_nested = !cfg!(async_exec_loom) && with_task(push) == Some(true);
    let result = TASK.set(task, f);
    if is_nested {
        OUTER.with_borrow_mut(Vec::pop);
    }
    result
}

#[inline]
pub(super) fn in_trackers<R>(trackers: &Trackers, f: impl FnOnce() -> R) -> R {
    if trackers.is_empty() {
        f()
    } else {
        nested_in(&Vec::from_iter(trackers.iter().map(|each| each.id())), f)
    }
}

/// `f` must not unwind.
#[inline(never)]
fn nested_in<R>(executors: &[ExecutorId], f: impl FnOnce() -> R) -> R {
    if cfg!(async_exec_loom) {
        return f();
    }
    // Without the thread-local, all that is lost is a drain's knowledge of its own caller.
    let _ = NESTED.try_with(|ids| ids.borrow_mut().extend(executors));
    let result = f();
    let _ = NESTED.try_with(|ids| {
        let mut ids = ids.borrow_mut();
        let outer = ids.len() - executors.len();
        ids.truncate(outer);
    });
    result
}
