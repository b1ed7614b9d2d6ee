//! The one allocation that holds a task's body and then its value.
//!
//! Invariants, which rest on the rules in `state.rs`:
//!
//! - A [`Claim`] is made only with a new cell or by `State::claim`, and is used up by the step that
//!   leaves `CLAIMED`. So there is at most one, and it alone touches `context` and `stage` (rule 1).
//! - After `finish`, `stage` belongs to whoever clears `VALUE`, or stays with the finisher if `VALUE`
//!   was not set (rule 3).
//! - The future never moves: it is polled and dropped where it lies, inside the `Arc`.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, Wake, Waker, ready};

use super::header::Header;
use super::state::{FAILED, RESOLVED, Right, SchedulerId, Snapshot, VALUE};
use crate::base::sync::UnsafeCell;
use crate::base::unwind::contain;
use crate::context::Context;
use crate::failure::{Cause, Classify, Function};

pub(crate) type CellRef = Arc<dyn AnyCell>;

/// Tells live cells apart.
pub(crate) type CellKey = usize;

struct Cell<F: Future, J> {
    header: Header,
    context: UnsafeCell<Context>,
    stage: UnsafeCell<Stage<F>>,
    classifier: PhantomData<J>,
}

enum Stage<F: Future> {
    Pending(F),
    Ready(F::Output),
    Empty,
}

// SAFETY: one thread at a time touches the two cells, so their contents need only be `Send`.
unsafe impl<F: Future<Output: Send> + Send, J: Sync> Sync for Cell<F, J> {}

/// Proof of the right to touch the stage. Only this file can make one.
pub(crate) struct Exclusive(());

/// A cell whose types are forgotten.
pub(crate) trait AnyCell: Send + Sync {
    fn header(&self) -> &Header;
    fn waker(self: Arc<Self>) -> Waker;
    /// Takes the value, if it is still there, and gives what to report of it.
    fn take_cause(&self) -> Option<Cause>;

    fn context(&self, _: Exclusive) -> &UnsafeCell<Context>;
    /// When ready, keeps the value and tells whether it is a failure.
    fn poll(&self, _: Exclusive, cx: &mut task::Context<'_>) -> Poll<bool>;
    fn clear(&self, _: Exclusive);
}

/// A cell whose value is a `T`.
pub(crate) trait Yields<T>: AnyCell {
    fn take_value(&self) -> Option<T>;
    /// Wraps `f` so that it needs no `T` in its type. It gets the cell when called.
    fn bind(self: Arc<Self>, f: Receiver<T>) -> Box<dyn FnOnce() + Send>;
}

pub(crate) type Receiver<T> = Box<dyn FnOnce(&dyn Yields<T>) + Send>;

/// Makes a cell with the given state flags, and the claim that its maker holds.
#[inline]
pub(crate) fn new<F, J>(function: &'static Function, flags: u64, future: F) -> Made<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
    J: Classify<F::Output>,
{
    Made(Arc::new(Cell::<F, J> {
        header: Header::new(function, flags),
        context: UnsafeCell::new(Context::default()),
        stage: UnsafeCell::new(Stage::Pending(future)),
        classifier: PhantomData,
    }))
}

/// A new cell that no one else knows yet.
pub(crate) struct Made<T>(Arc<dyn Yields<T>>);

impl<T> Made<T> {
    #[inline]
    pub(crate) fn detached(self) -> Claim {
        Claim(self.0)
    }

    #[inline]
    pub(crate) fn shared(self) -> (Claim, Arc<dyn Yields<T>>) {
        (Claim(self.0.clone()), self.0)
    }
}

impl<F, J> AnyCell for Cell<F, J>
where
    F: Future<Output: Send> + Send + 'static,
    J: Classify<F::Output>,
{
    fn header(&self) -> &Header {
        &self.header
    }

    fn waker(self: Arc<Self>) -> Waker {
        self.into()
    }

    fn take_cause(&self) -> Option<Cause> {
        self.take_value().and_then(J::into_cause)
    }

    fn context(&self, _: Exclusive) -> &UnsafeCell<Context> {
        &self.context
    }

    fn poll(&self, _: Exclusive, cx: &mut task::Context<'_>) -> Poll<bool> {
        self.stage.with_mut(|stage| {
            // SAFETY: the caller has the exclusive right.
            let stage = unsafe { &mut *stage };
            let Stage::Pending(future) = stage else { unreachable!("polled after its end") };
            // SAFETY: the future never moves.
            let value = ready!(unsafe { Pin::new_unchecked(future) }.poll(cx));
            let failed = J::is_failure(&value);
            *stage = Stage::Ready(value);
            Poll::Ready(failed)
        })
    }

    fn clear(&self, _: Exclusive) {
        // SAFETY: the caller has the exclusive right. Assignment drops in place, and completes
        // even if the destructor panics.
        self.stage.with_mut(|stage| unsafe { *stage = Stage::Empty });
    }
}

impl<F, J> Yields<F::Output> for Cell<F, J>
where
    F: Future<Output: Send> + Send + 'static,
    J: Classify<F::Output>,
{
    fn take_value(&self) -> Option<F::Output> {
        if !self.header.state.clear(VALUE).has(VALUE) {
            return None;
        }
        self.stage.with_mut(|stage| {
            // SAFETY: this thread cleared `VALUE`.
            let stage = unsafe { &mut *stage };
            assert!(matches!(stage, Stage::Ready(_)), "a pinned future must not move");
            match std::mem::replace(stage, Stage::Empty) {
                Stage::Ready(value) => Some(value),
                _ => None,
            }
        })
    }

    fn bind(self: Arc<Self>, f: Receiver<F::Output>) -> Box<dyn FnOnce() + Send> {
        Box::new(move || f(&*self))
    }
}

impl<F, J> Wake for Cell<F, J>
where
    F: Future<Output: Send> + Send + 'static,
    J: Classify<F::Output>,
{
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let before = self.header.state.wake();
        if before.is_parked() {
            super::wake::send_on(self.clone(), before);
        }
    }
}

/// The exclusive right to run a task, or to end it.
#[must_use]
pub(crate) struct Claim(CellRef);

/// The future of a claimed cell.
pub(crate) struct Body<'a>(&'a dyn AnyCell);

