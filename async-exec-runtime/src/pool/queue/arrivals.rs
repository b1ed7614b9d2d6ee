//! How long tasks have been queued, though no task carries a time.
//!
//! Each check of the pool notes how far arrivals have got. Whatever came before a note, and is still
//! queued, has waited at least as long as that note is old.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Orders tasks by arrival: the FIFO's position at the time, then a count. A task of the FIFO
/// itself has the highest count.
pub(in crate::pool) type Arrival = (u64, u64);

/// The tasks that came after one arrival, and up to another.
#[derive(Clone, Copy)]
pub(in crate::pool) struct Arrivals {
    pub(super) after: Arrival,
    pub(super) up_to: Arrival,
}

/// Each note may hold a `T` beside the time.
#[derive(Default)]
pub(in crate::pool) struct ArrivalLog<T = ()> {
    notes: VecDeque<(Instant, Arrival, T)>,
    given_up_to: Arrival,
}

impl<T: PartialEq> ArrivalLog<T> {
    pub(in crate::pool) fn note(&mut self, last: Arrival, value: T) {
        // A long limit on a pool that is stuck would otherwise fill the log with one note.
        if self.notes.back().is_none_or(|note| note.1 != last || note.2 != value) {
            self.notes.push_back((Instant::now(), last, value));
        }
    }

    /// The arrivals that have become older than `limit` since the last call. With them come the age
    /// and the value of the note that shows it.
    pub(in crate::pool) fn take_older_than(
        &mut self,
        limit: Duration,
    ) -> Option<(Arrivals, Duration, T)> {
        let old = self.notes.partition_point(|(noted, ..)| noted.elapsed() >= limit);
        let (noted, up_to, value) = self.notes.drain(..old).next_back()?;
        let after = std::mem::replace(&mut self.given_up_to, up_to);
        Some((Arrivals { after, up_to }, noted.elapsed(), value))
    }
}
