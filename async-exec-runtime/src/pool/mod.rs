//! The thread pool. `PROTOCOL.md`, beside this file, says how it wakes, retires and shuts down.
//!
//! `Shared` is the pool, and each file adds one of its jobs. A task goes through `admission` into
//! the `fifo`, and a `worker` takes it from there.

#[cfg(feature = "monitor")]
mod activity;
mod admission;
pub(crate) mod config;
mod lifecycle;
#[cfg(all(test, async_exec_loom))]
mod models;
mod overflow;
mod parked;
mod queue;
mod scheduler;
mod shared;
mod spawn;
mod state;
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
pub use config::NewThread;
pub use config::PoolBuilder;
pub use config::TaskInfo;
pub use config::{Change, Changes};
pub use config::{CustomPolicy, Growth, RejectionPolicy};
pub use config::{Overlay, Plain};

use crate::base::error::{Error, error};
use crate::base::log;
use crate::base::sync::Deadline;
use crate::context::Carriers;
use crate::executor::{Executor, Load, Managed, ManagedRef, PoolStats, Rejected};
use crate::failure::ExecutorInfo;
use crate::task::cell::Claim;
use crate::task::{Task, Unit};
use config::Config;
use overflow::Caller;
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
        self.0.shutdown(false);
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

    fn new(mut given: PoolBuilder) -> Result<Self, Error> {
        let carriers = std::mem::take(&mut given.carriers);
        let settings = Config::new(given)?;
        settings.warning().inspect(|warning| log::warn(warning));
        let shared = Shared::new(Arc::new(settings));
        carriers.into_iter().for_each(|carrier| shared.carriers.push(carrier));
        let pool = Self { _users: Arc::new(ShutdownOnDrop(Arc::clone(&shared))), shared };
        pool.shared.prestart().map_err(error)?;
        Ok(pool)
    }

    #[inline]
    fn shared(&self) -> &Shared {
        &self.shared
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

    /// The pool's figures now.
    pub fn stats(&self) -> PoolStats {
        let mut state = self.shared.state.lock();
        let live = self.shared.live(&state);
        state.stats(live)
    }

    /// Goes on accepting tasks, but starts none. A shutdown ends the pause.
    pub fn pause(&self) {
        self.shared.set_paused(true);
    }

    /// Ends a pause.
    pub fn resume(&self) {
        self.shared.set_paused(false);
    }

    /// Accepts no more tasks, and finishes those accepted, suspended and waiting ones too. It does
    /// not wait for them.
    pub fn shutdown(&self) {
        self.shared.shutdown(false);
    }

    /// Accepts no more tasks, hands back those that have not started, and cancels the others.
    ///
    /// A task that is handed back ends as rejected unless you run it, or give it to another
    /// executor. Its `delay`, `key` and `limit` still hold.
    pub fn shutdown_now(&self) -> Vec<Task> {
        self.shared.stop(false)
    }

    /// Waits for at most `d`, and returns whether the pool has terminated. The pool's own tasks and
    /// hooks do not wait, because it cannot terminate until they return.
    pub fn await_termination(&self, d: Duration) -> bool {
        self.shared.await_termination(Deadline::after(d))
    }

    #[cfg(feature = "monitor")]
    pub(crate) fn running(&self) -> Vec<RunningTask> {
        self.shared.state.lock().running()
    }

    /// Takes `name`, unless it has one.
    pub(crate) fn adopt_name(&self, name: &str) -> Result<(), Error> {
        let fallback = Self::builder().name(name);
        self.shared.reconfigure(|current| fallback.overlaid(current)).map(drop)
    }
}

impl Executor for ThreadPool {
    #[inline]
    fn execute(&self, task: Task) -> Result<(), Rejected> {
        self.admit(task, Caller::Patient)
    }

    fn reschedule(&self, task: Task) {
        self.shared.take_back(task);
    }

    #[inline]
    fn __managed(&self) -> Option<ManagedRef<'_>> {
        Some(ManagedRef(self))
    }
}

impl Managed for ThreadPool {
    #[inline]
    fn offer(&self, task: Task) -> Result<(), Rejected> {
        self.admit(task, Caller::Patient)
    }

    #[inline]
    fn offer_unit(&self, unit: &mut Unit) -> Result<(), Rejected> {
        self.admit_unit(unit)
    }

    #[inline]
    fn offer_new(&self, claim: Claim) -> Result<(), Rejected> {
        self.admit_new(claim)
    }

    fn offer_without_waiting(&self, task: Task) -> Result<(), Rejected> {
        self.admit(task, Caller::Hurried)
    }

    fn hold(&self, claim: Claim) -> Result<(), Rejected> {
        self.shared.hold(claim)
    }

    fn resume(&self, task: Task) {
        self.shared.take_back(task);
    }

    #[inline]
    fn carriers(&self) -> &Carriers {
        &self.shared.carriers
    }

    #[cfg(feature = "monitor")]
    fn meter(&self) -> &Arc<crate::meter::Meter> {
        &self.shared.meter
    }

    fn info(&self) -> Arc<ExecutorInfo> {
        Arc::clone(&self.shared.settings().info)
    }

    fn stats(&self) -> PoolStats {
        self.stats()
    }

    fn share(&self) -> Arc<dyn Managed> {
        Arc::new(self.clone())
    }

    fn load(&self) -> Load {
        self.shared.load()
    }

    fn is_closing(&self) -> bool {
        let state = self.shared.state.lock();
        state.closed_by_guard || !state.is_running()
    }

    fn begin_drain(&self) {
        self.shared.begin_drain();
    }

    fn close(&self, cancel: bool) {
        if cancel { drop(self.shared.stop(true)) } else { self.shared.shutdown(true) }
    }

    fn await_closed(&self, deadline: Deadline) {
        self.shared.await_termination(deadline);
    }
}

impl UnwindSafe for ThreadPool {}
impl RefUnwindSafe for ThreadPool {}

impl fmt::Debug for ThreadPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ThreadPool").field(&self.stats()).finish()
    }
}
