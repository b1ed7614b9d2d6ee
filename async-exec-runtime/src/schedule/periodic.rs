//! Running a body again and again. Each run, as it ends, sets the timer for the next.

use std::fmt;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use crate::base::log;
use crate::base::spare::Group;
use crate::base::sync::lock;
use crate::base::timer::{self, Action, Moment, Timer, TimerHandle, later};
use crate::call::body::{self, Body, NewJob};
use crate::context::{Context, RuntimeRef};
use crate::executor::{Caller, Environment, Managed};
use crate::failure::{Classify, Function};
use crate::meter;
use crate::registry::table::Unresolved;
use crate::task::raw::RawTask;
use crate::task::state::ASYNC;
use crate::task::{Gate, GateState, Job, TaskRef, complete};

pub(crate) enum Trigger {
    FixedRate(Duration),
    FixedDelay(Duration),
    #[cfg(feature = "cron")]
    Cron(Box<super::cron::Calendar>),
}

impl Trigger {
    /// Logs what will work, but not as intended. Call it under no lock.
    pub(super) fn warn(&self) {
        #[cfg(feature = "cron")]
        if let Self::Cron(calendar) = self {
            calendar.warn_of_missing_zone();
        }
    }
}

type FindExecutor = Box<dyn Fn() -> Result<Arc<dyn Managed>, Unresolved> + Send + Sync>;
type MakeRun = Box<dyn Fn(Run) -> NewJob + Send + Sync>;

/// A handle to a closure that runs again and again, until it is cancelled or its executor shuts
/// down. Dropping the handle does not stop the runs.
///
/// Runs never overlap, and ticks that a long run misses are skipped. A panic, or a rejection by a
/// full pool, goes to the error handler, and the schedule goes on.
///
/// ```
/// use async_exec::prelude::*;
/// use std::time::Duration;
///
/// let pool = ThreadPool::single().build()?;
/// let (beat, beats) = std::sync::mpsc::channel();
/// let heart = pool.schedule_at_fixed_rate(Duration::ZERO, Duration::from_millis(5), move || {
///     let _ = beat.send(());
/// })?;
/// assert_eq!(beats.iter().take(3).count(), 3);
/// heart.cancel();
/// # Ok::<(), async_exec::Error>(())
/// ```
#[derive(Clone)]
pub struct Schedule(Weak<Periodic>);

/// Keeps a schedule that will never be due from ending, so that it can be given another trigger.
pub(super) struct Adjustable(Arc<Periodic>);

/// The timer owns it between runs, and the run's gate during one.
struct Periodic {
    timer: Timer,
    /// When the initial delay is over.
    first: Moment,
    /// That of the code that scheduled it.
    runtime: RuntimeRef,
    executor: FindExecutor,
    make_run: MakeRun,
    state: Mutex<State>,
}

struct State {
    trigger: Trigger,
    is_cancelled: bool,
    /// Only the tick of this number counts, because one that has fired cannot be called back.
    ticks: u64,
    is_between_runs: bool,
    /// When the last run was due, and when it ended.
    last_run: Option<(Moment, Moment)>,
    timer_handle: Option<TimerHandle>,
    /// A run that has been submitted and has not started.
    pending: Option<Weak<dyn RawTask>>,
}

impl Schedule {
    /// Starts no further run. One that is under way finishes.
    pub fn cancel(&self) {
        let Some(periodic) = self.0.upgrade() else { return };
        let mut state = lock(&periodic.state);
        state.is_cancelled = true;
        let (_timer_handle, pending) = (state.timer_handle.take(), state.pending.take());
        drop(state);
        if let Some(run) = pending.and_then(|run| run.upgrade()) {
            complete::cancel(&run, 0);
        }
    }
}

impl Adjustable {
    pub(super) fn start(
        trigger: Trigger,
        initial_delay: Duration,
        executor: FindExecutor,
        make_run: MakeRun,
    ) -> Self {
        let (timer, runtime) = (Timer::current(), RuntimeRef::current());
        let state = Mutex::new(State {
            trigger,
            is_cancelled: false,
            ticks: 0,
            is_between_runs: true,
            last_run: None,
            timer_handle: None,
            pending: None,
        });
        let first = later(timer.now(), initial_delay);
        let periodic = Arc::new(Periodic { timer, first, runtime, executor, make_run, state });
        periodic.arm(&mut lock(&periodic.state), first);
        Self(periodic)
    }

    pub(super) fn downgrade(&self) -> Schedule {
        Schedule(Arc::downgrade(&self.0))
    }

