//! Testing code that makes annotated calls, with no threads and no waiting. Needs the feature
//! `testing`.
//!
//! While a [`Scope`] lives, every annotated call made on its thread goes to the scope, whatever
//! executor it names, and so does every call that those bodies make. Other threads, and so other
//! tests, do not see it. Durable calls still go to their broker.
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

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fmt;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use crate::adapters::Tracked;
use crate::base::sync::lock;
use crate::base::timer::{OVERRIDE, Timer, later};
use crate::context::Carrier;
use crate::executor::{Executor, Managed, Rejected};
use crate::failure::{ExecutorInfo, UncaughtError, log_failure};
use crate::registry::ExecutorRef;
use crate::task::{Task, complete};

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

/// Makes `state` this thread's, and gives the one that was.
fn enter(state: Option<Arc<ScopeState>>) -> Option<Arc<ScopeState>> {
    OVERRIDE.set(state.as_ref().and_then(|state| state.clock.clone()).unwrap_or(Timer::REAL));
    CURRENT.replace(state)
}

/// Takes over this thread's annotated calls until it is dropped. See the [module](self).
///
/// Dropping it cancels its unfinished tasks, and logs the errors that were not taken.
#[must_use = "the scope ends when this is dropped"]
pub struct Scope {
    state: Arc<ScopeState>,
    outer: Option<Arc<ScopeState>>,
    stays_on_its_thread: PhantomData<*const ()>,
}

struct ScopeState {
    executor: ExecutorRef,
    tracked: Arc<Tracked>,
    runner: Arc<Runner>,
    clock: Option<Timer>,
    errors: Arc<Mutex<Vec<UncaughtError>>>,
}

impl Scope {
    /// Runs each body before its call returns, as [`Inline`](crate::Inline) does, until it first
    /// has to wait. Delays, timeouts and retries take real time, and go on in another thread.
    pub fn inline() -> Self {
        Self::new(None)
    }

    /// Runs nothing until the test says so, and has a clock that only [`advance`](Self::advance)
    /// moves. A handle that is joined before its task has been run blocks for ever.
    pub fn manual() -> Self {
        Self::new(Some(Timer::manual()))
    }

    fn new(clock: Option<Timer>) -> Self {
        let errors = Arc::default();
        let info = ExecutorInfo {
            name: "test".into(),
            on_error: Some(Arc::new(|_| ())),
            collector: Some(Arc::clone(&errors)),
        };
        let runner = Arc::new(Runner { is_manual: clock.is_some(), queue: Mutex::default() });
        let tracked = Tracked::new(runner.clone(), Arc::new(info));
        let executor = ExecutorRef::new("test", tracked.clone());
        let state = Arc::new(ScopeState { executor, tracked, runner, clock, errors });
        state.executor.carry(ScopeCarrier(Arc::downgrade(&state)));
        Self { outer: enter(Some(Arc::clone(&state))), state, stays_on_its_thread: PhantomData }
    }

    /// Runs the next task that is ready, or polls it once, and returns whether there was one. Tasks
    /// go by priority, and then in order.
    pub fn step(&self) -> bool {
        // A cancelled body is dropped on another thread, and a test should not have to race that.
        while self.state.runner.is_manual
            && complete::unfinished_cleanups() > 0
            && self.state.tracked.is_busy_elsewhere()
        {
            std::thread::sleep(Duration::from_micros(50));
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
    /// In an inline scope, which uses the real clock.
    #[track_caller]
    pub fn advance(&self, d: Duration) {
        let clock =
            self.state.clock.as_ref().expect("only `Scope::manual()` has a clock to advance");
        let limit = later(clock.now(), d);
        self.run_until_idle();
        while clock.step_towards(limit) {
            self.run_until_idle();
        }
    }

    /// The failures so far that no one waited for, oldest first. The global handler does not get
    /// them; a function's own `on_error` does.
    pub fn take_errors(&self) -> Vec<UncaughtError> {
        std::mem::take(&mut lock(&self.state.errors))
    }

    /// The scope's executor, for its statistics, or for code that takes an executor.
    pub fn executor(&self) -> ExecutorRef {
        self.state.executor.clone()
    }
}

impl Drop for Scope {
    fn drop(&mut self) {
        self.state.tracked.begin_drain();
        self.state.tracked.cancel_all(0);
        // Queued tokens and pending ticks would otherwise keep the scope alive.
        self.run_until_idle();
        self.state.clock.iter().for_each(|clock| clock.clear());
        enter(self.outer.take());
        self.take_errors().iter().for_each(log_failure);
    }
}

impl fmt::Debug for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scope").field(&self.state.executor.stats()).finish()
    }
}

struct Runner {
    is_manual: bool,
    queue: Mutex<VecDeque<Task>>,
}

impl Runner {
    fn next(&self) -> Option<Task> {
        loop {
            let task = lock(&self.queue).pop_front()?;
            if task.0.is_live() {
                return Some(task);
            }
        }
    }
}

impl Executor for Runner {
    fn execute(&self, task: Task) -> Result<(), Rejected> {
        if self.is_manual {
            let mut queue = lock(&self.queue);
            let place = queue.partition_point(|other| other.0.priority() >= task.0.priority());
            queue.insert(place, task);
        } else {
            task.run_on_caller();
        }
        Ok(())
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