impl Body<'_> {
    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut task::Context<'_>) -> Poll<bool> {
        self.0.poll(Exclusive(()), cx)
    }

    pub(crate) fn clear(&mut self) {
        contain("a task's destructor", || self.0.clear(Exclusive(())));
    }
}

impl Claim {
    /// Also gives the state as it was before.
    #[inline]
    pub(crate) fn take(cell: CellRef, right: Right) -> Option<(Self, Snapshot)> {
        let before = cell.header().state.claim(right)?;
        Some((Self(cell), before))
    }

    #[inline]
    pub(crate) fn cell(&self) -> &CellRef {
        &self.0
    }

    #[inline]
    pub(crate) fn header(&self) -> &Header {
        self.0.header()
    }

    #[inline]
    pub(crate) fn open<R>(&mut self, f: impl FnOnce(&Header, &mut Context, Body<'_>) -> R) -> R {
        self.0.context(Exclusive(())).with_mut(|context| {
            // SAFETY: this is the only claim, and it is borrowed for as long.
            f(self.0.header(), unsafe { &mut *context }, Body(&*self.0))
        })
    }

    #[inline]
    pub(crate) fn requeue(self, scheduler: SchedulerId) -> (CellRef, Snapshot) {
        let before = self.header().state.requeue(scheduler);
        (self.0, before)
    }

    #[inline]
    pub(crate) fn queue_first(self, scheduler: SchedulerId) -> (CellRef, Snapshot) {
        let before = self.header().state.queue_first(scheduler);
        (self.0, before)
    }

    pub(crate) fn park(self, scheduler: SchedulerId) -> (CellRef, Snapshot) {
        let before = self.header().state.park(scheduler);
        (self.0, before)
    }

    /// Publishes the value. If the task was resolved without it, drops it instead.
    #[inline]
    pub(crate) fn finish(self, failed: bool) -> (CellRef, Snapshot) {
        let before = self.header().state.finish(if failed { VALUE | FAILED } else { VALUE });
        if before.has(RESOLVED) {
            Body(&*self.0).clear();
        }
        (self.0, before)
    }
}

pub(crate) fn key_of(cell: &dyn AnyCell) -> CellKey {
    std::ptr::from_ref(cell).addr()
}
