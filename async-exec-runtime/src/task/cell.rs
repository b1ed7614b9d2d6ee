//! The one allocation that holds a task's body and then its value.
//!
//! Invariants, beside those of `raw.rs`:
//!
//! - Until the task finishes, `stage` belongs to its claim. After that it belongs to whoever clears
//!   `VALUE`, or stays with the finisher if `VALUE` was not set (rule 3 of `state.rs`).
//! - The future never moves: it is polled and dropped where it lies, inside the `Arc`.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, Wake, Waker};

use super::header::Header;
use super::raw::{Claim, Exclusive, Gate, RawTask, TaskRef};
use super::state::{HANDLE, HELD, Snapshot, State, VALUE};
use super::value::{Boxed, Kept, is_large};
use super::waker_slot::HandleRight;
use super::{complete, recycle, wake};
use crate::base::sync::UnsafeCell;
use crate::base::timer::Expire;
use crate::context::Context;
use crate::failure::{Cause, Classify, Function};

/// A [`Gate`], or `()` for a call with no option.
pub(crate) trait MaybeGate: Send + Sync + 'static {
    fn get(&self) -> Option<&dyn Gate>;
}

impl MaybeGate for () {
    #[inline]
    fn get(&self) -> Option<&dyn Gate> {
        None
    }
}

impl<G: Gate + 'static> MaybeGate for G {
    #[inline]
    fn get(&self) -> Option<&dyn Gate> {
        Some(self)
    }
}

/// In this order, so that what every task touches is on the first cache lines.
#[repr(C)]
struct Cell<F: Future, C, G, K> {
    header: Header,
    context: UnsafeCell<Context>,
    stage: UnsafeCell<Stage<F, K>>,
    gate: G,
    classifier: PhantomData<C>,
}

enum Stage<F, K> {
    Pending(F),
    Ready(K),
    Empty,
}

// SAFETY: one thread at a time touches the stage, and the context is `Sync`.
unsafe impl<F: Future<Output: Send> + Send, C: Sync, G: Sync, K: Send> Sync for Cell<F, C, G, K> where
    Context: Sync
{
}

/// A cell whose value is a `T`.
pub(crate) trait TypedTask<T>: RawTask {
    fn take_value(&self) -> Option<T>;
    /// Wraps `f` so that it needs no `T` in its type. It gets the cell when called.
    fn bind(self: Arc<Self>, f: Callback<T>) -> Box<dyn FnOnce() + Send>;
}

impl<T> dyn TypedTask<T> + '_ {
    #[inline]
    pub(crate) fn header(&self) -> &Header {
        (self as &dyn RawTask).header()
    }
}

pub(crate) type Callback<T> = Box<dyn FnOnce(&dyn TypedTask<T>) + Send>;

/// A new cell that no one else knows yet.
pub(crate) struct NewCell<T>(Arc<dyn TypedTask<T>>, Snapshot);

impl<T> NewCell<T> {
    #[inline]
    pub(crate) fn new<F, C>(
        function: &'static Function,
        flags: u64,
        gate: impl MaybeGate,
        future: F,
    ) -> Self
    where
        F: Future<Output = T> + Send + 'static,
        T: Send + 'static,
        C: Classify<T>,
    {
        if const { is_large::<T>() } {
            Self::keeping::<F, C, Boxed<T>>(function, flags, gate, future)
        } else {
            Self::keeping::<F, C, Option<T>>(function, flags, gate, future)
        }
    }

    #[inline]
    fn keeping<F, C, K>(
        function: &'static Function,
        flags: u64,
        gate: impl MaybeGate,
        future: F,
    ) -> Self
    where
        F: Future<Output = T> + Send + 'static,
        T: Send,
        C: Classify<T>,
        K: Kept<T>,
    {
        if flags & HANDLE == 0 {
            recycle::free_one();
        }
        let state = Snapshot::initial(if gate.get().is_some() { flags | HELD } else { flags });
        let cell = Arc::new(Cell {
            header: Header::new(function, State::new(state)),
            context: UnsafeCell::new(Context::default()),
            stage: UnsafeCell::new(Stage::<F, K>::Pending(future)),
            gate,
            classifier: PhantomData::<C>,
        });
        Self(cell, state)
    }

