//! Putting one thread to sleep. It is apart from `thread::park`, whose token user code may take.

use std::sync::Arc;
use std::task::Wake;

use super::sync::{Condvar, Deadline, Mutex};

#[derive(Default)]
pub(crate) struct Signal {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    raised: bool,
    asleep: bool,
}

impl Signal {
    /// Ends the current wait, or else the next one.
    pub(crate) fn raise(&self) {
        let asleep = {
            let mut state = self.state.lock();
            state.raised = true;
            state.asleep
        };
        if asleep {
            self.changed.notify_all();
        }
    }

    /// Returns whether the signal was raised before the deadline.
    pub(crate) fn wait(&self, deadline: Deadline) -> bool {
        let mut state = self.state.lock();
        state.asleep = true;
        (state, _) = self.changed.wait_until(state, deadline, |state| state.raised);
        std::mem::take(&mut *state).raised
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.raise();
    }
}
