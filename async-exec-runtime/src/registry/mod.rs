//! Executors by name: declaring, registering, resolving and draining them.

mod apply;
pub(crate) mod cache;
mod declared;
pub(crate) mod drain;
mod entry;
mod function_settings;
mod near_miss;
mod plan;
mod slot;
pub(crate) mod table;

use std::panic::Location;

pub use apply::Occasion;
pub use declared::{Declared, IntoExecutor};
pub use drain::{ShutdownReport, set_shutdown_timeout};
pub use entry::{ExecutorRef, GUARD_DROPPED};
pub use function_settings::{FunctionSettings, RetrySettings};
pub use plan::{Plan, Planned, loose};
pub use table::executors;

pub(crate) use apply::apply;
pub(crate) use plan::current as current_plan;

use crate::base::error::Error;

/// Registers an executor at run time: a [`PoolBuilder`](crate::PoolBuilder), any
/// [`Executor`](crate::Executor), or a `Result` of either. The registration ends when the last
/// [`Guard`](crate::Guard) drops.
///
/// ```standalone_crate
/// use async_exec::prelude::*;
///
/// #[async_exec("reports")]
/// fn thread_name() -> JoinHandle<Option<String>> {
///     std::thread::current().name().map(String::from)
/// }
///
/// async_exec::register("reports", ThreadPool::single())?;
/// assert_eq!(thread_name().join()?.as_deref(), Some("reports-1"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// If the name is empty or taken, or the executor cannot be built.
#[track_caller]
pub fn register(name: &str, executor: impl IntoExecutor) -> Result<(), Error> {
    let place = Location::caller();
    // Checked first as well, so that no pool is built or renamed for nothing.
    table::check_vacant(name, place)?;
    let executor = executor.__build(name)?;
    plan::follow(&executor, false)?;
    table::insert(&executor, place)?;
    slot::catch_up(&executor, false);
    near_miss::warn_of_registered(name);
    Ok(())
}

/// Chooses the executor of calls that name none. This overrides `#[executor(default)]`, and a
/// settings file overrides both.
///
/// ```
/// use async_exec::prelude::*;
///
/// async_exec::register("cpu", ThreadPool::builder())?;
/// async_exec::register("io", ThreadPool::fixed(32))?;
/// async_exec::set_default("io")?;
/// assert_eq!(async_exec::lookup("")?.name(), "io");
/// # Ok::<(), async_exec::Error>(())
/// ```
///
/// # Errors
///
/// If no executor has that name or alias.
pub fn set_default(name: &str) -> Result<(), Error> {
    table::set_default(name)
}

/// The executor with this name or alias, built if need be. An empty name gives the one that a bare
/// `#[async_exec]` uses.
///
/// # Errors
///
/// If no executor has that name, the executor cannot be built, or the guard was dropped.
pub fn lookup(name: &str) -> Result<ExecutorRef, Error> {
    table::resolve(name).map_err(table::Unresolved::into_error)
}
