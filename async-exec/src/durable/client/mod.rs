//! The process's AMQP client, from first need until the guard drops.
//!
//! All talk with the broker runs on one thread, which runs no body, handler or callback.

mod connection;
mod counter;
mod error;
mod lifecycle;
mod outgoing;
mod publisher;
mod publishers;
mod tls;
mod unacked;

use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant};

use async_exec_runtime::Error;
use async_exec_runtime::expansion::inventory;
use async_exec_runtime::integration::{GUARD_DROPPED, Service, error, lock, remote};
use tokio::runtime::{Builder, Handle};
use tokio::sync::watch;

pub use connection::{Connection, Settings, backoff};
pub use counter::{Counter, CounterGuard};
pub use error::{BrokerError, address};
pub use lifecycle::{Lifecycle, Phase};
pub use outgoing::{CopyError, WhenFull};
pub use publishers::{CALL_OVERHEAD, Publishers};
pub use unacked::{ACKS_UNDER_WAY, Unacked};

use super::function;

/// For each step of closing, once the time for calls is over.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

const CURE: &str = "Call `async_exec::durable::Broker::new(url).install()` before `start()`";

pub struct Client {
    pub settings: Arc<Settings>,
    pub runtime: Handle,
    pub publishers: Publishers,
    /// The connection for taking calls. The broker blocks the one that publishes when it is short
    /// of memory or disk, and acknowledgements must still get through.
    pub consuming: Connection,
    /// What the drain waits for.
    pub unfinished: Counter,
    /// The memory of deliveries that wait for the broker to take their copy.
    pub stalled_bytes: Counter,
    pub lifecycle: Lifecycle,
    /// Each function that is worked on, and its executor's name.
    pub consumers: Mutex<Vec<(&'static str, String)>>,
    /// Held by the one suspect that may run in this process.
    pub suspect_lock: tokio::sync::Mutex<()>,
    phase: watch::Sender<Phase>,
}

struct State {
    settings: Option<Arc<Settings>>,
    client: Option<Arc<Client>>,
    guard: GuardState,
}

#[derive(Clone, Copy, PartialEq)]
enum GuardState {
    Held,
    Draining { since: Instant },
    Dropped,
}

static STATE: Mutex<State> =
    Mutex::new(State { settings: None, client: None, guard: GuardState::Held });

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

pub fn install(settings: Settings) -> Result<(), String> {
    let mut state = lock(&STATE);
    if let Some(client) = &state.client {
        return Err(format!(
            "the broker at {} is in use. Install one broker, before the first durable call",
            address(&client.settings.uri)
        ));
    }
    state.settings = Some(Arc::new(settings));
    Ok(())
}

/// The client, made if need be, or why this thread may not use it.
pub fn current() -> Result<Arc<Client>, String> {
    let mut state = lock(&STATE);
    let is_allowed = match state.guard {
        GuardState::Held => true,
        GuardState::Draining { .. } => remote::is_in_task(),
        GuardState::Dropped => false,
    };
    if !is_allowed {
        return Err(GUARD_DROPPED.into());
    }
    if let Some(client) = &state.client {
        return Ok(Arc::clone(client));
    }
    let settings = state.settings.clone().ok_or_else(|| format!("no broker is set. {CURE}"))?;
    let first = if state.guard == GuardState::Held { Phase::Open } else { Phase::Draining };
    let client = Arc::new(Client::new(settings, RUNTIME.clone()?, first));
    Ok(Arc::clone(state.client.insert(client)))
}

impl Client {
    fn new(settings: Arc<Settings>, runtime: Handle, first: Phase) -> Self {
        let (phase, lifecycle) = Lifecycle::new(first);
        let unfinished = Counter::default();
        Self {
            publishers: Publishers::new(
                &settings,
                runtime.clone(),
                lifecycle.clone(),
                unfinished.clone(),
            ),
            consuming: Connection::new(Arc::clone(&settings), "taking calls"),
            stalled_bytes: Counter::default(),
            consumers: Mutex::default(),
            suspect_lock: tokio::sync::Mutex::default(),
            settings,
            runtime,
            unfinished,
            lifecycle,
            phase,
        }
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

    fn close(self: Arc<Self>, time_left: Duration) {
        self.phase.send_replace(Phase::Flushing);
        self.unfinished.await_zero(time_left.max(CLOSE_TIMEOUT));
        self.phase.send_replace(Phase::Closed);
        self.unfinished.await_zero(CLOSE_TIMEOUT);
        let client = Arc::clone(&self);
        self.wait_for(async move {
            let both = futures::future::join(
                client.consuming.close(),
                client.publishers.connection.close(),
            );
            drop(tokio::time::timeout(CLOSE_TIMEOUT, both).await);
        });
    }
}

inventory::submit!(Service { check, begin_drain, end_drain });

fn check() -> Vec<Error> {
    let mut state = lock(&STATE);
    if state.guard == GuardState::Dropped {
        state.guard = GuardState::Held;
    }
    let mut problems = function::names_used_twice();
    let all: Vec<_> = function::all().iter().map(ToString::to_string).collect();
    if state.settings.is_none() && !all.is_empty() {
        let all = all.join(", ");
        problems.push(error(format!("no broker is set for the durable calls of {all}. {CURE}")));
    }
    problems
}

fn begin_drain() {
    let mut state = lock(&STATE);
    state.guard = GuardState::Draining { since: Instant::now() };
    if let Some(client) = &state.client {
        client.phase.send_replace(Phase::Draining);
    }
}

fn end_drain() {
    let mut state = lock(&STATE);
    let (guard, client) =
        (std::mem::replace(&mut state.guard, GuardState::Dropped), state.client.take());
    drop(state);
    if let (GuardState::Draining { since }, Some(client)) = (guard, client) {
        client.close(remote::shutdown_timeout().saturating_sub(since.elapsed()));
    }
}
