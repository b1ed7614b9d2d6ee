//! The runtime of `async-exec`. Depend on that crate instead: this one has no stable interface.
//!
//! Each module imports only from those above it:
//!
//! | module | job |
//! | --- | --- |
//! | `base` | primitives, the log, the timer |
//! | `failure` | errors and their handlers |
//! | `meter` | counts and timings of calls |
//! | `context` | what a body runs inside: a runtime, a span, carried values |
//! | `task` | tasks, and what they need from an executor |
//! | `gate` | the options that hold a call back |
//! | `join` | handles, and waiting for them |
//! | `executor` | the `Executor` trait |
//! | `pool` | the thread pool |
//! | `adapters` | other executors |
//! | `registry` | executors by name |
//! | `testing` | scopes that take over calls |
//! | `call` | from a call to a task |
//! | `schedule` | bodies that run again and again |
//! | `tuning` | the settings of functions |
//! | `ext`, `guard`, `monitor`, `expansion` | submitting by hand, starting and draining, reports, what generated code calls |
#![warn(missing_docs)]

mod adapters;
mod base;
mod call;
mod context;
mod executor;
#[doc(hidden)]
pub mod expansion;
mod ext;
mod failure;
mod gate;
mod guard;
mod join;
#[cfg_attr(not(feature = "monitor"), path = "meter/unmetered.rs")]
mod meter;
#[cfg(feature = "monitor")]
pub mod monitor;
mod pool;
mod registry;
mod schedule;
mod task;
#[cfg(feature = "testing")]
pub mod testing;
mod tuning;

#[cfg(feature = "tokio")]
pub use adapters::TokioBlocking;
pub use adapters::{Inline, ThreadPerTask};
pub use base::error::Error;
pub use context::{Carrier, SpanMode, carry, set_span_mode};
pub use executor::{Executor, PoolState, PoolStats, Rejected};
pub use ext::ExecutorExt;
pub use failure::{ErrorKind, JoinError, UncaughtError, set_error_handler};
pub use guard::{Guard, check, is_shutting_down, shutting_down, start};
pub use join::{
    CancelOnDrop, JoinAll, JoinAny, JoinHandle, TaskFuture, block_on, join_all, join_any,
};
#[cfg(feature = "auto-size")]
pub use pool::Resize;
pub use pool::{
    Change, Changes, CustomPolicy, Growth, NewThread, Permit, PoolBuilder, RejectionPolicy,
    TaskInfo, ThreadPool,
};
pub use registry::{
    ExecutorRef, IntoExecutor, ShutdownReport, lookup, register, set_default, set_shutdown_timeout,
};
pub use schedule::every::Every;
pub use schedule::periodic::Schedule;
pub use task::{Task, is_cancelled};

/// What the optional integrations in `async-exec` call.
#[doc(hidden)]
pub mod integration {
    pub use crate::base::error::error;
    pub use crate::base::log;
    pub use crate::base::offloaded::{Offloaded, await_offloaded};
    pub use crate::base::priority::at_normal_priority;
    pub use crate::base::spin::cpus;
    pub use crate::base::sync::lock;
    pub use crate::base::unwind::contain;
    pub use crate::base::urgent::urgently;
    pub use crate::call::body::Body;
    pub use crate::call::promise::{Aftermath, Promise};
    pub use crate::call::remote;
    pub use crate::call::site::{show_argument, timeout_problem};
    pub use crate::context::RuntimeChoice;
    pub use crate::failure::{Cause, Classify, StoredCall};
    pub use crate::gate::Rate;
    pub use crate::guard::Service;
    #[cfg(feature = "monitor")]
    pub use crate::pool::config::history::{Reconfiguration, reconfigurations};
    pub use crate::pool::{Overlay, PoolSettings};
    pub use crate::registry::{
        FunctionSettings, GUARD_DROPPED, Occasion, Plan, Planned, RetrySettings, executors, loose,
    };
    pub use crate::schedule::stored::{Cadence, ScheduleStore, StoredSchedule};
    #[cfg(feature = "testing")]
    pub use crate::testing::nesting::with_bounded_stack;
    pub use crate::tuning::apply;
    #[cfg(feature = "monitor")]
    pub use crate::{
        failure::latest::latest_failure, monitor::unfinished_calls,
        registry::table::registered_name,
    };
}
