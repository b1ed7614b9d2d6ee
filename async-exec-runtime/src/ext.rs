//! Submitting to an executor without the attribute.

use std::sync::Arc;
use std::time::Duration;

use futures::task::{FutureObj, Spawn, SpawnError};

use crate::adapters::Tracked;
use crate::base::error::Error;
use crate::call::body::{self, Blocking, Body, Polled};
use crate::call::lent::{self, lend_blocking};
use crate::call::submit::NewTask;
use crate::executor::{Executor, Managed, Rejected};
use crate::failure::{ExecutorInfo, Function, Opaque};
use crate::gate::{OptionGate, Options};
use crate::join::JoinHandle;
use crate::pool::ThreadPool;
use crate::schedule::closure::{self, RunOutput};
use crate::schedule::every::Every;
use crate::schedule::periodic::Schedule;
use crate::task::cell::MaybeGate;
use crate::task::value::is_large;

/// Submits closures and futures to any cloneable [`Executor`]. They get the caller's context, as
/// annotated calls do.
///
/// ```
/// use async_exec::prelude::*;
///
/// let pool = ThreadPool::fixed(2).build()?;
/// pool.spawn(|| println!("no one waits for this"))?;
/// let sum = pool.submit(|| 1 + 2);
/// let doubled = pool.submit_async(async { sum.await.map(|sum| sum * 2) });
/// assert_eq!(doubled.join()??, 6);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait ExecutorExt: Executor + Clone {
    /// Runs `f`, with no handle. Its panic goes to the error handler.
    ///
    /// # Errors
    ///
    /// If the executor rejects the task. That rejection does not go to the error handler.
    #[inline]
    fn spawn(&self, f: impl FnOnce() + Send + 'static) -> Result<(), Rejected> {
        send(self, &mut lent::unit(name_of(&f), &mut Some(f))).map_err(Rejected::seen)
    }

    /// Runs `f`, and returns a handle to its value. A rejection shows in the handle. An `Err` from
    /// `f` is a value like any other: it does not count as a failure.
    #[inline]
    fn submit<T: Send + 'static>(&self, f: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
        send_with_handle(self, name_of(&f)(), (), lend_blocking(&mut Some(f)))
    }

    /// Polls `f` on the executor.
    #[inline]
    fn submit_async<F>(&self, f: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        if const { is_large::<F>() } {
            send_with_handle(self, name_of(&f)(), (), Polled(Box::pin(f)))
        } else {
            send_with_handle(self, name_of(&f)(), (), Polled(f))
        }
    }

    /// Runs `f` no earlier than `delay` from now. It is accepted or rejected at once, and holds no
    /// thread while it waits.
    ///
    /// ```
    /// # use {async_exec::prelude::*, std::time::Duration};
    /// # let pool = ThreadPool::single().build()?;
    /// let reminder = pool.submit_after(Duration::from_secs(3600), || println!("still there?"));
    /// assert_eq!(pool.stats().waiting, 1);
    /// reminder.cancel();
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    fn submit_after<T: Send + 'static>(
        &self,
        delay: Duration,
        f: impl FnOnce() -> T + Send + 'static,
    ) -> JoinHandle<T> {
        let gate = OptionGate::from(Options { delay: Some(delay), ..Options::default() });
        send_with_handle(self, name_of(&f)(), gate, lend_blocking(&mut Some(f)))
    }

    /// Runs `f` again and again, at the times that `every` gives. The closure keeps its state from
    /// one run to the next. See [`Schedule`].
    ///
    /// `f` returns `()`, or `Result<(), E>` where `E` converts into `Box<dyn Error + Send + Sync>`.
    /// An `Err` or a panic goes to the error handler, under the schedule's [name](Every::name), and
    /// the schedule goes on.
    ///
    /// ```
    /// use async_exec::{Every, prelude::*};
    /// use std::time::Duration;
    ///
    /// let pool = ThreadPool::single().build()?;
    /// let (report, reports) = std::sync::mpsc::channel();
    /// let mut runs = 0;
    /// let counter = pool.schedule(Every::fixed_delay(Duration::from_millis(1)), move || {
    ///     runs += 1;
    ///     report.send(runs)
    /// })?;
    /// assert_eq!(Vec::from_iter(reports.iter().take(3)), [1, 2, 3]);
    /// counter.cancel();
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `every` has a zero period, a bad cron expression or zone, or a zone without cron, or uses
    /// cron without the feature `cron`.
    fn schedule<R: RunOutput>(
        &self,
        every: Every,
        f: impl FnMut() -> R + Send + 'static,
    ) -> Result<Schedule, Error> {
        closure::schedule(with_managed(self, Managed::share), &every, f, |f| {
            Blocking(move || f.call())
        })
    }

    /// As [`schedule`](Self::schedule), for a closure that gives a future. A run lasts until that
    /// future is ready, and holds no thread while it waits.
    ///
    /// The future cannot borrow from the closure, so clone what it needs.
    ///
    /// ```
    /// use async_exec::{Every, prelude::*};
    /// use std::time::Duration;
    ///
    /// let pool = ThreadPool::single().build()?;
    /// let (report, reports) = std::sync::mpsc::channel();
    /// let mut page = 0;
    /// let crawler = pool.schedule_async(Every::fixed_rate(Duration::from_millis(5)), move || {
    ///     page += 1;
    ///     let report = report.clone();
    ///     async move {
    ///         tokio::time::sleep(Duration::from_millis(1)).await;
    ///         report.send(page)
    ///     }
    /// })?;
    /// assert_eq!(Vec::from_iter(reports.iter().take(2)), [1, 2]);
    /// crawler.cancel();
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for `schedule`.
    fn schedule_async<F: Future<Output = R> + Send + 'static, R: RunOutput>(
        &self,
        every: Every,
        f: impl FnMut() -> F + Send + 'static,
    ) -> Result<Schedule, Error> {
        // The closure is called inside the task, so that it has the run's context and its panic
        // fails the run.
        closure::schedule(with_managed(self, Managed::share), &every, f, |f| {
            Polled(async move { f.call().await })
        })
    }

    /// Runs `f` after `initial_delay` and then every `period`. See [`Schedule`].
    ///
    /// # Errors
    ///
    /// If `period` is zero.
    fn schedule_at_fixed_rate(
        &self,
        initial_delay: Duration,
        period: Duration,
        f: impl FnMut() + Send + 'static,
    ) -> Result<Schedule, Error> {
        self.schedule(Every::fixed_rate(period).initial_delay(initial_delay), f)
    }

    /// Runs `f` after `initial_delay`, and again `delay` after each run ends. See [`Schedule`].
    ///
    /// # Errors
    ///
    /// If `delay` is zero.
    fn schedule_with_fixed_delay(
        &self,
        initial_delay: Duration,
        delay: Duration,
        f: impl FnMut() + Send + 'static,
    ) -> Result<Schedule, Error> {
        self.schedule(Every::fixed_delay(delay).initial_delay(initial_delay), f)
    }
}

