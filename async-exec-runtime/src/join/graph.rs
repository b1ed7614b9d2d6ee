//! Who waits for whom. A joining worker follows this to the tasks that it should run, and any joiner
//! follows it to see whether it would wait for ever.
//!
//! A task waits for the holders of its key or limit, for the handles that its body has polled, and
//! for what its thread has gone to sleep in a join for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use crate::base::spare::Group;
use crate::base::sync::{lock, scoped_thread_local};
use crate::base::timer;
use crate::failure::Cause;
use crate::task::raw::{RawTask, TaskId, id_of};
use crate::task::state::{Claimant, HANDLE, HELD, HELPER, RESOLVED};
use crate::task::{Claim, TaskRef, current};

/// The tasks whose handles someone has polled.
#[derive(Default)]
pub(crate) struct Awaited {
    tasks: BTreeMap<TaskId, Weak<dyn RawTask>>,
    prune_at: usize,
}

impl Awaited {
    /// Returns whether it is new.
    fn insert(&mut self, task: &TaskRef) -> bool {
        if self.tasks.len() >= self.prune_at {
            self.tasks.retain(|_, task| task.strong_count() > 0);
            self.prune_at = 8.max(self.tasks.len() * 2);
        }
        self.tasks.insert(id_of(&**task), Arc::downgrade(task)).is_none()
    }

    fn to_vec(&self) -> Vec<Weak<dyn RawTask>> {
        self.tasks.values().cloned().collect()
    }
}

/// Not under a lock, because this may drop the last reference to a task.
fn unresolved(tasks: Vec<Weak<dyn RawTask>>) -> Vec<TaskRef> {
    let is_wanted = |task: &TaskRef| {
        let state = task.header().state.load();
        state.has(HANDLE) && !state.has(RESOLVED)
    };
    tasks.iter().filter_map(Weak::upgrade).filter(is_wanted).collect()
}

/// Code that waits for tasks and need not be one, such as `block_on` or an executor's factory.
#[derive(Clone, Default)]
pub(crate) struct Awaiter(Arc<Mutex<Awaited>>);

scoped_thread_local!(static AWAITER: Awaiter);

impl Awaiter {
    /// Notes every task that `f` waits for.
    pub(crate) fn during<R>(&self, f: impl FnOnce() -> R) -> R {
        AWAITER.set(self, f)
    }

    pub(super) fn tasks(&self) -> Vec<TaskRef> {
        let tasks = lock(&self.0).to_vec();
        unresolved(tasks)
    }

    /// Whether it waits for any of these, directly or not.
    pub(crate) fn waits_for(&self, tasks: &[TaskRef]) -> bool {
        let (mut pending, mut seen) = (self.tasks(), BTreeSet::new());
        while let Some(task) = pending.pop() {
            if seen.insert(id_of(&*task)) {
                pending.extend(blockers(&task));
            }
        }
        tasks.iter().any(|task| seen.contains(&id_of(&**task)))
    }
}

/// What a task's thread sleeps in a join for. It goes on once any of them is resolved.
#[derive(Default)]
struct Joined(Vec<Weak<dyn RawTask>>);

/// Whether `note_pending` would note anything.
#[inline]
pub(super) fn has_listener() -> bool {
    AWAITER.is_set() || current::with_task(|_| ()).is_some()
}

/// Notes that this thread has polled the task's handle, and will wait.
#[inline]
pub(super) fn note_pending(task: &TaskRef) {
    tell_awaiter(task);
    current::with_task(|parent| note_child(parent, task));
}

#[inline]
pub(super) fn tell_awaiter(task: &TaskRef) {
    if AWAITER.is_set() {
        AWAITER.with(|awaiter| lock(&awaiter.0).insert(task));
    }
}

#[inline(never)]
fn note_child(parent: &TaskRef, task: &TaskRef) {
    if parent.header().extension(|awaited: &mut Awaited| awaited.insert(task)) {
        wake_helpers(parent);
        if task.header().state.load().has(HELD) && !cfg!(async_exec_loom) {
            check_later(Arc::downgrade(task), Arc::downgrade(parent), Duration::from_secs(1));
        }
    }
}

fn wake_helpers(task: &TaskRef) {
    if task.header().state.load().has(HELPER) {
        task.header().wake_observers();
    }
}

