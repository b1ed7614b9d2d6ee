//! A pool's settings in force: checked, with every default filled in.

use std::sync::Arc;
use std::time::Duration;

use super::builder::PoolBuilder;
use super::hooks::TaskHooks;
use super::policy::{Growth, RejectionPolicy};
use crate::base::error::{Error, error};
use crate::base::spin::cpus;
use crate::base::unwind::contain;
use crate::context::RuntimeChoice;
use crate::failure::ExecutorInfo;

const DEFAULT_QUEUE_CAPACITY: usize = 1 << 20;
const DEFAULT_AUTO_MAX_THREADS: usize = 512;
const DEFAULT_KEEP_ALIVE: Duration = Duration::from_secs(60);

pub(crate) struct Config {
    /// What the user set, which later changes start from.
    pub(crate) given: PoolBuilder,
    pub(in crate::pool) info: Arc<ExecutorInfo>,
    pub(in crate::pool) thread_name_prefix: String,
    pub(in crate::pool) core_threads: usize,
    pub(in crate::pool) max_threads: usize,
    /// `usize::MAX` is unbounded.
    pub(in crate::pool) queue_capacity: usize,
    pub(in crate::pool) growth: Growth,
    pub(in crate::pool) keep_alive: Duration,
    pub(in crate::pool) allow_core_timeout: bool,
    pub(in crate::pool) prestart: bool,
    pub(in crate::pool) rejection_policy: RejectionPolicy,
    pub(in crate::pool) max_in_flight: usize,
    pub(in crate::pool) run_timeout: Option<Duration>,
    pub(in crate::pool) queue_timeout: Option<Duration>,
    pub(in crate::pool) max_queue_wait: Option<Duration>,
    pub(in crate::pool) low_priority: bool,
    pub(in crate::pool) auto_size: bool,
    pub(in crate::pool) runtime: RuntimeChoice,
    pub(in crate::pool) one_task_per_thread: bool,
    pub(in crate::pool) task_hooks: TaskHooks,
}

impl Config {
    pub(crate) fn new(given: PoolBuilder) -> Result<Self, Error> {
        let settings = &given.settings;
        let name = given.name.clone().unwrap_or_else(|| "pool".into());
        let prefix = settings.thread_name_prefix.clone().unwrap_or_else(|| format!("{name}-"));
        let core =
            settings.core_threads.unwrap_or(cpus().min(settings.max_threads.unwrap_or(usize::MAX)));
        let auto_size = settings.auto_size.unwrap_or(false);
        let least_max = if auto_size { DEFAULT_AUTO_MAX_THREADS } else { 1 };
        let max = settings.max_threads.unwrap_or(core.max(least_max));
        let queue_capacity = settings.queue_capacity.unwrap_or(DEFAULT_QUEUE_CAPACITY);
        let is_on = |limit: &Duration| !limit.is_zero() && *limit != Duration::MAX;
        let config = Self {
            info: ExecutorInfo::new(name, given.on_error.clone()),
            thread_name_prefix: prefix,
            core_threads: core,
            max_threads: max,
            queue_capacity,
            growth: settings.growth.unwrap_or_default(),
            keep_alive: settings.keep_alive.unwrap_or(DEFAULT_KEEP_ALIVE),
            allow_core_timeout: settings.allow_core_timeout.unwrap_or(false),
            prestart: settings.prestart.unwrap_or(false),
            rejection_policy: settings.rejection_policy.clone().unwrap_or_default(),
            max_in_flight: settings.max_in_flight.unwrap_or(queue_capacity.saturating_add(max)),
            run_timeout: settings.run_timeout.filter(is_on),
            queue_timeout: settings.queue_timeout.filter(is_on),
            max_queue_wait: settings.max_queue_wait.filter(|&wait| wait != Duration::MAX),
            low_priority: settings.low_priority.unwrap_or(false),
            auto_size,
            runtime: settings.runtime.clone().unwrap_or_default(),
            one_task_per_thread: given.one_task_per_thread.unwrap_or(false),
            task_hooks: TaskHooks {
                before: given.before_task.clone(),
                after: given.after_task.clone(),
            },
            given,
        };
        match config.problem() {
            Some(problem) => {
                Err(error(format!("pool `{}`: {problem}", config.name().escape_debug())))
            }
            None => Ok(config),
        }
    }

