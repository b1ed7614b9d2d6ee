//! What callers and workers of every store share, from first need until the guard drops.
//!
//! All talk with the store runs on one thread, which runs no body, handler or callback.

mod completions;
mod counter;
mod lifecycle;

use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use async_exec_runtime::expansion::Retry;
use tokio::runtime::{Builder, Handle};
use tokio::sync::watch;

pub use completions::{Completions, SendResult};
pub use counter::{Counter, CounterGuard};
pub use lifecycle::{Lifecycle, Phase};

use super::format::trace::TraceContext;

/// About what a waiting call takes besides its message.
pub const CALL_OVERHEAD: usize = 512;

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

pub struct Client {
    pub settings: Settings,
    pub runtime: Handle,
    /// What the drain waits for.
    pub unfinished: Counter,
    /// The memory of calls that wait for their confirm.
    pub pending_bytes: Counter,
    pub lifecycle: Lifecycle,
    /// Each function that is worked on, and its executor's name.
    pub consumers: Mutex<Vec<(&'static str, String)>>,
    /// Held by the one suspect that may run in this process.
    pub suspect_lock: tokio::sync::Mutex<()>,
    pub phase: watch::Sender<Phase>,
}

static RUNTIME: LazyLock<Result<Handle, String>> = LazyLock::new(|| {
    start_thread().map_err(|error| format!("the thread for the broker could not start: {error}"))
});

fn start_thread() -> std::io::Result<Handle> {
    // A runtime must not be dropped inside another, as it would be if the thread were refused.
    let runtime = &*Box::leak(Box::new(Builder::new_current_thread().enable_all().build()?));
    std::thread::Builder::new()
        .name("async-exec-durable".into())
        .spawn(|| runtime.block_on(std::future::pending::<()>()))?;
    Ok(runtime.handle().clone())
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

impl Client {
    pub fn new(settings: Settings, first: Phase) -> Result<Arc<Self>, String> {
        let (phase, lifecycle) = Lifecycle::new(first);
        Ok(Arc::new(Self {
            settings,
            runtime: RUNTIME.clone()?,
            unfinished: Counter::default(),
            pending_bytes: Counter::default(),
            lifecycle,
            consumers: Mutex::default(),
            suspect_lock: tokio::sync::Mutex::default(),
            phase,
        }))
    }

    /// Runs a future on the client's thread, and blocks this one until it ends.
    pub fn wait_for<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Option<T> {
        let (done, result) = std::sync::mpsc::channel();
        self.runtime.spawn(async move { drop(done.send(future.await)) });
        result.recv().ok()
    }

    /// As `wait_for`, but it gives up when the client closes.
    pub fn request<T: Send + 'static>(
        &self,
        request: impl Future<Output = Result<T, String>> + Send + 'static,
    ) -> Result<T, String> {
        let lifecycle = self.lifecycle.clone();
        let result = self.wait_for(async move { lifecycle.before(Phase::Closed, request).await });
        result.flatten().unwrap_or_else(|| Err("the guard was dropped".into()))
    }

    /// Runs a future on the client's thread, at most until this phase. The drain waits for it.
    pub fn spawn(&self, until: Phase, future: impl Future<Output = ()> + Send + 'static) {
        let (lifecycle, unfinished) = (self.lifecycle.clone(), self.unfinished.add(1));
        self.runtime.spawn(async move {
            lifecycle.before(until, future).await;
            drop(unfinished);
        });
    }
}
