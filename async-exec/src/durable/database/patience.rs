//! How long a claimed call may wait for a thread of its executor.
//!
//! An executor may be busy with work that this library cannot see the end of. A call that waits
//! there could be running on another worker, so it soon goes back. But if no one else takes it, or
//! every worker is as busy, waiting is the only way for it to run. So each time that such a call
//! comes here again, the next ones may wait twice as long, up to a bound. There they go ahead of
//! the ordinary calls in the queue, which might always be longer than the bound.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::run::Ran;
use super::sweep::POLL_INTERVAL;

pub const SHORTEST: Duration = Duration::from_millis(500);

/// That makes four seconds.
const MOST_DOUBLINGS: u32 = 3;

/// Enough for any call that comes again to be noticed, and a bound on the memory.
const REMEMBERED: usize = 4096;

#[derive(Default)]
pub struct Patience {
    doublings: u32,
    /// The ids of the calls that have gone back since the last doubling.
    given_back: HashSet<String>,
    /// Other workers have until then to take them.
    paused_until: Option<Instant>,
}

impl Patience {
    pub fn limit(&self) -> Duration {
        SHORTEST * (1 << self.doublings)
    }

    /// For the executor's queue.
    pub fn priority(&self) -> i32 {
        i32::from(self.doublings == MOST_DOUBLINGS)
    }

    pub fn may_claim(&self, now: Instant) -> bool {
        self.paused_until.is_none_or(|until| until <= now)
    }

    pub fn on_claim<'a>(&mut self, mut ids: impl Iterator<Item = &'a str>) {
        if !self.given_back.is_empty() && ids.any(|id| self.given_back.contains(id)) {
            self.given_back.clear();
            self.doublings = MOST_DOUBLINGS.min(self.doublings + 1);
        }
    }

    pub fn on_ended(&mut self, ran: Ran, now: Instant) {
        match ran {
            Ran::Started { waited } => {
                // A thread has just come free.
                self.paused_until = None;
                if waited < SHORTEST {
                    self.doublings = 0;
                }
            }
            Ran::NotStarted { id } => {
                if self.given_back.len() >= REMEMBERED {
                    self.given_back.clear();
                }
                self.given_back.insert(id);
                self.paused_until = Some(now + POLL_INTERVAL);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_grows_only_when_no_one_else_takes_a_call_and_ends_with_a_prompt_start() {
        let (mut patience, now) = (Patience::default(), Instant::now());
        patience.on_ended(Ran::NotStarted { id: "a".into() }, now);
        assert!(!patience.may_claim(now) && patience.may_claim(now + POLL_INTERVAL));
        patience.on_claim(["b"].into_iter());
        assert_eq!(patience.limit(), SHORTEST);
        patience.on_claim(["c", "a"].into_iter());
        patience.on_ended(Ran::Started { waited: SHORTEST }, now);
        assert_eq!((patience.limit(), patience.may_claim(now)), (SHORTEST * 2, true));
        patience.on_ended(Ran::Started { waited: Duration::ZERO }, now);
        assert_eq!(patience.limit(), SHORTEST);
    }

    #[test]
    fn at_its_bound_calls_go_first_in_the_queue() {
        let mut patience = Patience::default();
        let steps = [(); 5].map(|()| {
            patience.on_ended(Ran::NotStarted { id: "a".into() }, Instant::now());
            patience.on_claim(["a"].into_iter());
            (patience.limit().as_secs(), patience.priority())
        });
        assert_eq!(steps, [(1, 0), (2, 0), (4, 1), (4, 1), (4, 1)]);
    }
}
