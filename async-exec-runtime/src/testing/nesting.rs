//! Keeping a chain of durable calls in an inline scope from overflowing the stack.
//!
//! Each body runs inside its caller's, for as long as the stack has room. Beyond that, a call is put
//! off until its caller's body has returned. No one can join a durable body, so that blocks no one,
//! and every call further out still returns only after the rest of the chain has run.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use crate::task::Task;

/// How much stack a chain may take. A test's thread has 2 MiB, and so have the library's own.
const MAX_STACK: usize = 1536 << 10;

thread_local! {
    /// An address in the frame of this thread's outermost durable call.
    static BASE: Cell<Option<usize>> = const { Cell::new(None) };
    /// Whether the task that is being submitted is to be put off.
    static IS_TOO_DEEP: Cell<bool> = const { Cell::new(false) };
    static PUT_OFF: RefCell<VecDeque<Task>> = const { RefCell::new(VecDeque::new()) };
}

/// Holds the earlier `BASE`, and puts it back even after a panic.
struct Frame(Option<usize>);

impl Drop for Frame {
    fn drop(&mut self) {
        BASE.set(self.0);
        IS_TOO_DEEP.set(false);
    }
}

/// Calls `submit`, which gives the scope one task that no one can join.
pub fn with_bounded_stack(submit: impl FnOnce()) {
    let frame = Frame(BASE.get());
    let here = std::ptr::from_ref(&frame).addr();
    let base = frame.0.unwrap_or(here);
    BASE.set(Some(base));
    let is_too_deep = base.abs_diff(here) > MAX_STACK;
    IS_TOO_DEEP.set(is_too_deep);
    submit();
    if !is_too_deep {
        while let Ok(Some(task)) = PUT_OFF.try_with(|tasks| tasks.borrow_mut().pop_front()) {
            task.run_on_caller();
        }
    }
}

/// Runs an inline scope's task now, unless it is to be put off.
pub(super) fn run(task: Task) {
    if IS_TOO_DEEP.replace(false) {
        PUT_OFF.with_borrow_mut(|tasks| tasks.push_back(task));
    } else {
        task.run_on_caller();
    }
}
