//! What a schedule's row says.
//!
//! | the column `timing` | meaning |
//! | --- | --- |
//! | `fixed_rate 5000ms` | `last_tick` is the latest tick, and came from this timing |
//! | `…; since 1700000000000` | this timing came later, and has missed nothing before that moment |
//! | `…; initial_delay 60000ms` | there is no tick yet, and `last_tick` is when the delay began |
//!
//! Release 4d25371 writes only the first form, and takes the others for a timing that has changed.
//! It then goes on from `last_tick` and makes up for nothing, which is safe.

use crate::durable::database::driver::ScheduleRow;

const SINCE: &str = "; since ";
const INITIAL_DELAY: &str = "; initial_delay ";

#[derive(Clone, Debug, PartialEq)]
pub struct Progress {
    /// Ticks come after this moment, or after the initial delay that begins at it.
    pub last: i64,
    pub timing: String,
    pub since: Option<i64>,
    /// `None` once a tick has been stored.
    pub initial_delay: Option<i64>,
}

impl Progress {
    pub fn after_tick(tick: i64, timing: &str) -> Self {
        Self { last: tick, timing: timing.into(), since: None, initial_delay: None }
    }

    pub fn read(row: &ScheduleRow) -> Self {
        let (rest, initial_delay) = split_note(&row.timing, INITIAL_DELAY);
        let (timing, since) = split_note(rest, SINCE);
        Self { last: row.last_tick, timing: timing.into(), since, initial_delay }
    }

    pub fn to_row(&self) -> ScheduleRow {
        let mut timing = self.timing.clone();
        if let Some(since) = self.since {
            timing += &format!("{SINCE}{since}");
        }
        if let Some(delay) = self.initial_delay {
            timing += &format!("{INITIAL_DELAY}{delay}ms");
        }
        ScheduleRow { last_tick: self.last, timing }
    }
}

/// The text before a note, and the note's number.
fn split_note<'a>(text: &'a str, note: &str) -> (&'a str, Option<i64>) {
    match text.rsplit_once(note) {
        Some((before, number)) => (before, number.trim_end_matches("ms").parse().ok()),
        None => (text, None),
    }
}
