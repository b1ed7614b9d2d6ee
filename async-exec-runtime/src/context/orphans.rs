//! Bodies that were lost because their tokio runtime ended before they did, for the drain's report.

use std::collections::BTreeSet;
use std::sync::Mutex;

use crate::base::sync::lock;
use crate::failure::{Cause, Function};

static ORPHANS: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());

#[cfg(feature = "tokio")]
pub(crate) fn add(function: &'static Function) {
    lock(&ORPHANS).insert(function.name());
}

/// For a body that has failed, inside its runtime.
#[cold]
#[cfg_attr(not(feature = "tokio"), allow(unused_variables))]
pub(crate) fn check(function: &'static Function, cause: &Cause) {
    #[cfg(feature = "tokio")]
    if let Ok(runtime) = tokio::runtime::Handle::try_current() {
        // What tokio's timers, sockets and handles say then. A body may also fail by itself.
        const SIGNS: [&str; 4] =
            ["tokio 1.x context", "shutting down", "cancelled", "background task failed"];
        let sources =
            std::iter::successors(cause.source().and_then(|e| e.source()), |e| e.source());
        let text = || sources.take(16).fold(cause.to_string(), |text, e| text + &e.to_string());
        let text = crate::base::unwind::catch(text).unwrap_or_default().to_lowercase();
        if SIGNS.iter().any(|sign| text.contains(sign)) && super::blocking::has_ended(&runtime) {
            add(function);
        }
    }
}

/// Their functions, since this was last called.
pub(crate) fn take() -> Vec<&'static str> {
    std::mem::take(&mut *lock(&ORPHANS)).into_iter().collect()
}
