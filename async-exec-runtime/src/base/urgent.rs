//! Marking a thread that must never wait for user code, such as the one that renews leases.
//!
//! The log's lines from such a thread are queued, and what it drops of an `Offloaded` value is
//! dropped elsewhere.

use std::cell::Cell;

thread_local! {
    static IS_URGENT: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn is_urgent() -> bool {
    IS_URGENT.get()
}

/// Marks this thread for as long as `f` runs.
pub fn urgently<R>(f: impl FnOnce() -> R) -> R {
    marked(true, f)
}

pub(super) fn marked<R>(is_urgent: bool, f: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_URGENT.set(self.0);
        }
    }
    let _restore = Restore(IS_URGENT.replace(is_urgent));
    f()
}
