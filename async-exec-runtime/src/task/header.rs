//! The part of a cell that any thread may use: who waits for it, and what its reports say.

use std::sync::Arc;
use std::task::Waker;

use super::scheduler::Tracker;
use super::state::{self, Snapshot, State, TRACKED, WATCHED};
use crate::base::sync::Mutex;
use crate::base::unwind::contain;
use crate::failure::{Cause, ExecutorInfo, Failure, Function, Origin, UncaughtError};

pub(crate) struct Header {
    pub(crate) state: State,
    pub(crate) function: &'static Function,
    /// Never locked for a task that succeeds before anyone sleeps on it.
    side: Mutex<Side>,
}

#[derive(Default)]
struct Side {
    /// That of whoever holds the handle by value or by `&mut`.
    waker: Option<Waker>,
    rare: Option<Box<Rare>>,
}

#[derive(Default)]
struct Rare {
    /// Those of threads that share the handle.
    observers: Vec<Waker>,
    callback: Option<Box<dyn FnOnce() + Send>>,
    trackers: Vec<Arc<dyn Tracker>>,
    notes: Metadata,
    executor: Option<Arc<ExecutorInfo>>,
    cause: Option<Cause>,
}

/// What a call's options say about it.
#[derive(Default, Clone)]
pub(crate) struct Metadata {
    pub(crate) priority: i32,
    pub(crate) args: Option<String>,
    pub(crate) on_error: Option<fn(&UncaughtError)>,
}

impl Header {
    #[inline]
    pub(crate) fn new(function: &'static Function, flags: u64) -> Self {
        Self { state: State::claimed(flags), function, side: Mutex::new(Side::default()) }
    }

    fn rare<R>(&self, f: impl FnOnce(&mut Rare) -> R) -> R {
        f(self.side.lock().rare.get_or_insert_default())
    }

    fn peek<R>(&self, f: impl FnOnce(&mut Rare) -> Option<R>) -> Option<R> {
        self.side.lock().rare.as_deref_mut().and_then(f)
    }

    pub(crate) fn set_metadata(&self, notes: Metadata) {
        self.rare(|rare| rare.notes = notes);
    }

    pub(crate) fn priority(&self) -> i32 {
        self.peek(|rare| Some(rare.notes.priority)).unwrap_or(0)
    }

    /// Leaves the owner's waker. The caller must then look at the state that this returns.
    pub(crate) fn watch(&self, waker: &Waker) -> Snapshot {
        let waker = waker.clone();
        let earlier = self.side.lock().waker.replace(waker);
        drop(earlier);
        self.state.set(WATCHED)
    }

    /// As `watch`, for one of several threads. They are our own wakers, so the lock may drop them.
    pub(crate) fn add_observer(&self, waker: Waker) -> Snapshot {
        self.rare(|rare| rare.observers.push(waker));
        self.state.set(WATCHED)
    }

    pub(crate) fn remove_observer(&self, waker: &Waker) {
        self.rare(|rare| rare.observers.retain(|other| other.data() != waker.data()));
    }

    pub(crate) fn wake_owner(&self) {
        let waker = self.side.lock().waker.take();
        if let Some(waker) = waker {
            contain("a waker", || waker.wake());
        }
    }

    pub(crate) fn wake_all(&self) {
        self.wake_owner();
        let observers = self.peek(|rare| Some(std::mem::take(&mut rare.observers)));
        observers.into_iter().flatten().for_each(Waker::wake);
    }

    pub(crate) fn set_callback(&self, callback: Box<dyn FnOnce() + Send>) {
        self.rare(|rare| rare.callback = Some(callback));
        self.state.set(WATCHED);
    }

    pub(crate) fn take_callback(&self) -> Option<Box<dyn FnOnce() + Send>> {
        self.peek(|rare| rare.callback.take())
    }

    /// Only under a claim. Returns whether the tracker is new.
    pub(crate) fn add_sponsor(&self, tracker: Arc<dyn Tracker>) -> bool {
        self.state.set(TRACKED);
        self.rare(|rare| {
            let is_new = !rare.trackers.iter().any(|other| Arc::ptr_eq(other, &tracker));
            if is_new {
                rare.trackers.push(tracker);
            }
            is_new
        })
    }

    /// Only under a claim, and while the caller keeps the tracker alive.
    pub(crate) fn remove_sponsor(&self, id: state::SchedulerId) -> bool {
        self.rare(|rare| {
            let before = rare.trackers.len();
            rare.trackers.retain(|tracker| tracker.id() != id);
            rare.trackers.len() < before
        })
    }

    /// Outermost first.
    pub(crate) fn trackers(&self) -> Vec<Arc<dyn Tracker>> {
        self.peek(|rare| Some(rare.trackers.clone())).unwrap_or_default()
    }

    /// Records which executor to origin, given the one that has the task now.
    pub(crate) fn set_executor(&self, runner: Option<Arc<ExecutorInfo>>) {
        let executor = match (self.trackers().first().map(|tracker| tracker.info()), runner) {
            // A wrapper gives the name, and the pool inside it may give the handler.
            (Some(outer), Some(inner)) if outer.on_error.is_none() => {
                Some(ExecutorInfo::new(&*outer.name, inner.on_error.clone()))
            }
            // Whoever had it last stays to origin.
            (None, None) => return,
            (outer, inner) => outer.or(inner),
        };
        let earlier = self.rare(|rare| std::mem::replace(&mut rare.executor, executor));
        drop(earlier);
    }

    /// Resolves the task with no value, or gives the cause back if it is too late.
    pub(crate) fn resolve(&self, cause: Cause, flags: u64) -> Result<Snapshot, Cause> {
        // Under the lock, so that whoever sees `RESOLVED` finds the cause.
        self.rare(|rare| match self.state.resolve(flags) {
            Some(before) => {
                rare.cause = Some(cause);
                Ok(before)
            }
            None => Err(cause),
        })
    }

    pub(crate) fn take_cause(&self) -> Option<Cause> {
        self.peek(|rare| rare.cause.take())
    }

    pub(crate) fn failure(&self, cause: Cause) -> Box<Failure> {
        let (notes, executor) = self.rare(|rare| (rare.notes.clone(), rare.executor.clone()));
        let Metadata { args, on_error, .. } = notes;
        Box::new(Failure {
            origin: Origin { function: self.function, executor, args, on_error },
            cause,
        })
    }
}
