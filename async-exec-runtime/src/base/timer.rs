//! The timer: one thread, started on first need, that runs no user code.
//!
//! Most entries are timeouts, which are removed long before they are due. So each thread adds to a
//! shard of its own, and the timer's thread is woken only by an entry that is due before it would
//! next look anyway.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, LazyLock, Mutex, Weak};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::signal::Signal;
use super::spare::{self, Group};
use super::sync::{Deadline, lock};
use super::{log, shard, unwind};

/// Nanoseconds since the timer was made.
pub(crate) type Moment = u64;
const NEVER: Moment = Moment::MAX;

thread_local! {
    static IS_TIMER_THREAD: Cell<bool> = const { Cell::new(false) };
    /// The clock of a test's scope, which stands in for the real one on this thread.
    pub(crate) static OVERRIDE: RefCell<Timer> = const { RefCell::new(Timer::REAL) };
}

pub(crate) fn is_timer_thread() -> bool {
    IS_TIMER_THREAD.get()
}

/// For an action that has user code to run. A test's clock runs it on the test's thread.
pub(crate) fn hand_off(group: Group, job: impl FnOnce() + Send + 'static) {
    if is_timer_thread() { spare::run(group, job) } else { job() }
}

/// For a job that goes to a spare thread. A paused clock cannot see that thread, and would jump
/// ahead while the job runs.
pub(crate) fn holding_clock(job: impl FnOnce() + Send) -> impl FnOnce() + Send {
    let timer = if cfg!(feature = "testing") { Timer::current() } else { Timer::REAL };
    let hold = timer.0.and_then(|inner| inner.external.as_ref()?.hold());
    move || {
        job();
        drop(hold);
    }
}

/// A clock that a test's runtime keeps. Its owner performs the actions that are due.
pub(crate) trait ExternalClock: Send + Sync {
    fn now(&self) -> Moment;

    /// An entry was added or removed.
    fn changed(&self);

    /// Keeps the clock from jumping ahead until the value is dropped.
    fn hold(&self) -> Option<Box<dyn Send>>;
}

/// What the timer's thread does when an entry is due. User code must go through [`hand_off`].
pub(crate) enum Action {
    Wake(Waker),
    /// This needs no allocation of its own, and does not keep its target alive.
    Expire(Weak<dyn Expire>),
    Run(spare::Job),
}

pub(crate) trait Expire: Send + Sync {
    fn expire(self: Arc<Self>);
}

impl Action {
    fn perform(self) {
        match self {
            Self::Wake(waker) => waker.wake(),
            Self::Expire(target) => target.upgrade().into_iter().for_each(Expire::expire),
            Self::Run(job) => job(),
        }
    }
}

/// The real timer, or a test's.
#[derive(Clone)]
pub(crate) struct Timer(Option<Arc<Inner>>);

struct Inner {
    epoch: Instant,
    /// The time of a clock that a test advances.
    manual_now: Option<AtomicU64>,
    external: Option<Arc<dyn ExternalClock>>,
    #[cfg(feature = "cron")]
    wall_epoch: std::time::SystemTime,
    shards: Box<[CachePadded<Mutex<Shard>>]>,
    /// No entry is due earlier.
    next_look: AtomicU64,
    has_thread: AtomicBool,
    changed: Signal,
}

/// The number tells entries for one moment apart, and keeps them in order.
type Key = (Moment, u64);

#[derive(Default)]
struct Shard {
    entries: BTreeMap<Key, Action>,
    numbered: u64,
}

/// A pending action. Dropping it cancels the action and frees it.
pub(crate) struct TimerHandle {
    timer: Timer,
    shard: usize,
    key: Key,
}

static REAL: LazyLock<Inner> = LazyLock::new(|| Inner::new(shard::new(4), None));

pub(crate) fn later(moment: Moment, wait: Duration) -> Moment {
    moment.saturating_add(u64::try_from(wait.as_nanos()).unwrap_or(NEVER))
}

impl Timer {
    pub(crate) const REAL: Self = Self(None);

