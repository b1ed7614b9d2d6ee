//! What the user has said about a pool. `resolved.rs` works out the rest.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use super::factory::{Factory, NewThread};
use super::hooks::{Hook, TaskHook, TaskInfo};
use super::policy::{Growth, RejectionPolicy};
use super::settings::{Layers, PoolSettings};
use crate::context::{AnyCarrier, Carrier};
use crate::failure::{Handler, UncaughtError};

macro_rules! builder {
    ($($field:ident: $type:ty,)*) => {
        /// The settings of a [`ThreadPool`](crate::ThreadPool). Those never set follow from the others.
        ///
        /// ```
        /// use async_exec::{Growth, RejectionPolicy, ThreadPool};
        ///
        /// let pool = ThreadPool::builder()
        ///     .name("mail")
        ///     .core_threads(2)
        ///     .max_threads(8)
        ///     .queue_capacity(100)
        ///     .growth(Growth::ThreadsFirst)
        ///     .rejection_policy(RejectionPolicy::CallerRuns)
        ///     .build()?;
        /// assert_eq!(pool.stats().max_threads, 8);
        /// # Ok::<(), async_exec::Error>(())
        /// ```
        #[derive(Clone, Default)]
        #[must_use = "a builder does nothing until it is built or registered"]
        pub struct PoolBuilder {
            pub(in crate::pool) settings: PoolSettings,
            $(pub(crate) $field: Option<$type>,)*
            pub(in crate::pool) carriers: Vec<Arc<dyn AnyCarrier>>,
        }

        impl PoolBuilder {
            /// These settings, with every one that `changes` sets taken from there.
            pub(crate) fn overlaid(&self, changes: &Self) -> Self {
                Self {
                    $($field: changes.$field.as_ref().or(self.$field.as_ref()).cloned(),)*
                    settings: changes.settings.over(&self.settings),
                    carriers: [&*self.carriers, &*changes.carriers].concat(),
                }
            }
        }
    };
}

builder! {
    name: String,
    one_task_per_thread: bool,
    warn_at_exit: bool,
    thread_factory: Factory,
    on_error: Handler,
    on_thread_start: Hook,
    on_thread_stop: Hook,
    before_task: TaskHook,
    after_task: TaskHook,
    on_terminated: Hook,
    layers: Arc<Layers>,
}

impl PoolBuilder {
    /// The name in errors, statistics and thread names. The default is `pool`; a registered builder
    /// takes the name that it is registered under.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Names threads `{prefix}1`, `{prefix}2` and so on. The default is `{name}-`.
    pub fn thread_name_prefix(mut self, prefix: impl Into<String>) -> Self {
        self.settings.thread_name_prefix = Some(prefix.into());
        self
    }

    /// Below this many threads, every task starts one. They stay when idle. It may be 0; the
    /// default is the CPU count, at most `max_threads`.
    pub fn core_threads(mut self, n: usize) -> Self {
        self.settings.core_threads = Some(n);
        self
    }

    /// The most threads. The default is `core_threads`, at least 1; under `auto_size` it is 512.
    pub fn max_threads(mut self, n: usize) -> Self {
        self.settings.max_threads = Some(n);
        self
    }

    /// The most tasks that wait for a thread; 0 is direct hand-off. The default is 1,048,576.
    /// Memory is taken as needed and given back.
    pub fn queue_capacity(mut self, n: usize) -> Self {
        self.settings.queue_capacity = Some(n);
        self
    }

    /// Lets the queue grow until memory runs out.
    pub fn unbounded_queue(self) -> Self {
        self.queue_capacity(usize::MAX)
    }

