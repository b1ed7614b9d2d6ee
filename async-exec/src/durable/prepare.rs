//! Building a call that the caller's own transaction stores.

use std::cell::RefCell;
use std::fmt;

use async_exec_runtime::Error;
use async_exec_runtime::integration::{error, remote};

use super::backend::NewCall;
use super::error::StoreError;
use super::function::Durable;
use super::installed;

type Captured = Vec<(&'static Durable, Result<NewCall, String>)>;

thread_local! {
    /// The durable calls of the closure that `prepare` is running.
    static CAPTURED: RefCell<Option<Captured>> = const { RefCell::new(None) };
}

pub(super) fn is_preparing() -> bool {
    CAPTURED.try_with(|captured| captured.borrow().is_some()).unwrap_or(false)
}

pub(super) fn capture(function: &'static Durable, call: Result<NewCall, String>) {
    let call = call.map_err(|cause| format!("{function}: {cause}"));
    CAPTURED.with_borrow_mut(|captured| captured.get_or_insert_default().push((function, call)));
}

/// Puts back what an outer `prepare` had, even after a panic.
struct Restore(Option<Captured>);

impl Drop for Restore {
    fn drop(&mut self) {
        CAPTURED.set(self.0.take());
    }
}

/// A call that is stored when you execute its [`sql`](Self::sql), from [`prepare`]. `Debug` does
/// not show its arguments.
#[derive(Clone)]
pub struct Prepared {
    call: NewCall,
    sql: &'static str,
}

impl Prepared {
    /// One statement, whose one parameter is [`json`](Self::json), as text. It is the same for every
    /// call. Executing it twice for one call adds the call once.
    pub fn sql(&self) -> &'static str {
        self.sql
    }

    /// The call's envelope, with its arguments and options.
    pub fn json(&self) -> &str {
        &self.call.envelope
    }

    /// For [`status`](super::status) and [`cancel`](super::cancel). The body sees it as
    /// [`Delivery::id`](super::Delivery::id).
    pub fn id(&self) -> &str {
        &self.call.id
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Prepared")
            .field("name", &self.call.function)
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}

/// Builds the one durable call that the closure makes, and sends nothing. Execute it in a
/// transaction on the broker's database, with any driver, and it runs only if that commits.
///
/// The handle inside the closure means nothing. If this process has not yet seen the library's
/// tables, this blocks until it has found or created them.
///
/// ```no_run,standalone_crate
/// use async_exec::{durable, prelude::*};
///
/// #[async_exec(durable = "send-receipt")]
/// fn send_receipt(order: u64, to: &str) {}
///
/// let call = durable::prepare(|| send_receipt(7, "buyer@example.com"))?;
/// println!("execute {} with {}", call.sql(), call.json());
/// # Ok::<(), async_exec::Error>(())
/// ```
///
/// # Errors
///
/// If the broker is no database, or its tables are out of reach. If the closure makes no durable
/// call or several, or one whose arguments cannot be stored.
pub fn prepare<T>(call: impl FnOnce() -> T) -> Result<Prepared, Error> {
    build(call).map_err(|cause| error(format!("cannot prepare the call: {cause}")))
}

fn build<T>(call: impl FnOnce() -> T) -> Result<Prepared, StoreError> {
    let database = installed::current()?.database_for("`prepare`")?;
    let outer = Restore(CAPTURED.replace(Some(Vec::new())));
    drop(call());
    let captured = CAPTURED.take().unwrap_or_default();
    drop(outer);
    let sites = Vec::from_iter(captured.iter().map(|(function, _)| function.site));
    let prepared = only_call(captured)
        .and_then(|mut call| Ok(Prepared { sql: database.prepare(&mut call)?, call }));
    if prepared.is_err() {
        sites.into_iter().for_each(remote::count_rejection);
    }
    prepared
}

fn only_call(captured: Captured) -> Result<NewCall, StoreError> {
    let [(_, call)] = <[_; 1]>::try_from(captured).map_err(|calls| {
        StoreError::refused(format!(
            "its closure made {} durable calls. Make exactly one, on the closure's own thread",
            calls.len()
        ))
    })?;
    call.map_err(StoreError::refused)
}
