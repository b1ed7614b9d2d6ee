//! Threads for user code that the current thread must not run: the timer's, a canceller's, or one
//! inside `wake`. A pool cannot do this job, because pools need it.
//!
//! Each job belongs to a group, and only a group's threads are bounded. So slow jobs delay no job of
//! another group, and a flood of them cannot use up the system's threads.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use super::sync::{self, lock};
use super::unwind::contain;
use super::{priority, timer};

const THREADS_PER_GROUP: usize = 64;
const KEEP_ALIVE: Duration = Duration::from_secs(10);

pub(crate) type Job = Box<dyn FnOnce() + Send>;

/// What a job does, and the address of what it does that for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Group(&'static str, usize);

impl Group {
    pub(crate) fn of<T: ?Sized>(purpose: &'static str, owner: &T) -> Self {
        Self(purpose, std::ptr::from_ref(owner).addr())
    }
}

struct Spare {
    /// Jobs that have been promised a thread.
    ready: VecDeque<(Group, Job)>,
    /// How many jobs of each group are ready or running, and those that wait behind them.
    groups: BTreeMap<Group, (usize, VecDeque<Job>)>,
    idle: usize,
}

static SPARE: Mutex<Spare> =
    Mutex::new(Spare { ready: VecDeque::new(), groups: BTreeMap::new(), idle: 0 });
static ARRIVED: Condvar = Condvar::new();

pub(crate) fn run(group: Group, job: impl FnOnce() + Send + 'static) {
    if cfg!(async_exec_loom) {
        return drop(sync::spawn(thread(), job));
    }
    let mut spare = lock(&SPARE);
    let (running, waiting) = spare.groups.entry(group).or_default();
    if *running == THREADS_PER_GROUP {
        return waiting.push_back(Box::new(job));
    }
    *running += 1;
    spare.ready.push_back((group, Box::new(job)));
    let has_thread = spare.ready.len() <= spare.idle;
    drop(spare);
    if has_thread {
        ARRIVED.notify_one();
    } else if priority::is_lowered() {
        timer::run_after(Duration::ZERO, add_thread);
    } else {
        add_thread();
    }
}

fn thread() -> std::thread::Builder {
    std::thread::Builder::new().name("async-exec-spare".into())
}

fn add_thread() {
    if thread().spawn(|| serve(KEEP_ALIVE)).is_err() {
        // The wrong thread is better than a handle that never resolves.
        serve(Duration::ZERO);
    }
}

/// How many jobs with this purpose have yet to end.
pub(crate) fn unfinished(purpose: &str) -> usize {
    let spare = lock(&SPARE);
    let groups = spare.groups.iter().filter(|(group, _)| group.0 == purpose);
    groups.map(|(_, (running, waiting))| running + waiting.len()).sum()
}

fn serve(keep_alive: Duration) {
    let mut spare = lock(&SPARE);
    loop {
        spare.idle += 1;
        (spare, _) = ARRIVED
            .wait_timeout_while(spare, keep_alive, |spare| spare.ready.is_empty())
            .unwrap_or_else(PoisonError::into_inner);
        spare.idle -= 1;
        let Some((group, job)) = spare.ready.pop_front() else { return };
        let mut next = Some(job);
        while let Some(job) = next {
            drop(spare);
            contain("a callback", job);
            spare = lock(&SPARE);
            next = spare.next_of(group);
        }
    }
}

impl Spare {
    /// Follows the end of one of the group's jobs.
    fn next_of(&mut self, group: Group) -> Option<Job> {
        let (running, waiting) = self.groups.get_mut(&group)?;
        let next = waiting.pop_front();
        *running -= usize::from(next.is_none());
        if *running == 0 {
            self.groups.remove(&group);
        }
        next
    }
}
