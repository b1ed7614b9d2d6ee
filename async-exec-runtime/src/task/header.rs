//! The part of a cell that any thread may use: its state, who waits for it, and what its reports say.

use std::any::Any;
use std::sync::Arc;
use std::task::Waker;

use once_cell::race::OnceBox;

use super::state::{CANCEL, EXPIRED, HANDLE, RESOLVED, Snapshot, State, WATCHED};
use super::waker_slot::{HandleRight, WakerSlot};
use crate::base::sync::Mutex;
use crate::base::unwind::contain;
use crate::failure::{Cause, ExecutorInfo, Failure, Function, Origin, StoredCall, UncaughtError};

pub(crate) struct Header {
    pub(crate) state: State,
    pub(crate) function: &'static Function,
    waker: WakerSlot,
    /// Never made for a task that succeeds, and is awaited or left alone.
    rare: OnceBox<Mutex<Rare>>,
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
    stored: Option<Arc<dyn StoredCall>>,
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
        Self { state, function, waker: WakerSlot::new(), rare: OnceBox::new() }
    }

    fn rare<R>(&self, f: impl FnOnce(&mut Rare) -> R) -> R {
        f(&mut self.rare.get_or_init(Box::default).lock())
    }

    fn peek<R>(&self, f: impl FnOnce(&mut Rare) -> Option<R>) -> Option<R> {
        f(&mut self.rare.get()?.lock())
    }

    #[inline]
    pub(super) fn has_rare_parts(&self) -> bool {
        self.rare.get().is_some()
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

    /// Leaves the handle's waker, or takes it away. Returns false if the task is resolved.
    #[inline]
    pub(crate) fn set_waker(&self, right: &mut HandleRight, waker: Option<&Waker>) -> bool {
        self.waker.set(right, &self.state, waker)
    }

    /// For a thread of ours. It is woken once.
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

    /// Takes `step`. If that is what resolves the task, gives whom to tell.
    #[inline]
    #[allow(unsafe_code)]
    fn resolve_by(&self, step: impl FnOnce(&State) -> Option<Snapshot>) -> Option<Resolution> {
        let before = step(&self.state).filter(|before| !before.has(RESOLVED))?;
        // SAFETY: both steps that this is given set `RESOLVED`.
        Some(Resolution { before, waker: unsafe { self.waker.take(before) } })
    }

    /// Only for the claim. `None` if a timeout has resolved the task before.
    #[inline]
    pub(super) fn finish(&self, flags: u64) -> Option<Resolution> {
        self.resolve_by(|state| Some(state.finish(flags)))
    }

    /// As `finish`, with no value. Gives the cause back if it is too late.
    pub(super) fn finish_with(&self, cause: Cause) -> Result<Resolution, Cause> {
        self.with_cause(cause, || self.finish(0))
    }

    /// Resolves a task that has not finished.
    pub(super) fn expire(&self, cause: Cause) -> Option<Resolution> {
        self.with_cause(cause, || {
            self.resolve_by(|state| state.set_if_unresolved(RESOLVED | EXPIRED | CANCEL))
        })
        .ok()
    }

    fn with_cause(
        &self,
        cause: Cause,
        resolve: impl FnOnce() -> Option<Resolution>,
    ) -> Result<Resolution, Cause> {
        // Under the lock, so that whoever sees `RESOLVED` finds the cause.
        self.rare(|rare| match resolve() {
            Some(resolution) => {
                rare.cause = Some(cause);
                Ok(resolution)
            }
            None => Err(cause),
        })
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

    /// Names the durable call that the task is running, for its reports.
    pub(crate) fn set_stored(&self, call: Arc<dyn StoredCall>) {
        drop(self.rare(|rare| rare.stored.replace(call)));
    }

    pub(crate) fn stored(&self) -> Option<Arc<dyn StoredCall>> {
        self.peek(|rare| rare.stored.clone())
    }

    pub(crate) fn take_cause(&self) -> Option<Cause> {
        self.peek(|rare| rare.cause.take())
    }

    pub(crate) fn failure(&self, cause: Cause) -> Box<Failure> {
        let (Metadata { args, on_error }, executor) =
            self.rare(|rare| (rare.metadata.clone(), rare.executor.clone()));
        let origin =
            Origin { function: self.function, executor, args, on_error, stored: self.stored() };
        Box::new(Failure { origin, cause })
    }
}

/// What the step that resolved a task has found.
#[must_use]
pub(super) struct Resolution {
    before: Snapshot,
    waker: Option<Waker>,
}

impl Resolution {
    /// Wakes all who wait. Returns whether the handle is gone, so that the result must be delivered.
    #[inline]
    pub(super) fn announce(self, header: &Header) -> bool {
        if self.before.has(WATCHED) {
            header.wake_observers();
        }
        if let Some(waker) = self.waker {
            contain("a waker", || waker.wake());
        }
        !self.before.has(HANDLE)
    }
}