/// An `.await` may be given up, as in a `select!`. So it counts as a deadlock only once it has lasted.
fn check_later(task: Weak<dyn RawTask>, parent: Weak<dyn RawTask>, wait: Duration) {
    timer::run_after(wait, move || {
        let Some(held) = unresolved(vec![task.clone()])
            .pop()
            .filter(|task| task.header().state.load().has(HELD))
        else {
            return;
        };
        timer::hand_off(Group::of("deadlock", held.header().function), move || {
            if parent.upgrade().is_some_and(|parent| !break_deadlock(&[held], &[parent], true)) {
                check_later(task, parent, wait * 2);
            }
        });
    });
}

/// Tells other joiners what the tasks on this thread's stack wait for, until it is dropped.
#[derive(Default)]
pub(super) struct Joining {
    own: Vec<TaskRef>,
    tasks: Vec<TaskId>,
}

impl Joining {
    /// The tasks on this thread's stack.
    pub(super) fn own(&self) -> &[TaskRef] {
        &self.own
    }

    /// It tells no one twice, or two joiners in a circle would keep waking each other.
    pub(super) fn set(&mut self, tasks: &[TaskRef]) {
        let ids: Vec<_> = tasks.iter().map(|task| id_of(&**task)).collect();
        if ids != self.tasks {
            (self.own, self.tasks) = (current::stack(), ids);
            for own in &self.own {
                let joined = Joined(tasks.iter().map(Arc::downgrade).collect());
                own.header().extension(|earlier: &mut Joined| *earlier = joined);
                wake_helpers(own);
            }
        }
    }
}

impl Drop for Joining {
    fn drop(&mut self) {
        self.own
            .iter()
            .for_each(|own| own.header().extension(|joined: &mut Joined| joined.0.clear()));
    }
}

fn holders(task: &TaskRef) -> Vec<TaskRef> {
    let gate = task.gate().filter(|_| task.header().state.load().has(HELD));
    gate.map(|gate| gate.holders()).unwrap_or_default()
}

fn joined(task: &TaskRef) -> Vec<TaskRef> {
    unresolved(task.header().extension(|joined: &mut Joined| joined.0.clone()))
}

fn awaited(task: &TaskRef) -> Vec<TaskRef> {
    unresolved(task.header().extension(|awaited: &mut Awaited| awaited.to_vec()))
}

/// Everything that the task may be waiting for.
pub(super) fn blockers(task: &TaskRef) -> Vec<TaskRef> {
    let predecessor = task.gate().and_then(|gate| gate.predecessor());
    [holders(task), Vec::from_iter(predecessor), joined(task), awaited(task)].concat()
}

/// If none of `tasks` can ever end, because they wait for one of `own`, rejects the call that closes
/// the circle. Returns whether it did.
pub(super) fn break_deadlock(tasks: &[TaskRef], own: &[TaskRef], counts_awaits: bool) -> bool {
    let (mut pending, mut seen) = (tasks.to_vec(), BTreeSet::new());
    let (mut victim, mut reaches_own) = (None, false);
    while let Some(task) = pending.pop() {
        if !seen.insert(id_of(&*task)) {
            continue;
        }
        reaches_own |= own.iter().any(|own| id_of(&**own) == id_of(&*task));
        let mut next = holders(&task);
        if let Some(holder) = next.first() {
            // A call that will time out frees its own joiner.
            if victim.is_some() && task.gate().is_some_and(|gate| gate.timeout().is_some()) {
                return false;
            }
            victim.get_or_insert((Arc::clone(&task), holder.header().function));
        } else {
            next = joined(&task);
        }
        if next.is_empty() && counts_awaits && task.header().state.load().is_parked() {
            next = awaited(&task);
        }
        if next.is_empty() {
            return false;
        }
        pending.extend(next);
    }
    let Some((victim, holder)) = victim.filter(|_| reaches_own) else { return false };
    let Some(claim) = Claim::take(victim, Claimant::Canceller) else { return false };
    let reason = format!(
        "waiting for it is a deadlock: it needs a `key` or a `limit` that `{}` holds, and that \
         function is waiting for it. Do not wait for the call there, or call a plain function that \
         does the same work",
        holder.name()
    );
    claim.abort(Cause::rejected(reason), None);
    true
}
