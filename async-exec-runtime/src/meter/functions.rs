//! Exact counts for each function. Every thread has its own, which are added up when asked.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::panic::Location;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use crossbeam_utils::CachePadded;

use super::Meter;
use super::sampler::Sampler;
use crate::base::sync::lock;
use crate::failure::{Function, Outcome};

/// A count for each outcome, and then the calls.
const COUNTS: usize = Outcome::ALL.len() + 1;
pub(crate) const CALLS: usize = COUNTS - 1;

type Counters = CachePadded<[AtomicU64; COUNTS]>;

/// Never freed: a program has only so many functions.
pub(crate) struct FunctionMeter {
    pub(crate) id: u32,
    pub(crate) function: &'static Function,
    pub(crate) meter: Meter,
    pub(crate) retries: AtomicU64,
    /// The attempts of durable calls that this process has given to an executor.
    attempts: AtomicU64,
    ended_attempts: AtomicU64,
    threads: Mutex<Threads>,
    executor: Mutex<Weak<Meter>>,
}

#[derive(Default)]
struct Threads {
    live: Vec<Arc<Counters>>,
    ended: [u64; COUNTS],
}

struct Table {
    by_id: Vec<&'static FunctionMeter>,
    /// Not by address, because the compiler may make several copies of a closure's `Function`.
    by_name: BTreeMap<(&'static str, Option<&'static Location<'static>>), &'static FunctionMeter>,
}

static TABLE: Mutex<Table> = Mutex::new(Table { by_id: Vec::new(), by_name: BTreeMap::new() });

impl FunctionMeter {
    pub(crate) fn of(function: &'static Function) -> &'static Self {
        let Table { by_id, by_name } = &mut *lock(&TABLE);
        by_name.entry((function.name(), function.location())).or_insert_with(|| {
            let (id, meter, threads, executor) =
                (by_id.len() as u32, Meter::default(), Mutex::default(), Mutex::default());
            by_id.push(Box::leak(Box::new(Self {
                id,
                function,
                meter,
                retries: AtomicU64::new(0),
                attempts: AtomicU64::new(0),
                ended_attempts: AtomicU64::new(0),
                threads,
                executor,
            })));
            by_id[id as usize]
        })
    }

    pub(crate) fn with_id(id: u32) -> &'static Self {
        lock(&TABLE).by_id[id as usize]
    }

    /// In order of name.
    pub(crate) fn all() -> Vec<&'static Self> {
        lock(&TABLE).by_name.values().copied().collect()
    }

    pub(crate) fn counts(&self) -> [u64; COUNTS] {
        let threads = lock(&self.threads);
        let live = |index: usize| threads.live.iter().map(move |own| own[index].load(Relaxed));
        std::array::from_fn(|index| threads.ended[index] + live(index).sum::<u64>())
    }

    /// How many of its tasks an executor has now, given its `counts`. A durable call may end in
    /// another process than made it, so for those only the attempts can tell.
    pub(crate) fn unfinished(&self, counts: &[u64; COUNTS]) -> u64 {
        match self.attempts.load(Relaxed) {
            0 => counts[CALLS].saturating_sub(counts[..CALLS].iter().sum()),
            attempts => attempts.saturating_sub(self.ended_attempts.load(Relaxed)),
        }
    }

    pub(super) fn ran_on(&self, executor: &Arc<Meter>) {
        *lock(&self.executor) = Arc::downgrade(executor);
    }

    pub(crate) fn last_ran_on(&self, executor: &Arc<Meter>) -> bool {
        std::ptr::eq(lock(&self.executor).as_ptr(), &**executor)
    }
}

/// One thread's part of a function's counts.
struct Local {
    function: &'static Function,
    shared: &'static FunctionMeter,
    counters: Arc<Counters>,
    sampler: Sampler,
}

impl Local {
    #[cold]
    fn new(function: &'static Function) -> Self {
        let (shared, counters) = (FunctionMeter::of(function), Arc::default());
        lock(&shared.threads).live.push(Arc::clone(&counters));
        Self { function, shared, counters, sampler: Sampler::new() }
    }

    #[inline]
    fn add(&self, index: usize) {
        self.counters[index].store(self.counters[index].load(Relaxed) + 1, Relaxed);
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        let mut threads = lock(&self.shared.threads);
        threads.live.retain(|other| !Arc::ptr_eq(other, &self.counters));
        threads
            .ended
            .iter_mut()
            .zip(&**self.counters)
            .for_each(|(sum, own)| *sum += own.load(Relaxed));
    }
}

struct Locals {
    /// In order of address.
    all: Vec<Local>,
    last_used: usize,
}

impl Locals {
    #[inline]
    fn of(&mut self, function: &'static Function) -> &mut Local {
        let last = self.all.get(self.last_used);
        if last.is_none_or(|last| !std::ptr::eq(last.function, function)) {
            self.seek(function);
        }
        &mut self.all[self.last_used]
    }

    #[inline(never)]
    fn seek(&mut self, function: &'static Function) {
        let address = |function: &Function| std::ptr::from_ref(function).addr();
        let found =
            self.all.binary_search_by_key(&address(function), |each| address(each.function));
        self.last_used = found.unwrap_or_else(|index| {
            self.all.insert(index, Local::new(function));
            index
        });
    }
}

#[inline]
fn with_local<R>(function: &'static Function, f: impl Fn(&mut Local) -> R) -> R {
    thread_local! {
        static LOCALS: RefCell<Locals> = const { RefCell::new(Locals { all: Vec::new(), last_used: 0 }) };
    }
    #[cold]
    fn as_thread_ends<R>(function: &'static Function, f: impl Fn(&mut Local) -> R) -> R {
        f(&mut Local::new(function))
    }
    let counted = LOCALS.try_with(|locals| f(locals.borrow_mut().of(function)));
    counted.unwrap_or_else(|_| as_thread_ends(function, f))
}

/// If the call is to be timed, gives its function's meter and how many calls it stands for.
#[inline]
pub(super) fn count_call(function: &'static Function) -> Option<(&'static FunctionMeter, u32)> {
    with_local(function, |local| {
        local.add(CALLS);
        local.sampler.next().map(|weight| (local.shared, weight))
    })
}

/// As `count_call`, for an attempt of a durable call.
pub(super) fn count_attempt(function: &'static Function) -> Option<(&'static FunctionMeter, u32)> {
    with_local(function, |local| {
        local.shared.attempts.fetch_add(1, Relaxed);
        local.sampler.next().map(|weight| (local.shared, weight))
    })
}

pub(crate) fn attempt_ended(function: &'static Function) {
    with_local(function, |local| local.shared.ended_attempts.fetch_add(1, Relaxed));
}

#[inline]
pub(crate) fn ended(function: &'static Function, outcome: Outcome) {
    with_local(function, |local| local.add(outcome as usize));
}

pub(crate) fn retried(function: &'static Function) {
    with_local(function, |local| local.shared.retries.fetch_add(1, Relaxed));
}

#[inline]
pub(crate) fn id_of(function: &'static Function) -> u32 {
    with_local(function, |local| local.shared.id)
}
