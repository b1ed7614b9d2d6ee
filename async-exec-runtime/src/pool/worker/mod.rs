//! A worker's loop: take a task, and run it.

mod idle;

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::task::Poll;
use std::time::Instant;

use super::config::{Config, hooks};
use super::queue::fifo::{Miss, Reader};
use super::queue::{CellEntry, Entry, NextSlot};
use super::shared::Shared;
use super::workers::WorkerSlot;
use crate::base::priority;
use crate::base::spin::Spin;
use crate::base::sync::scoped_thread_local;
use crate::context::{EnteredRuntime, RuntimeRef, orphans};
use crate::failure::{Cause, ExecutorInfo, Failure, Function, Origin, Outcome, report};
use crate::meter;
use crate::task::recycle::Recycler;
use crate::task::scheduler::{Counters, Scheduler};
use crate::task::state::Status;
use crate::task::{Budget, Claim, Job, TaskRef, Token, Unit, current, raw};
use idle::Idle;

/// The part of a worker that a wake on its thread can reach.
struct Local {
    pool: Arc<Shared>,
    slot: Arc<WorkerSlot>,
    next: NextSlot,
    /// It is running a task, and will look into `next` afterwards.
    takes_next: Cell<bool>,
}

scoped_thread_local!(static LOCAL: Local);

/// Keeps a woken body for this worker to poll next, or gives it back to be queued. It is better off
/// in the queue whenever another thread could take it at once.
#[inline]
pub(super) fn run_next(pool: &Shared, token: Token) -> Option<Token> {
    if !LOCAL.is_set() || !pool.hints.is_saturated.load(Relaxed) {
        return Some(token);
    }
    LOCAL.with(|local| {
        if local.pool.id != pool.id || !local.takes_next.get() || local.next.is_full() {
            return Some(token);
        }
        match local.next.put(token) {
            // Pushing the ticket counts the wake.
            Some(ticket) => {
                pool.push_accepted(Entry::Cell(CellEntry::Ticket(ticket)), Status::Suspended)
            }
            None => {
                local.slot.counts.add_parked(-1);
                local.slot.counts.add_stale(-1);
            }
        }
        None
    })
}

/// That of this thread's worker.
pub(super) fn own_slot() -> Option<Arc<WorkerSlot>> {
    LOCAL.is_set().then(|| LOCAL.with(|local| Arc::clone(&local.slot)))
}

pub(super) fn work(pool: Arc<Shared>, slot: Arc<WorkerSlot>) {
    let scheduler: Arc<dyn Scheduler> = pool.clone();
    let (next, takes_next) = Default::default();
    let local = &Local { pool, slot, next, takes_next };
    let mut worker = Worker {
        local,
        pool: &local.pool,
        revision: local.pool.hints.revision.load(Acquire),
        config: local.pool.config(),
        is_last_task: false,
        has_lowered_thread: false,
        reader: None,
        is_searching: false,
        is_sleeper: false,
        idle_since: None,
        run_length: 0,
        spin: Spin::NEW,
        budget: Budget::default(),
        recycler: Recycler::default(),
        busy: meter::BusyTimer::new(&local.pool.environment.meter),
    };
    current::as_worker(&scheduler, || LOCAL.set(local, || worker.work()));
}

struct Worker<'a> {
    local: &'a Local,
    pool: &'a Shared,
    config: Arc<Config>,
    revision: u64,
    /// It retires after the task that it has taken.
    is_last_task: bool,
    /// Not if its thread was low already, since its successor's might be too.
    has_lowered_thread: bool,
    /// `None` while asleep, so that it keeps no block alive.
    reader: Option<Reader<Entry>>,
    /// The tail counts it as a searcher.
    is_searching: bool,
    is_sleeper: bool,
    idle_since: Option<Instant>,
    /// How many tasks in a row it has found waiting.
    run_length: u8,
    spin: Spin,
    budget: Budget,
    recycler: Recycler,
    busy: meter::BusyTimer,
}

