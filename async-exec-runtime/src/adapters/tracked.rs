//! Counts the tasks of an executor that is not ours, so that it can be watched and drained.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use crate::base::spare::{self, Group};
use crate::base::sync::{Deadline, lock};
use crate::base::unwind::contain;
use crate::executor::exit::{self, Unfinished};
use crate::executor::{
    Caller, Environment, Executor, Managed, OutcomeCounts, PoolState, PoolStats, Progress, Rejected,
};
use crate::failure::{ExecutorInfo, Function, Outcome};
use crate::task::raw::{TaskId, id_of};
use crate::task::scheduler::{self, Counters, Tracker, Trackers};
use crate::task::state::{ExecutorId, NO_SCHEDULER, OVERDUE, Snapshot, Status, TRACKED};
use crate::task::{self, Claim, Deferral, Task, TaskRef, Token, complete, current};

pub(crate) struct Tracked {
    id: ExecutorId,
    info: Arc<ExecutorInfo>,
    environment: Environment,
    state: Mutex<State>,
    this: Weak<Self>,
}

#[derive(Default)]
struct State {
    /// Dropped when it is closed, whoever still holds a reference to us.
    executor: Option<Arc<dyn Executor>>,
    is_draining: bool,
    tasks: BTreeMap<TaskId, TaskRef>,
    /// Tasks that are counted, and whose result is on its way.
    completing: usize,
    submitted: u64,
    outcomes: OutcomeCounts,
}

impl Tracked {
    pub(crate) fn new(executor: Arc<dyn Executor>, info: Arc<ExecutorInfo>) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            id: scheduler::new_tracker_id(),
            info,
            environment: Environment::default(),
            state: Mutex::new(State { executor: Some(executor), ..State::default() }),
            this: this.clone(),
        })
    }

    pub(crate) fn watch_at_exit(&self) {
        exit::watch(self.this.clone());
    }

    fn this(&self) -> Arc<Self> {
        self.this.upgrade().expect("whoever borrows it holds a reference to it")
    }

    fn executor(&self) -> Option<Arc<dyn Executor>> {
        lock(&self.state).executor.clone()
    }

    fn track(&self, claim: &Claim) {
        let is_new = claim.header().extension(|trackers: &mut Trackers| {
            let is_new = trackers.iter().all(|other| other.id() != self.id);
            trackers.extend(is_new.then(|| self.this() as Arc<dyn Tracker>));
            is_new
        });
        claim.header().state.set(TRACKED);
        if is_new {
            let mut state = lock(&self.state);
            state.submitted += 1;
            state.tasks.insert(id_of(&**claim.task()), Arc::clone(claim.task()));
        }
    }

    /// Counts a task that the executor has refused.
    fn untrack(&self, claim: &Claim) {
        let (was_ours, is_tracked) = claim.header().extension(|trackers: &mut Trackers| {
            (
                trackers.extract_if(.., |tracker| tracker.id() == self.id).count() > 0,
                !trackers.is_empty(),
            )
        });
        if !is_tracked {
            claim.header().state.clear(TRACKED);
        }
        if was_ours {
            self.disown(claim.task());
            self.count(Outcome::Rejected);
            self.done();
        }
    }

    fn closed(&self, task: Task) -> Rejected {
        let name = &self.info.name;
        Rejected::new(task, format!("executor `{name}` is gone, because the guard was dropped"))
    }

    fn reschedule(&self, token: Token) {
        match self.executor() {
            Some(executor) => _ = contain("an executor", || executor.reschedule(Task(token))),
            None => drop(self.closed(Task(token))),
        }
    }

    /// Whether another thread is running or ending one of its tasks, or will start one that is queued.
    #[cfg(feature = "testing")]
    pub(crate) fn is_busy_elsewhere(&self, starts_elsewhere: impl Fn(Snapshot) -> bool) -> bool {
        let state = lock(&self.state);
        let states = state.tasks.values().map(|task| task.header().state.load());
        let is_busy = |task: &Snapshot| {
            if task.is_queued() { starts_elsewhere(*task) } else { !task.is_parked() }
        };
        states.filter(is_busy).count() + state.completing > current::tasks_on_stack(self.id)
    }

    pub(crate) fn cancel_all(&self, flags: u64) -> Vec<&'static Function> {
        let tasks = self.parked_tasks();
        tasks
            .iter()
            .inspect(|task| complete::cancel(task, flags))
            .map(|task| task.header().function)
            .collect()
    }
}

impl Managed for Tracked {
    fn environment(&self) -> &Environment {
        &self.environment
    }

