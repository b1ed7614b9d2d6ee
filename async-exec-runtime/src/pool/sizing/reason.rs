//! Why a pool's size was changed.

use std::fmt;

use super::comparison::Comparison;

#[derive(Clone, Copy, Debug)]
pub(super) enum Reason {
    TryingMore,
    TryingFewer,
    /// A trial has paid so clearly that the next one follows at once.
    Continuing(Comparison),
    Confirming(Comparison),
    Keeping(Comparison),
    Reverting(Comparison),
    /// A trial cannot be judged, because the work has changed or stopped.
    Inconclusive,
    /// Nothing has succeeded for this many seconds.
    Stalled(f64),
    /// There is no backlog, and at most this many threads were busy.
    Unused(usize),
    Edited,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TryingMore => f.write_str("Tasks are waiting, so the pool tries more threads."),
            Self::TryingFewer => f.write_str("The pool tries whether fewer threads do as well."),
            Self::Continuing(result) => write!(f, "{result}, so the pool goes further."),
            Self::Confirming(result) => write!(f, "{result}. The pool goes back to confirm that."),
            Self::Keeping(result) => write!(f, "{result}, twice, so the pool keeps that size."),
            Self::Reverting(result) => write!(f, "{result}, so the pool goes back."),
            Self::Inconclusive => {
                f.write_str("The work changed during a trial, so the pool goes back.")
            }
            Self::Stalled(seconds) => write!(
                f,
                "No task has succeeded for {seconds:.1} s and the CPU is free, so the pool adds a few threads."
            ),
            Self::Unused(busy) => {
                write!(f, "No task is waiting, and at most {busy} threads were busy.")
            }
            Self::Edited => f.write_str("`core_threads` or `max_threads` was changed."),
        }
    }
}
