//! Choosing which calls to time.

use super::clock;

const BURST: u64 = 1024;
const PER_MILLISECOND: u64 = 4;
const ONE_IN: u32 = 256;

/// One thread's allowance of timed calls, for one function.
pub(super) struct Sampler {
    allowance: u64,
    refilled_at: u64,
    countdown: u32,
}

impl Sampler {
    pub(super) fn new() -> Self {
        // A multiple of 16, so that the end of the first burst looks for a refill.
        Self { allowance: BURST, refilled_at: clock::millis(), countdown: ONE_IN }
    }

    /// How many calls this one stands for, if it is to be timed.
    #[inline]
    pub(super) fn next(&mut self) -> Option<u32> {
        // Even the cheap clock is too dear for every call of a flood.
        if self.allowance == 0 && self.countdown.is_multiple_of(16) {
            let now = clock::millis();
            self.allowance = (now.saturating_sub(self.refilled_at) * PER_MILLISECOND).min(BURST);
            self.refilled_at = now;
        }
        if self.allowance > 0 {
            self.allowance -= 1;
            return Some(1);
        }
        self.countdown -= 1;
        (self.countdown == 0).then(|| {
            // At random, or a pattern in the calls could be missed altogether.
            self.countdown = fastrand::u32(1..2 * ONE_IN);
            ONE_IN
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_call_is_timed_once_while_the_rate_is_low() {
        let mut sampler = Sampler::new();
        // The clock may have begun at 0 just now.
        std::thread::sleep(std::time::Duration::from_millis(1));
        for call in 0..3 * BURST {
            // As if a millisecond had passed.
            sampler.refilled_at = clock::millis().saturating_sub(1);
            assert_eq!(sampler.next(), Some(1), "call {call}");
        }
    }
}
