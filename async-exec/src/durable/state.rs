//! The states of a call in a database.
//!
//! ```text
//! delayed ──sweep──> waiting ──claim──> running ──settle──> succeeded, dead, delayed or waiting
//!                    suspect ──claim──>    └──────sweep───> waiting or suspect, if its lease ends
//! ```

use super::work::Next;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallState {
    /// It waits for its `delay`, or for its next attempt.
    Delayed,
    Waiting,
    /// It waits, and may be what killed its earlier workers.
    Suspect,
    Running,
    Succeeded,
    Dead,
}

#[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), allow(dead_code))]
impl CallState {
    const ALL: [Self; 6] =
        [Self::Delayed, Self::Waiting, Self::Suspect, Self::Running, Self::Succeeded, Self::Dead];

    /// As the column `state` has it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Delayed => "delayed",
            Self::Waiting => "waiting",
            Self::Suspect => "suspect",
            Self::Running => "running",
            Self::Succeeded => "succeeded",
            Self::Dead => "dead",
        }
    }

    /// A state that a later release has added is some way of waiting.
    pub fn parse(text: &str) -> Self {
        Self::ALL.into_iter().find(|state| state.as_str() == text).unwrap_or(Self::Waiting)
    }

    /// A finished call never runs again by itself, and holds no `unique` value.
    pub fn is_finished(self) -> bool {
        matches!(self, Self::Succeeded | Self::Dead)
    }

    /// The state in which a call waits that has lost this many workers. If that makes it dead, the
    /// worker that claims it says so.
    pub fn after_losses(losses: u32) -> Self {
        if Next::after_losses(losses) == Next::Requeue { Self::Waiting } else { Self::Suspect }
    }

    /// The state in which a call with this delay is stored.
    pub fn after_delay(delay_ms: i64) -> Self {
        if delay_ms > 0 { Self::Delayed } else { Self::Waiting }
    }
}
