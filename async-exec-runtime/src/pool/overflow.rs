//! The rejection policies at work: a decision under the lock, carried out after it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Release;
use std::time::Duration;

use super::config::{CustomPolicy, RejectionPolicy};
use super::counts::Load;
use super::queue::{CellEntry, Entry};
use super::shared::{Effects, Shared};
use super::state::State;
use super::workers::WorkerSlot;
use crate::base::priority;
use crate::base::signal::Signal;
use crate::base::spare::Group;
use crate::base::sync::Deadline;
use crate::base::timer::{self, Action, Timer};
use crate::base::urgent::is_urgent;
use crate::context::blocking;
use crate::executor::{Caller, Rejected};
use crate::failure::{Cause, Outcome};
use crate::task::scheduler::{Counters, Scheduler};
use crate::task::state::{ASYNC, NO_SCHEDULER, OWNED, Status};
use crate::task::{Claim, Ending, Job, Missed, Task, current};

/// What is left to do about a new task once the lock is released.
pub(super) enum Decision {
    Accepted,
    Parked(Missed),
    StartThread(Job, Arc<WorkerSlot>),
    Reject(Job, String),
    Discard(Job, String),
    /// This and the next two count as inline already.
    RunHere(Job),
    RunOnNewThread(Job),
    Lend(Job, CustomPolicy),
    /// The caller waits with the waiter of this number.
    Wait(u64, Arc<Signal>, Duration),
    /// The task of this number waits alone.
    WaitAlone(u64, Duration),
}

impl Shared {
    pub(super) fn overflow(
        &self,
        state: &mut State,
        load: Load,
        job: Job,
        caller: Caller,
        effects: &mut Effects,
    ) -> Decision {
        use RejectionPolicy::*;
        state.counts.overflow();
        let may_wait = caller == Caller::MayWait;
        // No policy can run a task that its gate holds back, or make room for it.
        let may_run = !job.must_wait() && !state.lifecycle.is_paused();
        let inline = match &state.config.rejection_policy {
            // A policy may run user code: its own, or the handler of the task that it discards.
            _ if caller == Caller::MustNotWait && is_urgent() => {
                return state.refuse(job, state.why_full(load), Decision::Reject);
            }
            DiscardOldest if !job.must_wait() => {
                return self.discard_oldest(state, job, caller, effects);
            }
            Discard | DiscardOldest => {
                return state.refuse(job, state.why_full(load), Decision::Discard);
            }
            // The pool's own worker runs the task if it can, which spares a deadlock.
            &Block(timeout) if may_wait && (job.must_wait() || !current::is_worker_of(self.id)) => {
                return self.block(state, load, job.into_claim(), timeout, effects);
            }
            CallerRuns | Block(_) if may_wait && may_run => Decision::RunHere(job),
            NewThread if may_run => Decision::RunOnNewThread(job),
            Custom(policy) if may_run => Decision::Lend(job, policy.clone()),
            _ => return state.refuse(job, state.why_full(load), Decision::Reject),
        };
        state.counts.shift(Status::Outside, Status::Inline);
        inline
    }

    fn discard_oldest(
        &self,
        state: &mut State,
        job: Job,
        caller: Caller,
        effects: &mut Effects,
    ) -> Decision {
        state.queue.set_halted(true);
        let load = state.load();
        let (queued, reason) = (state.queued(load), state.why_full(load));
        let promised = state.live_entries(load).saturating_sub(queued);
        let Some(oldest) = (queued > 0).then(|| state.queue.remove_oldest(promised)).flatten()
        else {
            return state.refuse(job, reason, Decision::Discard);
        };
        self.enqueue(state, job, caller, effects);
        match state.take_back(oldest, effects) {
            Some(oldest) => {
                state.counts.end(Status::Inline, Outcome::Rejected);
                Decision::Discard(oldest, format!("a newer task took its place: {reason}"))
            }
            // A canceller came first, and has made the room.
            None => Decision::Accepted,
        }
    }

    fn block(
        &self,
        state: &mut State,
        load: Load,
        claim: Claim,
        timeout: Duration,
        effects: &mut Effects,
    ) -> Decision {
        // A worker must not sleep here, since the room may depend on it.
        let is_worker = current::is_worker_of(self.id);
        let caller = (!claim.state().has(ASYNC) && !is_worker).then(Arc::<Signal>::default);
        self.hints.has_blocked.store(true, Release);
        if caller.is_none() && !is_worker && state.waiters.alone() >= state.config.max_in_flight {
            return state.refuse(Job::Cell(claim), state.why_full(load), Decision::Reject);
        }
        let (token, missed) = claim.into_token(self.id, Status::Blocked);
        effects.catch_up(missed);
        state.counts.shift(Status::Outside, Status::Blocked);
        let number = state.waiters.push(token, caller.clone());
        caller.map_or(Decision::WaitAlone(number, timeout), |caller| {
            Decision::Wait(number, caller, timeout)
        })
    }

    /// Rejects a waiter, unless it has been admitted or claimed.
    fn stop_waiting(&self, number: u64, waited: Duration, is_alone: bool) -> Result<(), Rejected> {
        let refused = self.update(|state, effects| {
            let waiter = state.waiters.remove(number)?;
            let is_late = state.lifecycle.is_running() || is_alone;
            let token = effects.dismiss(waiter);
            effects.rare().to_drop.push(Box::new(Arc::clone(token.task())));
            let claim = token.claim()?;
            state.counts.shift(Status::Blocked, Status::Inline);
            let full = || format!("no room after {waited:?}: {}", state.why_full(state.load()));
            Some((claim, if is_late { full() } else { state.why_closed() }))
        });
        let Some((claim, reason)) = refused else { return Ok(()) };
        self.count(Outcome::Rejected);
        // With no caller to tell, it ends here, while a drain still waits for it.
        let rejected = Some(self.rejected(Job::Cell(claim), reason)).filter(|_| !is_alone);
        self.done();
        rejected.map_or(Ok(()), Err)
    }

