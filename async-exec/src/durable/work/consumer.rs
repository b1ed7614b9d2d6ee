//! One function that this process works on, and how many of its calls to take.

use std::sync::Arc;

use async_exec_runtime::expansion::Retry;
use async_exec_runtime::integration::{Offloaded, cpus, lock};
use async_exec_runtime::{ExecutorRef, PoolState, UncaughtError};

use super::span::SpanHook;
use crate::durable::function::{Durable, Opened, Stored};
use crate::durable::session::Session;

/// Bounds the threads that a backlog draws from a pool with no maximum.
const MAX_PREFETCH: usize = 1024;

type Open = Box<dyn Fn(&mut Stored<'_>) -> Opened + Send + Sync>;

/// A function's body, with the instance that it runs on if it is a method's.
pub struct Body {
    pub open: Open,
    pub retry: Option<Retry>,
    pub on_error: Option<fn(&UncaughtError)>,
}

impl Body {
    /// `None` for a method.
    pub fn of(function: &Durable) -> Option<Self> {
        let (retry, on_error) = (*function.retry, function.on_error);
        function.open.map(|open| Self { open: Box::new(open), retry, on_error })
    }
}

pub struct Consumer {
    pub session: Arc<Session>,
    pub function: &'static Durable,
    pub executor: Offloaded<ExecutorRef>,
    pub body: Body,
    pub prefetch: Option<u16>,
    pub span: SpanHook,
}

pub enum Capacity {
    Available,
    Full,
    /// Paused or shut down.
    Stopped,
}

impl Consumer {
    /// As the settings have it now.
    pub fn retry(&self) -> Option<Retry> {
        self.body.retry.map(|declared| self.function.site.retry(declared))
    }

    /// Asked before each offer, so that the pool's rejection policy is left to local calls.
    pub fn capacity(&self) -> Capacity {
        let Some(pool) = self.executor.as_pool() else { return Capacity::Available };
        let stats = pool.stats();
        if stats.paused || stats.state != PoolState::Running {
            return Capacity::Stopped;
        }
        let is_queue_full = stats.queue_capacity.is_some_and(|capacity| stats.queued >= capacity);
        if is_queue_full && stats.active >= stats.max_threads {
            Capacity::Full
        } else {
            Capacity::Available
        }
    }

    /// How many more calls may wait in the executor's queue. Half of it is left to local calls.
    pub fn spare_queue(&self) -> usize {
        let Some(stats) = self.executor.as_pool().map(|pool| pool.stats()) else { return 0 };
        let sharers = lock(&self.session.consumers).len().max(1);
        stats
            .queue_capacity
            .map_or(usize::MAX, |it| (it / 2 / sharers).saturating_sub(stats.threads))
    }

    /// How many bodies can run at once, if that is certain: they block, and the pool cannot grow.
    pub fn fixed_threads(&self) -> Option<usize> {
        let stats = self.executor.as_pool().filter(|_| !self.function.is_async)?.stats();
        (stats.core_threads.max(stats.threads) >= stats.max_threads).then_some(stats.max_threads)
    }

    /// How many calls to hold at once: one to run and one to follow it, for each thread.
    ///
    /// Functions on one executor share those that follow, but each alone can fill the threads.
    /// A pool that grows with what it is offered is offered more as it grows.
    pub fn prefetch_count(&self) -> u16 {
        if matches!(self.capacity(), Capacity::Stopped) {
            return 0;
        }
        if let Some(prefetch) = self.prefetch {
            return prefetch;
        }
        let (threads, places) = match self.executor.as_pool().map(|pool| pool.stats()) {
            Some(stats) => (
                stats.core_threads.max(stats.threads).min(stats.max_threads).max(1),
                stats.max_threads.saturating_add(stats.queue_capacity.unwrap_or(usize::MAX)),
            ),
            None => (cpus(), usize::MAX),
        };
        let is_sharer = |(_, executor): &&(_, String)| executor == self.executor.name();
        let sharers = lock(&self.session.consumers).iter().filter(is_sharer).count().max(1);
        let prefetch_count =
            threads.saturating_add(threads.div_ceil(sharers)).min(places).min(MAX_PREFETCH);
        u16::try_from(prefetch_count).unwrap_or(u16::MAX)
    }
}
