//! One function's share of its executor: how many calls to claim, to hold and to start.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use futures::future::BoxFuture;

use super::driver::BATCH;
use super::pace::Pace;
use super::patience::{self, Patience};
use super::run::{Held, Ran, Runner, Taken};
use crate::durable::error::StoreError;
use crate::durable::work::suspects;

pub struct Intake {
    pub runner: Arc<Runner>,
    /// Claimed, and not yet given to the executor.
    ahead: VecDeque<Held>,
    /// Given to the executor. A body that is past its `timeout` counts until it returns.
    given: usize,
    pace: Pace,
}

#[derive(Clone, Copy)]
pub struct Room {
    /// How many calls to give the executor at once.
    slots: usize,
    /// How many more to hold, because bodies are very short.
    extra: usize,
    /// How many of those to give the executor too. Handing very short bodies over one by one would
    /// cost more than running them.
    burst: usize,
}

impl Room {
    pub const NONE: Self = Self { slots: 0, extra: 0, burst: 0 };
}

impl Intake {
    pub fn new(runner: Arc<Runner>, now: Instant) -> Self {
        Self { runner, ahead: VecDeque::new(), given: 0, pace: Pace::new(now) }
    }

    /// How many of its calls this process has claimed and not yet ended.
    fn held(&self) -> usize {
        self.given + self.ahead.len()
    }

    /// Whether it has nothing to start and nothing to claim.
    pub fn is_idle(&self) -> bool {
        let news = &self.runner.news;
        self.ahead.is_empty() && !news.has_calls.load(Relaxed) && !news.has_suspects.load(Relaxed)
    }

    /// The threads that its calls take up for longer than a moment. A worker with a `prefetch` holds
    /// more calls than threads, and would leave the other functions none.
    pub fn occupied_threads(&self, now: Instant) -> usize {
        let (consumer, held) = (&self.runner.consumer, self.held());
        let is_counted = held > 0 && !consumer.function.is_async && consumer.prefetch.is_none();
        if is_counted && self.pace.ahead(consumer.prefetch_count().into(), now) == 0 {
            held
        } else {
            0
        }
    }

    /// `occupied` is the sum of `occupied_threads` for the executor.
    pub fn room(&self, occupied: usize, now: Instant) -> Room {
        let consumer = &self.runner.consumer;
        let slots = usize::from(consumer.prefetch_count());
        if slots == 0 || consumer.prefetch.is_some() {
            return Room { slots, ..Room::NONE };
        }
        match (self.pace.ahead(slots, now), consumer.fixed_threads()) {
            (0, None) => Room { slots, ..Room::NONE },
            // A call that only waits for a thread here could be running elsewhere.
            (0, Some(threads)) => {
                let others = occupied.saturating_sub(self.held());
                Room { slots: slots.min(threads.saturating_sub(others)), ..Room::NONE }
            }
            (extra, _) => Room { slots, extra, burst: (extra / 16).min(consumer.spare_queue()) },
        }
    }

    /// Unless the worker has a `prefetch`, the call goes back if it does not start in time.
    pub fn next_to_start(&mut self, room: Room, patience: &Patience) -> Option<Held> {
        if self.given >= room.slots + room.burst {
            return None;
        }
        let mut held = self.ahead.pop_front()?;
        if self.runner.consumer.prefetch.is_none() {
            held.job.start_by = Some(Instant::now() + patience.limit());
            held.job.priority = patience.priority();
        }
        self.given += 1;
        Some(held)
    }

    pub fn give_back_stale(&mut self, room: Room, now: Instant) {
        let is_stale = |held: &Held| now - held.since > patience::SHORTEST;
        if room.slots == 0 || self.ahead.front().is_some_and(is_stale) {
            self.ahead.drain(..).for_each(|held| self.runner.give_back(&held));
        }
    }

    /// Begins a claim, if there is room and news. A suspect comes first.
    pub fn claim(&self, room: Room) -> Option<BoxFuture<'static, Result<Taken, StoreError>>> {
        let held = self.held();
        let wanted = (room.slots + room.extra).saturating_sub(held);
        // One function's large calls must not keep another from having any.
        let has_memory = held == 0 || self.runner.free_bytes() > 0;
        if wanted <= room.extra / 3 || !has_memory || self.runner.outcomes.is_behind() {
            return None;
        }
        let (runner, news) = (Arc::clone(&self.runner), &self.runner.news);
        if news.has_suspects.load(Relaxed)
            && let Some(turn) = suspects::take_turn()
        {
            news.has_suspects.store(false, Relaxed);
            return Some(Box::pin(async move { runner.claim(1, Some(turn)).await }));
        }
        let has_calls = news.has_calls.swap(false, Relaxed);
        has_calls.then(|| Box::pin(async move { runner.claim(wanted.min(BATCH), None).await }) as _)
    }

    pub fn on_claim(&mut self, Taken { calls, are_suspects, is_full }: Taken, began: Instant) {
        if self.given == 0 && !calls.is_empty() {
            self.pace.skip_wait(began, Instant::now());
        }
        let news = &self.runner.news;
        if are_suspects {
            news.has_suspects.fetch_or(is_full, Relaxed);
            calls.into_iter().for_each(|held| self.ahead.push_front(held));
        } else {
            news.has_calls.fetch_or(is_full, Relaxed);
            self.ahead.extend(calls);
        }
    }

    /// The next sweep finds any suspect again.
    pub fn on_failed_claim(&self) {
        self.runner.news.has_calls.store(true, Relaxed);
    }

    pub fn on_ended(&mut self, ran: &Ran, now: Instant) {
        self.given -= 1;
        if matches!(ran, Ran::Started { .. }) {
            self.pace.add(1, now);
        }
    }
}
