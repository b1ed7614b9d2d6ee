//! Blocking a thread on tasks. A worker runs those of its own pool instead of waiting for them, and
//! also whatever they wait for.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::task::{self, Poll, Waker};
use std::time::{Duration, Instant};

use super::graph::{self, Awaiter, Joining};
use crate::base::signal::Signal;
use crate::base::spin::Spin;
use crate::base::sync::Deadline;
use crate::context::{Runtimes, blocking};
use crate::task::current;
use crate::task::raw::{RawTask, TaskId, TaskRef, id_of};
use crate::task::state::{Claimant, HELPER, RESOLVED};

/// A worker that has slept in a join for so long tells its pool, and again at every `STALL_CHECK`.
const STALL: Duration = Duration::from_secs(10);
const STALL_CHECK: Duration = Duration::from_secs(1);

/// How soon a thread looks again at something that will not wake it.
const RECHECK: Duration = Duration::from_millis(5);

/// Runs a future on this thread, and blocks until it is ready. It is for a blocking body that must
/// call async code, and works whoever called that body.
///
/// tokio's timers and sockets work inside the future, if you create them there, in an `async`
/// block.
///
/// If the future awaits a task of this worker's own pool, and no idle thread can take that task,
/// the worker runs it, as in [`join`](crate::JoinHandle::join).
///
/// ```
/// use async_exec::prelude::*;
/// use std::time::Duration;
///
/// #[async_exec]
/// fn patient_sum(a: u32, b: u32) -> JoinHandle<u32> {
///     async_exec::block_on(async {
///         tokio::time::sleep(Duration::from_millis(1)).await;
///         a + b
///     })
/// }
///
/// assert_eq!(patient_sum(1, 2).join().unwrap(), 3);
/// ```
pub fn block_on<F: Future>(future: F) -> F::Output {
    let (mut future, awaiter) = (pin!(future), Awaiter::default());
    let poll = |cx: &mut task::Context<'_>| awaiter.during(|| future.as_mut().poll(cx));
    let of_pool = || current::with_scheduler(|pool| pool.runtime());
    blocking::wait(|| {
        let runtime = Runtimes::for_block_on(of_pool);
        // A wake that tokio puts off until this thread's task yields would never come.
        let must_recheck = blocking::is_scheduler_thread();
        let wait = Wait { must_recheck, may_give_up: true, ..Wait::new(false) };
        runtime.enter(|| blocking::without_budget(|| wait.until(|| awaiter.tasks(), poll)))
    })
}

/// Returns once the task is resolved. `is_timed` says that the join has a timeout of its own.
pub(super) fn join(task: &TaskRef, is_timed: bool) {
    thread_local!(static SPIN: Cell<Spin> = const { Cell::new(Spin::NEW) });
    let is_timed = is_timed || has_timeout(task);
    while help(task, None, is_timed) {}
    let mut spin = SPIN.get();
    let spun = spin.until(|| task.header().state.load().has(RESOLVED).then_some(()));
    SPIN.set(spin);
    if spun.is_none() {
        join_any(std::slice::from_ref(task), is_timed, |cx| {
            let state = task.header().add_observer(cx.waker(), 0);
            if state.has(RESOLVED) { Poll::Ready(()) } else { Poll::Pending }
        });
    }
}

