//! A timer that follows a tokio runtime's clock. One tokio task sleeps until the next entry is due,
//! so a paused clock jumps to our entries as it does to tokio's own.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::task::{Poll, ready};
use std::time::Duration;

use futures::task::AtomicWaker;
use tokio::runtime::Handle;
use tokio::time::Instant;

use crate::base::timer::{ExternalClock, Moment, Timer, later};
use crate::context::RuntimeRef;

/// tokio's timers reach about two years ahead, so a longer wait is made of several.
const LONGEST_SLEEP: Duration = Duration::from_secs(365 * 24 * 3600);

pub(super) struct TokioClock {
    runtime: Handle,
    epoch: Instant,
    driver: AtomicWaker,
    is_stopped: AtomicBool,
}

impl TokioClock {
    /// For the runtime that this thread is in. It panics if that has no timers.
    #[track_caller]
    pub(super) fn new(runtime: Handle) -> Arc<Self> {
        let epoch = tokio::time::sleep(Duration::ZERO).deadline();
        Arc::new(Self { runtime, epoch, driver: AtomicWaker::new(), is_stopped: false.into() })
    }

    /// Starts the task that calls `perform_due` whenever an entry may be due. That gives the moment
    /// of the next entry, as [`Timer::perform_due`] does.
    pub(super) fn drive(
        self: &Arc<Self>,
        perform_due: impl Fn() -> Option<Moment> + Send + 'static,
    ) {
        let driver = Driver(Arc::clone(self));
        let mut sleep = Box::pin(tokio::time::sleep_until(self.epoch));
        drop(self.runtime.spawn(poll_fn(move |cx| {
            let clock = driver.clock();
            clock.driver.register(cx.waker());
            while !clock.is_stopped.load(SeqCst) {
                let Some(next) = perform_due() else {
                    // A paused clock would still jump to the entry that has been removed.
                    sleep.set(tokio::time::sleep_until(clock.epoch));
                    return Poll::Pending;
                };
                let next = next.min(later(clock.now(), LONGEST_SLEEP));
                sleep.as_mut().reset(clock.epoch + Duration::from_nanos(next));
                ready!(sleep.as_mut().poll(cx));
            }
            Poll::Ready(())
        })));
    }

    pub(super) fn timer(self: &Arc<Self>) -> Timer {
        Timer::external(self.clone())
    }

    pub(super) fn stop(&self) {
        self.is_stopped.store(true, SeqCst);
        self.driver.wake();
    }
}

impl ExternalClock for TokioClock {
    fn now(&self) -> Moment {
        // Outside its runtime, tokio would read the real clock or another runtime's.
        let now = RuntimeRef::new(self.runtime.clone()).enter(Instant::now);
        later(0, now.saturating_duration_since(self.epoch))
    }

    fn changed(&self) {
        self.driver.wake();
    }

    /// tokio does not move a paused clock while a blocking task runs.
    fn hold(&self) -> Option<Box<dyn Send>> {
        if self.is_stopped.load(SeqCst) {
            return None;
        }
        let (hold, released) = mpsc::channel::<()>();
        drop(self.runtime.spawn_blocking(move || released.recv()));
        Some(Box::new(hold))
    }
}

/// The task's reference to the clock. A runtime that shuts down drops it, which stops the clock.
struct Driver(Arc<TokioClock>);

impl Driver {
    fn clock(&self) -> &TokioClock {
        &self.0
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.0.stop();
    }
}