    /// `lend` gives a task to a custom policy.
    pub(super) fn carry_out(
        &self,
        decision: Decision,
        lend: impl FnOnce(Task, CustomPolicy) -> Result<(), Rejected>,
    ) -> Result<(), Rejected> {
        match decision {
            Decision::Accepted => {}
            Decision::Parked(missed) => self.after_park(missed),
            Decision::StartThread(job, slot) => {
                return self.carry_out(self.start_thread_for(job, slot), lend);
            }
            Decision::Reject(job, reason) => return Err(self.rejected(job, reason)),
            Decision::Discard(job, reason) => drop(self.rejected(job, reason).seen()),
            Decision::RunHere(job) => self.this().run_inline(self.assign_inline(job)),
            Decision::RunOnNewThread(job) => {
                return self.run_on_new_thread(self.assign_inline(job));
            }
            Decision::Lend(job, policy) => {
                let rejected = lend(self.lend(job.into_claim()), policy);
                return rejected.map_err(|rejected| {
                    rejected.passed_on(Arc::clone(&self.config().info), Claim::leave_scheduler)
                });
            }
            Decision::Wait(number, signal, timeout) => {
                blocking::wait(|| signal.wait(Deadline::after(timeout)));
                return self.stop_waiting(number, timeout, false);
            }
            Decision::WaitAlone(number, timeout) => {
                let (pool, group) = (Arc::downgrade(&self.this()), Group::of("waiters", self));
                let expire = move || {
                    drop(pool.upgrade().map(|pool| pool.stop_waiting(number, timeout, true)))
                };
                let timer = Timer::REAL
                    .after(timeout, Action::Run(Box::new(move || timer::hand_off(group, expire))));
                let unused = self.state.lock().waiters.set_timeout(number, timer);
                drop(unused);
            }
        }
        Ok(())
    }

    fn assign_inline(&self, job: Job) -> Claim {
        let claim = job.into_claim();
        claim.header().state.assign(self.id, Status::Inline);
        claim
    }

    fn run_on_new_thread(&self, claim: Claim) -> Result<(), Rejected> {
        let task = UnstartedTask(self.this(), Some(claim));
        self.start_thread(task, UnstartedTask::run).map_err(|(mut task, error)| {
            let claim = task.1.take().expect("it has not run");
            let reason = self.state.lock().why_no_thread(&error);
            Rejected::new(self.hand_back(claim), reason)
        })
    }

    /// The pool goes on counting the task, by whatever the policy does with it.
    fn lend(&self, claim: Claim) -> Task {
        self.owned.insert(claim.task(), u64::MAX);
        claim.header().state.set(OWNED);
        self.update(|state, effects| {
            state.counts.shift(Status::Inline, Status::Lent);
            let (token, missed) = claim.into_token(self.id, Status::Lent);
            effects.catch_up(missed);
            Task(token)
        })
    }

    /// Counts an inline task as rejected, and lets it go elsewhere.
    pub(super) fn hand_back(&self, claim: Claim) -> Task {
        crate::task::scheduler::name_executor(claim.header(), self.info());
        if claim.header().state.clear(OWNED).has(OWNED) {
            self.disown(claim.task());
        }
        claim.header().state.assign(NO_SCHEDULER, Status::Outside);
        self.count(Outcome::Rejected);
        self.done();
        Task(claim.release())
    }
}

impl State {
    pub(super) fn refuse(
        &mut self,
        job: Job,
        reason: String,
        how: fn(Job, String) -> Decision,
    ) -> Decision {
        self.counts.end(Status::Outside, Outcome::Rejected);
        how(job, reason)
    }

    /// Claims an entry that has been taken out of the queue, and counts it as inline.
    pub(super) fn take_back(&mut self, entry: Entry, effects: &mut Effects) -> Option<Job> {
        let job = match entry {
            Entry::Unit(unit) => Some(Job::Unit(unit)),
            Entry::Cell(CellEntry::Token(token)) => {
                effects.rare().to_drop.push(Box::new(Arc::clone(token.task())));
                token.claim().map(Job::Cell)
            }
            Entry::Cell(CellEntry::Ticket(_)) => unreachable!("the queue redeems tickets"),
        };
        match job {
            Some(_) => self.counts.shift(Status::Scheduled, Status::Inline),
            None => self.queue.add_stale(-1),
        }
        job
    }
}

/// A task on its way to a temporary thread.
struct UnstartedTask(Arc<Shared>, Option<Claim>);

impl UnstartedTask {
    fn run(mut self) {
        if let Some(claim) = self.1.take() {
            if self.0.config().low_priority {
                priority::lower();
            }
            Arc::clone(&self.0).run_inline(claim);
        }
    }
}

impl Drop for UnstartedTask {
    fn drop(&mut self) {
        if let Some(claim) = self.1.take() {
            let cause = Cause::rejected("the thread factory dropped its thread");
            claim.complete(Ending::Lost(cause), &*self.0);
        }
    }
}
