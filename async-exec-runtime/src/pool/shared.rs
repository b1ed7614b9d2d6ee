//! The pool itself, and the one way to change it: lock, change, reconcile, unlock, act.
//!
//! `reconcile` restores every invariant of `PROTOCOL.md` from the state alone. So no change has to
//! work out its own consequences, and the order of changes does not matter.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::task::Waker;

use crossbeam_utils::CachePadded;

use super::checks::{self, Tick};
use super::config::Config;
use super::owned::OwnedTasks;
use super::queue::Entry;
use super::queue::fifo::Writer;
use super::queue::tail::{CAN_GROW, SLEEPERS};
use super::state::State;
use super::waiters::Waiter;
use super::workers::{Retry, WorkerSlot};
use crate::base::spare::{self, Group};
use crate::base::sync::{AtomicBool, AtomicU64, Condvar, Mutex};
use crate::base::unwind::contain;
use crate::executor::Environment;
use crate::task::state::{ExecutorId, Status};
use crate::task::{Deferral, Missed, Token, scheduler};

pub(super) struct Shared {
    pub(super) id: ExecutorId,
    pub(super) writer: Arc<CachePadded<Writer<Entry>>>,
    pub(super) environment: Environment,
    pub(super) owned: OwnedTasks,
    pub(super) hints: CachePadded<Hints>,
    pub(super) state: CachePadded<Mutex<State>>,
    /// It has terminated, or is idle.
    pub(super) quiet: Condvar,
    this: Weak<Self>,
}

/// What workers need to know of the state between one task and the next, without its lock.
#[derive(Default)]
pub(super) struct Hints {
    /// Goes up when the configuration changes.
    pub(super) revision: AtomicU64,
    pub(super) is_stopping: AtomicBool,
    /// A task has waited for room, at some time.
    pub(super) has_blocked: AtomicBool,
    /// No worker sleeps, none can be started, and the queue is not halted. A stale value costs a
    /// wake, or lets a worker poll the body that it woke just before.
    pub(super) is_saturated: AtomicBool,
}

/// What must be done once the lock is released, because it is slow or may run user code.
#[derive(Default)]
pub(super) struct Effects {
    woken: Option<Arc<WorkerSlot>>,
    rare: Option<Box<RareEffects>>,
}

#[derive(Default)]
pub(super) struct RareEffects {
    pub(super) to_start: Vec<Arc<WorkerSlot>>,
    /// Sleepers that must look at the state again.
    pub(super) to_notify: Vec<Arc<WorkerSlot>>,
    /// Ours alone: of blocked callers, and of joiners.
    pub(super) wakers: Vec<Waker>,
    /// Of reservers, and so user code.
    pub(super) user_wakers: Vec<Waker>,
    pub(super) missed: Vec<Missed>,
    pub(super) to_drop: Vec<Box<dyn Send>>,
    pub(super) ticks: Vec<Tick>,
    pub(super) retry: Option<(Retry, String)>,
    terminate: bool,
}

impl Effects {
    pub(super) fn rare(&mut self) -> &mut RareEffects {
        self.rare.get_or_insert_default()
    }

    pub(super) fn catch_up(&mut self, missed: Option<Missed>) {
        missed.into_iter().for_each(|missed| self.rare().missed.push(missed));
    }

    pub(super) fn notify_sleepers(&mut self, state: &State) {
        self.rare().to_notify.extend_from_slice(state.workers.sleepers());
    }

    /// Ends the wait of a task that has left the waiters, and gives its token.
    pub(super) fn dismiss(&mut self, waiter: Waiter) -> Token {
        self.rare().wakers.extend(waiter.caller.map(Waker::from));
        self.rare().to_drop.push(Box::new(waiter.timeout));
        waiter.token
    }
}

impl Shared {
    pub(super) fn new(config: Arc<Config>) -> Arc<Self> {
        let environment = Environment::default();
        environment.runtimes.configure(&config.runtime);
        let state = State::new(config);
        Arc::new_cyclic(|this| Self {
            id: scheduler::new_id(),
            writer: state.queue.writer(),
            environment,
            owned: OwnedTasks::new(),
            hints: CachePadded::default(),
            state: Mutex::new(state).into(),
            quiet: Condvar::default(),
            this: this.clone(),
        })
    }

    pub(super) fn this(&self) -> Arc<Self> {
        self.this.upgrade().expect("whoever borrows the pool holds a reference to it")
    }

    pub(super) fn config(&self) -> Arc<Config> {
        Arc::clone(&self.state.lock().config)
    }

    /// Nothing that `change` drops may run user code: it goes in the result, or in the effects.
    pub(super) fn update<R>(&self, change: impl FnOnce(&mut State, &mut Effects) -> R) -> R {
        let (result, effects) = self.change(change);
        match effects {
            Some(effects) if Deferral::is_inside_wake() => self.perform_in_wake(*effects),
            Some(effects) => self.perform(*effects),
            None => {}
        }
        result
    }

    /// As `update`, inside a wake, where no thread factory, hook or destructor may run.
    #[inline(never)]
    pub(super) fn update_in_wake(&self, change: impl FnOnce(&mut State)) {
        if let ((), Some(effects)) = self.change(|state, _| change(state)) {
            self.perform_in_wake(*effects);
        }
    }

