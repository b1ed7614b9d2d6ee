//! `start()`, and the guard that drains.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Condvar, Mutex, PoisonError};

use futures::FutureExt;
use futures::channel::oneshot;
use futures::future::Shared;

use crate::base::error::{Error, error};
use crate::base::spare::{self, Group};
use crate::base::sync::lock;
use crate::base::unwind::contain;
use crate::call::site::{Listed, Site};
use crate::context::blocking;
use crate::registry::drain::Drain;
use crate::registry::{ShutdownReport, table};
use crate::schedule::declared::{self, Prepared, Scheduled};
use crate::schedule::stored;
use crate::task::current;
use crate::task::state::ASYNC;

/// An optional integration that takes part in `start()` and in the drain.
#[derive(Debug)]
pub struct Service {
    /// Runs at every `start()`, before executors are built. It gives all that is wrong.
    pub check: fn() -> Vec<Error>,
    /// Runs when the last guard drops, before executors drain. It must not wait.
    pub begin_drain: fn(),
    /// Runs once they have drained, and may wait briefly.
    pub end_drain: fn(),
}

inventory::collect!(Service);

struct Running {
    guards: usize,
    /// Goes up as each drain begins.
    drains: u64,
    is_draining: bool,
    /// Dropping the sender tells all who wait for the next drain.
    next_drain: Option<(oneshot::Sender<()>, Shared<oneshot::Receiver<()>>)>,
}

static RUNNING: Mutex<Running> =
    Mutex::new(Running { guards: 0, drains: 0, is_draining: false, next_drain: None });
static DRAINED: Condvar = Condvar::new();
/// Changed only under the lock of `RUNNING`.
static IS_SHUTTING_DOWN: AtomicBool = AtomicBool::new(false);

/// Builds the declared executors, checks the executor name of every `#[async_exec]` in the program,
/// and starts the `#[scheduled]` functions. Keep the guard until `main` returns.
///
/// Calls work without `start`. But a wrong name then shows only at the call, and nothing waits for
/// tasks at exit.
///
/// ```standalone_crate
/// use async_exec::{PoolBuilder, prelude::*};
///
/// #[executor]
/// fn mail() -> PoolBuilder {
///     ThreadPool::single()
/// }
///
/// #[async_exec("mial")]
/// fn send() {}
///
/// let error = async_exec::start().unwrap_err();
/// assert!(error.to_string().contains("the closest is `mail`"));
/// ```
///
/// # Errors
///
/// Lists every problem at once, each with its file and line: an unknown name, a name used twice,
/// two defaults, a factory that fails, a bad cron expression.
pub fn start() -> Result<Guard, Error> {
    loop {
        let drains = await_no_drain()?;
        let schedules = prepare()?;
        let mut running = lock(&RUNNING);
        // Otherwise another guard has dropped meanwhile, and taken the executors along.
        if running.drains == drains {
            running.guards += 1;
            IS_SHUTTING_DOWN.store(false, SeqCst);
            if running.guards == 1 {
                declared::start(stored::start(schedules));
            }
            return Ok(Guard { is_spent: false });
        }
    }
}

/// Makes the checks of [`start`] and builds the declared executors, but starts no schedule and
/// gives no guard.
///
/// Use it in tests. Tests share a process, so a guard that one test drops would shut down the
/// executors of all the others.
///
/// ```standalone_crate
/// use async_exec::prelude::*;
///
/// #[async_exec("mial")]
/// fn send() {}
///
/// assert!(async_exec::check().unwrap_err().to_string().contains("mial"));
/// ```
///
/// # Errors
///
/// As [`start`].
pub fn check() -> Result<(), Error> {
    await_no_drain()?;
    prepare().map(drop)
}

/// Whether the last [`Guard`] has begun its drain. It stays true until the next [`start`].
///
/// A body that loops can ask this, and return before the drain's deadline cancels it.
///
/// ```standalone_crate
/// let guard = async_exec::start()?;
/// assert!(!async_exec::is_shutting_down());
/// drop(guard);
/// assert!(async_exec::is_shutting_down());
/// # Ok::<(), async_exec::Error>(())
/// ```
pub fn is_shutting_down() -> bool {
    IS_SHUTTING_DOWN.load(SeqCst)
}

/// Resolves once [`is_shutting_down`] is true.
///
/// ```standalone_crate
/// use async_exec::prelude::*;
///
/// #[async_exec]
/// async fn listen() {
///     // A real one would `select!` between this and its next message.
///     async_exec::shutting_down().await;
/// }
///
/// let guard = async_exec::start()?;
/// listen();
/// assert!(guard.shutdown().is_clean());
/// # Ok::<(), async_exec::Error>(())
/// ```
pub fn shutting_down() -> impl Future<Output = ()> + Send + 'static {
    let mut running = lock(&RUNNING);
    let new = || {
        let (sender, receiver) = oneshot::channel();
        (sender, receiver.shared())
    };
    let next_drain =
        (!is_shutting_down()).then(|| running.next_drain.get_or_insert_with(new).1.clone());
    futures::future::OptionFuture::from(next_drain).map(drop)
}

