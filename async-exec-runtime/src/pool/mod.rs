//! The thread pool. `PROTOCOL.md`, beside this file, lists a task's moves and says why no wake is lost.
//!
//! | part | owns |
//! | --- | --- |
//! | `config` | the settings and hooks |
//! | `queue` | the order of tasks, and the credit that lets callers in without the lock |
//! | `workers` | the threads, and which of them sleep |
//! | `waiters`, `permit` | who waits for room, and the places that are reserved |
//! | `owned` | the tasks that have parked |
//! | `counts`, `admission` | how many tasks there are, and how many more fit |
//! | `lifecycle` | the phase, and the pause |
//! | `checks` | the timers of `queue_wait`, `sizing` and `watchdog`, which act on a pool now and then |
//!
//! `state` holds those that are under the lock, and `shared` holds the lock. The other files are what
//! threads do with them: `submit` and `overflow` for a caller, `worker` and `spawn` for a worker,
//! `scheduler` for a waker, a canceller or a joiner, and `control` for an operator.

#[cfg(feature = "monitor")]
mod activity;
mod admission;
mod checks;
pub(crate) mod config;
mod control;
mod counts;
mod lifecycle;
#[cfg(all(test, async_exec_loom))]
mod models;
mod overflow;
mod owned;
mod permit;
mod queue;
mod queue_wait;
mod scheduler;
mod shared;
#[cfg(feature = "auto-size")]
mod sizing;
mod spawn;
mod state;
mod submit;
mod waiters;
#[cfg(feature = "monitor")]
mod watchdog;
mod worker;
mod workers;

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

#[cfg(feature = "monitor")]
pub use activity::RunningTask;
pub use config::{
    Change, Changes, CustomPolicy, Growth, NewThread, Overlay, PoolBuilder, PoolSettings,
    RejectionPolicy, TaskInfo,
};
pub use permit::Permit;
#[cfg(feature = "auto-size")]
pub use sizing::Resize;

use crate::base::error::{Error, error};
use crate::base::log;
use crate::base::sync::Deadline;
use crate::base::unwind::contain;
use crate::executor::{
    Caller, Environment, Executor, Managed, ManagedRef, PoolStats, Progress, Rejected, exit,
};
use crate::failure::{ExecutorInfo, Function, Outcome};
use crate::task::state::Status;
use crate::task::{Claim, Job, Missed, Task, TaskRef, Unit};
use config::Config;
use shared::Shared;

/// A pool of threads that can be bounded, resized live, watched and drained.
///
/// This is a cheap handle. When the last one drops, accepted tasks finish and the threads end;
/// dropping never blocks.
///
/// ```
/// use async_exec::prelude::*;
/// use std::time::Duration;
///
/// let pool = ThreadPool::fixed(4).name("render").queue_capacity(100).build()?;
/// assert_eq!(pool.submit(|| 6 * 7).join()?, 42);
/// pool.shutdown();
/// assert!(pool.await_termination(Duration::from_secs(60)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct ThreadPool {
    shared: Arc<Shared>,
    _users: Arc<ShutdownOnDrop>,
}

/// Counts users' handles apart from the references that workers hold.
struct ShutdownOnDrop(Arc<Shared>);

impl Drop for ShutdownOnDrop {
    fn drop(&mut self) {
        self.0.shutdown();
    }
}

impl ThreadPool {
    /// Whether the user has set a capacity that calls can reach. With no limit on threads, as in
    /// `cached`, a full queue only starts another.
    pub(crate) fn has_given_capacity(&self) -> bool {
        let config = self.shared.config();
        let is_set = |capacity: Option<usize>| capacity.is_some_and(|n| n != usize::MAX);
        is_set(config.given.settings.max_in_flight)
            || config.max_queue_wait.is_some()
            || is_set(config.given.settings.queue_capacity) && config.max_threads != usize::MAX
    }
}

impl PoolBuilder {
    /// Builds the pool.
    ///
    /// # Errors
    ///
    /// If `max_threads` or `max_in_flight` is 0, `max_threads` is below `core_threads`, a name
    /// holds a NUL, or a thread for `prestart` is refused.
    pub fn build(mut self) -> Result<ThreadPool, Error> {
        let carriers = std::mem::take(&mut self.carriers);
        let config = Config::new(self)?;
        config.warning().inspect(|warning| log::warn(warning));
        let shared = Shared::new(Arc::new(config));
        carriers.into_iter().for_each(|carrier| shared.environment.carriers.push(carrier));
        crate::task::scheduler::register(shared.clone());
        exit::watch(Arc::<Shared>::downgrade(&shared));
        let pool = ThreadPool { _users: Arc::new(ShutdownOnDrop(Arc::clone(&shared))), shared };
        pool.shared.prestart().map_err(error)?;
        Ok(pool)
    }
}

