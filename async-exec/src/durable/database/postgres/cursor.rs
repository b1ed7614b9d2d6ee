//! Where claims and sweeps begin their searches.
//!
//! While any transaction stays open, PostgreSQL keeps the index entries of all the calls that have
//! moved on since, and a search from the head of an index must step over them. So when that gets
//! slow, searches go on from where the last ones ended. Now and then a sweep begins at the head
//! again, for calls that were committed late or given back, and sets the cursors back to those. No
//! claim waits for that sweep.

use std::collections::HashMap;
use std::time::{Duration, Instant, SystemTime};

/// A sweep that reads no more index entries than this takes a few milliseconds at most.
const FEW_ENTRIES: u32 = 10_000;

/// The pause between searches from the head, for each entry that the last one has read.
const PAUSE_FOR_EACH_ENTRY: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// A claim finds a call whose transaction took up to this long to commit.
const CLAIM_OVERLAP: Duration = Duration::from_millis(200);
const SWEEP_OVERLAP: Duration = Duration::from_secs(2);

/// A call's priority, and when it was due.
pub type Position = (i64, SystemTime);

/// Every call has a higher priority than this.
pub const HEAD: Position = (-i64::MAX, SystemTime::UNIX_EPOCH);

#[derive(Default)]
pub struct Cursors {
    /// For each function, a position that no waiting call is known to come before.
    positions: HashMap<&'static str, Position>,
    /// The database's clock at the last sweep, and ours.
    clock: Option<(SystemTime, Instant)>,
    /// Delays and leases that ended before this have been dealt with.
    swept_until: Option<SystemTime>,
    /// `None` while searches from the head are quick.
    head_again_at: Option<Instant>,
}

/// Where one sweep begins.
pub struct SweepStart {
    /// `None` stands for the head.
    pub since: Option<SystemTime>,
    pub positions: Vec<Position>,
}

pub struct SweepEnd {
    /// By the database's clock.
    pub moment: SystemTime,
    pub entries_read: u32,
    /// Whether it has left some calls that are due.
    pub has_more: bool,
    /// Each function's first waiting call.
    pub firsts: Vec<Option<Position>>,
}

impl Cursors {
    /// To be given to `after_claim`.
    pub fn position(&self, function: &str) -> Option<Position> {
        self.positions.get(function).copied()
    }

    fn not_after(&self, function: &str, moment: SystemTime) -> Position {
        self.position(function).map_or(HEAD, |(priority, due)| (priority, due.min(moment)))
    }

    pub fn claim_start(&self, function: &str, now: Instant) -> Position {
        match self.head_again_at.and(self.clock) {
            Some((moment, then)) => self.not_after(function, moment + (now - then) - CLAIM_OVERLAP),
            None => HEAD,
        }
    }

    /// A sweep that has set the cursor during the claim has the last word.
    pub fn after_claim(
        &mut self,
        function: &'static str,
        before: Option<Position>,
        last: Position,
    ) {
        if self.position(function) == before {
            self.positions.insert(function, last);
        }
    }

    pub fn sweep_start(&self, functions: &[&'static str], now: Instant) -> SweepStart {
        let skips_head = self.head_again_at.is_some_and(|at| now < at);
        let since = self.swept_until.filter(|_| skips_head).map(|until| until - SWEEP_OVERLAP);
        let start = |function: &&str| since.map_or(HEAD, |since| self.not_after(function, since));
        SweepStart { since, positions: functions.iter().map(start).collect() }
    }

    pub fn after_sweep(
        &mut self,
        functions: &[&'static str],
        start: &SweepStart,
        end: &SweepEnd,
        now: Instant,
    ) {
        for (&function, first) in functions.iter().zip(&end.firsts) {
            let priority = self.position(function).map_or(0, |(priority, _)| priority);
            self.positions.insert(function, first.unwrap_or((priority, end.moment)));
        }
        self.clock = Some((end.moment, now));
        self.swept_until =
            if end.has_more { start.since.and(self.swept_until) } else { Some(end.moment) };
        if start.since.is_none() {
            let pause = (PAUSE_FOR_EACH_ENTRY * end.entries_read).min(LONGEST_PAUSE);
            self.head_again_at = (end.entries_read > FEW_ENTRIES).then(|| now + pause);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: fn(u64) -> Duration = Duration::from_millis;

    fn at(seconds: u64) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
    }

    fn sweep(cursors: &mut Cursors, entries_read: u32, first: Option<Position>, now: Instant) {
        let start = cursors.sweep_start(&["f"], now);
        let end = SweepEnd { moment: at(100), entries_read, has_more: false, firsts: vec![first] };
        cursors.after_sweep(&["f"], &start, &end, now);
    }

    #[test]
    fn only_a_slow_search_from_the_head_makes_the_next_ones_skip_it_for_a_while() {
        let (mut cursors, now) = (Cursors::default(), Instant::now());
        sweep(&mut cursors, FEW_ENTRIES, None, now);
        assert_eq!(cursors.claim_start("f", now), HEAD);
        assert_eq!(cursors.sweep_start(&["f"], now).since, None);

        sweep(&mut cursors, 20_000, None, now);
        assert_eq!(cursors.claim_start("f", now), (0, at(100) - CLAIM_OVERLAP));
        assert_eq!(cursors.claim_start("new", now), HEAD);
        assert_eq!(cursors.sweep_start(&["f"], now + MS(1999)).positions, [(0, at(98))]);
        assert_eq!(cursors.sweep_start(&["f"], now + MS(2000)).positions, [HEAD]);
        assert_eq!(cursors.claim_start("f", now + MS(2000)), (0, at(100)));
    }

    #[test]
    fn a_claim_that_was_under_way_does_not_undo_what_a_sweep_has_found() {
        let (mut cursors, now) = (Cursors::default(), Instant::now());
        sweep(&mut cursors, 20_000, Some((0, at(50))), now);
        let before = cursors.position("f");
        sweep(&mut cursors, 20_000, Some((0, at(7))), now + MS(2000));
        cursors.after_claim("f", before, (0, at(60)));
        assert_eq!(cursors.claim_start("f", now + MS(2000)), (0, at(7)));
        cursors.after_claim("f", cursors.position("f"), (0, at(61)));
        assert_eq!(cursors.claim_start("f", now + MS(2000)), (0, at(61)));
    }
}
