//! The row that tells how far each durable schedule has come.

use super::Answer;
use crate::durable::backend::NewCall;
use crate::durable::state::CallState;

/// The columns of a schedule's row. Times here are milliseconds since 1970.
#[derive(Clone, Debug, PartialEq)]
pub struct ScheduleRow {
    pub last_tick: i64,
    pub timing: String,
}

/// A schedule as the database has it at one moment.
pub struct ScheduleState {
    pub now: i64,
    pub row: Option<ScheduleRow>,
    /// The state of the last tick's call, if the call is still there.
    pub call: Option<CallState>,
    /// Whether that call has made an attempt.
    pub was_tried: bool,
}

/// One change to a schedule. All of it happens, or none.
pub struct Advance {
    pub name: &'static str,
    /// The row must still be this one, or be missing.
    pub from: Option<ScheduleRow>,
    pub to: ScheduleRow,
    /// The id of a call to delete. It must still be delayed, and have made no attempt.
    pub withdrawn: Option<String>,
    pub calls: Vec<NewCall>,
}

pub trait Schedules {
    /// Gives one state for each name, in the same order.
    fn schedules(&self, names: Vec<&'static str>) -> Answer<'_, Vec<ScheduleState>>;

    /// Gives whether the change was made.
    fn advance(&self, advance: Advance) -> Answer<'_, bool>;
}
