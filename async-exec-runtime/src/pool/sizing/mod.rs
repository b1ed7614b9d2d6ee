//! `auto_size`: a pool that finds its own number of threads.
//!
//! Each worker's `recorder` notes what it runs. While the pool has work, this file gathers those notes
//! into a `sample`, asks the `controller` what to do, and sets the size. The controller and its parts
//! read no clock and touch no pool, so the tests run them in a simulator.

mod comparison;
mod controller;
mod cpu;
mod measurement;
mod reason;
mod recorder;
mod sample;
mod search;
#[cfg(all(test, not(async_exec_loom)))]
mod tests;

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

pub(super) use recorder::Recorder;

use super::ThreadPool;
use super::checks::Ticker;
use super::config::{Config, PoolBuilder};
use super::shared::{Effects, Shared};
use super::state::State;
use super::workers::WorkerSlot;
use crate::base::spin::cpus;
use crate::base::sync::lock;
use controller::Controller;
use reason::Reason;
use sample::{CpuUse, INTERVAL, Sample};

const KEPT: usize = 100;

impl PoolBuilder {
    /// Lets the pool find its own size between `core_threads` and `max_threads`: the smallest that
    /// gives nearly the best throughput. It replaces [`growth`](Self::growth). Off by default.
    ///
    /// Needs the feature `auto-size`.
    ///
    /// ```
    /// use async_exec::prelude::*;
    ///
    /// let pool = ThreadPool::builder().core_threads(2).max_threads(256).auto_size(true).build()?;
    /// assert_eq!(pool.stats().target_threads, Some(2));
    /// for resize in pool.resizes() {
    ///     println!("{} -> {}: {}", resize.from, resize.to, resize.reason);
    /// }
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    pub fn auto_size(mut self, on: bool) -> Self {
        self.settings.auto_size = Some(on);
        self
    }
}

impl ThreadPool {
    /// The last hundred moves of [`auto_size`](PoolBuilder::auto_size), oldest first. Needs the feature
    /// `auto-size`.
    pub fn resizes(&self) -> Vec<Resize> {
        self.shared.state.lock().sizing.resizes.iter().cloned().collect()
    }
}

/// One move of [`auto_size`](PoolBuilder::auto_size). Needs the feature `auto-size`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resize {
    /// When the move was made.
    pub at: SystemTime,
    /// How many threads were allowed before.
    pub from: usize,
    /// How many are allowed since.
    pub to: usize,
    /// Why, as a sentence for people to read.
    pub reason: String,
}

/// The part that is under the pool's lock.
#[derive(Default)]
pub(super) struct Sizing {
    ticker: Ticker,
    target: usize,
    resizes: VecDeque<Resize>,
    /// Apart, so that callers do not wait while it works through a sample.
    sampler: Arc<Mutex<Sampler>>,
}

fn bounds(config: &Config) -> RangeInclusive<usize> {
    config.core_threads.max(1)..=config.max_threads
}

impl Sizing {
    /// Always within the bounds, so an edit of either wins at once.
    pub(super) fn target(&self, config: &Config) -> usize {
        self.target.clamp(*bounds(config).start(), config.max_threads)
    }

    /// Takes a new configuration. A pool that had no `target` starts from the `threads` that it has.
    pub(super) fn follow(&mut self, target: Option<usize>, threads: usize, config: &Config) {
        self.target = target.unwrap_or(threads);
        self.target = self.target(config);
        if let Some(from) = target.filter(|&from| config.auto_size && from != self.target) {
            self.move_to(from, self.target, Reason::Edited);
        }
    }

    fn move_to(&mut self, from: usize, to: usize, reason: Reason) {
        self.target = to;
        if self.resizes.len() == KEPT {
            self.resizes.pop_front();
        }
        self.resizes.push_back(Resize {
            at: SystemTime::now(),
            from,
            to,
            reason: reason.to_string(),
        });
    }
}

pub(super) fn arm(state: &mut State, effects: &mut Effects) {
    if state.config.auto_size && !state.lifecycle.is_paused() {
        state.sizing.ticker.arm(INTERVAL, Shared::check_size, effects);
    }
}

/// The controller, and the readings that the next sample starts from.
#[derive(Default)]
struct Sampler {
    controller: Controller,
    sampled_at: Option<Instant>,
    process_cpu: Duration,
    overflowed: u64,
}

impl Sampler {
    /// The part of a sample that needs the pool's lock.
    fn read_pool(&mut self, state: &State) -> Sample {
        let (load, size, threads) = (state.load(), state.max_threads(), state.workers.len());
        let (overflowed, queued) = (state.counts.offers().1, state.queued(load));
        let has_overflowed = std::mem::replace(&mut self.overflowed, overflowed) != overflowed;
        let turns_away = (has_overflowed || !state.waiters.is_empty()) && threads >= size;
        let backlog = if turns_away { usize::MAX } else { queued };
        Sample {
            bounds: bounds(&state.config),
            size,
            threads,
            busy: load.scheduled - queued,
            backlog: if state.lifecycle.is_paused() { 0 } else { backlog },
            ..Sample::new(self.sampled_at.replace(Instant::now()).map(|then| then.elapsed()))
        }
    }

    fn read_workers(&mut self, slots: &[Arc<WorkerSlot>], sample: &mut Sample) {
        let of_workers: Duration = slots.iter().map(|slot| slot.recorder.drain(sample)).sum();
        let share = |used: Duration| used.as_secs_f64() / sample.seconds / cpus() as f64;
        sample.cpu = cpu::of_process().map(|now| CpuUse {
            process: share(now.saturating_sub(std::mem::replace(&mut self.process_cpu, now))),
            workers: share(of_workers),
        });
    }
}

impl Shared {
    fn check_size(&self, generation: u64) {
        let sampler = Arc::clone(&self.state.lock().sizing.sampler);
        let mut sampler = lock(&sampler);
        let mut state = self.state.lock();
        if !state.sizing.ticker.fire(generation) || !state.config.auto_size {
            return;
        }
        let mut sample = sampler.read_pool(&state);
        let slots: Vec<_> = state.workers.iter().cloned().collect();
        drop(state);

        sampler.read_workers(&slots, &mut sample);
        let decision = sampler.controller.decide(&sample);
        // Starting threads runs the user's factory.
        drop(sampler);
        self.update(|state, effects| {
            // An edit that came between wins. The controller sees that in the next sample.
            let is_unedited = state.config.auto_size
                && (state.max_threads(), bounds(&state.config)) == (sample.size, sample.bounds);
            if let Some((to, reason)) = decision.filter(|_| is_unedited) {
                state.queue.revoke_credit();
                state.sizing.move_to(sample.size, to, reason);
                if state.workers.len() > to {
                    effects.notify_sleepers(state);
                }
            }
        });
    }
}
