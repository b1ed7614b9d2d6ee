//! What every source does.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use async_exec_runtime::integration::{contain, error};

use crate::Error;
use crate::settings::syntax::{Document, printable};

pub(super) type Failure = Box<dyn std::error::Error + Send + Sync>;

/// A place that holds settings. [`watch`](crate::settings::watch) calls `read` and `wait` in turn,
/// and applies a document that differs from the one before.
///
/// ```
/// use async_exec::settings::{Document, Format, Settings, Source};
///
/// struct Database;
///
/// impl Source for Database {
///     fn name(&self) -> String {
///         "the table `pools`".into()
///     }
///
///     fn read(&mut self) -> Result<Document, Box<dyn std::error::Error + Send + Sync>> {
///         Ok(Document::new(Format::Json, r#"{"executors": {"mail": {"core-threads": 5}}}"#))
///     }
/// }
///
/// # #[cfg(feature = "json")] {
/// Settings::fetch(Database)?.apply()?;
/// assert_eq!(async_exec::lookup("mail")?.stats().core_threads, 5);
/// # }
/// # Ok::<(), async_exec::Error>(())
/// ```
pub trait Source: Send + 'static {
    /// What to call it in logs and errors. Leave out any credential.
    fn name(&self) -> String;

    /// Its whole content now. It may block.
    ///
    /// # Errors
    ///
    /// If it is missing or cannot be reached. The text is logged.
    fn read(&mut self) -> Result<Document, Box<dyn std::error::Error + Send + Sync>>;

    /// Blocks until it is worth reading again: half a second, by default. This is the place to wait
    /// for a notification, or to back off. A dropped watch keeps its thread until this returns.
    fn wait(&mut self) {
        std::thread::sleep(Duration::from_millis(500));
    }
}

/// Reads `source`, whose panic is one more way to be down.
pub(in crate::settings) fn read(name: &str, source: &mut impl Source) -> Result<Document, Error> {
    let read = || source.read().map_err(|cause| printable(&cause.to_string()));
    let read = catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|payload| {
        contain("a panic's payload", || drop(payload));
        Err("reading it panicked".into())
    });
    read.map_err(|cause| error(format!("{name}: {cause}")))
}
