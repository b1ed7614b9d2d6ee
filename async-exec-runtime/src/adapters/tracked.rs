//! Keeps the state for an executor that is not ours, so that it can be watched and drained.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use crate::base::spare;
use crate::base::sync::{Deadline, lock};
use crate::base::unwind::contain;
use crate::context::Carriers;
use crate::executor::exit::{self, Unfinished};
use crate::executor::{Executor, Load, Managed, OutcomeCounts, PoolState, PoolStats, Rejected};
use crate::failure::{ExecutorInfo, Outcome};
use crate::task::cell::{self, CellKey, CellRef, Claim};
use crate::task::scheduler::{self, Tracker};
use crate::task::state::{NO_SCHEDULER, OVERDUE, SchedulerId, WAITING};
use crate::task::{Task, Token, complete, current};

pub(crate) struct Tracked {
    id: SchedulerId,
    info: Arc<ExecutorInfo>,
    carriers: Carriers,
    #[cfg(feature = "monitor")]
    meter: Arc<crate::meter::Meter>,
    state: Mutex<State>,
    this: Weak<Self>,
}

struct State {
    /// Dropped when it is closed, whoever still holds a reference to us.
    executor: Option<Arc<dyn Executor>>,
    is_draining: bool,
    tasks: BTreeMap<CellKey, CellRef>,
    /// Tasks that are counted, and whose result is on its way.
    ending: usize,
    submitted: u64,
    ended: OutcomeCounts,
}

impl Tracked {
    pub(crate) fn new(executor: Arc<dyn Executor>, info: Arc<ExecutorInfo>) -> Arc<Self> {
        let state = State {
            executor: Some(executor),
            is_draining: false,
            tasks: BTreeMap::new(),
            ending: 0,
            submitted: 0,
            ended: OutcomeCounts::default(),
        };
        Arc::new_cyclic(|this| Self {
            id: scheduler::new_sponsor_id(),
            info,
            carriers: Carriers::new(),
            #[cfg(feature = "monitor")]
            meter: Arc::default(),
            state: Mutex::new(state),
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

    fn list(&self, cell: &CellRef) {
        let mut state = lock(&self.state);
        state.submitted += 1;
        state.tasks.insert(cell::key_of(&**cell), Arc::clone(cell));
    }

    fn closed(&self, task: Task) -> Rejected {
        let name = &self.info.name;
        Rejected::new(task, format!("executor `{name}` is gone, because the guard was dropped"))
    }

    pub(crate) fn cancel_all(&self, flags: u64) {
        let tasks: Vec<_> = lock(&self.state).tasks.values().cloned().collect();
        tasks.iter().for_each(|cell| complete::cancel(cell, flags));
    }
}

impl Managed for Tracked {
    fn offer(&self, task: Task) -> Result<(), Rejected> {
        if task.is_resumed() {
            self.resume(task);
            return Ok(());
        }
        let token = task.into_token().leave_host();
        let Some(token) =
            token.and_then(|token| token.tracker(self.this(), |cell| self.list(cell)))
        else {
            return Ok(());
        };
        let offered = match self.executor() {
            Some(executor) => contain("an executor", || executor.execute(token.into())),
            None => Some(Err(self.closed(token.into()))),
        };
        let Some(Err(mut rejected)) = offered else { return Ok(()) };
        let token = rejected.task().take().and_then(|task| task.into_token().disown(self));
        *rejected.task() = token.map(Task::from);
        Err(rejected.by(Arc::clone(&self.info)))
    }

    fn offer_without_waiting(&self, task: Task) -> Result<(), Rejected> {
        self.offer(task)
    }

    fn hold(&self, claim: Claim) -> Result<(), Rejected> {
        if self.executor().is_none() {
            return self.offer(Token::new(claim, 0).into());
        }
        claim.add_sponsor(self.this(), |cell| self.list(cell));
        claim.park_on(NO_SCHEDULER).settle();
        Ok(())
    }

    fn resume(&self, task: Task) {
        let token = task.into_token().tracker(self.this(), |cell| self.list(cell));
        if let Some(token) = token {
            self.reschedule(token.into());
        }
    }

    fn carriers(&self) -> &Carriers {
        &self.carriers
    }

    #[cfg(feature = "monitor")]
    fn meter(&self) -> &Arc<crate::meter::Meter> {
        &self.meter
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
        let mut stats = PoolStats::new(self.info.name.clone(), phase, &state.ended);
        stats.submitted = state.submitted;
        for task in state.tasks.values().map(|cell| cell.header().state.load()) {
            *match (task.is_queued(), task.is_parked(), task.has(WAITING)) {
                (true, ..) => &mut stats.queued,
                (_, true, true) => &mut stats.waiting,
                (_, true, false) => &mut stats.suspended,
                _ => &mut stats.active,
            } += 1;
        }
        stats
    }

    fn share(&self) -> Arc<dyn Managed> {
        self.this()
    }

    fn load(&self) -> Load {
        let state = lock(&self.state);
        let stuck_behind_caller = current::tasks_on_stack(self.id);
        Load {
            submitted: state.submitted,
            unfinished: state.tasks.len() + state.ending,
            stuck_behind_caller,
        }
    }

    fn is_closing(&self) -> bool {
        lock(&self.state).is_draining
    }

    fn begin_drain(&self) {
        lock(&self.state).is_draining = true;
    }

    fn close(&self, cancel: bool) {
        if cancel {
            self.cancel_all(OVERDUE);
        }
        let mut state = lock(&self.state);
        state.is_draining = true;
        let (executor, is_idle) = (state.executor.take(), state.tasks.len() + state.ending == 0);
        drop(state);
        if is_idle {
            contain("an executor's destructor", || drop(executor));
        } else {
            // Its destructor may wait for the task that is still running.
            spare::run(Box::new(|| drop(executor)));
        }
    }

    fn await_closed(&self, _: Deadline) {}
}

impl Tracker for Tracked {
    fn id(&self) -> SchedulerId {
        self.id
    }

    fn info(&self) -> Arc<ExecutorInfo> {
        Arc::clone(&self.info)
    }

    fn reschedule(&self, task: Task) {
        match self.executor() {
            Some(executor) => executor.reschedule(task),
            None => drop(self.closed(task)),
        }
    }

    /// The caller has another reference to the cell, so none of its contents drop here.
    fn count(&self, key: CellKey, outcome: Outcome) {
        let mut state = lock(&self.state);
        state.tasks.remove(&key);
        state.ended[outcome] += 1;
        state.ending += 1;
    }

    fn release(&self) {
        lock(&self.state).ending -= 1;
    }
}

impl Unfinished for Tracked {
    fn unfinished(&self) -> Option<usize> {
        let state = self.state.try_lock().ok()?;
        // A pool inside the executor counts its own, and a drain has reported what it left.
        let is_ours = |cell: &&CellRef| cell.header().state.load().scheduler() == NO_SCHEDULER;
        let count =
            if state.is_draining { 0 } else { state.tasks.values().filter(is_ours).count() };
        Some(count.saturating_sub(current::tasks_on_stack(self.id)))
    }
}