    pub(in crate::pool) fn name(&self) -> &str {
        &self.info.name
    }

    /// After how long a queued task is rejected. A `max_queue_wait` of zero queues none instead.
    pub(in crate::pool) fn expiry(&self) -> Option<Duration> {
        self.max_queue_wait.filter(|wait| !wait.is_zero())
    }

    pub(in crate::pool) fn has_checks(&self) -> bool {
        self.auto_size || self.expiry().or(self.run_timeout).or(self.queue_timeout).is_some()
    }

    fn problem(&self) -> Option<String> {
        let Self { core_threads: core, max_threads: max, .. } = *self;
        Some(if self.name().contains('\0') {
            "`name` holds a NUL, which no thread name can; remove it".into()
        } else if self.thread_name_prefix.contains('\0') {
            "`thread_name_prefix` holds a NUL, which no thread name can; remove it".into()
        } else if max == 0 {
            "`max_threads` is 0, so nothing would run; make it at least 1".into()
        } else if max < core {
            format!(
                "`max_threads` ({max}) is less than `core_threads` ({core}); change one or both"
            )
        } else if self.max_in_flight == 0 {
            "`max_in_flight` is 0, so nothing would be accepted; make it at least 1".into()
        } else {
            return None;
        })
    }

    /// What is allowed, but does not do what it seems to.
    pub(crate) fn warning(&self) -> Option<String> {
        let Self { core_threads: core, max_threads: max, .. } = *self;
        if self.auto_size {
            return (max == core.max(1)).then(|| {
                format!(
                    "pool `{}`: `auto_size` has nothing to choose from, because `max_threads` ({max}) \
                     is not above `core_threads` ({core}). Raise `max_threads`",
                    self.name()
                )
            });
        }
        let is_never_full = self.queue_capacity == usize::MAX && self.max_queue_wait.is_none();
        let never_grows = self.growth == Growth::QueueFirst && is_never_full;
        // A maximum of `usize::MAX` is no number that anyone hopes to reach.
        (never_grows && max > core.max(1) && max != usize::MAX).then(|| {
            format!(
                "pool `{}`: `max_threads` ({max}) is never reached, because threads beyond \
                 `core_threads` ({core}) start only when the queue is full, and it is unbounded. \
                 Set a `queue_capacity`, or use `Growth::ThreadsFirst`",
                self.name()
            )
        })
    }

    /// Every setting that is plain data, as text.
    pub(in crate::pool) fn listed(&self) -> [(&'static str, String); 18] {
        let count = |n| if n == usize::MAX { "unbounded".into() } else { format!("{n}") };
        let time = |d| if d == Duration::MAX { "never".into() } else { format!("{d:?}") };
        [
            ("name", self.name().into()),
            ("thread_name_prefix", self.thread_name_prefix.clone()),
            ("core_threads", count(self.core_threads)),
            ("max_threads", count(self.max_threads)),
            ("queue_capacity", count(self.queue_capacity)),
            ("growth", format!("{:?}", self.growth)),
            ("keep_alive", time(self.keep_alive)),
            ("allow_core_timeout", self.allow_core_timeout.to_string()),
            ("prestart", self.prestart.to_string()),
            ("rejection_policy", format!("{:?}", self.rejection_policy)),
            ("max_in_flight", count(self.max_in_flight)),
            ("stack_size", self.given.settings.stack_size.map_or("default".into(), count)),
            ("runtime", format!("{:?}", self.runtime)),
            ("run_timeout", self.run_timeout.map_or("off".into(), time)),
            ("queue_timeout", self.queue_timeout.map_or("off".into(), time)),
            ("max_queue_wait", self.max_queue_wait.map_or("never".into(), time)),
            ("low_priority", self.low_priority.to_string()),
            ("auto_size", self.auto_size.to_string()),
        ]
    }
}

impl Drop for Config {
    fn drop(&mut self) {
        // A worker may be the last to hold a replaced hook, and must survive its destructor.
        let policy = std::mem::take(&mut self.rejection_policy);
        let closures =
            (policy, std::mem::take(&mut self.task_hooks), std::mem::take(&mut self.given));
        contain("a hook's destructor", || drop(closures));
    }
}