/// Polls until ready, which it cannot be unless one more of `tasks` is resolved.
pub(super) fn join_any<T>(
    tasks: &[TaskRef],
    is_timed: bool,
    poll: impl FnMut(&mut task::Context<'_>) -> Poll<T>,
) -> T {
    let is_unresolved = |task: &&TaskRef| !task.header().state.load().has(RESOLVED);
    Wait::new(is_timed).until(|| tasks.iter().filter(is_unresolved).cloned().collect(), poll)
}

/// Returns whether the task was resolved in time.
pub(super) fn watch(task: &dyn RawTask, timeout: Duration) -> bool {
    let (header, deadline) = (task.header(), Deadline::after(timeout));
    let signal = Arc::new(Signal::default());
    let waker = Waker::from(Arc::clone(&signal));
    while !header.add_observer(&waker, 0).has(RESOLVED) && !deadline.has_passed() {
        blocking::wait(|| signal.wait(deadline));
    }
    header.remove_observer(&waker);
    header.state.load().has(RESOLVED)
}

fn has_timeout(task: &TaskRef) -> bool {
    task.gate().is_some_and(|gate| gate.timeout().is_some())
}

/// Runs the task here, if it is queued on this worker's pool. Returns whether it did. A body cannot be
/// left at a timeout, so a join that has one leaves the task to any other thread that can take it.
#[inline]
fn help(task: &TaskRef, waker: Option<&Waker>, is_timed: bool) -> bool {
    let helped = current::with_worker(|pool| {
        task.header().state.load().allows(Claimant::Helper(pool.id())).then_some(())?;
        let claim = pool.help(task, waker, is_timed)?;
        Arc::clone(pool).run_inline(claim);
        Some(())
    });
    helped.flatten().is_some()
}

/// One blocking wait.
struct Wait {
    signal: Arc<Signal>,
    is_timed: bool,
    must_recheck: bool,
    /// It polls a future, which may become ready without the tasks.
    may_give_up: bool,
    /// The search for a task to run. It goes on where it was, or a deep chain would be quadratic.
    to_visit: Vec<TaskRef>,
    visited: BTreeSet<TaskId>,
    /// Tasks that may outlive this wait, and would keep its waker.
    observed: BTreeMap<TaskId, Weak<dyn RawTask>>,
}

impl Wait {
    fn new(is_timed: bool) -> Self {
        let (signal, to_visit, visited, observed) = Default::default();
        Self {
            signal,
            is_timed,
            must_recheck: false,
            may_give_up: false,
            to_visit,
            visited,
            observed,
        }
    }

    fn until<T>(
        mut self,
        tasks: impl Fn() -> Vec<TaskRef>,
        mut poll: impl FnMut(&mut task::Context<'_>) -> Poll<T>,
    ) -> T {
        let waker = Waker::from(Arc::clone(&self.signal));
        let mut stall = Stall::new();
        loop {
            if let Poll::Ready(value) = poll(&mut task::Context::from_waker(&waker)) {
                let observed = self.observed.values().filter_map(Weak::upgrade);
                observed.for_each(|task| task.header().remove_observer(&waker));
                return value;
            }
            if self.search(&waker, &stall) {
                stall = Stall::new();
                continue;
            }
            let tasks = tasks();
            if current::is_in_task() {
                self.is_timed |= tasks.iter().any(has_timeout);
                self.visited.clear();
                self.to_visit.extend(tasks.iter().rev().cloned());
                if self.search(&waker, &stall) {
                    stall = Stall::new();
                    continue;
                }
            }
            self.sleep(&tasks, &mut stall);
        }
    }

    /// Runs one task that is waited for, and returns whether it found one. It asks to be woken by
    /// every task that it passes.
    fn search(&mut self, waker: &Waker, stall: &Stall) -> bool {
        // A future may have a timeout too. It stops counting on a thread that does not come.
        let is_timed = self.is_timed || (self.may_give_up && stall.since.elapsed() < STALL_CHECK);
        while let Some(task) = self.to_visit.pop() {
            let (id, state) = (id_of(&*task), task.header().add_observer(waker, HELPER));
            if self.may_give_up || self.is_timed {
                self.observed.insert(id, Arc::downgrade(&task));
            }
            if state.is_done() {
                // It may have passed its key on to a task that this search has not seen.
                waker.wake_by_ref();
            } else if help(&task, Some(waker), is_timed) {
                self.visited.remove(&id);
                self.to_visit.push(task);
                return true;
            } else if self.visited.insert(id) {
                let blockers = graph::blockers(&task);
                self.to_visit.extend((!blockers.is_empty()).then_some(task));
                self.to_visit.extend(blockers.into_iter().rev());
            }
        }
        false
    }

    fn sleep(&self, tasks: &[TaskRef], stall: &mut Stall) {
        let slept = if cfg!(async_exec_loom) { Duration::ZERO } else { stall.since.elapsed() };
        tasks.iter().for_each(graph::tell_awaiter);
        // As for an `.await`, a future that may give up is taken to wait only once that has lasted.
        if !self.may_give_up || slept >= STALL_CHECK {
            stall.joining.set(tasks);
            let own = stall.joining.own();
            if !own.is_empty() && graph::break_deadlock(tasks, own, slept >= STALL_CHECK) {
                return;
            }
        }
        if slept >= STALL && !tasks.is_empty() {
            stall.report(tasks);
        }
        let is_left_to_others = self.is_timed && current::with_worker(|_| ()).is_some();
        let wait = match current::is_in_task() && !tasks.is_empty() {
            _ if cfg!(async_exec_loom) => Duration::MAX,
            _ if self.must_recheck || is_left_to_others => RECHECK,
            true => STALL_CHECK,
            false => Duration::MAX,
        };
        blocking::wait(|| self.signal.wait(Deadline::after(wait)));
    }
}

/// A stretch of a wait in which the thread has run nothing.
struct Stall {
    since: Instant,
    is_reported: bool,
    joining: Joining,
}

impl Stall {
    fn new() -> Self {
        Self { since: Instant::now(), is_reported: false, joining: Joining::default() }
    }

    fn report(&mut self, tasks: &[TaskRef]) {
        self.is_reported = true;
        current::with_worker(|pool| pool.set_stalled(Some(tasks[0].header().function)));
    }
}

impl Drop for Stall {
    fn drop(&mut self) {
        if self.is_reported {
            current::with_worker(|pool| pool.set_stalled(None));
        }
    }
}