    pub(crate) fn current() -> Self {
        OVERRIDE.try_with(|timer| timer.borrow().clone()).unwrap_or(Self::REAL)
    }

    /// How long it is until `moment`, if this is the real clock.
    pub(crate) fn real_time_until(&self, moment: Moment) -> Option<Duration> {
        let left = || Duration::from_nanos(moment.saturating_sub(self.now()));
        self.0.is_none().then(|| if moment == NEVER { Duration::MAX } else { left() })
    }

    fn inner(&self) -> &Inner {
        self.0.as_deref().unwrap_or_else(|| &REAL)
    }

    pub(crate) fn now(&self) -> Moment {
        match self.inner() {
            Inner { manual_now: Some(now), .. } => now.load(SeqCst),
            Inner { external: Some(clock), .. } => clock.now(),
            Inner { epoch, .. } => later(0, epoch.elapsed()),
        }
    }

    /// The time of day. A test's starts at the real one, and then moves with its clock.
    #[cfg(feature = "cron")]
    pub(crate) fn wall_time(&self) -> std::time::SystemTime {
        match &self.0 {
            Some(inner) => inner.wall_epoch + Duration::from_nanos(self.now()),
            None => std::time::SystemTime::now(),
        }
    }

    fn tell_external_clock(&self) {
        if let Some(clock) = self.0.as_ref().and_then(|inner| inner.external.as_ref()) {
            clock.changed();
        }
    }

    pub(crate) fn after(&self, wait: Duration, action: Action) -> TimerHandle {
        self.at(later(self.now(), wait), action)
    }

    pub(crate) fn at(&self, moment: Moment, action: Action) -> TimerHandle {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static THREAD: usize = THREADS.fetch_add(1, Relaxed));
        let inner = self.inner();
        let shard = THREAD.with(|thread| thread % inner.shards.len());
        let mut entries = lock(&inner.shards[shard]);
        entries.numbered += 1;
        let key = (moment, entries.numbered);
        entries.entries.insert(key, action);
        drop(entries);
        if self.0.is_none()
            && (moment < REAL.next_look.load(SeqCst) || !REAL.has_thread.load(Relaxed))
        {
            look_at(moment);
        }
        self.tell_external_clock();
        TimerHandle { timer: self.clone(), shard, key }
    }
}

/// Runs `job` on the real timer's thread after `wait`. It cannot be cancelled.
pub(crate) fn run_after(wait: Duration, job: impl FnOnce() + Send + 'static) {
    std::mem::forget(Timer::REAL.after(wait, Action::Run(Box::new(job))));
}

#[cold]
fn look_at(moment: Moment) {
    REAL.next_look.fetch_min(moment, SeqCst);
    REAL.changed.raise();
    if !REAL.has_thread.load(Relaxed)
        && let Err(error) = start()
    {
        log::error(&format!("timers wait until their thread can be started: {error}"));
    }
}

/// Starts the real timer's thread, unless it runs.
pub(crate) fn start() -> std::io::Result<()> {
    // The lock makes a second caller wait for the outcome.
    static STARTING: Mutex<()> = Mutex::new(());
    let _starting = lock(&STARTING);
    if !REAL.has_thread.load(Relaxed) {
        std::thread::Builder::new().name("async-exec-timer".into()).spawn(serve)?;
        REAL.has_thread.store(true, Relaxed);
    }
    Ok(())
}

fn serve() {
    IS_TIMER_THREAD.set(true);
    loop {
        let (now, next_look) = (Timer::REAL.now(), REAL.next_look.load(SeqCst));
        if now < next_look {
            REAL.changed.wait(Deadline::after(Duration::from_nanos(next_look - now)));
            continue;
        }
        // An entry that the search below misses comes after this store, and lowers it again.
        REAL.next_look.store(NEVER, SeqCst);
        let mut due = Vec::new();
        for shard in &REAL.shards {
            let mut shard = lock(shard);
            due.extend(std::iter::from_fn(|| shard.pop_due(now)));
            shard.entries.first_key_value().map(|(key, _)| REAL.next_look.fetch_min(key.0, SeqCst));
        }
        due.sort_by_key(|(key, _)| *key);
        due.into_iter().for_each(|(_, action)| _ = unwind::contain("a timer", || action.perform()));
    }
}

