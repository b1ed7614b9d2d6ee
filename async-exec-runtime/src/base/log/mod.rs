//! The library's log: `tracing` if the subscriber wants the line, else `log` if the logger does,
//! else standard error.
//!
//! Subscribers and loggers are user code, so never log under a lock.

mod queue;

use std::cell::Cell;
use std::fmt;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub use queue::{enqueue, flush};

use super::urgent;

thread_local! {
    static IS_WRITING: Cell<bool> = const { Cell::new(false) };
}

#[derive(Clone, Copy)]
enum Level {
    Error,
    Warning,
    Info,
}

/// Logs a failure.
pub fn error(message: &str) {
    write(Level::Error, message);
}

/// Logs something that works, but probably not as intended.
pub fn warn(message: &str) {
    write(Level::Warning, message);
}

/// Logs a change that an operator would want on record.
pub fn info(message: &str) {
    write(Level::Info, message);
}

/// A line that knows whether anyone has formatted it.
///
/// Asking `enabled` would not do. With per-layer filters it says yes even if every layer drops the
/// event, and so does a logger that forwards to such a subscriber.
struct Line {
    text: String,
    was_read: Cell<bool>,
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.was_read.set(true);
        f.write_str(&self.text)
    }
}

/// Offers a line, and returns whether anything is installed to offer it to.
type Destination = fn(Level, &Line) -> bool;

const DESTINATIONS: &[Destination] = &[
    #[cfg(feature = "tracing")]
    to_subscriber,
    #[cfg(feature = "log")]
    to_logger,
];

fn write(level: Level, message: &str) {
    if urgent::is_urgent() {
        let message = message.to_owned();
        return enqueue(message.len(), move || write(level, &message));
    }
    let line = Line { text: one_line(message), was_read: Cell::new(false) };
    // A logger may make a call that fails. Telling it of that could go on without end.
    if !IS_WRITING.replace(true) {
        let is_settled = offer(level, &line);
        IS_WRITING.set(false);
        if is_settled {
            return;
        }
    }
    let level = match level {
        Level::Error => "error",
        Level::Warning => "warning",
        Level::Info => "info",
    };
    to_stderr(&format!("{level}: {}", line.text));
}

/// Returns whether the line needs no other outlet. A filter may hide information, but no problem.
fn offer(level: Level, line: &Line) -> bool {
    let mut is_filtered = false;
    for destination in DESTINATIONS {
        match catch_unwind(AssertUnwindSafe(|| destination(level, line))) {
            Ok(_) if line.was_read.get() => return true,
            Ok(is_installed) => is_filtered |= is_installed,
            // The panic must neither lose the line nor take the thread along.
            Err(payload) => {
                std::mem::forget(payload);
                line.was_read.set(false);
            }
        }
    }
    is_filtered && matches!(level, Level::Info)
}

pub(crate) fn to_stderr(line: &str) {
    // One write keeps lines whole. If standard error is closed, there is no one left to tell.
    let _ = std::io::stderr().write_all(format!("async-exec: {line}\n").as_bytes());
}

/// Escapes control characters, so that users' text cannot forge a line or drive a terminal.
fn one_line(message: &str) -> String {
    let mut line = String::with_capacity(message.len());
    for c in message.chars() {
        if c.is_control() {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}

#[cfg(feature = "tracing")]
fn to_subscriber(level: Level, line: &Line) -> bool {
    if tracing::dispatcher::get_default(|d| d.is::<tracing::subscriber::NoSubscriber>()) {
        return false;
    }
    match level {
        Level::Error => tracing::error!(target: "async_exec", "{line}"),
        Level::Warning => tracing::warn!(target: "async_exec", "{line}"),
        Level::Info => tracing::info!(target: "async_exec", "{line}"),
    }
    true
}

#[cfg(feature = "log")]
fn to_logger(level: Level, line: &Line) -> bool {
    let level = match level {
        Level::Error => log::Level::Error,
        Level::Warning => log::Level::Warn,
        Level::Info => log::Level::Info,
    };
    log::log!(target: "async_exec", level, "{line}");
    log::max_level() != log::LevelFilter::Off
}