    fn perform_in_wake(&self, effects: RareEffects) {
        let needs_factory =
            !effects.to_start.is_empty() && self.config().given.thread_factory.is_some();
        if needs_factory
            || effects.terminate
            || effects.retry.is_some()
            || !effects.user_wakers.is_empty()
            || !effects.to_drop.is_empty()
        {
            let pool = self.this();
            spare::run(Group::of("pool", self), move || pool.perform(effects));
        } else {
            self.perform(effects);
        }
    }

    #[inline(never)]
    pub(super) fn notify(&self) {
        self.update(|_, _| ());
    }

    fn change<R>(
        &self,
        change: impl FnOnce(&mut State, &mut Effects) -> R,
    ) -> (R, Option<Box<RareEffects>>) {
        let mut effects = Effects::default();
        let mut state = self.state.lock();
        let result = change(&mut state, &mut effects);
        self.reconcile(&mut state, &mut effects);
        drop(state);
        effects.woken.inspect(|slot| slot.signal.raise());
        (result, effects.rare)
    }

    fn reconcile(&self, state: &mut State, effects: &mut Effects) {
        admit_waiters(state, effects);
        let is_oversized = state.workers.len() > state.max_threads();
        state
            .queue
            .set_halted(state.lifecycle.is_paused() || is_oversized || !state.waiters.is_empty());

        // The flags go up before the look at the queue, so a pusher sees them or is seen.
        self.publish_flags(state);
        if !state.lifecycle.is_paused()
            && !state.lifecycle.is_terminating()
            && state.queue.len() > 0
        {
            if !state.workers.sleepers().is_empty() && self.writer.tail.try_wake() {
                effects.woken = state.workers.pop_sleeper();
            }
            add_workers(state, effects);
            self.publish_flags(state);
        }
        checks::arm(state, effects);
        if state.lifecycle.is_awaited() && state.load().unfinished() == 0 {
            self.quiet.notify_all();
        }
        if !state.lifecycle.is_running()
            && !state.lifecycle.is_terminating()
            && state.load().unfinished() == 0
        {
            effects.notify_sleepers(state);
            if state.workers.have_all_exited() {
                state.lifecycle.begin_termination();
                effects.rare().terminate = true;
            }
        }
    }

    fn publish_flags(&self, state: &State) {
        let has_sleepers = !state.workers.sleepers().is_empty();
        let can_grow = state.workers.len() < state.max_threads();
        self.writer.tail.set(SLEEPERS, has_sleepers);
        self.writer.tail.set(CAN_GROW, can_grow);
        let is_saturated = !has_sleepers && !can_grow && !state.queue.is_halted();
        if self.hints.is_saturated.load(Relaxed) != is_saturated {
            self.hints.is_saturated.store(is_saturated, Relaxed);
        }
    }

    fn perform(&self, effects: RareEffects) {
        effects.to_notify.iter().for_each(|slot| slot.signal.raise());
        effects.wakers.into_iter().for_each(Waker::wake);
        effects.ticks.into_iter().for_each(|tick| self.arrange(tick));
        effects.user_wakers.into_iter().for_each(|waker| _ = contain("a waker", || waker.wake()));
        effects.to_start.into_iter().for_each(|slot| self.start_worker_for_backlog(slot));
        effects.retry.into_iter().for_each(|(retry, reason)| self.ask_again_later(retry, &reason));
        effects.missed.into_iter().for_each(Missed::catch_up);
        if effects.terminate {
            self.terminate();
        }
    }
}

/// Lets waiters in, while there is room.
fn admit_waiters(state: &mut State, effects: &mut Effects) {
    if state.waiters.is_empty() {
        return;
    }
    // With the queue halted, a worker that makes room after the count below comes here next.
    state.queue.set_halted(true);
    while let Some(number) = next_waiter(state) {
        let Some(waiter) = state.waiters.remove(number) else {
            state.counts.reserve();
            let reserver = state.waiters.remove_reserver(number);
            effects.rare().user_wakers.extend(reserver.map(|reserver| reserver.waker));
            continue;
        };
        let token = effects.dismiss(waiter);
        // Whoever has claimed a dead one will count it.
        if token.admit() {
            state.counts.shift_to_queue(Status::Blocked);
            state.queue.push(token.into());
        } else {
            effects.rare().to_drop.push(Box::new(token));
        }
    }
}

fn next_waiter(state: &State) -> Option<u64> {
    // After a shutdown, a blocked caller or a reserver is on its way here to be refused.
    let is_running = state.lifecycle.is_running();
    let may_enter =
        |(number, waiter): (_, &Waiter)| (is_running || waiter.caller.is_none()).then_some(number);
    let capacity = state.capacity();
    let load = capacity.load;
    if capacity.can_schedule() {
        let reserver = state.waiters.first_reserver().filter(|_| is_running);
        return state.waiters.iter().find_map(may_enter).into_iter().chain(reserver).min();
    }
    // The calls that fill the pool may be waiting for one of these. Only by letting it past the
    // bounds can they end.
    let has_held_calls = capacity.has_thread_or_slot() && load.waiting > 0;
    let holder = has_held_calls.then(|| state.waiters.holders().find_map(may_enter)).flatten();
    holder.or_else(|| {
        let reserver = state.waiters.deadlocked_reserver(load.in_flight(), capacity.max_threads);
        reserver.filter(|_| is_running && load.reserved == 0)
    })
}

/// Adds the threads that the accepted tasks call for.
fn add_workers(state: &mut State, effects: &mut Effects) {
    if state.workers.len() < state.max_threads() && state.workers.may_ask_for_thread() {
        let load = state.load();
        while state.capacity_under(load).lacks_thread() {
            effects.rare().to_start.push(state.workers.add());
        }
    }
}
