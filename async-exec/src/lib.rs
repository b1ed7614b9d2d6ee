#![doc = include_str!("docs/crate.md")]
#![warn(missing_docs)]

#[cfg(any(feature = "postgres", feature = "rabbitmq", feature = "sqlite"))]
pub mod durable;
#[cfg(any(feature = "admin", feature = "settings"))]
mod duration;
#[cfg(feature = "monitor")]
pub mod monitor;
#[cfg(feature = "settings")]
pub mod settings;
#[cfg(any(feature = "apollo", feature = "postgres", feature = "webhooks"))]
mod trust;

#[doc = include_str!("docs/async_exec.md")]
pub use async_exec_macros::async_exec;
#[doc = include_str!("docs/executor.md")]
pub use async_exec_macros::executor;
#[doc = include_str!("docs/scheduled.md")]
pub use async_exec_macros::scheduled;

#[cfg(feature = "auto-size")]
pub use async_exec_runtime::Resize;
#[cfg(feature = "tokio")]
pub use async_exec_runtime::TokioBlocking;
#[cfg(feature = "testing")]
pub use async_exec_runtime::testing;
pub use async_exec_runtime::{
    CancelOnDrop, Carrier, Change, Changes, CustomPolicy, Error, ErrorKind, Every, Executor,
    ExecutorExt, ExecutorRef, Growth, Guard, Inline, IntoExecutor, JoinAll, JoinAny, JoinError,
    JoinHandle, NewThread, Permit, PoolBuilder, PoolState, PoolStats, Rejected, RejectionPolicy,
    Schedule, ShutdownReport, SpanMode, Task, TaskFuture, TaskInfo, ThreadPerTask, ThreadPool,
    UncaughtError, block_on, carry, check, is_cancelled, is_shutting_down, join_all, join_any,
    lookup, register, set_default, set_error_handler, set_shutdown_timeout, set_span_mode,
    shutting_down, start,
};

/// The names that most programs need: `use async_exec::prelude::*;`.
pub mod prelude {
    #[doc(no_inline)]
    pub use crate::{Executor, ExecutorExt, JoinHandle, ThreadPool, async_exec, executor};
}

/// What generated code and the command-line tool call. It may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use async_exec_runtime::expansion::*;

    #[cfg(any(feature = "postgres", feature = "rabbitmq", feature = "sqlite"))]
    pub use crate::durable::expansion as durable;
    #[cfg(feature = "cli")]
    pub use crate::duration::by_units;
}
