//! Running a body again and again. Each run, as it ends, sets the timer for the next.

use std::fmt;
use std::sync::{Arc, Mutex, Weak};
use std::task::{self, Poll};
use std::time::{Duration, Instant};

use crate::base::sync::{Deadline, lock};
use crate::base::timer::{Action, Timer, TimerHandle};
use crate::call::body::Draft;
use crate::call::submit;
use crate::context::Gate;
use crate::executor::Managed;
use crate::meter;
use crate::registry::table::Unresolved;
use crate::task::cell::AnyCell;
use crate::task::{Token, complete};

pub(crate) enum Trigger {
    FixedRate(Duration),
    FixedDelay(Duration),
    #[cfg(feature = "cron")]
    Cron(Box<super::cron::Calendar>),
}

type FindExecutor = Box<dyn Fn() -> Result<Arc<dyn Managed>, Unresolved> + Send + Sync>;
type MakeRun = Box<dyn Fn() -> Draft + Send + Sync>;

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
    timer: Arc<Timer>,
    executor: FindExecutor,
    make_run: MakeRun,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    is_cancelled: bool,
    timer_handle: Option<TimerHandle>,
    /// A run that has been submitted and has not started.
    pending: Option<Weak<dyn AnyCell>>,
}

impl Schedule {
    pub(crate) fn start(
        trigger: Trigger,
        initial_delay: Duration,
        executor: FindExecutor,
        make_run: MakeRun,
    ) -> Self {
        let timer = Timer::current();
        let first = Deadline::since(timer.now(), initial_delay);
        let periodic =
            Arc::new(Periodic { trigger, timer, executor, make_run, state: Mutex::default() });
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
    fn arm(self: &Arc<Self>, moment: Deadline) {
        let Some(due) = moment.0 else { return };
        let periodic = Arc::clone(self);
        // Under the lock, or a tick that fires at once could be overwritten by this older one.
        let mut state = lock(&self.state);
        if !state.is_cancelled {
            let tick = Action::Run(Box::new(move || periodic.tick(due)));
            state.timer_handle = self.timer.at(moment, tick);
        }
    }

    fn tick(self: Arc<Self>, due: Instant) {
        #[cfg(feature = "cron")]
        if let Trigger::Cron(calendar) = &self.trigger
            && let Some(wait) = calendar.wait()
        {
            return self.arm(Deadline::since(self.timer.now(), wait));
        }
        let executor = match (self.executor)() {
            Ok(executor) if executor.is_closing() => return,
            Err(Unresolved::Closed) => return,
            executor => executor,
        };
        let mut claim = (self.make_run)().into_claim();
        let run = Box::new(Run { periodic: Arc::clone(&self), due });
        let sample = meter::called(claim.header().function);
        let carried = |each: &Arc<dyn Managed>| submit::capture(&**each, &claim, sample);
        let mut context = executor.as_ref().map(carried).unwrap_or_default();
        context.set_gate(run);
        claim.set_context(context);

        let mut state = lock(&self.state);
        state.pending = Some(Arc::downgrade(claim.cell()));
        let is_cancelled = state.is_cancelled;
        drop(state);
        match executor {
            _ if is_cancelled => claim.abort(complete::cancellation(false), None),
            Ok(executor) => match executor.offer_without_waiting(Token::new(claim, 0).into()) {
                Err(rejected) if executor.is_closing() => drop(rejected.seen()),
                offered => drop(offered),
            },
            Err(unresolved) => claim.abort(unresolved.into_cause(), None),
        }
    }

    fn next_after(&self, due: Instant) -> Deadline {
        let now = self.timer.now();
        match &self.trigger {
            Trigger::FixedDelay(delay) => Deadline::since(now, *delay),
            Trigger::FixedRate(period) => {
                let late = now.saturating_duration_since(due).as_nanos() % period.as_nanos();
                Deadline::since(now, *period - Duration::from_nanos(late as u64))
            }
            #[cfg(feature = "cron")]
            Trigger::Cron(calendar) => {
                calendar.move_on();
                Deadline(Some(now))
            }
        }
    }
}

/// A gate that is always open. It is there to be dropped when the run ends, however it ends.
struct Run {
    periodic: Arc<Periodic>,
    due: Instant,
}

impl Gate for Run {
    fn poll_open(&mut self, _: &mut task::Context<'_>) -> Poll<()> {
        lock(&self.periodic.state).pending = None;
        Poll::Ready(())
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.periodic.arm(self.periodic.next_after(self.due));
    }
}

impl fmt::Debug for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Schedule").field("has_ended", &(self.0.strong_count() == 0)).finish()
    }
}