/// Returns how many drains there have been.
fn await_no_drain() -> Result<u64, Error> {
    let running = lock(&RUNNING);
    if running.is_draining && current::is_in_task() {
        return Err(error(
            "a task called `start()` while the last guard waits for that task. Call it after the \
             shutdown, from outside any task",
        ));
    }
    let running = DRAINED.wait_while(running, |running| running.is_draining);
    Ok(running.unwrap_or_else(PoisonError::into_inner).drains)
}

fn prepare() -> Result<Vec<Prepared>, Error> {
    let services = inventory::iter::<Service>();
    let mut problems: Vec<_> = services.flat_map(|service| (service.check)()).collect();
    problems.extend(table::open());
    crate::call::panicking::check();
    let mut sites: Vec<_> = inventory::iter::<Listed>().map(|listed| listed.0).collect();
    sites.sort_by_key(|site| site.function.location());
    problems.extend(sites.into_iter().filter_map(|site| {
        table::check_known(site.executor.name).err().map(|error| placed(error, site))
    }));
    problems.extend(crate::tuning::problems());
    let mut schedules = Vec::new();
    for scheduled in inventory::iter::<Scheduled> {
        match scheduled.prepare() {
            Ok(schedule) => schedules.push(schedule),
            Err(error) => problems.push(placed(error, scheduled.site)),
        }
    }
    match &*problems {
        [] => Ok(schedules),
        [only] => Err(only.clone()),
        all => {
            let list: String = all.iter().map(|problem| format!("\n- {problem}")).collect();
            Err(error(format!("`start()` found {} problems:{list}", all.len())))
        }
    }
}

fn placed(error: Error, site: &Site) -> Error {
    let place = site.function.location().map(|at| format!("{}:{}: ", at.file(), at.line()));
    error.context(format!("{}`{}`", place.unwrap_or_default(), site.function.name()))
}

/// Keeps the executors running. When the last guard drops, it waits for their tasks and shuts them
/// down. That is called the drain.
///
/// Schedules stop. Calls from outside are rejected, and calls from running tasks are still
/// accepted. All executors drain together, and what remains after the
/// [shutdown timeout](crate::set_shutdown_timeout) is cancelled and reported. Executors registered
/// at run time are then gone, and a later [`start`] builds the declared ones afresh.
///
/// Dropping blocks. In async code, prefer [`shutdown_async`](Self::shutdown_async).
///
/// ```standalone_crate
/// let guard = async_exec::start()?;
/// // The service runs here.
/// assert!(guard.shutdown().is_clean());
/// # Ok::<(), async_exec::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "dropping the guard shuts the executors down; keep it, as in `let _guard = start()?`"]
pub struct Guard {
    is_spent: bool,
}

impl Guard {
    /// Drains the executors, as dropping the guard does, and returns a report. If another guard is
    /// alive, nothing is drained yet.
    pub fn shutdown(mut self) -> ShutdownReport {
        self.release(true).map(finish_here).unwrap_or_default()
    }

    /// As [`shutdown`](Self::shutdown), but it waits on another thread. The drain begins at this
    /// call, whether or not the future is awaited.
    pub fn shutdown_async(mut self) -> impl Future<Output = ShutdownReport> + Send + 'static {
        let (done, report) = oneshot::channel();
        let drain = self.release(false);
        let is_last = drain.is_some();
        if let Some(drain) = drain {
            spare::run(Group::of("drain", &RUNNING), || drop(done.send(finish(drain))));
        }
        async move {
            let is_async_body = current::with_task(|task| task.header().state.load().has(ASYNC));
            // A blocking body can only be polling this in order to wait for it.
            if is_last && is_async_body != Some(true) {
                current::with_worker(|pool| pool.replace_worker());
            }
            report.await.unwrap_or_default()
        }
    }

    /// Begins the drain, if this was the last guard.
    fn release(&mut self, blocks: bool) -> Option<Drain> {
        let mut running = lock(&RUNNING);
        if std::mem::replace(&mut self.is_spent, true) {
            return None;
        }
        running.guards -= 1;
        if running.guards > 0 {
            return None;
        }
        running.drains += 1;
        running.is_draining = true;
        IS_SHUTTING_DOWN.store(true, SeqCst);
        let waiting = running.next_drain.take();
        drop(running);
        declared::stop();
        inventory::iter::<Service>().for_each(|service| (service.begin_drain)());
        table::begin_drain();
        contain("a waker", || drop(waiting));
        Some(Drain::new(blocks))
    }
}

fn finish_here(drain: Drain) -> ShutdownReport {
    current::with_worker(|pool| pool.replace_worker());
    blocking::wait(|| finish(drain))
}

fn finish(drain: Drain) -> ShutdownReport {
    let report = drain.finish();
    inventory::iter::<Service>().for_each(|service| (service.end_drain)());
    lock(&RUNNING).is_draining = false;
    DRAINED.notify_all();
    report
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.release(true).map(finish_here);
    }
}
