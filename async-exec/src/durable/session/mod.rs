//! What callers and workers of one store share, from its first use until it closes.
//!
//! All talk with the store runs on one thread, which runs no body, handler or callback.

mod completions;
mod counter;
mod lifecycle;
mod thread;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_exec_runtime::expansion::Retry;
use tokio::runtime::Handle;
use tokio::sync::{Notify, watch};

pub use completions::{Completions, SendResult};
pub use counter::{Counter, CounterGuard};
pub use lifecycle::{Lifecycle, Phase};

use super::error::StoreError;
use super::format::trace::TraceContext;

/// About what a waiting call takes besides its message.
pub const CALL_OVERHEAD: usize = 512;

pub const DEFAULT_MAX_MESSAGE_BYTES: usize = 1 << 20;

pub type TraceHook = Arc<dyn Fn() -> Option<TraceContext> + Send + Sync>;

/// What a `Broker` sets, besides its address.
#[derive(Clone)]
pub struct Settings {
    pub confirm_timeout: Duration,
    pub max_message_bytes: usize,
    pub max_pending_bytes: usize,
    pub lease: Duration,
    pub keep_succeeded: Duration,
    pub keep_dead: Duration,
    pub trace_context: Option<TraceHook>,
}

pub struct Session {
    pub settings: Settings,
    pub runtime: Handle,
    /// What the drain waits for.
    pub unfinished: Counter,
    /// The memory of calls that wait for their confirm.
    pub pending_bytes: Counter,
    pub lifecycle: Lifecycle,
    /// Each function that is worked on, and its executor's name.
    pub consumers: Mutex<Vec<(&'static str, String)>>,
    pub phase: watch::Sender<Phase>,
    thread_end: Arc<Notify>,
}

/// How long to wait after this many failures in a row.
pub fn backoff(failures: u32) -> Duration {
    const BACK_OFF: Retry = Retry {
        attempts: u32::MAX,
        delay: Duration::from_millis(25),
        multiplier: 2.0,
        max_delay: Duration::from_secs(2),
        timeout: None,
    };
    if failures == 0 { Duration::ZERO } else { BACK_OFF.wait_after(failures) }
}

impl Session {
    pub fn new(settings: Settings) -> Result<Arc<Self>, StoreError> {
        let (phase, lifecycle) = Lifecycle::new();
        let thread_end = Arc::new(Notify::new());
        Ok(Arc::new(Self {
            settings,
            runtime: thread::start(Arc::clone(&thread_end))?,
            unfinished: Counter::default(),
            pending_bytes: Counter::default(),
            lifecycle,
            consumers: Mutex::default(),
            phase,
            thread_end,
        }))
    }

    /// Drops whatever still runs there.
    pub fn end_thread(&self) {
        self.thread_end.notify_one();
    }

    /// Runs a future on the session's thread, and blocks this one until it ends.
    pub fn wait_for<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Option<T> {
        let (done, result) = std::sync::mpsc::channel();
        self.runtime.spawn(async move { drop(done.send(future.await)) });
        result.recv().ok()
    }

    /// As `wait_for`, but it gives up when the session closes.
    pub fn request<T: Send + 'static>(
        &self,
        request: impl Future<Output = Result<T, StoreError>> + Send + 'static,
    ) -> Result<T, StoreError> {
        let lifecycle = self.lifecycle.clone();
        let result = self.wait_for(async move { lifecycle.before(Phase::Closed, request).await });
        result.flatten().unwrap_or_else(|| Err(StoreError::closed()))
    }

    /// Runs a future on the session's thread, at most until this phase. The drain waits for it.
    pub fn spawn(&self, until: Phase, future: impl Future<Output = ()> + Send + 'static) {
        let (lifecycle, unfinished) = (self.lifecycle.clone(), self.unfinished.add(1));
        self.runtime.spawn(async move {
            lifecycle.before(until, future).await;
            drop(unfinished);
        });
    }
}
