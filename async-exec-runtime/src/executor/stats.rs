//! An executor's figures.

use std::ops::{Index, IndexMut};

use crate::failure::Outcome;

/// Whether a pool is running, or how far its shutdown has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PoolState {
    /// It accepts tasks.
    Running,
    /// It accepts no more, and finishes what it has.
    ShuttingDown,
    /// It has cancelled what it had, and waits for running bodies to return.
    Stopping,
    /// Its tasks and threads have all ended.
    Terminated,
}

/// An executor's figures at one moment.
///
/// Whenever no task is changing its state, `submitted` is the sum of `completed`, `failed`,
/// `cancelled`, `rejected`, `queued`, `active`, `suspended` and `waiting`. An executor that is not
/// a [`ThreadPool`](crate::ThreadPool) gives all of those counts, and 0 for its threads.
///
/// ```
/// use async_exec::prelude::*;
///
/// let pool = ThreadPool::fixed(2).build()?;
/// pool.submit(|| ()).join()?;
/// let stats = pool.stats();
/// assert_eq!((stats.submitted, stats.completed, stats.threads), (1, 1, 1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PoolStats {
    /// The executor's name.
    pub name: String,
    /// Whether it is running, or how far its shutdown has come.
    pub state: PoolState,
    /// Whether it is paused.
    pub paused: bool,
    /// The setting in force.
    pub core_threads: usize,
    /// The setting in force. `usize::MAX` is no limit.
    pub max_threads: usize,
    /// The setting in force. `None` is no limit.
    pub queue_capacity: Option<usize>,
    /// The setting in force.
    pub low_priority: bool,
    /// How many threads `auto_size` allows just now. `None` if it is off.
    pub target_threads: Option<usize>,
    /// Its workers, busy or idle.
    pub threads: usize,
    /// The most workers that it has had at once.
    pub largest_threads: usize,
    /// Tasks that are running or handed to a thread, and those that a policy runs elsewhere.
    pub active: usize,
    /// Tasks that wait for a thread.
    pub queued: usize,
    /// Async bodies that wait to be woken.
    pub suspended: usize,
    /// Tasks that wait for a key, a limit, a delay or a retry, or that a policy holds.
    pub waiting: usize,
    /// Places that [permits](crate::Permit) hold. They are not tasks, so no sum includes them.
    pub reserved: usize,
    /// Tasks that were submitted, whether or not they were accepted.
    pub submitted: u64,
    /// Tasks whose body returned without a failure.
    pub completed: u64,
    /// Tasks whose body panicked, or whose annotated function returned an `Err`.
    pub failed: u64,
    /// Tasks that were cancelled or timed out.
    pub cancelled: u64,
    /// Tasks that were refused, discarded, or handed back by `shutdown_now`.
    pub rejected: u64,
    /// Those of the `rejected` that were queued for the whole `max_queue_wait`.
    pub expired: u64,
    /// How often the rejection policy was applied.
    pub overflowed: u64,
}

impl PoolStats {
    /// With these outcomes, and nothing else yet.
    pub(crate) fn new(name: String, state: PoolState, ended: &OutcomeCounts) -> Self {
        Self {
            name,
            state,
            paused: false,
            core_threads: 0,
            max_threads: 0,
            queue_capacity: None,
            low_priority: false,
            target_threads: None,
            threads: 0,
            largest_threads: 0,
            active: 0,
            queued: 0,
            suspended: 0,
            waiting: 0,
            reserved: 0,
            submitted: 0,
            completed: ended[Outcome::Completed],
            failed: ended[Outcome::Failed],
            cancelled: ended[Outcome::Cancelled],
            rejected: ended[Outcome::Rejected],
            expired: 0,
            overflowed: 0,
        }
    }
}

/// One counter for each outcome.
#[derive(Clone, Default)]
pub(crate) struct OutcomeCounts<T = u64>([T; Outcome::ALL.len()]);

impl<T> Index<Outcome> for OutcomeCounts<T> {
    type Output = T;

    #[inline]
    fn index(&self, outcome: Outcome) -> &T {
        &self.0[outcome as usize]
    }
}

impl<T> IndexMut<Outcome> for OutcomeCounts<T> {
    fn index_mut(&mut self, outcome: Outcome) -> &mut T {
        &mut self.0[outcome as usize]
    }
}
