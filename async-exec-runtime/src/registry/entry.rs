//! A registered executor.

use std::any::Any;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::adapters::Tracked;
use crate::base::error::{Error, error};
use crate::base::sync::Deadline;
use crate::context::Carrier;
use crate::executor::{
    Caller, Environment, Executor, Managed, ManagedRef, PoolStats, Progress, Rejected,
};
use crate::failure::{ExecutorInfo, Function};
use crate::pool::{Permit, ThreadPool};
use crate::task::{Claim, Task, TaskRef, Unit, current};

/// Why a call is rejected once the drain has begun.
pub const GUARD_DROPPED: &str =
    "the guard was dropped. Keep the guard of `async_exec::start()` for as long as calls are made";

/// A cheap handle to a registered executor, from [`lookup`](crate::lookup).
///
/// ```
/// use async_exec::prelude::*;
///
/// async_exec::register("mail", ThreadPool::fixed(2))?;
/// let mail = async_exec::lookup("mail")?;
/// mail.submit(|| ()).join()?;
/// assert_eq!(mail.stats().completed, 1);
/// if let Some(pool) = mail.as_pool() {
///     pool.reconfigure(|pool| pool.max_threads(8))?;
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct ExecutorRef(Arc<Entry>);

struct Entry {
    name: String,
    executor: Arc<dyn Managed>,
    /// The same executor, if it is a pool.
    pool: Option<ThreadPool>,
    /// Its calls' keys are apart from those of any other.
    key_space: u64,
    is_draining: AtomicBool,
}

impl ExecutorRef {
    pub(crate) fn new(name: &str, executor: Arc<dyn Managed>) -> Self {
        let any: &dyn Any = &*executor;
        let inner_pool = || any.downcast_ref::<Self>().and_then(Self::as_pool);
        let pool = any.downcast_ref().or_else(inner_pool).cloned();
        static SPACES: AtomicU64 = AtomicU64::new(0);
        let (name, key_space, is_draining) =
            (name.into(), SPACES.fetch_add(1, Relaxed), AtomicBool::new(false));
        Self(Arc::new(Entry { name, executor, pool, key_space, is_draining }))
    }

    pub(super) fn of(name: &str, executor: impl Executor) -> Result<Self, Error> {
        let managed = executor.__managed().map(|managed| managed.0.share());
        let entry = Self::new(
            name,
            managed.unwrap_or_else(|| {
                let tracked = Tracked::new(Arc::new(executor), ExecutorInfo::new(name, None));
                tracked.watch_at_exit();
                tracked
            }),
        );
        entry.as_pool().map_or(Ok(()), |pool| pool.adopt_name(name))?;
        Ok(entry)
    }

    /// The name that it is registered under.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The executor's current statistics, under its registered name.
    pub fn stats(&self) -> PoolStats {
        PoolStats { name: self.0.name.clone(), ..self.0.executor.stats() }
    }

    /// The executor as a [`ThreadPool`], to resize or pause it. Any other kind gives `None`.
    pub fn as_pool(&self) -> Option<&ThreadPool> {
        self.0.pool.as_ref()
    }

    /// As [`ThreadPool::reserve`]. An executor that is not a pool has no bound that we know of, so it
    /// gives a permit at once.
    ///
    /// # Errors
    ///
    /// If the executor is shut down or the guard is dropped, before the wait or during it.
    pub async fn reserve(&self) -> Result<Permit, Error> {
        self.expect_open()?;
        let permit = match &self.0.pool {
            Some(pool) => pool.reserve().await?,
            None => Permit::UNBOUNDED,
        };
        self.expect_open().map(|()| permit)
    }

    /// During a drain, only running tasks may call.
    #[inline]
    fn is_closed_to_caller(&self) -> bool {
        self.0.is_draining.load(Relaxed) && !current::is_in_task()
    }

    fn expect_open(&self) -> Result<(), Error> {
        if self.is_closed_to_caller() {
            return Err(error(format!(
                "executor `{}` takes no calls: {GUARD_DROPPED}",
                self.name()
            )));
        }
        Ok(())
    }

    /// Adds context to carry into this executor's tasks. See [`carry`](crate::carry).
    pub fn carry(&self, carrier: impl Carrier) {
        self.environment().carriers.push(Arc::new(carrier));
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    #[inline]
    pub(crate) fn key_space(&self) -> u64 {
        self.0.key_space
    }
}

impl Executor for ExecutorRef {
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

impl Managed for ExecutorRef {
    #[inline]
    fn environment(&self) -> &Environment {
        self.0.pool.as_ref().map_or_else(|| self.0.executor.environment(), Managed::environment)
    }

    #[inline]
    fn submit_cell(&self, claim: Claim, caller: Caller) -> Result<(), Rejected> {
        match &self.0.pool {
            _ if self.is_closed_to_caller() => Err(Rejected::of(claim, GUARD_DROPPED, self.info())),
            Some(pool) => pool.submit_cell(claim, caller),
            None => self.0.executor.submit_cell(claim, caller),
        }
    }

    #[inline]
    fn submit_unit(&self, unit: &mut Unit) -> Result<(), Rejected> {
        match &self.0.pool {
            Some(pool) if !self.0.is_draining.load(Relaxed) => pool.submit_unit(unit),
            _ => self.submit_cell(unit.take_into_cell(), Caller::MayWait),
        }
    }

    fn count_refused(&self) {
        self.0.executor.count_refused();
    }

    fn resubmit(&self, task: Task) {
        self.0.executor.resubmit(task);
    }

    fn name_for_timeout(&self, claim: &Claim) {
        self.0.executor.name_for_timeout(claim);
    }

    fn info(&self) -> Arc<ExecutorInfo> {
        self.0.executor.info()
    }

    fn stats(&self) -> PoolStats {
        self.stats()
    }

    fn share(&self) -> Arc<dyn Managed> {
        Arc::new(self.clone())
    }

    fn progress(&self) -> Progress {
        self.0.executor.progress()
    }

    fn is_closing(&self) -> bool {
        self.0.executor.is_closing()
    }

    fn begin_drain(&self) {
        self.0.is_draining.store(true, Relaxed);
        self.0.executor.begin_drain();
    }

    fn has_lost_runtime(&self) -> bool {
        self.0.executor.has_lost_runtime()
    }

    fn parked_tasks(&self) -> Vec<TaskRef> {
        self.0.executor.parked_tasks()
    }

    fn close(&self, cancel: bool) -> Vec<&'static Function> {
        self.0.executor.close(cancel)
    }

    fn await_closed(&self, deadline: Deadline) {
        self.0.executor.await_closed(deadline);
    }
}

impl UnwindSafe for ExecutorRef {}
impl RefUnwindSafe for ExecutorRef {}

impl fmt::Debug for ExecutorRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ExecutorRef").field(&self.0.name).finish()
    }
}
