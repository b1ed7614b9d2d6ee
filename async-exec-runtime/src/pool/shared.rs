//! The pool itself, and the one way to change it: lock, change, settle, unlock, act.
//!
//! `settle` restores every invariant of `PROTOCOL.md` from the state alone. So no change has to
//! work out its own consequences, and the order of changes does not matter.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::task::Waker;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::config::Config;
use super::parked::Waiter;
use super::queue::Queue;
use super::queue::fifo::{Blocks, Fifo, SLOTS};
use super::state::State;
use super::workers::WorkerSlot;
use crate::base::signal::Signal;
use crate::base::sync::{AtomicBool, AtomicIsize, AtomicU64, Condvar, Mutex};
use crate::base::timer::TimerHandle;
use crate::context::Carriers;
use crate::executor::exit;
use crate::failure::Outcome;
use crate::task::cell::CellRef;
use crate::task::scheduler;
use crate::task::state::SchedulerId;
use crate::task::{Entry, Task};

/// How long a pool that has a thread waits before it asks again for one that was refused.
const RETRY_THREAD: Duration = Duration::from_millis(100);

pub(super) struct Shared {
    pub(super) id: SchedulerId,
    pub(super) fifo: Arc<CachePadded<Fifo<Task>>>,
    pub(super) carriers: Carriers,
    #[cfg(feature = "monitor")]
    pub(super) meter: Arc<crate::meter::Meter>,
    /// Tells workers that the settings have changed.
    pub(super) revision: AtomicU64,
    pub(super) is_stopping: AtomicBool,
    /// Lets a worker see that none sleeps without touching the tail. A stale value costs a wake.
    pub(super) has_sleepers: CachePadded<AtomicBool>,
    /// Tokens in the queue whose task has been taken from it. It may lag either way for a moment.
    pub(super) dead: CachePadded<AtomicIsize>,
    pub(super) state: CachePadded<Mutex<State>>,
    pub(super) terminated: Condvar,
    this: Weak<Self>,
}

/// What must be done once the lock is released, because it is slow or may run user code.
#[derive(Default)]
pub(super) struct Effects {
    woken: Option<Arc<WorkerSlot>>,
    terminate: bool,
    #[cfg(feature = "monitor")]
    look_after: Option<Duration>,
    rare: Option<Box<RareEffects>>,
}

#[derive(Default)]
pub(super) struct RareEffects {
    pub(super) to_start: Vec<Arc<WorkerSlot>>,
    pub(super) roused: Vec<Arc<WorkerSlot>>,
    pub(super) callers: Vec<Arc<Signal>>,
    pub(super) joiners: Vec<Waker>,
    pub(super) awaited: Vec<CellRef>,
    pub(super) dead: Vec<Task>,
    pub(super) timeouts: Vec<TimerHandle>,
}

impl Effects {
    pub(super) fn rare(&mut self) -> &mut RareEffects {
        self.rare.get_or_insert_default()
    }
}

impl Shared {
    pub(super) fn new(settings: Arc<Config>) -> Arc<Self> {
        let (blocks, fifo) = Blocks::new();
        let shared = Arc::new_cyclic(|this| Self {
            id: scheduler::new_id(),
            fifo,
            carriers: Carriers::new(),
            #[cfg(feature = "monitor")]
            meter: Arc::default(),
            revision: AtomicU64::new(0),
            is_stopping: AtomicBool::new(false),
            has_sleepers: AtomicBool::new(false).into(),
            dead: AtomicIsize::new(0).into(),
            state: Mutex::new(State::new(settings, Queue::new(blocks))).into(),
            terminated: Condvar::default(),
            this: this.clone(),
        });
        scheduler::register(shared.clone());
        exit::watch(shared.this.clone());
        shared
    }

    pub(super) fn this(&self) -> Arc<Self> {
        self.this.upgrade().expect("whoever borrows the pool holds a reference to it")
    }

    pub(super) fn settings(&self) -> Arc<Config> {
        Arc::clone(&self.state.lock().settings)
    }

    /// The number of tasks in the queue that will run.
    pub(super) fn live(&self, state: &State) -> usize {
        state.queue.len().saturating_add_signed(-self.dead.load(Relaxed))
    }

    /// Nothing that `change` drops may run user code: it goes in the result, or in the effects.
    pub(super) fn update<R>(&self, change: impl FnOnce(&mut State, &mut Effects) -> R) -> R {
        let mut effects = Effects::default();
        let mut state = self.state.lock();
        let result = change(&mut state, &mut effects);
        self.settle(&mut state, &mut effects);
        drop(state);
        self.perform(effects);
        result
    }

    #[inline(never)]
    pub(super) fn just_settle(&self) {
        self.update(|_, _| ());
    }

    /// Puts a task on the state and in the queue, or returns false if it was cancelled first.
    pub(super) fn enqueue(&self, state: &mut State, task: Task, effects: &mut Effects) -> bool {
        match task.enter(self.id) {
            Entry::Live => {}
            Entry::Awaited(cell) => effects.rare().awaited.push(cell),
            Entry::Dead => {
                effects.rare().dead.push(task);
                return false;
            }
        }
        state.queue.fifo.revoke();
        state.placed += 1;
        state.queue.push(task);
        true
    }