impl ThreadPool {
    /// A builder with the defaults: a thread for each CPU, and a queue of 1,048,576.
    pub fn builder() -> PoolBuilder {
        PoolBuilder::default()
    }

    /// A builder for `n` threads.
    pub fn fixed(n: usize) -> PoolBuilder {
        Self::builder().core_threads(n).max_threads(n)
    }

    /// A builder for one thread, which starts tasks in the order that they came.
    pub fn single() -> PoolBuilder {
        Self::fixed(1)
    }

    /// A builder for a pool with no queue, which starts a thread whenever none is idle. Nothing
    /// bounds it until you set `max_threads`.
    pub fn cached() -> PoolBuilder {
        Self::builder().core_threads(0).max_threads(usize::MAX).queue_capacity(0)
    }

    /// Changes the settings that `f` sets, and keeps the others. It applies all or nothing, at once.
    ///
    /// A higher core serves the backlog, a lower maximum retires threads as they free up, a smaller
    /// queue keeps its tasks, and a larger one lets blocked callers in.
    ///
    /// ```
    /// # let pool = async_exec::ThreadPool::fixed(2).build()?;
    /// let changes = pool.reconfigure(|pool| pool.core_threads(8).max_threads(8))?;
    /// assert!(changes.to_string().starts_with("core_threads: 2 -> 8, max_threads: 2 -> 8"));
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the settings as a whole would not [build](PoolBuilder::build).
    pub fn reconfigure(
        &self,
        f: impl FnOnce(PoolBuilder) -> PoolBuilder,
    ) -> Result<Changes, Error> {
        // A builder cannot be read, so `f` needs no snapshot, and can run outside any lock.
        let changes = f(Self::builder());
        self.shared.reconfigure(|current| current.overlaid(&changes))
    }

    /// Waits until the pool has room for one more call, and holds that place. The wait holds no
    /// thread, and callers get their places in the order that they came.
    ///
    /// It is cancel-safe: a wait that is dropped leaves the line, or gives its place back.
    ///
    /// ```
    /// use async_exec::prelude::*;
    ///
    /// let pool = ThreadPool::fixed(2).queue_capacity(8).build()?;
    /// async_exec::block_on(async {
    ///     for row in 0..100 {
    ///         pool.reserve().await?.call(|| pool.spawn(move || println!("{row}")))?;
    ///     }
    ///     Ok::<(), Box<dyn std::error::Error>>(())
    /// })?;
    /// assert_eq!(pool.stats().rejected, 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the pool is shut down, before the wait or during it.
    pub async fn reserve(&self) -> Result<Permit, Error> {
        permit::Reserve::new(&self.shared).await
    }

    /// The pool's figures now.
    pub fn stats(&self) -> PoolStats {
        self.shared.state.lock().stats()
    }

    /// Goes on accepting tasks, but starts none. A shutdown ends the pause.
    pub fn pause(&self) {
        self.shared.update(|state, _| state.lifecycle.pause());
    }

    /// Ends a pause.
    pub fn resume(&self) {
        self.shared.update(|state, effects| state.resume(effects));
    }

    /// Accepts no more tasks, and finishes those accepted, suspended and waiting ones too. It does
    /// not wait for them.
    pub fn shutdown(&self) {
        self.shared.shutdown();
    }

    /// Accepts no more tasks, hands back those that have not started, and cancels the others.
    ///
    /// A task that is handed back ends as rejected unless you run it, or give it to another
    /// executor. Its `delay`, `key` and `limit` still hold.
    pub fn shutdown_now(&self) -> Vec<Task> {
        self.shared.stop(false, drop)
    }

    /// Waits for at most `d`, and returns whether the pool has terminated. The pool's own tasks and
    /// hooks do not wait, because it cannot terminate until they return.
    pub fn await_termination(&self, d: Duration) -> bool {
        self.shared.await_termination(Deadline::after(d))
    }

