//! The store that `install` gives to the whole process, through `start()` to the end of the drain.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use async_exec_runtime::Error;
use async_exec_runtime::expansion::inventory;
use async_exec_runtime::integration::{
    GUARD_DROPPED, ScheduleStore, Service, StoredSchedule, error, lock, log, remote,
};

use super::error::StoreError;
use super::function;
use super::session::Settings;
use super::store::{Store, needs_database};
use super::target::Target;

const CURE: &str = "Call `async_exec::durable::Broker::new(url).install()` before `start()`";

struct State {
    broker: Option<(Target, Settings)>,
    store: Option<Arc<Store>>,
    guard: GuardState,
}

#[derive(Clone, Copy, PartialEq)]
enum GuardState {
    Held,
    Draining { since: Instant },
    Dropped,
}

static STATE: Mutex<State> =
    Mutex::new(State { broker: None, store: None, guard: GuardState::Held });

pub fn install(target: Target, settings: Settings) -> Result<(), String> {
    let mut state = lock(&STATE);
    if let (Some((target, _)), Some(_)) = (&state.broker, &state.store) {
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
pub fn current() -> Result<Arc<Store>, StoreError> {
    let mut state = lock(&STATE);
    let is_allowed = match state.guard {
        GuardState::Held => true,
        GuardState::Draining { .. } => remote::is_in_task(),
        GuardState::Dropped => false,
    };
    if !is_allowed {
        return Err(StoreError::refused(GUARD_DROPPED));
    }
    if let Some(store) = &state.store {
        return Ok(Arc::clone(store));
    }
    let Some((target, settings)) = &state.broker else {
        return Err(StoreError::refused(format!("no broker is set. {CURE}")));
    };
    let store = Store::open(target, settings.clone())?;
    if state.guard != GuardState::Held {
        store.begin_drain();
    }
    Ok(Arc::clone(state.store.insert(store)))
}

/// The limit of the installed broker, or else the default.
#[cfg(feature = "testing")]
pub fn max_message_bytes() -> usize {
    let state = lock(&STATE);
    let installed = state.broker.as_ref().map(|(_, settings)| settings.max_message_bytes);
    installed.unwrap_or(super::session::DEFAULT_MAX_MESSAGE_BYTES)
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
            Some(error(format!("{function}: {}", needs_database(what))))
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
    if let Some(store) = &state.store {
        store.begin_drain();
    }
}

fn end_drain() {
    let mut state = lock(&STATE);
    let guard = std::mem::replace(&mut state.guard, GuardState::Dropped);
    let store = state.store.take();
    drop(state);
    if let (GuardState::Draining { since }, Some(store)) = (guard, store) {
        store.close(remote::shutdown_timeout().saturating_sub(since.elapsed()));
    }
}
