//! Running a body again and again. Each run, as it ends, sets the timer for the next.

use std::fmt;
use std::sync::{Arc, Mutex, Weak};
use std::task::Poll;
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
use crate::task::{Gate, Job, TaskRef, complete};

pub(crate) enum Trigger {
    FixedRate(Duration),
    FixedDelay(Duration),
    #[cfg(feature = "cron")]
    Cron(Box<super::cron::Calendar>),
}

type FindExecutor = Box<dyn Fn() -> Result<Arc<dyn Managed>, Unresolved> + Send + Sync>;
type MakeRun = Box<dyn Fn(Run) -> NewJob + Send + Sync>;

/// A body that runs again and again, until it is cancelled or its executor shuts down. Dropping
/// this does not stop it.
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

/// The timer owns it between runs, and the run's gate during one.
struct Periodic {
    trigger: Trigger,
    timer: Timer,
    /// That of the code that scheduled it.
    runtime: RuntimeRef,
    executor: FindExecutor,
    make_run: MakeRun,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    is_cancelled: bool,
    timer_handle: Option<TimerHandle>,
    /// A run that has been submitted and has not started.
    pending: Option<Weak<dyn RawTask>>,
}

impl Schedule {
    pub(crate) fn start(
        trigger: Trigger,
        initial_delay: Duration,
        executor: FindExecutor,
        make_run: MakeRun,
    ) -> Self {
        let timer = Timer::current();
        let first = later(timer.now(), initial_delay);
        let periodic = Arc::new(Periodic {
            trigger,
            timer,
            runtime: RuntimeRef::current(),
            executor,
            make_run,
            state: Mutex::default(),
        });
        let schedule = Self(Arc::downgrade(&periodic));
        periodic.arm(first);
        schedule
    }

    /// Starts no further run. One that is under way finishes.
    pub fn cancel(&self) {
        let Some(periodic) = self.0.upgrade() else { return };
        let cancelled = State { is_cancelled: true, ..State::default() };
        let earlier = std::mem::replace(&mut *lock(&periodic.state), cancelled);
        if let Some(run) = earlier.pending.and_then(|run| run.upgrade()) {
            complete::cancel(&run, 0);
        }
    }
}

impl Periodic {
    fn arm(self: &Arc<Self>, due: Moment) {
        let (periodic, group) = (Arc::clone(self), Group::of("tick", &**self));
        // Under the lock, or a tick that fires at once could be overwritten by this older one.
        let mut state = lock(&self.state);
        if !state.is_cancelled && due != Moment::MAX {
            let tick = move || timer::hand_off(group, move || periodic.tick(due));
            state.timer_handle = Some(self.timer.at(due, Action::Run(Box::new(tick))));
        }
    }

    fn tick(self: Arc<Self>, due: Moment) {
        #[cfg(feature = "cron")]
        if let Trigger::Cron(calendar) = &self.trigger
            && let Some(wait) = calendar.wait(&self.timer)
        {
            return self.arm(later(self.timer.now(), wait));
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

    fn next_after(&self, due: Moment) -> Moment {
        let now = self.timer.now();
        match &self.trigger {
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
        }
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
    fn poll_open(&self, _: &TaskRef) -> Poll<()> {
        lock(&self.periodic).iter().for_each(|periodic| lock(&periodic.state).pending = None);
        Poll::Ready(())
    }

    fn leave(&self) {
        let periodic = lock(&self.periodic).take();
        periodic.inspect(|periodic| periodic.arm(periodic.next_after(self.due)));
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