    /// Waits for at most `d`, and returns whether the pool was seen with no unfinished task. The pool
    /// keeps running. Its own tasks do not wait, because they are unfinished themselves.
    ///
    /// ```
    /// use async_exec::prelude::*;
    /// use std::time::Duration;
    ///
    /// let pool = ThreadPool::fixed(2).build()?;
    /// (0..10).try_for_each(|n| pool.spawn(move || println!("{n}")))?;
    /// assert!(pool.await_idle(Duration::from_secs(60)));
    /// assert_eq!(pool.stats().completed, 10);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn await_idle(&self, d: Duration) -> bool {
        self.shared.await_idle(Deadline::after(d))
    }

    #[cfg(feature = "monitor")]
    pub(crate) fn running(&self) -> Vec<RunningTask> {
        self.shared.state.lock().running()
    }

    #[cfg(feature = "monitor")]
    pub(crate) fn max_queue_wait(&self) -> Option<Duration> {
        self.shared.config().max_queue_wait
    }

    /// Takes `name`, unless it has one.
    pub(crate) fn adopt_name(&self, name: &str) -> Result<(), Error> {
        let fallback = Self::builder().name(name);
        self.shared.reconfigure(|current| fallback.overlaid(current)).map(drop)
    }

    /// Whether [`follow`](Self::follow) would accept `overlay` now.
    pub(crate) fn check_overlay(&self, name: &str, overlay: &Overlay) -> Result<(), Error> {
        Config::new(self.shared.config().given.under(name, overlay)).map(drop)
    }

    /// Takes the overlay that `latest` gives, if it gives one. It is asked again if another change
    /// comes between, so of two callers that race, the later overlay stays.
    pub(crate) fn follow(
        &self,
        name: &str,
        latest: impl Fn() -> Option<Overlay>,
    ) -> Result<Changes, Error> {
        self.shared.reconfigure(|given| match latest() {
            Some(overlay) => given.under(name, &overlay),
            None => given.clone(),
        })
    }

    pub(crate) fn is_same_pool(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }

    #[inline(never)]
    fn submit_under_lock(&self, job: Job, caller: Caller) -> Result<(), Rejected> {
        self.shared.carry_out(self.shared.decide(job, caller), |task, policy| {
            contain("a rejection policy", move || policy.0(task, self)).unwrap_or(Ok(()))
        })
    }
}

impl Executor for ThreadPool {
    fn execute(&self, task: Task) -> Result<(), Rejected> {
        self.take_over(task)
    }

    fn reschedule(&self, task: Task) {
        self.resubmit(task);
    }

    #[inline]
    fn __managed(&self) -> Option<ManagedRef<'_>> {
        Some(ManagedRef(self))
    }
}

impl Managed for ThreadPool {
    #[inline]
    fn environment(&self) -> &Environment {
        &self.shared.environment
    }

    #[inline]
    fn submit_cell(&self, claim: Claim, caller: Caller) -> Result<(), Rejected> {
        match self.shared.submit_cell_with_credit(claim) {
            Ok(()) => Ok(()),
            Err(claim) => self.submit_under_lock(Job::Cell(claim), caller),
        }
    }

    #[inline]
    fn submit_unit(&self, unit: &mut Unit) -> Result<(), Rejected> {
        if self.shared.submit_unit_with_credit(unit) {
            return Ok(());
        }
        self.submit_under_lock(Job::Unit(unit.take()), Caller::MayWait)
    }

    fn count_refused(&self) {
        self.shared.update(|state, _| {
            state.counts.offer();
            state.counts.end(Status::Outside, Outcome::Rejected);
        });
    }

    fn resubmit(&self, task: Task) {
        let Some(claim) = task.0.claim() else { return };
        let (state, id) = (claim.state(), self.shared.id);
        if state.scheduler() == id && matches!(state.status(), Status::Suspended | Status::Waiting)
        {
            let (mut token, missed) = claim.into_token(id, Status::Scheduled);
            token.is_woken = true;
            self.shared.push_woken(token, state.status());
            missed.into_iter().for_each(Missed::catch_up);
        } else {
            claim.leave_scheduler();
            drop(self.submit_under_lock(Job::Cell(claim), Caller::Waker));
        }
    }

    fn name_for_timeout(&self, claim: &Claim) {
        claim.header().state.assign(self.shared.id, Status::Outside);
    }

    fn info(&self) -> Arc<ExecutorInfo> {
        Arc::clone(&self.shared.config().info)
    }

    fn stats(&self) -> PoolStats {
        self.stats()
    }

    fn share(&self) -> Arc<dyn Managed> {
        Arc::new(self.clone())
    }

    fn progress(&self) -> Progress {
        self.shared.progress()
    }

    fn is_closing(&self) -> bool {
        let state = self.shared.state.lock();
        state.lifecycle.is_draining() || !state.lifecycle.is_running()
    }

    fn begin_drain(&self) {
        self.shared.begin_drain();
    }

    fn parked_tasks(&self) -> Vec<TaskRef> {
        self.shared.owned.to_vec()
    }

    fn close(&self, cancel: bool) -> Vec<&'static Function> {
        self.shared.close(cancel)
    }

    fn await_closed(&self, deadline: Deadline) {
        self.shared.await_threads(deadline);
    }
}

impl UnwindSafe for ThreadPool {}
impl RefUnwindSafe for ThreadPool {}

impl fmt::Debug for ThreadPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ThreadPool").field(&self.stats()).finish()
    }
}
