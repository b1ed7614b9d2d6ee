//! Where failures are reported, and which spans calls run in. Most tests have their own process,
//! because subscribers, loggers and the span mode are global.

#[path = "../support/mod.rs"]
mod support;

mod capture;
mod chains;
mod exit;
mod handlers;
#[cfg(feature = "axum")]
mod responses;
mod routing;
mod spans;