    /// Sizes the queue in time: a task that has been queued for `d` without starting is rejected,
    /// even if every worker is stuck. From then until a thread is free, the queue takes only as many
    /// tasks as the workers can start in time, and other calls meet the rejection policy at once.
    ///
    /// The default is `Duration::MAX`, which is never. With zero, no task is queued at all.
    ///
    /// ```
    /// use async_exec::{ErrorKind, prelude::*};
    /// use std::time::Duration;
    ///
    /// let pool = ThreadPool::single().max_queue_wait(Duration::from_millis(200)).build()?;
    /// let (release, held) = std::sync::mpsc::channel::<()>();
    /// pool.submit(move || _ = held.recv());
    /// assert_eq!(pool.submit(|| ()).join().unwrap_err().kind(), ErrorKind::Rejected);
    /// # drop(release);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn max_queue_wait(mut self, d: Duration) -> Self {
        self.settings.max_queue_wait = Some(d);
        self
    }

    /// Makes the workers yield the CPU to the process's other threads, such as tokio's. Off by
    /// default. It works on Linux; elsewhere the process warns once.
    ///
    /// ```
    /// use async_exec::prelude::*;
    ///
    /// let thumbnails = ThreadPool::builder().low_priority(true).build()?;
    /// assert!(thumbnails.stats().low_priority);
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    pub fn low_priority(mut self, low: bool) -> Self {
        self.settings.low_priority = Some(low);
        self
    }

    /// Whether the queue or the threads grow first. The default is the queue.
    pub fn growth(mut self, growth: Growth) -> Self {
        self.settings.growth = Some(growth);
        self
    }

    /// How long a thread beyond the core stays idle before it ends. The default is 60 seconds.
    pub fn keep_alive(mut self, d: Duration) -> Self {
        self.settings.keep_alive = Some(d);
        self
    }

    /// Lets core threads end too, after `keep_alive`. Off by default.
    pub fn allow_core_timeout(mut self, allow: bool) -> Self {
        self.settings.allow_core_timeout = Some(allow);
        self
    }

    /// Starts the core threads at once, and not as tasks come. Off by default.
    pub fn prestart(mut self, prestart: bool) -> Self {
        self.settings.prestart = Some(prestart);
        self
    }

    /// What to do with a task when the pool is full. The default is to reject it.
    pub fn rejection_policy(mut self, policy: RejectionPolicy) -> Self {
        self.settings.rejection_policy = Some(policy);
        self
    }

    /// The most tasks that are accepted and not finished, suspended and waiting ones too. Past it
    /// the policy applies. The default is the queue's capacity plus `max_threads`.
    pub fn max_in_flight(mut self, n: usize) -> Self {
        self.settings.max_in_flight = Some(n);
        self
    }

    /// The stack size of new threads, in bytes. The default is `std`'s.
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.settings.stack_size = Some(bytes);
        self
    }

    /// Gives every body a tokio runtime that belongs to the pool, in place of its caller's. So no
    /// body depends on a runtime that may end first, as those of actix do. The runtime has one thread,
    /// starts on first need, and ends with the pool. Needs the feature `tokio`.
    ///
    /// ```
    /// use async_exec::prelude::*;
    ///
    /// let pool = ThreadPool::single().own_runtime().build()?;
    /// assert!(pool.submit(|| tokio::runtime::Handle::try_current().is_ok()).join()?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg(feature = "tokio")]
    pub fn own_runtime(mut self) -> Self {
        self.settings.runtime = Some(crate::context::RuntimeChoice::Own);
        self
    }

    /// Gives every body this tokio runtime, in place of its caller's. It must outlive the pool's tasks.
    /// Needs the feature `tokio`.
    ///
    /// ```
    /// use async_exec::prelude::*;
    ///
    /// let runtime = tokio::runtime::Runtime::new()?;
    /// let pool = ThreadPool::single().runtime(runtime.handle().clone()).build()?;
    /// let spawned = pool.submit(|| tokio::spawn(async { 7 })).join()?;
    /// assert_eq!(runtime.block_on(spawned)?, 7);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg(feature = "tokio")]
    pub fn runtime(mut self, handle: tokio::runtime::Handle) -> Self {
        self.settings.runtime = Some(crate::context::RuntimeChoice::Given(handle));
        self
    }

    /// Starts the pool's threads. An error counts as the system refusing a thread.
    ///
    /// ```
    /// use async_exec::prelude::*;
    ///
    /// let pool = ThreadPool::single()
    ///     .thread_factory(|thread| {
    ///         let builder = thread.builder().name(thread.name().to_uppercase());
    ///         builder.spawn(|| thread.run()).map(drop)
    ///     })
    ///     .build()?;
    /// let name = pool.submit(|| std::thread::current().name().map(String::from));
    /// assert_eq!(name.join()?.as_deref(), Some("POOL-1"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn thread_factory(
        self,
        f: impl Fn(NewThread) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self { thread_factory: Some(Arc::new(f)), ..self }
    }

    /// The handler for this pool's failures that no one will see. See
    /// [`set_error_handler`](crate::set_error_handler).
    pub fn on_error(self, f: impl Fn(&UncaughtError) + Send + Sync + 'static) -> Self {
        Self { on_error: Some(Arc::new(f)), ..self }
    }

    /// Runs on each worker before its first task.
    pub fn on_thread_start(self, f: impl Fn() + Send + Sync + 'static) -> Self {
        Self { on_thread_start: Some(Arc::new(f)), ..self }
    }

    /// Runs on each worker as it ends.
    pub fn on_thread_stop(self, f: impl Fn() + Send + Sync + 'static) -> Self {
        Self { on_thread_stop: Some(Arc::new(f)), ..self }
    }

    /// Runs before each task, on the task's thread. An async body has one run for each time that
    /// it is woken.
    pub fn before_task(self, f: impl Fn(&TaskInfo) + Send + Sync + 'static) -> Self {
        Self { before_task: Some(Arc::new(f)), ..self }
    }

    /// Pairs with [`before_task`](Self::before_task), after a panic too. It runs before the task's
    /// handle resolves.
    pub fn after_task(self, f: impl Fn(&TaskInfo) + Send + Sync + 'static) -> Self {
        Self { after_task: Some(Arc::new(f)), ..self }
    }

    /// Runs once, after the last task and thread, before
    /// [`await_termination`](crate::ThreadPool::await_termination) returns.
    pub fn on_terminated(self, f: impl Fn() + Send + Sync + 'static) -> Self {
        Self { on_terminated: Some(Arc::new(f)), ..self }
    }

    /// Whether this pool's unfinished tasks count in the line on standard error when the process
    /// exits. On by default. A library whose own pool does work that may be lost can turn it off.
    ///
    /// ```
    /// use async_exec::prelude::*;
    ///
    /// let prefetch = ThreadPool::single().warn_at_exit(false).build()?;
    /// prefetch.spawn(|| std::thread::sleep(std::time::Duration::from_secs(60)))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn warn_at_exit(self, warn: bool) -> Self {
        Self { warn_at_exit: Some(warn), ..self }
    }

    /// Adds context to carry into this pool's tasks. See [`carry`](crate::carry).
    pub fn carry(mut self, carrier: impl Carrier) -> Self {
        self.carriers.push(Arc::new(carrier));
        self
    }
}

impl fmt::Debug for PoolBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PoolBuilder")
            .field("name", &self.name)
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
