//! The options `limit`, `rate`, `max_waiting` and `per` of one function: a bucket for each value of
//! `per` that is in use.

use std::cmp::Reverse;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hashbrown::HashTable;

use super::bucket::{Bucket, Rank};
use super::key::Key;
use super::rate::Rate;
use crate::base::shard::shrink_if_sparse;
use crate::base::spare::Group;
use crate::base::sync::lock_modelled as lock;
use crate::base::timer::{self, Action, Moment, Timer, TimerHandle};
use crate::base::unwind::contain;
use crate::task::{GateState, TaskRef};

/// What the options say. The methods are evaluated at compile time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    pub(crate) limit: usize,
    pub(crate) rate: Option<Rate>,
    pub(crate) max_waiting: usize,
}

#[allow(missing_docs, reason = "the attribute documents its options")]
impl Limits {
    pub const NONE: Self = Self { limit: usize::MAX, rate: None, max_waiting: usize::MAX };

    #[track_caller]
    pub const fn limit(self, limit: usize) -> Self {
        assert!(limit > 0, "with a `limit` of 0 no call would run; make it at least 1");
        Self { limit, ..self }
    }

    #[track_caller]
    pub const fn rate(self, text: &str) -> Self {
        let rate = Rate::parse(text);
        assert!(
            rate.is_some(),
            "`rate` is a whole number of calls, at least 1, and then `/s`, `/m` or `/h`: \"100/s\""
        );
        Self { rate, ..self }
    }

    pub const fn max_waiting(self, max_waiting: usize) -> Self {
        Self { max_waiting, ..self }
    }
}

pub(crate) struct Throttle(Mutex<State>);

struct State {
    limits: Limits,
    entries: HashTable<Entry>,
    numbered: u64,
}

struct Entry {
    id: EntryId,
    per: Option<Key>,
    /// A test's scope has buckets of its own, on its own clock.
    scope: Option<u64>,
    timer: Timer,
    alarm: Option<(Moment, TimerHandle)>,
    tickets: usize,
    bucket: Bucket,
}

/// Finds an entry without the user's `Eq`.
#[derive(Clone, Copy, PartialEq)]
struct EntryId {
    hash: u64,
    number: u64,
}

/// A call's bucket, and its place there once it has lined up.
#[derive(Clone, Copy)]
pub(super) struct Place {
    throttle: &'static Throttle,
    entry: EntryId,
    rank: Option<Rank>,
}

/// Keeps a call's place, until it is dropped.
pub(super) struct Ticket(pub(super) Place);

/// What must wait until the lock is released.
#[derive(Default)]
struct Deferred {
    first_to_wake: Option<TaskRef>,
    more_to_wake: Vec<TaskRef>,
    /// A joining worker watches the first call in line, and must look again when that changes.
    no_longer_first: Vec<TaskRef>,
    idle_values: Vec<Key>,
}

impl Throttle {
    pub(crate) const fn new(limits: Limits) -> Self {
        Self(Mutex::new(State { limits, entries: HashTable::new(), numbered: 0 }))
    }

    /// The caller does this, so that a panic in the value's `Eq` is its own.
    pub(super) fn ticket(&'static self, mut per: Option<Key>, scope: Option<u64>) -> Ticket {
        let hash = per.as_ref().map_or(0, Key::hash);
        let mut state = lock(&self.0);
        state.numbered += 1;
        let id = EntryId { hash, number: state.numbered };
        let is_it = |entry: &Entry| entry.scope == scope && entry.per == per;
        let found = state.entries.entry(hash, is_it, |entry| entry.id.hash);
        let new = || Entry {
            id,
            per: per.take(),
            scope,
            timer: scope.map_or(Timer::REAL, |_| Timer::current()),
            alarm: None,
            tickets: 0,
            bucket: Bucket::default(),
        };
        let entry = found.or_insert_with(new).into_mut();
        entry.tickets += 1;
        Ticket(Place { throttle: self, entry: entry.id, rank: None })
    }

    /// Calls that are under way keep their permits, and those that wait keep their places. `latest`
    /// is asked under the lock, so that of two changes the later one stays.
    pub(crate) fn set_limits(&'static self, latest: impl FnOnce() -> Limits) {
        self.update(|state, deferred| {
            state.limits = latest();
            let ids: Vec<_> = state.entries.iter().map(|entry| entry.id).collect();
            ids.into_iter().for_each(|id| self.serve(state, id, None, deferred));
        });
    }

    fn update<R>(&self, f: impl FnOnce(&mut State, &mut Deferred) -> R) -> R {
        let mut deferred = Deferred::default();
        let result = f(&mut lock(&self.0), &mut deferred);
        let Deferred { first_to_wake, more_to_wake, no_longer_first, idle_values } = deferred;
        first_to_wake.into_iter().chain(more_to_wake).for_each(|task| task.waker().wake());
        no_longer_first.iter().for_each(|task| task.header().wake_observers());
        if !idle_values.is_empty() {
            let free = || _ = contain("the destructor of a value of `per`", || drop(idle_values));
            timer::hand_off(Group::of("per", self), free);
        }
        result
    }

