//! Choosing the handler for a failure that no one will see, and calling it.

use std::cell::Cell;
use std::sync::{Arc, Mutex};

use super::errors::{ExecutorInfo, Failure, Handler, UncaughtError};
use crate::base::log;
use crate::base::sync::lock;
use crate::base::unwind::{catch, contain};

static GLOBAL: Mutex<Option<Handler>> = Mutex::new(None);

thread_local! {
    static INSIDE_HANDLER: Cell<bool> = const { Cell::new(false) };
}

/// Sets the handler for failures that no caller receives: those of calls that return `()`, and
/// those whose handle was dropped.
///
/// A function's `on_error` comes first, then its executor's, then this handler. If none is set, the
/// failure is logged with its chain of sources. The line goes to `tracing` if the subscriber wants
/// it, or else to `log` if the logger wants it, or else to standard error.
///
/// If a handler makes a call that fails, that failure is only logged. This prevents an endless
/// loop.
///
/// A handler runs inside the call's span and carried values.
///
/// ```
/// use async_exec::prelude::*;
///
/// #[async_exec(detach)]
/// fn charge(cents: u32) -> Result<(), String> {
///     Err(format!("{cents} is over the limit"))
/// }
///
/// let (failures, heard) = std::sync::mpsc::channel();
/// async_exec::set_error_handler(move |error| failures.send(error.to_string()).unwrap());
/// charge(900);
/// assert!(heard.recv().unwrap().contains("900 is over the limit"));
/// ```
pub fn set_error_handler(f: impl Fn(&UncaughtError) + Send + Sync + 'static) {
    let earlier = lock(&GLOBAL).replace(Arc::new(f));
    drop(earlier);
}

#[inline]
pub(crate) fn is_inside_handler() -> bool {
    INSIDE_HANDLER.get()
}

/// The default handler.
pub(crate) fn log_failure(error: &UncaughtError) {
    log::error(&format!("{error:#}"));
}

/// Gives the failure to its handler, unless someone asked for it.
#[cold]
pub(crate) fn report(failure: Box<Failure>) {
    match failure.origin.stored.clone() {
        Some(call) => call.around(|| report_here(failure)),
        None => report_here(failure),
    }
}

fn report_here(failure: Box<Failure>) {
    let mut error = UncaughtError(failure);
    if !error.0.cause.was_asked_for() {
        let nested = INSIDE_HANDLER.replace(true);
        #[cfg(feature = "monitor")]
        super::latest::note(&error.0);
        let handled = catch(|| if nested { log_failure(&error) } else { handle(&error) });
        INSIDE_HANDLER.set(nested);
        if let Err(panic) = handled {
            // The error's own `Display` may be what panicked.
            let text =
                catch(|| format!("{error:#}")).unwrap_or_else(|_| error.function().to_owned());
            log::error(&format!("an error handler panicked with \"{}\" on: {text}", panic.text()));
        }
        if let Some(executor) = error.0.origin.executor.take_if(|each| each.collector.is_some())
            && let Some(collector) = &executor.collector
        {
            // The error must not keep its own collector alive.
            error.0.origin.executor = Some(ExecutorInfo::new(&*executor.name, None));
            return lock(collector).push(error);
        }
    }
    contain("an error's destructor", || drop(error));
}

fn handle(error: &UncaughtError) {
    let origin = &error.0.origin;
    if let Some(own) = origin.on_error {
        return own(error);
    }
    let of_executor = origin.executor.as_ref().and_then(|executor| executor.on_error.clone());
    match of_executor.or_else(|| lock(&GLOBAL).clone()) {
        Some(handler) => handler(error),
        None => log_failure(error),
    }
}
