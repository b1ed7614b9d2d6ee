//! `reserve`: waiting for a place in a pool, and holding it for a call that is yet to be made.

use std::cell::RefCell;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::shared::Shared;
use super::waiters::{Occupies, Reserver};
use crate::base::error::{Error, error};
use crate::base::sync::scoped_thread_local;
use crate::task::current;
use crate::task::state::{ASYNC, ExecutorId};

scoped_thread_local!(
    /// The permits whose `call` is on this thread's stack. A call that uses one empties it.
    static IN_USE: RefCell<Vec<Permit>>
);

/// A place in a pool, from [`ThreadPool::reserve`](crate::ThreadPool::reserve). Dropping the permit
/// gives the place back.
#[must_use = "a permit that is dropped gives its place back"]
pub struct Permit(Option<Arc<Shared>>);

impl Permit {
    /// For an executor that has no bound.
    pub(crate) const UNBOUNDED: Self = Self(None);

    /// Calls `f`. The first call that `f` makes to the pool, on this thread, takes the place, and is
    /// not rejected for lack of room. If `f` makes none, the place is given back.
    ///
    /// The call can still be rejected for another reason, such as a shutdown.
    pub fn call<R>(self, f: impl FnOnce() -> R) -> R {
        struct Leave<'a>(&'a RefCell<Vec<Permit>>);

        impl Drop for Leave<'_> {
            fn drop(&mut self) {
                // Its drop may run a waker, which must not find the list borrowed.
                let permit = self.0.borrow_mut().pop();
                drop(permit);
            }
        }

        let enter = |in_use: &RefCell<Vec<Self>>| {
            in_use.borrow_mut().push(self);
            let _leave = Leave(in_use);
            f()
        };
        if IN_USE.is_set() {
            return IN_USE.with(enter);
        }
        let in_use = RefCell::default();
        IN_USE.set(&in_use, || enter(&in_use))
    }
}

/// Uses up this thread's innermost permit for the pool, if it has one. The caller must count that.
pub(super) fn take(pool: ExecutorId) -> bool {
    let take = |permit: &mut Permit| permit.0.take_if(|shared| shared.id == pool).is_some();
    IN_USE.is_set() && IN_USE.with(|in_use| in_use.borrow_mut().iter_mut().rev().any(take))
}

impl Drop for Permit {
    fn drop(&mut self) {
        if let Some(pool) = self.0.take() {
            pool.update(|state, _| state.counts.unreserve());
        }
    }
}

impl UnwindSafe for Permit {}
impl RefUnwindSafe for Permit {}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permit").finish_non_exhaustive()
    }
}

/// The wait for a permit.
pub(super) struct Reserve<'a> {
    pool: &'a Arc<Shared>,
    /// Its number among the waiters. Once the pool has removed that number, it has a place.
    number: Option<u64>,
}

impl<'a> Reserve<'a> {
    pub(super) fn new(pool: &'a Arc<Shared>) -> Self {
        Self { pool, number: None }
    }

    /// What of the pool the polling task keeps for as long as it waits.
    fn occupies(&self) -> Occupies {
        let is_async = current::with_task(|task| task.header().state.load().has(ASYNC));
        if is_async != Some(true) && current::is_worker_of(self.pool.id) {
            Occupies::Thread
        } else if is_async == Some(true)
            && current::with_scheduler(|scheduler| scheduler.id()) == Some(self.pool.id)
        {
            Occupies::Place
        } else {
            Occupies::Nothing
        }
    }
}

impl Future for Reserve<'_> {
    type Output = Result<Permit, Error>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        // A waker is user code, so it is cloned and dropped outside the lock.
        let mut reserver = Some(Reserver { waker: cx.waker().clone(), occupies: self.occupies() });
        let (pool, number) = (self.pool, &mut self.number);
        let polled = pool.update(|state, _| {
            if !state.lifecycle.is_running() {
                return Poll::Ready(Err(state.why_closed()));
            }
            let new = reserver.take().expect("it was set above");
            if let Some(waiting) = *number {
                let (is_waiting, unused) = state.waiters.replace_reserver(waiting, new);
                reserver = Some(unused);
                return if is_waiting { Poll::Pending } else { Poll::Ready(Ok(())) };
            }
            state.queue.revoke_credit();
            let load = state.load();
            state.check_recovery(load);
            if state.waiters.is_empty() && state.capacity_under(load).can_schedule() {
                reserver = Some(new);
                state.counts.reserve();
                return Poll::Ready(Ok(()));
            }
            *number = Some(state.waiters.push_reserver(new));
            Poll::Pending
        });
        polled.map_err(error).map_ok(|()| {
            *number = None;
            Permit(Some(Arc::clone(pool)))
        })
    }
}

impl Drop for Reserve<'_> {
    fn drop(&mut self) {
        let Some(number) = self.number else { return };
        drop(self.pool.update(|state, _| {
            let reserver = state.waiters.remove_reserver(number);
            if reserver.is_none() {
                state.counts.unreserve();
            }
            reserver
        }));
    }
}
