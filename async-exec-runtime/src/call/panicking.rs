//! Warning of functions that would panic in their caller when rejected or timed out.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::site::Site;
use crate::base::log;
use crate::join::Recover;
use crate::registry::table;

/// A function with no `fallback` whose caller gets a bare value, not a handle.
#[derive(Debug)]
pub struct BareValue {
    site: &'static Site,
    has_timeout: bool,
    was_called: AtomicBool,
}

/// One whose type is known without a call, and what tells whether its caller would panic.
#[derive(Debug)]
pub struct KnownValue(pub &'static BareValue, pub fn() -> bool);

inventory::collect!(KnownValue);

impl BareValue {
    /// `has_timeout` counts that of `retry` too.
    pub const fn new(site: &'static Site, has_timeout: bool) -> Self {
        Self { site, has_timeout, was_called: AtomicBool::new(false) }
    }

    /// For a function whose type is known only in a call, such as a generic one.
    #[inline]
    pub fn called<T>(&self, recover: Recover<T>) -> Recover<T> {
        if recover.panics() && !self.was_called.load(Relaxed) {
            self.warn_once();
        }
        recover
    }

    #[cold]
    fn warn_once(&self) {
        if !self.was_called.swap(true, Relaxed) {
            // The call is about to build its executor anyway.
            drop(self.site.resolve());
            warn(self.risk().into_iter().collect());
        }
    }

    /// Its name and the reason, if it can be left without a value.
    fn risk(&self) -> Option<String> {
        let name = self.site.function.name();
        if self.has_timeout {
            return Some(format!("`{name}` (it has a `timeout`)"));
        }
        let executor = table::built(self.site.executor.name)?;
        let is_bounded = executor.as_pool()?.has_given_capacity();
        is_bounded.then(|| format!("`{name}` (the pool `{}` has a capacity)", executor.name()))
    }
}

/// Logs one warning for all such functions. The executors have been built.
pub(crate) fn check() {
    let panicking = inventory::iter::<KnownValue>().filter(|known| known.1());
    warn(panicking.filter_map(|known| known.0.risk()).collect());
}

fn warn(mut functions: Vec<String>) {
    if !functions.is_empty() {
        functions.sort();
        log::warn(&format!(
            "these functions panic in their caller when a call is rejected or times out: {}. Give \
             each a `fallback`, or return `JoinHandle<T>` or a `Result` whose error is \
             `From<JoinError>`",
            functions.join(", ")
        ));
    }
}