    /// Brings an entry up to date, and wakes the calls that may go on, but for the one that `asks`.
    fn serve(
        &'static self,
        state: &mut State,
        id: EntryId,
        asks: Option<Rank>,
        deferred: &mut Deferred,
    ) {
        let State { limits, entries, .. } = state;
        let Ok(mut found) = entries.find_entry(id.hash, |entry| entry.id == id) else { return };
        let entry = found.get_mut();
        let now = entry.now(limits);
        entry.bucket.serve(limits, now, |rank, task| match deferred.first_to_wake {
            _ if asks == Some(rank) => {}
            None => deferred.first_to_wake = Some(Arc::clone(task)),
            Some(_) => deferred.more_to_wake.push(Arc::clone(task)),
        });
        deferred.no_longer_first.extend(entry.bucket.note_first());
        // The one bucket of a function with no `per` is kept, which spares its calls an allocation.
        let is_kept = entry.per.is_none() && entry.scope.is_none();
        let has_event = entry.bucket.awaits_rate() || (entry.tickets == 0 && !is_kept);
        match has_event.then(|| entry.bucket.next_start(limits)) {
            // An idle value is remembered for as long as it would hold its next call back.
            Some(due) if due <= now => {
                deferred.idle_values.extend(found.remove().0.per);
                shrink_if_sparse(entries, |entry| entry.id.hash);
            }
            due if due == entry.alarm.as_ref().map(|(due, _)| *due) => {}
            due => {
                let ring = move || self.update(|state, later| self.serve(state, id, None, later));
                entry.alarm =
                    due.map(|due| (due, entry.timer.at(due, Action::Run(Box::new(ring)))));
            }
        }
    }
}

impl Entry {
    /// Only a rate needs the clock.
    fn now(&self, limits: &Limits) -> Moment {
        limits.rate.map_or(0, |_| self.timer.now())
    }
}

impl State {
    fn entry(&mut self, id: EntryId) -> &mut Entry {
        self.entries
            .find_mut(id.hash, |entry| entry.id == id)
            .expect("an entry outlives its tickets")
    }
}

impl Limits {
    fn refusal(&self, has_per: bool) -> String {
        let option = match (self.limit, self.rate) {
            (limit, None) => format!("`limit` of {limit}"),
            (usize::MAX, Some(rate)) => format!("`rate` of {rate:?}"),
            (limit, Some(rate)) => format!("`limit` of {limit} or its `rate` of {rate:?}"),
        };
        let scope = if has_per { " for this value of `per`" } else { "" };
        format!(
            "it would have to wait for the function's {option}, and its `max_waiting` of {} is \
             reached{scope}",
            self.max_waiting
        )
    }
}

impl Place {
    pub(super) fn has_lined_up(&self) -> bool {
        self.rank.is_some()
    }

    /// If the call must wait, its task is woken when it may go on.
    pub(super) fn line_up(&mut self, task: &TaskRef, priority: i32) -> GateState {
        let Self { throttle, entry: id, .. } = *self;
        throttle.update(|state, deferred| {
            state.numbered += 1;
            let (limits, rank) = (state.limits, (Reverse(priority), state.numbered));
            self.rank = Some(rank);
            state.entry(id).bucket.add(rank, task);
            throttle.serve(state, id, self.rank, deferred);
            let Entry { bucket, per, .. } = state.entry(id);
            match bucket.is_waiting(rank) {
                true if bucket.waiting() > limits.max_waiting => {
                    // At once, or it would count against the next call.
                    bucket.remove(rank);
                    GateState::Refused(limits.refusal(per.is_some()))
                }
                true => GateState::Closed,
                false if limits.rate.is_some() => GateState::Recheck,
                false => GateState::Open,
            }
        })
    }

    /// Whether an attempt may start now, which then counts against the rate. If not, the task is
    /// woken when it may.
    pub(super) fn try_start(&self) -> bool {
        let Self { throttle, entry: id, rank: Some(rank) } = *self else { return false };
        throttle.update(|state, deferred| {
            let limits = state.limits;
            if limits.rate.is_none() {
                return !state.entry(id).bucket.is_waiting(rank);
            }
            state.entry(id).bucket.ask_for_turn(rank);
            throttle.serve(state, id, self.rank, deferred);
            let entry = state.entry(id);
            let has_started = entry.bucket.start(rank, &limits, entry.now(&limits));
            throttle.serve(state, id, None, deferred);
            has_started
        })
    }
}

impl Ticket {
    fn with_bucket<R: Default>(&self, f: impl FnOnce(&Bucket, Rank) -> R) -> R {
        let Place { throttle, entry, rank } = self.0;
        rank.map(|rank| f(&lock(&throttle.0).entry(entry).bucket, rank)).unwrap_or_default()
    }

    pub(super) fn holders(&self) -> Vec<TaskRef> {
        self.with_bucket(Bucket::holders_for)
    }

    pub(super) fn predecessor(&self) -> Option<TaskRef> {
        self.with_bucket(Bucket::predecessor)
    }

    /// The least that the rate holds the call back for, on the real clock.
    pub(super) fn wait_left(&self) -> Option<Duration> {
        let mut state = lock(&self.0.throttle.0);
        let (limits, entry) = (state.limits, state.entry(self.0.entry));
        let is_waiting = limits.rate.is_some() && entry.bucket.is_waiting(self.0.rank?);
        entry.timer.real_time_until(entry.bucket.next_start(&limits)).filter(|_| is_waiting)
    }

    pub(super) fn holds_up_others(&self) -> bool {
        self.with_bucket(Bucket::holds_up_others)
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let Place { throttle, entry: id, rank } = self.0;
        throttle.update(|state, deferred| {
            let entry = state.entry(id);
            entry.tickets -= 1;
            rank.inspect(|&rank| entry.bucket.remove(rank));
            throttle.serve(state, id, None, deferred);
        });
    }
}

impl fmt::Debug for Throttle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Throttle")
    }
}