impl<E: Executor + Clone> ExecutorExt for E {}

impl Spawn for ThreadPool {
    fn spawn_obj(&self, future: FutureObj<'static, ()>) -> Result<(), SpawnError> {
        let function = Function::of::<FutureObj<'_, ()>>();
        // `SpawnError` has no other kind, even for a pool that is only full.
        send(self, body::detached::<_, Opaque>(Polled(future), function, ()))
            .map_err(Rejected::seen)
            .map_err(|_| SpawnError::shutdown())
    }

    fn status(&self) -> Result<(), SpawnError> {
        let is_running = self.stats().state == crate::executor::PoolState::Running;
        if is_running { Ok(()) } else { Err(SpawnError::shutdown()) }
    }
}

#[inline]
fn name_of<F: 'static>(_: &F) -> impl Fn() -> &'static Function + Send + use<F> {
    Function::of::<F>
}

#[inline]
fn send_with_handle<B: Body<Value: Send>>(
    executor: &(impl Executor + Clone),
    function: &'static Function,
    gate: impl MaybeGate,
    body: B,
) -> JoinHandle<B::Value> {
    let (handle, claim) = body::with_handle::<B, Opaque>(body, function, gate);
    drop(send(executor, claim));
    handle
}

#[inline]
fn with_managed<E: Executor + Clone, R>(executor: &E, f: impl FnOnce(&dyn Managed) -> R) -> R {
    match executor.__managed() {
        Some(managed) => f(managed.0),
        None => {
            let info = ExecutorInfo::new(std::any::type_name::<E>(), None);
            f(&*Tracked::new(Arc::new(executor.clone()), info))
        }
    }
}

/// This does not know the body's type, so that each closure adds little code.
fn send(executor: &(impl Executor + Clone), task: impl NewTask) -> Result<(), Rejected> {
    with_managed(executor, |executor| task.submit(executor, 0))
}