    /// As `enqueue`, for an offer that no canceller will count.
    pub(super) fn accept(&self, state: &mut State, task: Task, effects: &mut Effects) {
        if !self.enqueue(state, task, effects) {
            state.ended[Outcome::Cancelled] += 1;
        }
    }

    fn settle(&self, state: &mut State, effects: &mut Effects) {
        self.admit_visitors(state, effects);
        self.sweep(state, effects);
        let has_backlog = state.queue.has_backlog();
        let is_oversized = state.workers.len() > state.settings.max_threads;
        let needs_keeper = state.is_paused || is_oversized || state.parked.has_lobby();
        state.queue.fifo.set_halted(has_backlog || needs_keeper);
        self.fifo.tail.set_backlog(has_backlog);

        // The flag goes up before the look at the queue, so a caller sees one or is seen by the other.
        self.announce_sleepers(state);
        if !state.is_paused && state.queue.len() > 0 {
            self.wake_worker(state, effects);
            start_workers(state, effects);
        }
        #[cfg(feature = "monitor")]
        {
            effects.look_after = state.arm_watch();
        }
        if !state.is_running() && !state.is_terminating && state.unfinished() == 0 {
            effects.rare().roused.extend(state.workers.sleepers.iter().cloned());
            state.is_terminating = state.workers.len() + state.workers.leaving == 0;
            effects.terminate = state.is_terminating;
        }
    }

    fn announce_sleepers(&self, state: &State) {
        let any = !state.workers.sleepers.is_empty();
        self.fifo.tail.set_sleepers(any);
        if self.has_sleepers.load(Relaxed) != any {
            self.has_sleepers.store(any, Relaxed);
        }
    }

    /// Wakes the most recent sleeper, unless a worker is searching already.
    fn wake_worker(&self, state: &mut State, effects: &mut Effects) {
        if !state.workers.sleepers.is_empty() && self.fifo.tail.try_wake() {
            effects.woken = state.workers.sleepers.pop();
            self.announce_sleepers(state);
        }
    }

    /// Moves tasks from the wait_list to the queue, while there is room.
    fn admit_visitors(&self, state: &mut State, effects: &mut Effects) {
        if !state.parked.has_lobby() {
            return;
        }
        // With the fifo halted, a worker that frees a place after the count below comes here next.
        state.queue.fifo.set_halted(true);
        state.occupancy();
        while let Some(waiter) = state.next_visitor().and_then(|n| state.parked.leave_lobby(n)) {
            let Waiter { task, caller, timeout } = waiter;
            if let Some(caller) = caller {
                effects.rare().callers.push(caller);
                self.accept(state, task, effects);
            } else {
                effects.rare().timeouts.extend(timeout);
                self.requeue(state, task, effects);
            }
        }
    }

    /// Moves a task from aside to the queue. If it is dead, its claimer will take it off the list.
    pub(super) fn requeue(&self, state: &mut State, task: Task, effects: &mut Effects) {
        let key = task.token().map(|token| token.key());
        if let (true, Some(key)) = (self.enqueue(state, task, effects), key) {
            state.parked.remove(key);
        }
    }

    /// Frees dead tokens once they are half of the queue, even if no worker comes by to skip them.
    fn sweep(&self, state: &mut State, effects: &mut Effects) {
        let dead = usize::try_from(self.dead.load(Relaxed)).unwrap_or(0);
        if dead > SLOTS && dead > state.queue.len() / 2 {
            let dead = state.queue.remove_dead();
            self.dead.fetch_sub(dead.len().cast_signed(), Relaxed);
            effects.rare().dead.extend(dead);
        }
    }

    fn perform(&self, effects: Effects) {
        if let Some(slot) = effects.woken {
            slot.signal.raise();
        }
        if let Some(rare) = effects.rare {
            rare.roused.iter().for_each(|slot| slot.signal.raise());
            rare.callers.iter().for_each(|caller| caller.raise());
            rare.joiners.into_iter().for_each(Waker::wake);
            rare.awaited.iter().for_each(|cell| cell.header().wake_owner());
            rare.to_start.into_iter().for_each(|slot| self.start_worker_for_backlog(slot));
        }
        #[cfg(feature = "monitor")]
        if let Some(wait) = effects.look_after {
            self.look_after(wait);
        }
        if effects.terminate {
            self.terminate();
        }
    }
}

/// Adds the threads that the accepted tasks call for.
fn start_workers(state: &mut State, effects: &mut Effects) {
    if !state.lacks_thread(state.occupancy_at_most()) {
        return;
    }
    let was_refused = state.thread_refused_at.is_some_and(|at| at.elapsed() < RETRY_THREAD);
    if was_refused && state.workers.len() > 0 {
        return;
    }
    let occupancy = state.occupancy();
    while state.lacks_thread(occupancy) {
        effects.rare().to_start.push(state.workers.add());
    }
}
