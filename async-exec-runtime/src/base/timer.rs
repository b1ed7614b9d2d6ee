//! The timer: one thread, started on first need, that only hands work on.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::{Arc, Condvar, LazyLock, Mutex, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use super::sync::{Deadline, lock};
use super::unwind::contain;
use super::{log, spare};

thread_local! {
    static IS_TIMER_THREAD: Cell<bool> = const { Cell::new(false) };
    /// The clock of a test's scope, which stands in for the real one on this thread.
    pub(crate) static OVERRIDE: RefCell<Option<Arc<Timer>>> = const { RefCell::new(None) };
}

pub(crate) fn is_timer_thread() -> bool {
    IS_TIMER_THREAD.get()
}

#[derive(Default)]
pub(crate) struct Timer {
    state: Mutex<State>,
    changed: Condvar,
}

/// The number tells entries for one moment apart, and keeps them in order.
type Key = (Instant, u64);

#[derive(Default)]
struct State {
    pending: BTreeMap<Key, Action>,
    numbered: u64,
    has_thread: bool,
    /// The time of a clock that a test advances.
    manual_now: Option<Instant>,
}

pub(crate) enum Action {
    Wake(Waker),
    /// May run user code, so it goes to a spare thread.
    Run(spare::Job),
}

/// A pending action. Dropping it cancels the action and frees it.
pub(crate) struct TimerHandle {
    timer: Arc<Timer>,
    key: Key,
}

impl Timer {
    pub(crate) fn real() -> Arc<Self> {
        static REAL: LazyLock<Arc<Timer>> = LazyLock::new(Arc::default);
        Arc::clone(&REAL)
    }

    pub(crate) fn current() -> Arc<Self> {
        OVERRIDE.try_with(|timer| timer.borrow().clone()).ok().flatten().unwrap_or_else(Self::real)
    }

    pub(crate) fn now(&self) -> Instant {
        lock(&self.state).manual_now.unwrap_or_else(Instant::now)
    }

    pub(crate) fn after(self: &Arc<Self>, wait: Duration, action: Action) -> Option<TimerHandle> {
        self.at(Deadline::since(self.now(), wait), action)
    }

    pub(crate) fn at(self: &Arc<Self>, moment: Deadline, action: Action) -> Option<TimerHandle> {
        self.insert(moment, action).map(|key| TimerHandle { timer: Arc::clone(self), key })
    }

    /// As `after`, for an action that is never cancelled.
    #[cfg(feature = "monitor")]
    pub(crate) fn for_good(self: &Arc<Self>, wait: Duration, action: Action) {
        self.insert(Deadline::since(self.now(), wait), action);
    }

    fn insert(self: &Arc<Self>, moment: Deadline, action: Action) -> Option<Key> {
        let mut state = lock(&self.state);
        state.numbered += 1;
        let key = (moment.0?, state.numbered);
        if state.pending.first_key_value().is_none_or(|(first, _)| key < *first) {
            self.changed.notify_one();
        }
        state.pending.insert(key, action);
        let needs_thread =
            state.manual_now.is_none() && !std::mem::replace(&mut state.has_thread, true);
        drop(state);
        if needs_thread {
            self.start_thread();
        }
        Some(key)
    }

    fn start_thread(self: &Arc<Self>) {
        let timer = Arc::clone(self);
        let thread = std::thread::Builder::new().name("async-exec-timer".into());
        if let Err(error) = thread.spawn(move || timer.serve()) {
            lock(&self.state).has_thread = false;
            log::error(&format!("timers wait until their thread can be started: {error}"));
        }
    }

    fn serve(&self) {
        IS_TIMER_THREAD.set(true);
        loop {
            match self.wait_for_next() {
                Action::Wake(waker) => drop(contain("a waker", || waker.wake())),
                Action::Run(job) => spare::run(job),
            }
        }
    }

    fn wait_for_next(&self) -> Action {
        let mut state = lock(&self.state);
        loop {
            let wait = match state.pending.first_entry() {
                Some(first) => match first.key().0.checked_duration_since(Instant::now()) {
                    Some(wait) => wait,
                    None => return first.remove(),
                },
                None => Duration::MAX,
            };
            state =
                self.changed.wait_timeout(state, wait).unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}

#[cfg(feature = "testing")]
impl Timer {
    pub(crate) fn manual() -> Arc<Self> {
        let state = State { manual_now: Some(Instant::now()), ..State::default() };
        Arc::new(Self { state: Mutex::new(state), changed: Condvar::new() })
    }

    pub(crate) fn clear(&self) {
        let pending = std::mem::take(&mut lock(&self.state).pending);
        drop(pending);
    }

    /// Moves a manual clock to its next action and performs it here, or else to `limit`.
    /// Returns whether there was an action.
    pub(crate) fn step_towards(&self, limit: Deadline) -> bool {
        let mut state = lock(&self.state);
        let is_due = |key: &Key| limit.0.is_none_or(|limit| key.0 <= limit);
        let due = state.pending.first_entry().filter(|first| is_due(first.key()));
        let due = due.map(|first| first.remove_entry());
        state.manual_now = state.manual_now.max(due.as_ref().map(|(key, _)| key.0).or(limit.0));
        drop(state);
        match due {
            Some((_, Action::Wake(waker))) => waker.wake(),
            Some((_, Action::Run(job))) => job(),
            None => return false,
        }
        true
    }
}

impl Drop for TimerHandle {
    fn drop(&mut self) {
        let action = lock(&self.timer.state).pending.remove(&self.key);
        // It may hold user values, which must not drop under the lock.
        drop(action);
    }
}

/// A wait that holds no thread.
pub(crate) struct Sleep {
    timer: Arc<Timer>,
    until: Deadline,
    timer_handle: Option<TimerHandle>,
}

impl Sleep {
    pub(crate) fn new(wait: Duration) -> Self {
        let timer = Timer::current();
        Self { until: Deadline::since(timer.now(), wait), timer, timer_handle: None }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if self.until.0.is_some_and(|until| until <= self.timer.now()) {
            return Poll::Ready(());
        }
        self.timer_handle = self.timer.at(self.until, Action::Wake(cx.waker().clone()));
        Poll::Pending
    }
}
