//! Alarm rules and sinks. `absent.rs` stands in without the feature `alarms`.

mod dynamic_tp;
mod entries;
mod native;
mod platform;

pub(super) use dynamic_tp::Platforms;
pub(super) use native::read as read_native;

pub(in crate::settings) use crate::monitor::Alarms;