    fn submit_cell(&self, claim: Claim, _: Caller) -> Result<(), Rejected> {
        let executor = self.executor();
        self.track(&claim);
        if claim.parked_status() == Status::Waiting && executor.is_some() {
            claim.park_on(NO_SCHEDULER, 0).catch_up();
            return Ok(());
        }
        let (id, task) = (id_of(&**claim.task()), Task(claim.release()));
        let (offered, deferred) = Deferral::during(Some(id), || match executor {
            Some(executor) => contain("an executor", || executor.execute(task)).unwrap_or(Ok(())),
            None => Err(self.closed(task)),
        });
        task::perform(deferred);
        offered.map_err(|rejected| {
            rejected.passed_on(Arc::clone(&self.info), |claim| self.untrack(claim))
        })
    }

    fn count_refused(&self) {
        let mut state = lock(&self.state);
        state.submitted += 1;
        state.outcomes[Outcome::Rejected] += 1;
    }

    fn resubmit(&self, task: Task) {
        if let Some(claim) = task.0.claim() {
            self.track(&claim);
            let mut token = claim.release();
            token.is_woken = true;
            self.reschedule(token);
        }
    }

    fn name_for_timeout(&self, claim: &Claim) {
        claim.header().set_executor(Arc::clone(&self.info));
    }

    fn info(&self) -> Arc<ExecutorInfo> {
        Arc::clone(&self.info)
    }

    fn stats(&self) -> PoolStats {
        let state = lock(&self.state);
        let phase = match (&state.executor, state.tasks.is_empty()) {
            (Some(_), _) => PoolState::Running,
            (None, false) => PoolState::Stopping,
            (None, true) => PoolState::Terminated,
        };
        let mut stats = PoolStats::new(self.info.name.clone(), phase, &state.outcomes);
        stats.submitted = state.submitted;
        for task in state.tasks.values().map(|task| task.header().state.load()) {
            *match (task.is_queued(), task.is_parked(), task.status()) {
                (true, ..) => &mut stats.queued,
                (_, true, Status::Waiting) => &mut stats.waiting,
                (_, true, _) => &mut stats.suspended,
                _ => &mut stats.active,
            } += 1;
        }
        stats
    }

    fn share(&self) -> Arc<dyn Managed> {
        self.this()
    }

    fn progress(&self) -> Progress {
        let state = lock(&self.state);
        Progress {
            submitted: state.submitted,
            unfinished: state.tasks.len() + state.completing,
            on_this_thread: current::tasks_on_stack(self.id),
        }
    }

    fn is_closing(&self) -> bool {
        lock(&self.state).is_draining
    }

    fn begin_drain(&self) {
        lock(&self.state).is_draining = true;
    }

    fn has_lost_runtime(&self) -> bool {
        self.executor().is_some_and(|executor| executor.__has_lost_runtime())
    }

    fn parked_tasks(&self) -> Vec<TaskRef> {
        lock(&self.state).tasks.values().cloned().collect()
    }

    fn close(&self, cancel: bool) -> Vec<&'static Function> {
        let cancelled = if cancel { self.cancel_all(OVERDUE) } else { Vec::new() };
        let mut state = lock(&self.state);
        state.is_draining = true;
        let (executor, is_idle) =
            (state.executor.take(), state.tasks.len() + state.completing == 0);
        drop(state);
        if is_idle {
            contain("an executor's destructor", || drop(executor));
        } else {
            // Its destructor may wait for the task that is still running.
            spare::run(Group::of("executor", self), || drop(executor));
        }
        cancelled
    }

    fn await_closed(&self, _: Deadline) {}
}

impl Counters for Tracked {
    fn info(&self) -> Option<Arc<ExecutorInfo>> {
        Some(Arc::clone(&self.info))
    }

    /// The caller has another reference to the task, so none of its contents drop here.
    fn disown(&self, task: &TaskRef) {
        let mut state = lock(&self.state);
        state.tasks.remove(&id_of(&**task));
        state.completing += 1;
    }

    fn count(&self, outcome: Outcome) {
        lock(&self.state).outcomes[outcome] += 1;
    }

    fn done(&self) {
        lock(&self.state).completing -= 1;
    }
}

impl Tracker for Tracked {
    fn id(&self) -> ExecutorId {
        self.id
    }

    fn schedule(&self, task: TaskRef, before: Snapshot) {
        self.reschedule(Token::woken(task, before));
    }
}

impl Unfinished for Tracked {
    fn unfinished(&self) -> Option<usize> {
        let state = self.state.try_lock().ok()?;
        // A pool inside the executor counts its own, and a drain has reported what it left.
        let is_ours = |task: &&TaskRef| task.header().state.load().scheduler() == NO_SCHEDULER;
        let count =
            if state.is_draining { 0 } else { state.tasks.values().filter(is_ours).count() };
        Some(count.saturating_sub(current::tasks_on_stack(self.id)))
    }
}
