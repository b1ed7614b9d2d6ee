//! Tasks that wait, in `reserve` or under `Block`, for room that only they can make (A5 in `PROTOCOL.md`).
//!
//! Each reconciling sees whether the reservers themselves fill the pool. Whether the other tasks wait
//! for them takes a search, so a periodic check does that, and only in a pool that stands still.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::checks::Ticker;
use super::counts::Load;
use super::shared::{Effects, Shared};
use super::state::State;
use super::waiters::Occupies;
use crate::base::sync::lock;
use crate::join::blockers;
use crate::task::TaskRef;
use crate::task::raw::{TaskId, id_of};

/// The interval doubles with each check that finds no deadlock.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(1);
const MOST_DOUBLINGS: u32 = 9;

#[derive(Default)]
pub(super) struct DeadlockCheck {
    ticker: Ticker,
    doublings: u32,
    /// How many tasks the workers had served at the last check.
    served: i64,
}

/// How much of the pool cannot go on until a waiter does, and the first such waiter.
pub(super) struct Stuck {
    pub(super) threads: usize,
    /// The tasks on those threads too.
    pub(super) tasks: usize,
    pub(super) waiter: u64,
}

pub(super) fn arm(state: &mut State, effects: &mut Effects) {
    // A worker that joins a blocked task runs it, so only a parked task can be stuck behind one.
    let has_parked = |load: Load| load.suspended + load.waiting > 0;
    let has_suspects = state.waiters.has_reserver_in_task()
        || (state.waiters.iter().next().is_some() && has_parked(state.load()));
    if has_suspects && !state.lifecycle.is_paused() {
        let interval = SHORTEST_INTERVAL * (1 << state.deadlock.doublings);
        state.deadlock.ticker.arm(interval, Shared::check_deadlock, effects);
    }
}

impl State {
    /// If nothing else can make room, starts a thread that can, or else lets the waiter past the
    /// bounds. Returns whether it did either.
    pub(super) fn relieve(&mut self, stuck: Stuck, effects: &mut Effects) -> bool {
        // A pause is meant to hold them.
        if self.lifecycle.is_paused() {
            return false;
        }
        let (load, threads) = (self.load(), self.workers.len());
        let lacks_thread = stuck.threads >= threads.max(1);
        let may_grow = threads < self.config.max_threads && self.workers.may_ask_for_thread();
        if lacks_thread && may_grow && load.scheduled > threads {
            effects.rare().to_start.push(self.workers.add());
            #[cfg(feature = "auto-size")]
            self.sizing.allow(threads + 1, &self.config);
            return true;
        }
        // A permit that is out may yet be given back, but perhaps by a body that needs a thread.
        let is_deadlock =
            (stuck.tasks >= load.in_flight() && load.reserved == 0) || (lacks_thread && !may_grow);
        is_deadlock && self.admit(stuck.waiter, effects)
    }
}

impl Shared {
    fn check_deadlock(&self, generation: u64) {
        let Some(served) = self.update(|state, _| {
            let check = &mut state.deadlock;
            check.ticker.fire(generation).then_some(())?;
            check.doublings = MOST_DOUBLINGS.min(check.doublings + 1);
            let served = state.workers.totals().served();
            (std::mem::replace(&mut check.served, served) == served).then_some(served)
        }) else {
            return;
        };
        let Some(stuck) = self.find_stuck() else { return };
        self.update(|state, effects| {
            if state.workers.totals().served() == served && state.relieve(stuck, effects) {
                state.deadlock.doublings = 0;
            }
        });
    }

    /// Not under the lock, because the search may drop the last reference to a task.
    fn find_stuck(&self) -> Option<Stuck> {
        let state = self.state.lock();
        let slots: Vec<_> = state.workers.iter().cloned().collect();
        let mut waiters: Vec<_> = (state.waiters.reservers_in_order())
            .map(|(number, reserver)| (number, reserver.occupies, reserver.tasks.clone()))
            .collect();
        let blocked = state.waiters.iter().map(|(number, waiter)| {
            (number, Occupies::Nothing, vec![id_of(&**waiter.token.task())])
        });
        waiters.extend(blocked);
        drop(state);

        let mut parked = self.owned.to_vec();
        parked.retain(|task| task.header().state.load().is_parked());
        let joined: Vec<Vec<_>> = (slots.iter())
            .map(|slot| lock(&slot.joined).iter().filter_map(Weak::upgrade).collect())
            .collect();
        let awaited_by = awaited_by(parked.iter().chain(joined.iter().flatten()));
        let stuck = dependents(waiters.iter().flat_map(|(.., tasks)| tasks), &awaited_by);
        let is_stuck = |task: &&TaskRef| stuck.contains(&id_of(&***task));

        let occupied: BTreeSet<_> = waiters.iter().map(|(_, occupies, _)| *occupies).collect();
        let is_thread_stuck = |(slot, joined): &(_, &Vec<TaskRef>)| {
            occupied.contains(&Occupies::thread(Arc::as_ref(*slot)))
                || joined.iter().any(|task| is_stuck(&task))
        };
        let threads = slots.iter().zip(&joined).filter(is_thread_stuck).count();
        let (waiter, ..) = waiters.iter().find(|(_, occupies, tasks)| {
            *occupies != Occupies::Nothing || tasks.iter().any(|id| awaited_by.contains_key(id))
        })?;
        let tasks = threads + parked.iter().filter(is_stuck).count();
        Some(Stuck { threads, tasks, waiter: *waiter })
    }
}

/// For each of these tasks, and of those that they wait for, the tasks that wait for it directly.
fn awaited_by<'a>(tasks: impl Iterator<Item = &'a TaskRef>) -> BTreeMap<TaskId, Vec<TaskId>> {
    let mut pending: Vec<_> = tasks.map(|task| (Arc::clone(task), None)).collect();
    let mut awaited_by = BTreeMap::<_, Vec<_>>::new();
    while let Some((task, waiter)) = pending.pop() {
        let id = id_of(&*task);
        if !awaited_by.contains_key(&id) {
            pending.extend(blockers(&task).into_iter().map(|blocker| (blocker, Some(id))));
        }
        awaited_by.entry(id).or_default().extend(waiter);
    }
    awaited_by
}

/// These tasks, and all that wait for them, directly or not.
fn dependents<'a>(
    tasks: impl Iterator<Item = &'a TaskId>,
    awaited_by: &BTreeMap<TaskId, Vec<TaskId>>,
) -> BTreeSet<TaskId> {
    let (mut pending, mut found) = (Vec::from_iter(tasks.copied()), BTreeSet::new());
    while let Some(id) = pending.pop() {
        if found.insert(id) {
            pending.extend(awaited_by.get(&id).into_iter().flatten());
        }
    }
    found
}
