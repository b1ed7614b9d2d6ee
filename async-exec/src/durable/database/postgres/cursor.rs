//! Where a function's next claim begins.
//!
//! While any transaction stays open, PostgreSQL keeps the index entries of the calls that have been
//! claimed since, and a claim from the head of the queue must step over them all. So when that gets
//! slow, claims go on from where the last one ended. They begin at the head again now and then, for
//! calls that were committed late or given back, but spend only about a tenth of the time on that.

use std::time::{Duration, Instant, SystemTime};

/// A claim that takes no longer than this has stepped over nothing to speak of.
const QUICK: Duration = Duration::from_millis(3);

const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// A call's priority, and when it was due.
pub type Position = (i64, SystemTime);

#[derive(Clone, Copy, Default)]
pub struct Cursor {
    last: Option<Position>,
    head_again_at: Option<Instant>,
}

impl Cursor {
    /// `None` stands for the head.
    pub fn start(&self, now: Instant) -> Option<Position> {
        self.last.filter(|_| self.head_again_at.is_some_and(|at| now < at))
    }

    /// Follows a claim that began at `start`. Gives how long calls may be passed over, if any may.
    pub fn advance(
        &mut self,
        start: Option<Position>,
        last: Option<Position>,
        took: Duration,
        now: Instant,
    ) -> Option<Duration> {
        self.last = last.or(self.last);
        if start.is_none() {
            self.head_again_at = Some(now + (took.saturating_sub(QUICK) * 10).min(LONGEST_PAUSE));
        }
        start.and(self.head_again_at).map(|at| at.saturating_duration_since(now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_slow_claim_from_the_head_makes_the_next_ones_skip_it_for_a_while() {
        let (mut cursor, now) = (Cursor::default(), Instant::now());
        let (last, ms) = (Some((0, SystemTime::UNIX_EPOCH)), Duration::from_millis);
        assert_eq!(cursor.advance(None, last, ms(1), now), None);
        assert_eq!(cursor.start(now), None);

        assert_eq!(cursor.advance(None, None, ms(13), now), None);
        assert_eq!(cursor.start(now + ms(99)), last);
        assert_eq!(cursor.advance(last, None, ms(50), now + ms(60)), Some(ms(40)));
        assert_eq!(cursor.start(now + ms(100)), None);
    }
}
