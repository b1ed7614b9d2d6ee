//! Testing code that makes annotated calls, with no pools and no waiting. Needs the feature
//! `testing`.
//!
//! While a [`Scope`] lives, every annotated call made on its thread goes to the scope, whatever
//! executor it names, and so does every call that those bodies make. Other threads, and so other
//! tests, do not see it. Durable calls still go to their broker, unless the scope is
//! [`durable`](Scope::durable).
//!
//! ```standalone_crate
//! use async_exec::{prelude::*, testing::Scope};
//! use std::time::Duration;
//!
//! #[async_exec("mail", detach, delay = "1h")]
//! fn remind(to: &str) -> Result<(), String> {
//!     Err(format!("{to} has no inbox"))
//! }
//!
//! let scope = Scope::manual();
//! remind("ann");
//! scope.advance(Duration::from_secs(3599));
//! assert!(scope.take_errors().is_empty());
//! scope.advance(Duration::from_secs(1));
//! assert!(scope.take_errors()[0].to_string().contains("ann has no inbox"));
//! ```

pub(crate) mod nesting;
mod runner;
#[cfg(feature = "tokio")]
mod tokio_clock;

use std::any::Any;
use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use self::runner::Runner;
#[cfg(feature = "tokio")]
use self::tokio_clock::TokioClock;
use crate::adapters::Tracked;
use crate::base::sync::{Deadline, lock};
use crate::base::timer::{OVERRIDE, Timer, later};
use crate::context::Carrier;
#[cfg(feature = "tokio")]
use crate::context::RuntimeChoice;
use crate::executor::Managed;
use crate::failure::{ExecutorInfo, UncaughtError, log_failure};
use crate::registry::ExecutorRef;
use crate::task::{Task, complete};

/// How long a strict scope that is dropped waits for bodies on other threads. One of them may be
/// waiting for the test, or to be cancelled.
const GRACE: Duration = Duration::from_secs(2);

/// How soon a scope looks again at tasks that other threads have.
const RECHECK: Duration = Duration::from_micros(50);

thread_local! {
    static CURRENT: RefCell<Option<Arc<ScopeState>>> = const { RefCell::new(None) };
}

#[inline]
pub(crate) fn is_in_scope() -> bool {
    CURRENT.try_with(|current| current.borrow().is_some()).unwrap_or(false)
}

pub(crate) fn executor() -> Option<ExecutorRef> {
    CURRENT.try_with(|current| Some(current.borrow().as_ref()?.executor.clone())).ok().flatten()
}

type DurableSlot = Arc<OnceLock<Arc<dyn Any + Send + Sync>>>;

pub(crate) fn durable_slot() -> Option<DurableSlot> {
    CURRENT.try_with(|current| current.borrow().as_ref()?.durable.get().cloned()).ok().flatten()
}

/// Makes `state` this thread's, and gives the one that was.
fn enter(state: Option<Arc<ScopeState>>) -> Option<Arc<ScopeState>> {
    OVERRIDE.set(state.as_ref().and_then(|state| state.clock.clone()).unwrap_or(Timer::REAL));
    CURRENT.replace(state)
}

/// Takes over this thread's annotated calls until it is dropped. See the [module](self).
///
/// Dropping it cancels its unfinished tasks, and logs the errors that were not taken. A
/// [`strict`](Self::strict) scope panics with them instead.
#[must_use = "the scope ends when this is dropped"]
pub struct Scope {
    state: Arc<ScopeState>,
    outer: Option<Arc<ScopeState>>,
    is_strict: bool,
    #[cfg(feature = "tokio")]
    tokio_clock: Option<Arc<TokioClock>>,
    stays_on_its_thread: PhantomData<*const ()>,
}

struct ScopeState {
    executor: ExecutorRef,
    tracked: Arc<Tracked>,
    runner: Arc<Runner>,
    clock: Option<Timer>,
    errors: Arc<Mutex<Vec<UncaughtError>>>,
    /// Set if it takes over durable calls.
    durable: OnceLock<DurableSlot>,
}

impl Scope {
    /// Runs each body before its call returns, as [`Inline`](crate::Inline) does, until it first
    /// has to wait. Delays, timeouts and retries take real time, and go on in another thread.
    pub fn inline() -> Self {
        Self::new(Runner::Inline, None)
    }

    /// Runs nothing until the test says so, and has a clock that only [`advance`](Self::advance)
    /// moves. A handle that is joined before its task has been run blocks for ever.
    pub fn manual() -> Self {
        Self::new(Runner::Manual(Mutex::default()), Some(Timer::manual()))
    }