    #[inline]
    pub(crate) fn detached(self) -> Claim {
        // SAFETY: this uses the new cell up.
        unsafe { Claim::of_new(self.0, self.1) }
    }

    #[inline]
    pub(crate) fn shared(self) -> ((Arc<dyn TypedTask<T>>, HandleRight), Claim) {
        ((Arc::clone(&self.0), HandleRight(())), self.detached())
    }
}

// SAFETY: it is `repr(C)`, and the header is its first field.
unsafe impl<F, C, G, K> RawTask for Cell<F, C, G, K>
where
    F: Future<Output: Send> + Send + 'static,
    C: Classify<F::Output>,
    G: MaybeGate,
    K: Kept<F::Output>,
{
    fn gate(&self) -> Option<&dyn Gate> {
        self.gate.get()
    }

    fn waker(self: Arc<Self>) -> Waker {
        self.into()
    }

    fn value_needs_drop(&self) -> bool {
        needs_drop::<F::Output>() && C::HAS_USER_VALUE
    }

    fn take_cause(&self) -> Option<Cause> {
        self.take_value().and_then(C::into_cause)
    }

    fn context(&self, _: Exclusive) -> &UnsafeCell<Context> {
        &self.context
    }

    fn poll(&self, _: Exclusive, this: &TaskRef) -> Poll<bool> {
        // SAFETY: `this` is an `Arc` of this very cell. The waker borrows its count, and is not dropped.
        let waker = ManuallyDrop::new(Waker::from(unsafe {
            Arc::from_raw(Arc::as_ptr(this).cast::<Self>())
        }));
        self.stage.with_mut(|stage| {
            // SAFETY: the caller has the exclusive right.
            let stage = unsafe { &mut *stage };
            let Stage::Pending(future) = stage else { unreachable!("polled after its end") };
            // SAFETY: the future never moves.
            let future = unsafe { Pin::new_unchecked(future) };
            future.poll(&mut task::Context::from_waker(&waker)).map(|value| {
                let failed = C::is_failure(&value);
                *stage = Stage::Ready(K::new(value));
                failed
            })
        })
    }

    fn clear(&self, _: Exclusive) {
        // SAFETY: the caller has the exclusive right. Assignment drops in place, and completes
        // even if the destructor panics.
        self.stage.with_mut(|stage| unsafe { *stage = Stage::Empty });
    }
}

impl<F, C, G, K> TypedTask<F::Output> for Cell<F, C, G, K>
where
    F: Future<Output: Send> + Send + 'static,
    C: Classify<F::Output>,
    G: MaybeGate,
    K: Kept<F::Output>,
{
    fn take_value(&self) -> Option<F::Output> {
        if !self.header.state.clear(VALUE).has(VALUE) {
            return None;
        }
        self.stage.with_mut(|stage| {
            // SAFETY: this thread cleared `VALUE`.
            let stage = unsafe { &mut *stage };
            let Stage::Ready(value) = stage else { unreachable!("`VALUE` is set with a value") };
            value.take()
        })
    }

    fn bind(self: Arc<Self>, f: Callback<F::Output>) -> Box<dyn FnOnce() + Send> {
        Box::new(move || f(&*self))
    }
}

impl<F, C, G, K> Wake for Cell<F, C, G, K>
where
    F: Future<Output: Send> + Send + 'static,
    C: Classify<F::Output>,
    G: MaybeGate,
    K: Kept<F::Output>,
{
    fn wake(self: Arc<Self>) {
        let before = self.header.state.wake();
        if before.wants_wake() {
            wake::schedule(self, before);
        }
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let before = self.header.state.wake();
        if before.wants_wake() {
            wake::schedule(self.clone(), before);
        }
    }
}

impl<F, C, G, K> Expire for Cell<F, C, G, K>
where
    F: Future<Output: Send> + Send + 'static,
    C: Classify<F::Output>,
    G: MaybeGate,
    K: Kept<F::Output>,
{
    fn expire(self: Arc<Self>) {
        complete::time_out_by_gate(self);
    }
}
