//! The waker of whoever holds a task's handle. The state word guards it, so it needs no lock.
//!
//! Invariants:
//!
//! - While `WAKER` is clear, the slot belongs to the handle.
//! - The handle sets and clears `WAKER` only while the task is not resolved.
//! - The one step that resolves the task takes the slot, if it finds `WAKER` set.
#![allow(unsafe_code)]

use std::task::Waker;

use super::state::{RESOLVED, Snapshot, State, WAKER};
use crate::base::sync::UnsafeCell;

pub(super) struct WakerSlot(UnsafeCell<Option<Waker>>);

// SAFETY: by the invariants, one thread at a time touches the waker.
unsafe impl Sync for WakerSlot {}

/// The handle's right to the slot. A task has one, or none.
pub(crate) struct HandleRight(pub(super) ());

impl WakerSlot {
    #[inline]
    pub(super) fn new() -> Self {
        Self(UnsafeCell::new(None))
    }

    /// Leaves a waker, or takes it away. Returns false if the task is resolved.
    #[inline]
    pub(super) fn set(&self, _: &mut HandleRight, state: &State, waker: Option<&Waker>) -> bool {
        let now = state.load();
        if now.has(RESOLVED) || (now.has(WAKER) && state.clear_if_unresolved(WAKER).is_none()) {
            return false;
        }
        // SAFETY: `WAKER` is clear.
        let swap = |waker| self.0.with_mut(|slot| unsafe { slot.replace(waker) });
        drop(swap(waker.cloned()));
        if waker.is_some() && state.set_if_unresolved(WAKER).is_none() {
            drop(swap(None));
            return false;
        }
        true
    }

    /// # Safety
    ///
    /// `before` comes from the caller's own step that resolved the task.
    #[inline]
    pub(super) unsafe fn take(&self, before: Snapshot) -> Option<Waker> {
        // SAFETY: the handle can no longer clear `WAKER`.
        before.has(WAKER).then(|| self.0.with_mut(|slot| unsafe { (*slot).take() })).flatten()
    }
}
