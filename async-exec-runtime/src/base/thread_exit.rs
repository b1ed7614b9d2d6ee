//! Waiting until a thread has ended, its thread-locals' destructors included.
//!
//! A thread from a user's factory has no handle to join, and may not end at all. So the thread marks
//! its own progress. Destructors run in reverse order: a thread-local that is set first is dropped
//! last, and one that is set last shows that the destructors have begun.

use std::cell::Cell;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use super::sync::{Deadline, lock};

#[derive(Default)]
pub(crate) struct ThreadExit {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    phase: Phase,
    handle: Option<JoinHandle<()>>,
    is_awaited: bool,
}

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Phase {
    #[default]
    Running,
    Destructing,
    Gone,
}

struct Mark(Arc<ThreadExit>, Phase);

impl Drop for Mark {
    fn drop(&mut self) {
        let mut state = lock(&self.0.state);
        if state.phase < self.1 {
            state.phase = self.1;
        }
        // A handle that no one will join would keep the thread's stack.
        if state.phase == Phase::Gone && !state.is_awaited {
            state.handle = None;
        }
        self.0.changed.notify_all();
    }
}

impl ThreadExit {
    /// Runs the whole work of the thread.
    pub(crate) fn run(self: Arc<Self>, work: impl FnOnce()) {
        thread_local! {
            static FIRST: Cell<Option<Mark>> = const { Cell::new(None) };
            static LAST: Cell<Option<Mark>> = const { Cell::new(None) };
        }
        FIRST.set(Some(Mark(Arc::clone(&self), Phase::Gone)));
        work();
        LAST.set(Some(Mark(self, Phase::Destructing)));
    }

    pub(crate) fn set_handle(&self, handle: JoinHandle<()>) {
        let mut state = lock(&self.state);
        state.handle = (state.phase < Phase::Gone).then_some(handle);
    }

    pub(crate) fn is_gone(&self) -> bool {
        lock(&self.state).phase == Phase::Gone
    }

    /// Says that `wait` will be called.
    pub(crate) fn expect_wait(&self) {
        lock(&self.state).is_awaited = true;
    }

    /// For a thread whose work is done. One of a factory's that has not begun to end by `grace` is
    /// taken to live on.
    pub(crate) fn wait(&self, grace: Deadline, deadline: Deadline) {
        let wait_for = |state, phase, deadline: Deadline| {
            let time = deadline.remaining().unwrap_or(Duration::MAX);
            let waited = self
                .changed
                .wait_timeout_while(state, time, |state: &mut State| state.phase < phase);
            waited.unwrap_or_else(PoisonError::into_inner).0
        };
        let mut state = lock(&self.state);
        if state.handle.is_none() {
            state = wait_for(state, Phase::Destructing, grace.min(deadline));
        }
        if state.handle.is_some() || state.phase > Phase::Running {
            state = wait_for(state, Phase::Gone, deadline);
        }
        let handle = state.handle.take().filter(|_| state.phase == Phase::Gone);
        drop(state);
        drop(handle.map(JoinHandle::join));
    }
}
