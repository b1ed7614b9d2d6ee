//! Bodies that run again and again.

pub(crate) mod closure;
#[cfg(feature = "cron")]
mod cron;
pub(crate) mod declared;
pub(crate) mod every;
pub(crate) mod periodic;
pub(crate) mod stored;
