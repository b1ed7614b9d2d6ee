//! Threads for user code that the current thread must not run: the timer's, or one inside `wake`.
//!
//! A pool cannot do this job, because pools need it.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use super::sync::lock;
use super::unwind::contain;

const MAX_THREADS: usize = 64;
const KEEP_ALIVE: Duration = Duration::from_secs(10);

pub(crate) type Job = Box<dyn FnOnce() + Send>;

struct Spare {
    jobs: VecDeque<Job>,
    threads: usize,
    idle: usize,
}

static SPARE: Mutex<Spare> = Mutex::new(Spare { jobs: VecDeque::new(), threads: 0, idle: 0 });
static ARRIVED: Condvar = Condvar::new();

pub(crate) fn run(job: Job) {
    let mut spare = lock(&SPARE);
    spare.jobs.push_back(job);
    ARRIVED.notify_one();
    if spare.jobs.len() <= spare.idle || spare.threads >= MAX_THREADS {
        return;
    }
    spare.threads += 1;
    drop(spare);
    let thread = std::thread::Builder::new().name("async-exec-spare".into());
    if thread.spawn(|| serve(KEEP_ALIVE)).is_err() {
        // The wrong thread is better than a handle that never resolves.
        serve(Duration::ZERO);
    }
}

fn serve(keep_alive: Duration) {
    loop {
        let mut spare = lock(&SPARE);
        spare.idle += 1;
        (spare, _) = ARRIVED
            .wait_timeout_while(spare, keep_alive, |spare| spare.jobs.is_empty())
            .unwrap_or_else(PoisonError::into_inner);
        spare.idle -= 1;
        let Some(job) = spare.jobs.pop_front() else {
            spare.threads -= 1;
            spare.jobs = VecDeque::new();
            return;
        };
        drop(spare);
        contain("a callback", job);
    }
}