    /// Runs calls on the tokio runtime that the test is in: async bodies as its tasks, and blocking
    /// ones on its blocking threads. Delays, timeouts, retries and schedules follow that runtime's
    /// clock, paused or not. It is always [`strict`](Self::strict). Needs the feature `tokio`.
    ///
    /// Await handles in the test: `join` would block the thread that a current-thread runtime needs.
    /// A paused clock stands still while a blocking body runs, unless the test advances it.
    ///
    /// ```standalone_crate
    /// use async_exec::{prelude::*, testing::Scope};
    /// use tokio::time::Instant;
    ///
    /// #[async_exec("mail", delay = "1h")]
    /// async fn remind(to: &str) -> String {
    ///     format!("Still there, {to}?")
    /// }
    ///
    /// // In a test, this is `#[tokio::test(start_paused = true)]`.
    /// #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// async fn main() {
    ///     let (_scope, start) = (Scope::tokio(), Instant::now());
    ///     assert_eq!(remind("Ann").await, "Still there, Ann?");
    ///     assert_eq!(start.elapsed().as_secs(), 3600);
    /// }
    /// ```
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, or in one that was built without timers.
    #[cfg(feature = "tokio")]
    #[track_caller]
    pub fn tokio() -> Self {
        let Ok(runtime) = tokio::runtime::Handle::try_current() else {
            panic!(
                "`Scope::tokio()` was called outside a tokio runtime; call it in a \
                 `#[tokio::test]`, or use `Scope::inline()` or `Scope::manual()`"
            );
        };
        let clock = TokioClock::new(runtime.clone());
        let timer = clock.timer();
        let mut scope = Self::new(Runner::Tokio(runtime.clone()), Some(timer.clone()));
        scope.state.tracked.environment().runtimes.configure(&RuntimeChoice::Given(runtime));
        // A tick looks for its executor, and may do so on a worker of the runtime.
        let carrier = ScopeCarrier(Arc::downgrade(&scope.state));
        clock.drive(move || {
            let mut next = None;
            carrier.enter(&mut carrier.capture(), || next = timer.perform_due());
            next
        });
        scope.tokio_clock = Some(clock);
        scope.strict()
    }

    /// Makes dropping the scope panic if a failure was not [taken](Self::take_errors), so that a
    /// mock's panic in a detached body fails the test. The message names each failure.
    ///
    /// The drop first gives bodies that are running on other threads up to two seconds to end. If
    /// the test is already panicking, the failures are logged instead.
    ///
    /// ```standalone_crate
    /// use async_exec::{prelude::*, testing::Scope};
    ///
    /// #[async_exec]
    /// fn audit(total: i32) {
    ///     assert!(total >= 0, "the total is negative");
    /// }
    ///
    /// let test = std::panic::catch_unwind(|| {
    ///     let _scope = Scope::inline().strict();
    ///     audit(-1);
    /// });
    /// let message = test.unwrap_err().downcast::<String>().unwrap();
    /// assert!(message.contains("the total is negative"));
    /// ```
    pub fn strict(mut self) -> Self {
        self.is_strict = true;
        self
    }

    /// Takes over durable calls too, so that the test needs no broker and no worker.
    ///
    /// A call is confirmed at once, and its arguments go through JSON as usual. Its body then runs
    /// like any other in the scope, with its `delay`, `priority`, `unique`, `retry` and `timeout`.
    /// A call that would be dead is among the scope's [errors](Self::take_errors). For a method,
    /// start a `Worker` inside the scope, which only gives the scope the instance.
    ///
    /// ```
    /// let scope = async_exec::testing::Scope::manual().durable();
    /// // Make durable calls here.
    /// scope.run_until_idle();
    /// assert!(scope.take_errors().is_empty());
    /// ```
    pub fn durable(self) -> Self {
        self.state.durable.get_or_init(DurableSlot::default);
        self
    }

