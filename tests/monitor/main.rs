//! Metrics, the log line, alarms, sinks and the admin routes. Servers are mocks on loopback.

#[path = "../support/mod.rs"]
mod support;
#[path = "../support/tls.rs"]
mod tls;

mod admin;
mod alarms;
mod delivery;
#[cfg(unix)]
mod example;
mod export;
#[cfg(feature = "metrics")]
mod facade;
mod history;
mod mock;
mod settings;
mod shop;
mod throttling;
mod trust;
mod vendors;
