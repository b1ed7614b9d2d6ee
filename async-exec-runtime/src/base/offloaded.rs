//! A value whose destructor is user code, in the hands of an urgent thread.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use super::spare::{self, Group};
use super::sync::Deadline;
use super::urgent;

const PURPOSE: &str = "offloaded";
const IS_THERE: &str = "only `into_inner` and `drop` take the value";

/// If an urgent thread drops it, a spare thread drops its value.
#[derive(Debug)]
pub struct Offloaded<T: Send + 'static>(Option<T>);

impl<T: Send + 'static> Offloaded<T> {
    /// Wraps the value.
    pub fn new(value: T) -> Self {
        Self(Some(value))
    }

    /// For a value that no longer holds anything of the user's.
    pub fn into_inner(mut self) -> T {
        self.0.take().expect(IS_THERE)
    }
}

impl<T: Send + 'static> Deref for Offloaded<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect(IS_THERE)
    }
}

impl<T: Send + 'static> DerefMut for Offloaded<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect(IS_THERE)
    }
}

impl<T: Send + 'static> Drop for Offloaded<T> {
    fn drop(&mut self) {
        if let Some(value) = self.0.take_if(|_| urgent::is_urgent()) {
            // If no thread can be started the job runs here, and must not be handed on for ever.
            let job = move || urgent::marked(false, || drop(value));
            spare::run(Group::of(PURPOSE, std::any::type_name::<T>()), job);
        }
    }
}

/// Waits until the values that were handed to spare threads are dropped, for at most `timeout`.
pub fn await_offloaded(timeout: Duration) {
    let deadline = Deadline::after(timeout);
    while spare::unfinished(PURPOSE) > 0 && !deadline.has_passed() {
        std::thread::sleep(Duration::from_millis(1));
    }
}