impl Inner {
    fn new(shards: Box<[CachePadded<Mutex<Shard>>]>, manual_now: Option<AtomicU64>) -> Self {
        Self {
            epoch: Instant::now(),
            manual_now,
            external: None,
            #[cfg(feature = "cron")]
            wall_epoch: std::time::SystemTime::now(),
            shards,
            next_look: AtomicU64::new(NEVER),
            has_thread: AtomicBool::new(false),
            changed: Signal::default(),
        }
    }
}

impl Shard {
    fn pop_due(&mut self, now: Moment) -> Option<(Key, Action)> {
        let is_due = |key: &Key| key.0 <= now && key.0 != NEVER;
        self.entries.first_entry().filter(|first| is_due(first.key())).map(|due| due.remove_entry())
    }
}

#[cfg(feature = "testing")]
impl Timer {
    pub(crate) fn manual() -> Self {
        Self(Some(Arc::new(Inner::new(
            Box::new([CachePadded::default()]),
            Some(AtomicU64::new(0)),
        ))))
    }

    pub(crate) fn clear(&self) {
        let entries = std::mem::take(&mut lock(&self.inner().shards[0]).entries);
        drop(entries);
    }

    /// Moves a manual clock to its next action and performs it here, or else to `limit`.
    /// Returns whether there was an action.
    pub(crate) fn step_towards(&self, limit: Moment) -> bool {
        let Inner { shards, manual_now, .. } = self.inner();
        let due = lock(&shards[0]).pop_due(limit);
        // A clock that has been advanced without limit must still have a future.
        let reached = due.as_ref().map_or(limit, |(key, _)| key.0);
        manual_now
            .iter()
            .filter(|_| reached != NEVER)
            .for_each(|now| _ = now.fetch_max(reached, SeqCst));
        due.map(|(_, action)| action.perform()).is_some()
    }
}

#[cfg(all(feature = "testing", feature = "tokio"))]
impl Timer {
    pub(crate) fn external(clock: Arc<dyn ExternalClock>) -> Self {
        let inner = Inner::new(Box::new([CachePadded::default()]), None);
        Self(Some(Arc::new(Inner { external: Some(clock), ..inner })))
    }

    /// Performs here what an external clock has made due, and gives the moment of the next action.
    pub(crate) fn perform_due(&self) -> Option<Moment> {
        let (shard, now) = (&self.inner().shards[0], self.now());
        for (_, action) in std::iter::from_fn(|| lock(shard).pop_due(now)) {
            unwind::contain("a timer", || action.perform());
        }
        lock(shard).entries.first_key_value().map(|(key, _)| key.0).filter(|&next| next != NEVER)
    }
}

impl Drop for TimerHandle {
    fn drop(&mut self) {
        let action = lock(&self.timer.inner().shards[self.shard]).entries.remove(&self.key);
        if action.is_some() {
            self.timer.tell_external_clock();
        }
        // It may hold user values, which must not drop under the lock.
        drop(action);
    }
}

/// A wait that holds no thread.
pub(crate) struct Sleep {
    timer: Timer,
    until: Moment,
    entry: Option<TimerHandle>,
}

impl Sleep {
    pub(crate) fn new(wait: Duration) -> Self {
        let timer = Timer::current();
        Self { until: later(timer.now(), wait), timer, entry: None }
    }

    /// How long it has left, on the real clock.
    pub(crate) fn remaining(&self) -> Option<Duration> {
        self.timer.real_time_until(self.until)
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if self.until <= self.timer.now() {
            return Poll::Ready(());
        }
        self.entry = Some(self.timer.at(self.until, Action::Wake(cx.waker().clone())));
        Poll::Pending
    }
}
