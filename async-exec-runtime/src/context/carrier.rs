//! Users' own context, carried from a caller into a body.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, OnceLock};
use std::thread::LocalKey;

/// Carries context, such as a request id, from the caller into the body. It is like Spring's
/// `TaskDecorator`.
///
/// A reference to a thread-local `Cell` or `RefCell` is already a carrier. Implement this trait for
/// any other context. Pass a carrier to [`carry`],
/// [`PoolBuilder::carry`](crate::PoolBuilder::carry) or
/// [`ExecutorRef::carry`](crate::ExecutorRef::carry).
///
/// ```
/// use async_exec::{Carrier, prelude::*};
/// use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
///
/// static RUNS: AtomicU32 = AtomicU32::new(0);
/// struct CountRuns;
///
/// impl Carrier for CountRuns {
///     type Value = ();
///     fn capture(&self) {}
///     fn enter(&self, _: &mut (), run: impl FnOnce()) {
///         RUNS.fetch_add(1, SeqCst);
///         run();
///     }
/// }
///
/// let pool = ThreadPool::single().carry(CountRuns).build()?;
/// pool.submit(|| ()).join()?;
/// assert_eq!(RUNS.load(SeqCst), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Carrier: Send + Sync + 'static {
    /// What travels with one task.
    type Value: Send + 'static;

    /// Called on the caller's thread, at the call. A call with the option `timeout` captures a
    /// second value for its error handler, which may run while the body has the first.
    fn capture(&self) -> Self::Value;

    /// Called around the run of a blocking body, and around every poll of an async one. It must
    /// call `run`, and then restore what it changed. `run` returns even if the body panics.
    fn enter(&self, value: &mut Self::Value, run: impl FnOnce());
}

impl<T: Clone + Send + 'static> Carrier for &'static LocalKey<RefCell<T>> {
    /// `None` if the caller's thread was ending, and its value gone.
    type Value = Option<T>;

    fn capture(&self) -> Option<T> {
        self.try_with(|local| local.borrow().clone()).ok()
    }

    fn enter(&self, value: &mut Option<T>, run: impl FnOnce()) {
        swap_around(value, run, |value| {
            let _ = self.try_with(|local| std::mem::swap(&mut *local.borrow_mut(), value));
        });
    }
}

impl<T: Copy + Send + 'static> Carrier for &'static LocalKey<Cell<T>> {
    /// `None` if the caller's thread was ending, and its value gone.
    type Value = Option<T>;

    fn capture(&self) -> Option<T> {
        self.try_with(Cell::get).ok()
    }

    fn enter(&self, value: &mut Option<T>, run: impl FnOnce()) {
        swap_around(value, run, |value| {
            let _ = self.try_with(|local| *value = local.replace(*value));
        });
    }
}

/// Swapping back keeps what the body wrote for its next poll, and from the next task.
fn swap_around<T>(value: &mut Option<T>, run: impl FnOnce(), swap: impl Fn(&mut T)) {
    let Some(value) = value else { return run() };
    swap(value);
    run();
    swap(value);
}

/// Carries context into every later task, on any executor.
///
/// Carriers nest. Global carriers are entered before an executor's, and earlier ones before later
/// ones.
///
/// ```
/// use async_exec::prelude::*;
/// use std::cell::Cell;
///
/// thread_local!(static REQUEST: Cell<u64> = const { Cell::new(0) });
///
/// #[async_exec]
/// fn current_request() -> JoinHandle<u64> {
///     REQUEST.get()
/// }
///
/// async_exec::carry(&REQUEST);
/// REQUEST.set(7);
/// assert_eq!(current_request().join().unwrap(), 7);
/// ```
pub fn carry(carrier: impl Carrier) {
    GLOBAL.push(Arc::new(carrier));
}

pub(crate) static GLOBAL: Carriers = Carriers::new();

pub(crate) trait AnyCarrier: Send + Sync {
    fn capture(self: Arc<Self>) -> Box<dyn Carried>;
}

pub(crate) trait Carried: Send {
    fn enter(&mut self, run: &mut dyn FnMut());
}

impl<C: Carrier> AnyCarrier for C {
    fn capture(self: Arc<Self>) -> Box<dyn Carried> {
        Box::new((Carrier::capture(&*self), self))
    }
}

impl<C: Carrier> Carried for (C::Value, Arc<C>) {
    fn enter(&mut self, run: &mut dyn FnMut()) {
        self.1.enter(&mut self.0, run);
    }
}

/// A list that only grows, so that a call reads it without a lock.
#[derive(Default)]
pub(crate) struct Carriers(OnceLock<Box<(Arc<dyn AnyCarrier>, Carriers)>>);

impl Carriers {
    pub(crate) const fn new() -> Self {
        Self(OnceLock::new())
    }

    pub(crate) fn push(&self, carrier: Arc<dyn AnyCarrier>) {
        let (mut list, mut link) = (self, Box::new((carrier, Self::new())));
        while let Err(refused) = list.0.set(link) {
            (list, link) = (&list.0.wait().1, refused);
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.get().is_none()
    }

    pub(crate) fn capture(&self) -> impl Iterator<Item = Box<dyn Carried>> {
        std::iter::successors(self.0.get(), |link| link.1.0.get())
            .map(|link| Arc::clone(&link.0).capture())
    }
}
