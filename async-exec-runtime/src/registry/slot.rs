//! One name in the registry, whose executor is built on first need.

use std::panic::Location;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, OnceLock, PoisonError};
use std::thread::{self, ThreadId};
use std::time::Duration;

use super::declared::{Declared, IntoExecutor};
use super::entry::ExecutorRef;
use super::plan;
use crate::base::error::{Error, error};
use crate::base::log;
use crate::base::sync::lock;
use crate::base::unwind::catch;
use crate::join::Awaiter;
use crate::pool::ThreadPool;
use crate::task::{TaskRef, current};

pub(super) struct Slot {
    pub(super) name: String,
    aliases: Vec<String>,
    maker: Maker,
    executor: OnceLock<ExecutorRef>,
    needs_itself: AtomicBool,
}

enum Maker {
    Declared(&'static Declared),
    Registered(&'static Location<'static>),
    Plan,
}

/// A thread that is inside `Slot::executor`.
struct Visit {
    thread: ThreadId,
    slot: usize,
    /// The tasks on the thread's stack.
    tasks: Vec<TaskRef>,
    /// If it runs the factory, what that waits for.
    factory: Option<Awaiter>,
}

/// Who builds what and who waits for it, to tell a circle of factories from a slow one.
static VISITS: Mutex<Vec<Visit>> = Mutex::new(Vec::new());
static FACTORY_RETURNED: Condvar = Condvar::new();

impl Slot {
    pub(super) fn declared(declared: &'static Declared) -> Self {
        let aliases = declared.aliases.iter().map(|&alias| alias.into()).collect();
        Self::new(declared.name, aliases, Maker::Declared(declared), OnceLock::new())
    }

    pub(super) fn registered(
        executor: &ExecutorRef,
        aliases: Vec<String>,
        place: &'static Location<'static>,
    ) -> Self {
        Self::new(executor.name(), aliases, Maker::Registered(place), executor.clone().into())
    }

    pub(super) fn planned(name: &str, aliases: Vec<String>) -> Self {
        Self::new(name, aliases, Maker::Plan, OnceLock::new())
    }

    fn new(
        name: &str,
        aliases: Vec<String>,
        maker: Maker,
        executor: OnceLock<ExecutorRef>,
    ) -> Self {
        Self { name: name.into(), aliases, maker, executor, needs_itself: AtomicBool::new(false) }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&self.name).chain(&self.aliases).map(String::as_str)
    }

    pub(super) fn is_declared_default(&self) -> bool {
        matches!(self.maker, Maker::Declared(declared) if declared.is_default)
    }

    /// Whether only the settings know of it.
    pub(super) fn is_planned(&self) -> bool {
        matches!(self.maker, Maker::Plan)
    }

    pub(super) fn place(&self) -> String {
        match self.maker {
            Maker::Declared(declared) => at(declared.place),
            Maker::Registered(place) => at(place),
            Maker::Plan => "the settings".into(),
        }
    }

    pub(super) fn built(&self) -> Option<&ExecutorRef> {
        self.executor.get()
    }

    /// Runs the factory if need be, so never call it under the registry's lock. A failure is not
    /// kept: the next use tries again.
    pub(super) fn executor(&self) -> Result<ExecutorRef, Error> {
        if let Some(executor) = self.built() {
            return Ok(executor.clone());
        }
        let (thread, slot) = (thread::current().id(), std::ptr::from_ref(self).addr());
        let (tasks, mut visits) = (current::stack(), lock(&VISITS));
        while visits.iter().any(|visit| visit.slot == slot && visit.factory.is_some()) {
            if would_wait_for_itself(&visits, thread, &tasks, slot) {
                self.needs_itself.store(true, Relaxed);
                return Err(self.circular());
            }
            visits.push(Visit { thread, slot, tasks: tasks.clone(), factory: None });
            // The factory may begin to wait for this thread at any time, and does not say so.
            let waited = FACTORY_RETURNED.wait_timeout(visits, Duration::from_millis(5));
            visits = waited.unwrap_or_else(PoisonError::into_inner).0;
            visits.retain(|visit| visit.thread != thread || visit.factory.is_some());
        }
        if let Some(executor) = self.built() {
            return Ok(executor.clone());
        }
        let factory = Awaiter::default();
        visits.push(Visit { thread, slot, tasks: Vec::new(), factory: Some(factory.clone()) });
        drop(visits);
        let built = factory.during(|| self.build()).map(|new| self.executor.get_or_init(|| new));
        lock(&VISITS).retain(|visit| visit.thread != thread || visit.slot != slot);
        FACTORY_RETURNED.notify_all();
        built.inspect(|executor| catch_up(executor, self.is_planned())).cloned()
    }

    fn build(&self) -> Result<ExecutorRef, Error> {
        let built = catch(|| match self.maker {
            Maker::Declared(declared) => (declared.build)(&self.name),
            Maker::Plan => ThreadPool::builder().__build(&self.name),
            Maker::Registered(_) => unreachable!("a registered executor is built already"),
        });
        if self.needs_itself.swap(false, Relaxed) {
            return Err(self.circular());
        }
        let name = &self.name;
        built
            .map_err(|panic| error(format!("the factory of `{name}` panicked: {}", panic.text())))
            .flatten()
            .and_then(|executor| plan::follow(&executor, self.is_planned()).map(|_| executor))
            .map_err(|error| error.context(self.place()))
    }

    fn circular(&self) -> Error {
        error(format!(
            "{}: the factory of `{}` needs that same executor. Move the call out of the factory",
            self.place(),
            self.name
        ))
    }
}

/// Call this once `executor` is in the registry: a plan that came just before did not find it.
pub(super) fn catch_up(executor: &ExecutorRef, made_by_plan: bool) {
    if let Err(error) = plan::follow(executor, made_by_plan) {
        log::error(&format!("the latest settings were not applied: {error}"));
    }
}

/// Follows the factory of `slot` to the threads and tasks that it waits for, and on through the
/// factories that they wait for.
fn would_wait_for_itself(
    visits: &[Visit],
    thread: ThreadId,
    tasks: &[TaskRef],
    slot: usize,
) -> bool {
    let (mut pending, mut seen) = (vec![slot], Vec::new());
    while let Some(slot) = pending.pop() {
        seen.push(slot);
        let builders = visits.iter().filter(|visit| visit.slot == slot && visit.factory.is_some());
        // One factory may run inside another, on the same thread.
        let nested =
            builders.flat_map(|outer| visits.iter().filter(|visit| visit.thread == outer.thread));
        for (builder, factory) in
            nested.filter_map(|visit| Some((visit.thread, visit.factory.as_ref()?)))
        {
            if builder == thread || factory.waits_for(tasks) {
                return true;
            }
            let is_needed =
                |visit: &&Visit| visit.thread == builder || factory.waits_for(&visit.tasks);
            let waiting = visits.iter().filter(|visit| visit.factory.is_none()).filter(is_needed);
            pending.extend(waiting.map(|visit| visit.slot).filter(|slot| !seen.contains(slot)));
        }
    }
    false
}

pub(super) fn at(place: &Location<'_>) -> String {
    format!("{}:{}", place.file(), place.line())
}
