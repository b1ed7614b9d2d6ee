//! Submitting to an executor without the attribute.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::task::{FutureObj, Spawn, SpawnError};

use crate::adapters::Tracked;
use crate::base::error::{Error, error};
use crate::base::sync::lock;
use crate::call::body::{self, Blocking, Body, Polled};
use crate::call::lent::{self, lend_blocking};
use crate::call::submit::NewTask;
use crate::executor::{Executor, Managed, Rejected};
use crate::failure::{ExecutorInfo, Function, Opaque};
use crate::gate::{OptionGate, Options};
use crate::join::JoinHandle;
use crate::pool::ThreadPool;
use crate::schedule::periodic::{Run, Schedule, Trigger};
use crate::task::cell::MaybeGate;
use crate::task::value::is_large;

/// Closures and futures on any cloneable [`Executor`]. They carry the caller's context as annotated
/// calls do.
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
    /// If the executor rejects it. The error handler does not hear of that too.
    #[inline]
    fn spawn(&self, f: impl FnOnce() + Send + 'static) -> Result<(), Rejected> {
        send(self, &mut lent::unit(name_of(&f), &mut Some(f))).map_err(Rejected::seen)
    }

    /// Runs `f`. The handle gives its value, which is never looked into, or the rejection.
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
        repeat(self, initial_delay, period, Trigger::FixedRate, f)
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
        repeat(self, initial_delay, delay, Trigger::FixedDelay, f)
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

fn repeat<F: FnMut() + Send + 'static>(
    executor: &(impl Executor + Clone),
    initial_delay: Duration,
    interval: Duration,
    trigger: fn(Duration) -> Trigger,
    f: F,
) -> Result<Schedule, Error> {
    if interval.is_zero() {
        return Err(error("a schedule's period or delay is zero; make it longer"));
    }
    // Runs never overlap, so no one ever waits for this lock.
    let f = Arc::new(Mutex::new(f));
    let tick = move |run| {
        let f = Arc::clone(&f);
        Run::with_body::<_, Opaque>(run, Function::of::<F>(), Blocking(move || lock(&f)()))
    };
    let executor = with_managed(executor, Managed::share);
    let executor = move || Ok(Arc::clone(&executor));
    Ok(Schedule::start(trigger(interval), initial_delay, Box::new(executor), Box::new(tick)))
}