    fn new(runner: Runner, clock: Option<Timer>) -> Self {
        let errors = Arc::default();
        let info = ExecutorInfo {
            name: "test".into(),
            on_error: Some(Arc::new(|_| ())),
            collector: Some(Arc::clone(&errors)),
        };
        let runner = Arc::new(runner);
        let tracked = Tracked::new(runner.clone(), Arc::new(info));
        let executor = ExecutorRef::new("test", tracked.clone());
        let durable = OnceLock::new();
        let state = Arc::new(ScopeState { executor, tracked, runner, clock, errors, durable });
        state.executor.carry(ScopeCarrier(Arc::downgrade(&state)));
        Self {
            outer: enter(Some(Arc::clone(&state))),
            state,
            is_strict: false,
            #[cfg(feature = "tokio")]
            tokio_clock: None,
            stays_on_its_thread: PhantomData,
        }
    }

    /// Runs the next task that is ready, or polls it once, and returns whether there was one. Tasks
    /// go by priority, and then in order. Only a manual scope keeps tasks for this.
    pub fn step(&self) -> bool {
        // A cancelled body is dropped on another thread, and a test should not have to race that.
        while self.state.runner.is_manual()
            && complete::unfinished_cleanups() > 0
            && self.state.tracked.is_busy_elsewhere(|_| false)
        {
            std::thread::sleep(RECHECK);
        }
        self.state.runner.next().map(Task::run).is_some()
    }

    /// Runs tasks until none is ready. The clock stands still.
    pub fn run_until_idle(&self) {
        while self.step() {}
    }

    /// Moves the clock on by `d`, and runs what is ready at each moment on the way. tokio's timers
    /// keep their own clock.
    ///
    /// # Panics
    ///
    /// In an inline scope, which uses the real clock, and in a tokio scope, which uses tokio's.
    #[track_caller]
    pub fn advance(&self, d: Duration) {
        let clock = self.state.clock.as_ref().filter(|_| self.state.runner.is_manual());
        let clock = clock.expect("only `Scope::manual()` has a clock to advance");
        let limit = later(clock.now(), d);
        self.run_until_idle();
        while clock.step_towards(limit) {
            self.run_until_idle();
        }
    }

    /// Takes the failures that no one has waited for so far, oldest first. The global error handler
    /// does not get them. A function's own `on_error` is still called.
    pub fn take_errors(&self) -> Vec<UncaughtError> {
        self.state.take_errors()
    }

    /// The scope's executor, for its statistics, or for code that takes an executor.
    pub fn executor(&self) -> ExecutorRef {
        self.state.executor.clone()
    }
}

impl Drop for Scope {
    fn drop(&mut self) {
        self.state.tracked.begin_drain();
        #[cfg(feature = "tokio")]
        self.tokio_clock.iter().for_each(|clock| clock.stop());
        // These are taken first, because a body may fail only for being cancelled below.
        let mut untaken = Vec::new();
        if self.is_strict && !std::thread::panicking() {
            self.state.await_other_threads();
            untaken = self.take_errors();
        }
        self.state.tracked.cancel_all(0);
        // Queued tokens and pending ticks would otherwise keep the scope alive.
        self.run_until_idle();
        self.state.clock.iter().for_each(|clock| clock.clear());
        enter(self.outer.take());
        self.take_errors().iter().for_each(log_failure);

        let lines: Vec<_> = untaken.into_iter().map(|error| format!("\n- {error:#}")).collect();
        assert!(
            lines.is_empty(),
            "a strict scope ended with failures that no one waited for; if the test expects them, \
             call `take_errors()`:{}",
            lines.concat()
        );
    }
}

impl ScopeState {
    fn take_errors(&self) -> Vec<UncaughtError> {
        std::mem::take(&mut lock(&self.errors))
    }

    fn await_other_threads(&self) {
        let deadline = Deadline::after(GRACE);
        let starts_elsewhere = |task| self.runner.starts_elsewhere(task);
        while self.tracked.is_busy_elsewhere(starts_elsewhere) && !deadline.has_passed() {
            std::thread::sleep(RECHECK);
        }
    }
}

impl Drop for ScopeState {
    /// A body that outlives the scope keeps this alive, and may fail when no one can take its error.
    fn drop(&mut self) {
        self.take_errors().iter().for_each(log_failure);
    }
}

impl fmt::Debug for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scope").field(&self.state.executor.stats()).finish()
    }
}

/// Brings the scope along to whichever thread runs one of its tasks.
struct ScopeCarrier(Weak<ScopeState>);

impl Carrier for ScopeCarrier {
    type Value = Option<Arc<ScopeState>>;

    fn capture(&self) -> Self::Value {
        self.0.upgrade()
    }

    fn enter(&self, state: &mut Self::Value, run: impl FnOnce()) {
        let outer = enter(state.clone());
        run();
        enter(outer);
    }
}
