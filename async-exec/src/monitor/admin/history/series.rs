//! One executor's intervals. The time is passed in, in milliseconds.

use std::collections::VecDeque;

use super::interval::{Interval, Reading};

const SPAN: u64 = 15 * 60 * 1000;

pub(super) struct Series {
    /// Oldest first, with no gaps.
    older: VecDeque<Interval>,
    /// Kept apart, so that the present is never blurred by a join.
    latest: Option<Interval>,
    read_at: u64,
    reading: Reading,
}

impl Series {
    pub(super) fn new(read_at: u64, reading: Reading) -> Self {
        Self { older: VecDeque::new(), latest: None, read_at, reading }
    }

    fn since_reading(&self, now: u64, reading: &Reading) -> Interval {
        Interval::between((self.read_at, &self.reading), (now, reading))
    }

    /// Keeps at most `share` older intervals, which must be 2 or more.
    pub(super) fn record(&mut self, now: u64, reading: Reading, share: usize) {
        let previous = self.latest.replace(self.since_reading(now, &reading));
        (self.read_at, self.reading) = (now, reading);
        let Some(previous) = previous else { return };

        self.forget_before(now.saturating_sub(SPAN));
        while self.older.len() >= share {
            self.join_shortest();
        }
        match self.older.back_mut() {
            Some(last) if last.is_idle_like(&previous) => *last = last.join(&previous),
            _ => self.older.push_back(previous),
        }
        self.older.shrink_to(share);
    }

    fn forget_before(&mut self, oldest: u64) {
        self.older.drain(..self.older.partition_point(|interval| interval.end <= oldest));
        if let Some(first) = self.older.front_mut().filter(|first| first.is_idle()) {
            first.start = first.start.max(oldest);
        }
    }

    /// Gives up detail, but no count and no part of the span.
    fn join_shortest(&mut self) {
        let length = |&second: &usize| self.older[second].end - self.older[second - 1].start;
        let second = (1..self.older.len()).min_by_key(length).expect("a share is 2 or more");
        self.older[second - 1] = self.older[second - 1].join(&self.older[second]);
        self.older.remove(second);
    }

    /// The intervals that end after `since`. The last one runs up to `now`, so that it has even
    /// what happened a moment ago, and yet is long enough to give a steady rate.
    pub(super) fn since(&self, since: u64, now: u64, reading: &Reading) -> Vec<Interval> {
        let open = self.since_reading(now, reading);
        let last = self.latest.map_or(open, |latest| latest.join(&open));
        let first = self.older.partition_point(|interval| interval.end <= since);
        self.older.range(first..).copied().chain([last]).collect()
    }

    #[cfg(test)]
    pub(super) fn capacity(&self) -> usize {
        self.older.capacity()
    }
}

#[cfg(test)]
mod tests {
    use super::super::interval::to_json;
    use super::*;

    const HOUR: u64 = 3600;

    /// Records each second, given the calls so far, and gives all that is kept at the end.
    fn play(seconds: u64, share: usize, calls: impl Fn(u64) -> u64) -> Vec<Interval> {
        let mut series = Series::new(0, Reading::with_calls(0));
        for second in 1..=seconds {
            series.record(second * 1000, Reading::with_calls(calls(second)), share);
        }
        let kept = series.since(0, seconds * 1000, &Reading::with_calls(calls(seconds)));
        assert!(kept.windows(2).all(|pair| pair[0].end == pair[1].start), "{kept:?}");
        kept
    }

    fn column(intervals: &[Interval], name: &str) -> Vec<f64> {
        serde_json::from_value(to_json("", intervals)["intervals"][name].take()).unwrap()
    }

    #[test]
    fn the_last_fifteen_minutes_are_kept_second_by_second() {
        let kept = play(HOUR, 1000, |second| second);
        assert_eq!((kept[0].start, kept[kept.len() - 1].end), (HOUR * 1000 - SPAN, HOUR * 1000));
        assert_eq!(column(&kept, "submitted"), [1.0; 900]);
    }

    #[test]
    fn an_idle_stretch_is_one_interval_and_blurs_no_burst() {
        let kept = play(HOUR, 1000, |second| if second < HOUR - 60 { 0 } else { 500 });
        assert_eq!(column(&kept, "rejected"), [0.0, 500.0, 0.0, 0.0]);
        assert_eq!((kept[0].start, kept[1].end - kept[1].start), (HOUR * 1000 - SPAN, 1000));
    }

    #[test]
    fn a_small_share_keeps_the_span_the_counts_and_the_means() {
        let kept = play(HOUR, 30, |second| second * 2000);
        let span = HOUR * 1000 - kept[0].start;
        assert!(kept.len() <= 31 && span >= SPAN, "{kept:?}");
        assert!(kept.iter().all(|each| each.end - each.start <= 3 * SPAN / 30), "{kept:?}");
        assert_eq!(column(&kept, "submitted").iter().sum::<f64>(), span as f64 * 2.0);
        assert_eq!(column(&kept, "busy"), vec![2.0; kept.len()]);
    }

    #[test]
    fn a_new_executor_under_an_old_name_counts_from_zero() {
        let kept = play(3, 1000, |second| [0, 100, 7, 9][second as usize]);
        assert_eq!(column(&kept, "submitted"), [100.0, 7.0, 2.0]);
    }
}
