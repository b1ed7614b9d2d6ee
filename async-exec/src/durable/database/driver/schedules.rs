//! The row that tells how far each durable schedule has come.

use super::Answer;
use crate::durable::backend::NewCall;
use crate::durable::state::CallState;

/// A schedule's row. Its times are milliseconds since 1970.
pub struct ScheduleRow {
    pub now: i64,
    /// The latest tick that was stored, and the timing that it came from.
    pub last: Option<(i64, String)>,
    /// The state of that tick's call, if it is still there.
    pub state: Option<CallState>,
}

/// Adds ticks, unless another process has moved the schedule on from `after`.
pub struct NewTicks {
    pub name: &'static str,
    pub after: Option<i64>,
    pub last: i64,
    pub timing: String,
    pub calls: Vec<NewCall>,
}

pub trait Schedules {
    fn schedule(&self, name: &'static str) -> Answer<'_, ScheduleRow>;

    fn add_ticks(&self, ticks: NewTicks) -> Answer<'_, ()>;
}
