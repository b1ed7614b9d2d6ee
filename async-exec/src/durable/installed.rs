//! The process's one store, from `install` through `start()` to the end of the drain.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_exec_runtime::Error;
use async_exec_runtime::expansion::inventory;
use async_exec_runtime::integration::{
    GUARD_DROPPED, ScheduleStore, Service, StoredSchedule, error, lock, log, remote,
};

use super::client::{Client, Phase, Settings};
use super::database::{Database, Driver};
use super::function;
#[cfg(feature = "rabbitmq")]
use super::rabbitmq::{self, RabbitMq};
use super::store::Store;

/// For each step of closing, once the time for calls is over.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

const CURE: &str = "Call `async_exec::durable::Broker::new(url).install()` before `start()`";
const NEEDS_DATABASE: &str = "needs a database, and the broker is RabbitMQ";
const USE_DATABASE: &str = "Install a `Broker` with a `sqlite:` or `postgres://` URL";

/// Where the calls are kept. It has no `Debug`, because it holds secrets.
#[derive(Clone)]
pub enum Target {
    #[cfg(feature = "rabbitmq")]
    RabbitMq(Arc<rabbitmq::Endpoint>),
    #[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), allow(dead_code))]
    Database(Arc<dyn Driver>),
}

impl Target {
    /// As messages name it, with no password.
    pub fn address(&self) -> String {
        match self {
            #[cfg(feature = "rabbitmq")]
            Self::RabbitMq(endpoint) => rabbitmq::address(&endpoint.uri),
            Self::Database(driver) => driver.address().into(),
        }
    }

    pub fn driver(&self) -> Option<&Arc<dyn Driver>> {
        match self {
            #[cfg(feature = "rabbitmq")]
            Self::RabbitMq(_) => None,
            Self::Database(driver) => Some(driver),
        }
    }

    fn open(&self, client: Arc<Client>) -> Opened {
        match self {
            #[cfg(feature = "rabbitmq")]
            Self::RabbitMq(endpoint) => {
                Opened { store: Arc::new(RabbitMq::new(client, endpoint)), database: None }
            }
            Self::Database(driver) => {
                let database = Database::new(client, Arc::clone(driver));
                Opened { store: database.clone(), database: Some(database) }
            }
        }
    }
}

#[derive(Clone)]
pub struct Opened {
    pub store: Arc<dyn Store>,
    /// The same store, if it is a database.
    pub database: Option<Arc<Database>>,
}

impl Opened {
    /// The store, for something that only a database can do.
    pub fn database_for(&self, what: &str) -> Result<Arc<Database>, String> {
        self.database.clone().ok_or_else(|| format!("{what} {NEEDS_DATABASE}. {USE_DATABASE}"))
    }
}

struct State {
    broker: Option<(Target, Settings)>,
    opened: Option<Opened>,
    guard: GuardState,
}

#[derive(Clone, Copy, PartialEq)]
enum GuardState {
    Held,
    Draining { since: Instant },
    Dropped,
}

static STATE: Mutex<State> =
    Mutex::new(State { broker: None, opened: None, guard: GuardState::Held });

pub fn install(target: Target, settings: Settings) -> Result<(), String> {
    let mut state = lock(&STATE);
    if let (Some((target, _)), Some(_)) = (&state.broker, &state.opened) {
        return Err(format!(
            "the broker at {} is in use. Install one broker, before `start()` and the first \
             durable call",
            target.address()
        ));
    }
    let earlier = state.broker.replace((target.clone(), settings));
    // The earlier settings may hold a hook of the user's.
    drop(state);
    drop(earlier);
    if let Some(Err(problem)) = target.driver().map(|driver| driver.on_install()) {
        log::warn(&format!("cannot use {problem}"));
    }
    Ok(())
}

/// The store, made if need be, or why this thread may not use it.
pub fn current() -> Result<Opened, String> {
    let mut state = lock(&STATE);
    let is_allowed = match state.guard {
        GuardState::Held => true,
        GuardState::Draining { .. } => remote::is_in_task(),
        GuardState::Dropped => false,
    };
    if !is_allowed {
        return Err(GUARD_DROPPED.into());
    }
    if let Some(opened) = &state.opened {
        return Ok(opened.clone());
    }
    let (target, settings) =
        state.broker.as_ref().ok_or_else(|| format!("no broker is set. {CURE}"))?;
    let first = if state.guard == GuardState::Held { Phase::Open } else { Phase::Draining };
    let opened = target.open(Client::new(settings.clone(), first)?);
    Ok(state.opened.insert(opened).clone())
}

inventory::submit!(Service { check, begin_drain, end_drain });
inventory::submit!(ScheduleStore { start });

fn check() -> Vec<Error> {
    let mut state = lock(&STATE);
    if state.guard == GuardState::Dropped {
        state.guard = GuardState::Held;
    }
    let (mut problems, all) = (function::names_used_twice(), function::all());
    match &state.broker {
        None if all.is_empty() || remote::durable_scope().is_some() => {}
        None => {
            let all = Vec::from_iter(all.iter().map(ToString::to_string)).join(", ");
            problems
                .push(error(format!("no broker is set for the durable calls of {all}. {CURE}")));
        }
        Some((target, _)) if target.driver().is_some() => {}
        Some(_) => problems.extend(all.iter().filter_map(|function| {
            let what = function.needs_database?;
            Some(error(format!("{function}: {what} {NEEDS_DATABASE}. {USE_DATABASE}")))
        })),
    }
    problems
}

fn start(schedules: Vec<StoredSchedule>) {
    let is_database = lock(&STATE).broker.as_ref().is_some_and(|(to, _)| to.driver().is_some());
    match is_database.then(|| current()?.database_for("a durable schedule")) {
        Some(Ok(database)) => database.start(schedules),
        Some(Err(cause)) => log::error(&format!("no durable schedule can run: {cause}")),
        None => {}
    }
}

fn begin_drain() {
    let mut state = lock(&STATE);
    state.guard = GuardState::Draining { since: Instant::now() };
    if let Some(opened) = &state.opened {
        opened.store.client().phase.send_replace(Phase::Draining);
    }
}

fn end_drain() {
    let mut state = lock(&STATE);
    let (guard, opened) =
        (std::mem::replace(&mut state.guard, GuardState::Dropped), state.opened.take());
    drop(state);
    let (GuardState::Draining { since }, Some(Opened { store, .. })) = (guard, opened) else {
        return;
    };
    let client = Arc::clone(store.client());
    let time_left = remote::shutdown_timeout().saturating_sub(since.elapsed());
    client.phase.send_replace(Phase::Flushing);
    client.unfinished.await_zero(time_left.max(CLOSE_TIMEOUT));
    client.phase.send_replace(Phase::Closed);
    client.unfinished.await_zero(CLOSE_TIMEOUT);
    client.wait_for(async { drop(tokio::time::timeout(CLOSE_TIMEOUT, store.close()).await) });
}
