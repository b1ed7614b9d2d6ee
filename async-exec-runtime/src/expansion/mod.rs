//! What generated code calls.

pub mod checks;
pub mod probe;

pub use std::boxed::Box;
pub use std::sync::LazyLock;
use std::sync::atomic::AtomicBool;

pub use inventory;

pub use crate::call::body::once;
pub use crate::call::lent::{Once, lend_blocking, lend_polled, use_up};
pub use crate::call::panicking::{BareValue, KnownValue};
pub use crate::call::retry::Retry;
pub use crate::call::site::{Call, Listed, Site};
pub use crate::call::tunable::Tunable;
pub use crate::context::SpanMode;
pub use crate::gate::Limits;
pub use crate::join::Recover;
pub use crate::registry::Declared;
pub use crate::schedule::declared::{Scheduled, Tick, Timing};

/// See [`has_effect`].
pub static EFFECT: &AtomicBool = {
    static SHARED: AtomicBool = AtomicBool::new(false);
    &SHARED
};

/// Shows clippy that a function changes shared state, so that it does not ask for `#[must_use]`. A
/// task runs whether or not its handle is used, and an `allow` is an error under the user's `forbid`.
#[inline]
pub fn has_effect(_: &AtomicBool) {}

/// A value for a branch that never runs. It is boxed because the compiler warns of code that follows
/// a call whose type has no values.
pub fn never<T>() -> Box<T> {
    unreachable!("generated code calls this only under `if false`")
}
