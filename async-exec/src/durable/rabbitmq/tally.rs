//! How many calls a queue must hold, for as long as no worker takes from it.

use super::queue::Counts;

#[derive(Default)]
pub struct Tally {
    /// How many of this process's messages the queue has confirmed.
    pub confirmed: u64,
    /// The queue's length at a look that found no worker, and `confirmed` just after that look.
    known: Option<(u64, u64)>,
    was_short: bool,
    has_told: bool,
}

impl Tally {
    /// Takes in a look at the queue, and `confirmed` as it was before the look. Gives how many calls
    /// are missing, the first time that this is sure.
    pub fn compare(&mut self, counts: Counts, confirmed_before: u64) -> Option<u64> {
        if counts.workers > 0 {
            self.forget();
            return None;
        }
        let expected = self.known.map_or(0, |(waiting, confirmed_then)| {
            waiting + confirmed_before.saturating_sub(confirmed_then)
        });
        let missing = expected.saturating_sub(counts.waiting.into());
        // A busy broker may give both counts as 0, so one look proves nothing.
        if missing > 0 && !self.was_short {
            self.was_short = true;
            return None;
        }
        self.was_short = false;
        self.known = Some((counts.waiting.into(), self.confirmed));
        if missing == 0 || self.has_told {
            return None;
        }
        self.has_told = true;
        Some(missing)
    }

    /// Calls may have left the queue for a known reason.
    pub fn forget(&mut self) {
        self.known = None;
        self.was_short = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each look is the calls confirmed since the last one, the queue's length and its workers.
    fn missing(looks: &[(u64, u32, u32)]) -> Vec<u64> {
        let mut tally = Tally::default();
        let look = |&(confirmed, waiting, workers)| {
            tally.confirmed += confirmed;
            tally.compare(Counts { waiting, workers }, tally.confirmed)
        };
        looks.iter().filter_map(look).collect()
    }

    #[test]
    fn calls_that_leave_with_no_worker_are_told_of_once() {
        assert_eq!(missing(&[(0, 2, 0), (10, 3, 0), (0, 3, 0), (5, 3, 0), (0, 3, 0)]), [9]);
    }

    #[test]
    fn a_worker_that_leaves_or_one_wrong_count_is_no_loss() {
        assert!(missing(&[(0, 9, 0), (0, 5, 1), (10, 0, 0), (0, 0, 0), (0, 0, 0)]).is_empty());
        assert!(missing(&[(0, 9, 0), (1, 0, 0), (0, 10, 0), (0, 0, 0), (1, 11, 0)]).is_empty());
    }
}
