//! Seeing every executor and function, and hearing of trouble.
//!
//! | feature | gives |
//! | --- | --- |
//! | `monitor` | [`executors`], [`functions`] and [`log_every`] |
//! | `prometheus` | `Metrics` |
//! | `metrics` | `publish_metrics`: the same through the `metrics` facade |
//! | `alarms` | `Alarms`, sent to the log or to a closure |
//! | `webhooks` | `Webhook`: alarms as JSON, or to Slack, DingTalk, WeCom and Lark |
//! | `admin` | `Admin`: HTTP routes and the console |
//!
//! All of these read the same figures, on threads of their own, and add nothing to a call.

#[cfg(feature = "admin")]
mod admin;
#[cfg(feature = "alarms")]
mod alarms;
#[cfg(feature = "metrics")]
mod facade;
mod json;
#[cfg(any(feature = "metrics", feature = "prometheus"))]
mod metrics;
pub(crate) mod origin;
pub(crate) mod periodic;
#[cfg(feature = "prometheus")]
mod prometheus;

#[cfg(feature = "admin")]
pub use admin::{Admin, AdminServer};
#[cfg(feature = "webhooks")]
pub use alarms::Webhook;
#[cfg(feature = "alarms")]
pub use alarms::{Alarm, AlarmKind, Alarms, Rule, Sink};
pub use async_exec_runtime::monitor::{
    ExecutorReport, FunctionReport, RunningTask, Timings, executors, functions,
};
#[cfg(feature = "metrics")]
pub use facade::publish_metrics;
pub use periodic::log_every;
#[cfg(feature = "prometheus")]
pub use prometheus::Metrics;