impl Worker<'_> {
    fn work(&mut self) {
        #[cfg(feature = "monitor")]
        self.local.slot.activity.claim_thread();
        self.follow_config();
        hooks::call("an `on_thread_start` hook", self.config.given.on_thread_start.as_ref());
        let mut first = None;
        loop {
            let runtime = match &first {
                Some(Job::Unit(unit)) => unit.runtime.clone(),
                Some(Job::Cell(claim)) => claim.context().runtime.clone(),
                None => RuntimeRef::default(),
            };
            match EnteredRuntime::enter(runtime, |runtime| self.run_in(runtime, first.take())) {
                Ok(job) => first = Some(job),
                Err(Idle::Search) => {}
                Err(Idle::Sleep(deadline)) => _ = self.local.slot.signal.wait(deadline),
                Err(Idle::Retire) => break,
            }
        }
        hooks::call("an `on_thread_stop` hook", self.pool.config().given.on_thread_stop.as_ref());
        self.pool.update(|state, _| state.workers.exit());
    }

    /// Runs tasks for as long as they want this runtime, and gives the first that wants another.
    fn run_in(&mut self, runtime: &mut EnteredRuntime, first: Option<Job>) -> Result<Job, Idle> {
        match first {
            Some(Job::Unit(mut unit)) => self.run(|worker| worker.run_unit(&mut unit, runtime))?,
            Some(Job::Cell(claim)) => self.run(|worker| worker.run_cell(claim, runtime))?,
            None => {}
        }
        loop {
            let claim = match self.take_next() {
                Some(claim) => Some(claim),
                None => match self.next_entry()? {
                    Entry::Unit(ref mut unit) if runtime.is(&unit.runtime) => {
                        self.run(|worker| worker.run_unit(unit, runtime))?;
                        continue;
                    }
                    Entry::Unit(unit) => return Ok(Job::Unit(unit)),
                    Entry::Cell(CellEntry::Token(token)) => token.claim(),
                    Entry::Cell(CellEntry::Ticket(ticket)) => {
                        ticket.redeem().and_then(Token::claim)
                    }
                },
            };
            match claim {
                Some(claim) if runtime.is(&claim.context().runtime) => {
                    self.run(|worker| worker.run_cell(claim, runtime))?
                }
                Some(claim) => return Ok(Job::Cell(claim)),
                None => self.local.slot.counts.add_stale(-1),
            }
        }
    }

    #[inline]
    fn run(&mut self, task: impl FnOnce(&mut Self)) -> Result<(), Idle> {
        debug_assert!(!self.is_searching, "callers would count on a worker that is busy");
        self.idle_since = None;
        self.refresh_config();
        self.local.takes_next.set(!self.is_last_task);
        task(self);
        self.local.slot.function.store(None);
        self.local.takes_next.set(false);
        if self.config.low_priority {
            self.refresh_config();
        }
        if self.is_last_task && !self.local.next.is_full() {
            return Err(self.pool.update(|state, _| self.retire(state)));
        }
        Ok(())
    }

    #[inline]
    fn refresh_config(&mut self) {
        let revision = self.pool.hints.revision.load(Acquire);
        if revision != self.revision {
            (self.revision, self.config) = (revision, self.pool.config());
            self.follow_config();
        }
    }

    #[cold]
    fn follow_config(&mut self) {
        if self.config.low_priority {
            self.has_lowered_thread |= priority::lower();
        }
        self.is_last_task = self.config.one_task_per_thread || self.is_too_low(&self.config);
    }

    /// A thread cannot raise its priority again, so such a worker makes way for a new one.
    fn is_too_low(&self, config: &Config) -> bool {
        !config.low_priority && self.has_lowered_thread
    }

    #[inline]
    fn run_unit(&self, unit: &mut Unit, runtime: &mut EnteredRuntime) {
        let function = unit.function();
        self.begin_activity(function);
        let failure = |cause: &Option<Cause>| cause.as_ref().map(Cause::kind);
        let cause = self.config.task_hooks.around(function, || unit.run(), failure);
        let outcome = Outcome::of(failure(&cause));
        self.end_activity(outcome);
        meter::ended(function, outcome);
        self.local.slot.counts.count(outcome);
        match cause {
            None => {
                unit.span = Default::default();
                runtime.release(std::mem::take(&mut unit.runtime));
            }
            Some(cause) => self.report(unit, function, cause),
        }
        self.make_room();
    }

    #[cold]
    fn report(&self, unit: &mut Unit, function: &'static Function, cause: Cause) {
        orphans::check(function, &cause);
        let origin =
            Origin { function, executor: self.info(), args: None, on_error: None, stored: None };
        unit.take_context().enter(false, || report(Box::new(Failure { origin, cause })));
    }

    #[inline]
    fn run_cell(&mut self, mut claim: Claim, runtime: &mut EnteredRuntime) {
        self.begin_activity(claim.header().function);
        match super::scheduler::poll(&mut claim, &self.config.task_hooks, |claim| {
            claim.poll(&mut self.budget)
        }) {
            Poll::Ready(ending) => {
                if let Some(task) = claim.complete(ending, self) {
                    raw::take_last_context(&*task)
                        .into_iter()
                        .for_each(|context| runtime.release(context.runtime));
                    self.recycler.add(task);
                }
            }
            Poll::Pending => {
                let must_wait = claim.parked_status() == Status::Waiting;
                // A body that suspends has made progress, and one that waits to retry has not.
                self.end_activity(if must_wait { Outcome::Failed } else { Outcome::Completed });
                let number = if must_wait { self.pool.writer.waits.begin() } else { 0 };
                let missed = self.pool.park(claim, number);
                self.local.slot.counts.add_parked(1);
                // A body that has woken itself goes behind the others.
                self.local.takes_next.set(false);
                self.pool.after_park(missed);
            }
        }
    }

    #[inline]
    fn begin_activity(&self, function: &'static Function) {
        self.local.slot.function.store(Some(function));
        #[cfg(feature = "monitor")]
        self.local.slot.activity.begin(function);
        #[cfg(feature = "auto-size")]
        if self.config.auto_size {
            self.local.slot.recorder.begin(function);
        }
    }

    #[inline]
    fn end_activity(&self, _outcome: Outcome) {
        #[cfg(feature = "auto-size")]
        self.local.slot.recorder.end(matches!(_outcome, Outcome::Completed));
        #[cfg(feature = "monitor")]
        if let Some(function) = self.local.slot.activity.end(self.config.run_timeout) {
            self.pool.count_run_timeout(function);
        }
    }

    #[inline]
    fn next_entry(&mut self) -> Result<Entry, Idle> {
        self.budget = Budget::default();
        self.run_length = self.run_length.saturating_add(1);
        match self.reader.as_ref().map_or(Err(Miss::NeedsLock), Reader::take) {
            Ok(entry) => Ok(entry),
            Err(miss) => self.look_harder(miss).inspect(|_| self.busy.start()),
        }
    }

    #[inline]
    fn take_next(&mut self) -> Option<Claim> {
        let counts = &self.local.slot.counts;
        let token = self.local.next.take()?;
        let may_keep = || self.pool.hints.is_saturated.load(Relaxed);
        if !may_keep() {
            // Under the lock, or a paused pool would for a moment show the body as active.
            self.pool.update(|state, _| {
                counts.add_stale(1);
                counts.add_parked(1);
                state.counts.shift_to_queue(Status::Suspended);
                state.queue.push(token.into());
            });
            return None;
        }
        counts.add_stale(1);
        if self.budget.is_spent() || !may_keep() {
            counts.add_parked(1);
            self.pool.push_accepted(token.into(), Status::Suspended);
            return None;
        }
        self.budget.spend();
        token.claim().or_else(|| {
            counts.add_stale(-1);
            None
        })
    }
}

impl Counters for Worker<'_> {
    fn info(&self) -> Option<Arc<ExecutorInfo>> {
        self.pool.info()
    }

    fn disown(&self, task: &TaskRef) {
        self.pool.disown(task);
    }

    #[inline]
    fn count(&self, outcome: Outcome) {
        self.end_activity(outcome);
        self.local.slot.counts.set_completing(true);
        self.local.slot.counts.count(outcome);
    }

    #[inline]
    fn make_room(&self) {
        self.local.slot.counts.end();
    }

    #[inline]
    fn done(&self) {
        self.local.slot.counts.set_completing(false);
    }
}