    /// The next run is counted from the last, and comes at once if that time has passed.
    pub(super) fn set_trigger(&self, trigger: Trigger) {
        let (periodic, mut state) = (&self.0, lock(&self.0.state));
        let due = match (&trigger, state.last_run) {
            (Trigger::FixedRate(period), Some((due, _))) => later(due, *period),
            (Trigger::FixedDelay(delay), Some((_, ended))) => later(ended, *delay),
            _ => periodic.first,
        };
        state.trigger = trigger;
        if state.is_between_runs {
            periodic.arm(&mut state, due.max(periodic.timer.now()));
        }
    }
}

impl Periodic {
    /// Under the lock, or a tick that fires at once could be overwritten by this older one.
    fn arm(self: &Arc<Self>, state: &mut State, due: Moment) {
        (state.ticks, state.is_between_runs) = (state.ticks + 1, true);
        let (periodic, group, number) = (Arc::clone(self), Group::of("tick", &**self), state.ticks);
        let tick = move || timer::hand_off(group, move || periodic.tick(number, due));
        let will_come = !state.is_cancelled && due != Moment::MAX;
        state.timer_handle = will_come.then(|| self.timer.at(due, Action::Run(Box::new(tick))));
    }

    /// Returns whether this tick is to make a run.
    fn begin_run(self: &Arc<Self>, number: u64) -> bool {
        let mut state = lock(&self.state);
        if state.ticks != number {
            return false;
        }
        #[cfg(feature = "cron")]
        if let Trigger::Cron(calendar) = &state.trigger
            && let Some(wait) = calendar.wait(&self.timer)
        {
            self.arm(&mut state, later(self.timer.now(), wait));
            return false;
        }
        state.is_between_runs = false;
        true
    }

    fn tick(self: Arc<Self>, number: u64, due: Moment) {
        if !self.begin_run(number) {
            return;
        }
        let executor = match (self.executor)() {
            Ok(executor) if executor.is_closing() => return,
            Ok(executor) if executor.has_lost_runtime() => {
                let name = &executor.info().name;
                return log::warn(&format!(
                    "a schedule on `{name}` ends, because its tokio runtime has shut down"
                ));
            }
            Err(Unresolved::Closed) => return,
            executor => executor,
        };
        let run = Run { periodic: Mutex::new(Some(Arc::clone(&self))), due };
        let mut claim = (self.make_run)(run).0.into_claim();
        let (sample, is_async) = (meter::called(claim.header().function), claim.found().has(ASYNC));
        if let Ok(executor) = &executor {
            let Environment { runtimes, carriers, meter } = executor.environment();
            let runtime = runtimes.choose_for(|| self.runtime.unless_ended(), is_async);
            claim.set_context(Context::capture(
                runtime,
                carriers,
                sample.map(|sample| sample.start(meter)),
            ));
        }

        let mut state = lock(&self.state);
        state.pending = Some(Arc::downgrade(claim.task()));
        let is_cancelled = state.is_cancelled;
        drop(state);
        match executor {
            _ if is_cancelled => claim.abort(complete::cancellation(false), None),
            Ok(executor) => match executor.submit_cell(claim, Caller::MustNotWait) {
                Err(rejected) if executor.is_closing() => drop(rejected.seen()),
                offered => drop(offered),
            },
            Err(unresolved) => claim.abort(unresolved.into_cause(), None),
        }
    }

    fn end_run(self: &Arc<Self>, due: Moment) {
        let (mut state, now) = (lock(&self.state), self.timer.now());
        state.last_run = Some((due, now));
        let next = match &state.trigger {
            Trigger::FixedDelay(delay) => later(now, *delay),
            Trigger::FixedRate(period) => {
                let late = u128::from(now.saturating_sub(due)) % period.as_nanos();
                later(now, *period - Duration::from_nanos(late as u64))
            }
            #[cfg(feature = "cron")]
            Trigger::Cron(calendar) => {
                calendar.move_on(&self.timer);
                now
            }
        };
        self.arm(&mut state, next);
    }
}

/// The gate of one run. It is always open, and sets the timer when the run ends, however it ends.
pub struct Run {
    periodic: Mutex<Option<Arc<Periodic>>>,
    due: Moment,
}

impl Run {
    pub(crate) fn with_body<B: Body, C: Classify<B::Value>>(
        self,
        function: &'static Function,
        body: B,
    ) -> NewJob {
        NewJob(Job::Cell(body::detached::<B, C>(body, function, self)))
    }
}

impl Gate for Run {
    fn try_start(&self, _: &TaskRef) -> GateState {
        lock(&self.periodic).iter().for_each(|periodic| lock(&periodic.state).pending = None);
        GateState::Open
    }

    fn leave(&self) {
        let periodic = lock(&self.periodic).take();
        periodic.inspect(|periodic| periodic.end_run(self.due));
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Run")
    }
}

impl fmt::Debug for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Schedule").field("has_ended", &(self.0.strong_count() == 0)).finish()
    }
}
