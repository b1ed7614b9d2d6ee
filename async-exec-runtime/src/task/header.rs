//! The part of a cell that any thread may use: its state, who waits for it, and what its reports say.

use std::any::Any;
use std::sync::Arc;
use std::task::Waker;

use super::state::{CANCEL, EXPIRED, RESOLVED, Snapshot, State, WATCHED};
use crate::base::sync::Mutex;
use crate::base::unwind::contain;
use crate::failure::{Cause, ExecutorInfo, Failure, Function, Origin, UncaughtError};

pub(crate) struct Header {
    pub(crate) state: State,
    pub(crate) function: &'static Function,
    /// Never locked for a task that succeeds before anyone sleeps on it.
    locked: Mutex<Locked>,
}

#[derive(Default)]
struct Locked {
    /// That of whoever holds the handle by value or by `&mut`.
    waker: Option<Waker>,
    rare: Option<Box<Rare>>,
}

#[derive(Default)]
struct Rare {
    /// Those of threads that share the handle, or that would run the task. They are all ours.
    observers: Vec<Waker>,
    callback: Option<Box<dyn FnOnce() + Send>>,
    /// What other modules keep with the task, one value of each type.
    extensions: Vec<Box<dyn Any + Send>>,
    metadata: Metadata,
    executor: Option<Arc<ExecutorInfo>>,
    cause: Option<Cause>,
}

/// What a call's options say about the report of its failure.
#[derive(Default, Clone)]
pub(crate) struct Metadata {
    pub(crate) args: Option<String>,
    pub(crate) on_error: Option<fn(&UncaughtError)>,
}

impl Header {
    #[inline]
    pub(super) fn new(function: &'static Function, state: State) -> Self {
        Self { state, function, locked: Mutex::new(Locked::default()) }
    }

    fn rare<R>(&self, f: impl FnOnce(&mut Rare) -> R) -> R {
        f(self.locked.lock().rare.get_or_insert_default())
    }

    fn peek<R>(&self, f: impl FnOnce(&mut Rare) -> Option<R>) -> Option<R> {
        self.locked.lock().rare.as_deref_mut().and_then(f)
    }

    /// Calls `f` under the lock, with the task's `T`, which starts as the default.
    pub(crate) fn extension<T: Default + Send + 'static, R>(
        &self,
        f: impl FnOnce(&mut T) -> R,
    ) -> R {
        self.rare(|Rare { extensions, .. }| {
            if !extensions.iter().any(|each| each.is::<T>()) {
                extensions.push(Box::<T>::default());
            }
            f(extensions.iter_mut().find_map(|each| each.downcast_mut()).expect("it is there"))
        })
    }

    /// Sets the parts that `metadata` has.
    #[inline]
    pub(crate) fn set_metadata(&self, metadata: Metadata) {
        let Metadata { args, on_error } = metadata;
        if args.is_some() || on_error.is_some() {
            self.rare(|Rare { metadata: own, .. }| {
                *own = Metadata {
                    args: args.or(own.args.take()),
                    on_error: on_error.or(own.on_error),
                };
            });
        }
    }

    /// Leaves the owner's waker. The caller must then look at the state that this returns.
    #[inline]
    pub(crate) fn watch(&self, waker: &Waker) -> Snapshot {
        let waker = waker.clone();
        let earlier = self.locked.lock().waker.replace(waker);
        drop(earlier);
        self.state.set(WATCHED)
    }

    /// As `watch`, for one of several threads. It is woken once.
    pub(crate) fn add_observer(&self, waker: &Waker, flags: u64) -> Snapshot {
        self.rare(|Rare { observers, .. }| {
            if observers.iter().all(|other| other.data() != waker.data()) {
                observers.push(waker.clone());
            }
        });
        self.state.set(WATCHED | flags)
    }

    pub(crate) fn remove_observer(&self, waker: &Waker) {
        self.rare(|rare| rare.observers.retain(|other| other.data() != waker.data()));
    }

    pub(crate) fn wake_observers(&self) {
        let observers = self.peek(|rare| Some(std::mem::take(&mut rare.observers)));
        observers.into_iter().flatten().for_each(Waker::wake);
    }

    #[inline]
    pub(super) fn wake_all(&self) {
        let mut locked = self.locked.lock();
        let (waker, is_rare) = (locked.waker.take(), locked.rare.is_some());
        drop(locked);
        if is_rare {
            self.wake_observers();
        }
        if let Some(waker) = waker {
            contain("a waker", || waker.wake());
        }
    }

    pub(crate) fn set_callback(&self, callback: Box<dyn FnOnce() + Send>) {
        self.rare(|rare| rare.callback = Some(callback));
        self.state.set(WATCHED);
    }

    pub(super) fn take_callback(&self) -> Option<Box<dyn FnOnce() + Send>> {
        self.peek(|rare| rare.callback.take())
    }

    /// Names the executor for the task's error.
    pub(crate) fn set_executor(&self, executor: Arc<ExecutorInfo>) {
        drop(self.rare(|rare| rare.executor.replace(executor)));
    }

    /// Resolves the task by `step`, with no value. Gives the cause back if it was resolved before.
    pub(super) fn resolve(
        &self,
        cause: Cause,
        step: impl FnOnce(&State) -> Option<Snapshot>,
    ) -> Result<Snapshot, Cause> {
        // Under the lock, so that whoever sees `RESOLVED` finds the cause.
        self.rare(|rare| match step(&self.state).filter(|before| !before.has(RESOLVED)) {
            Some(before) => {
                rare.cause = Some(cause);
                Ok(before)
            }
            None => Err(cause),
        })
    }

    /// Resolves a task that has not finished.
    pub(super) fn expire(&self, cause: Cause) -> Option<Snapshot> {
        self.resolve(cause, |state| state.set_if_unresolved(RESOLVED | EXPIRED | CANCEL)).ok()
    }

    pub(crate) fn take_cause(&self) -> Option<Cause> {
        self.peek(|rare| rare.cause.take())
    }

    pub(crate) fn failure(&self, cause: Cause) -> Box<Failure> {
        let (Metadata { args, on_error }, executor) =
            self.rare(|rare| (rare.metadata.clone(), rare.executor.clone()));
        let origin = Origin { function: self.function, executor, args, on_error };
        Box::new(Failure { origin, cause })
    }
}
