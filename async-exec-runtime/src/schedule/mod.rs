//! Bodies that run again and again.

#[cfg(feature = "cron")]
mod cron;
pub(crate) mod declared;
pub(crate) mod periodic;
