//! What follows an attempt, on every store and in a test scope.
//!
//! When a process dies, every call that it held has lost a worker, and they are handed out together
//! again. A limit on that count would make them all dead with the one that crashed. So a call that
//! was lost twice becomes a suspect, which `suspects` keeps apart from the others.

use async_exec_runtime::expansion::Retry;

use crate::durable::function::BodyError;

pub const LOSSES_UNTIL_SUSPECT: u32 = 2;
pub const LOSSES_AT_LAST_CHANCE: u32 = 4;

/// How an attempt has ended.
#[derive(Clone, Copy, Debug)]
pub enum Ending {
    Succeeded,
    Failed {
        is_worth_retrying: bool,
    },
    /// Its worker was lost, or gave the call back.
    Interrupted,
}

impl Ending {
    pub fn of(result: &Result<(), BodyError>) -> Self {
        match result {
            Ok(()) => Self::Succeeded,
            Err(error) => Self::Failed { is_worth_retrying: error.is_worth_retrying },
        }
    }
}

/// What a call has been through.
#[derive(Clone, Copy, Debug, Default)]
pub struct Past {
    /// The earlier attempts that count against `retry`.
    pub failures: u32,
    /// The workers that it has lost since its body last returned.
    pub losses: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Next {
    Success,
    /// It runs again after the wait of its `retry`.
    Retry,
    /// It runs again as any other call does.
    Requeue,
    /// It runs again, and no other suspect runs in that process meanwhile.
    Suspect,
    /// It runs again as a suspect, and no other call runs in that process meanwhile.
    LastChance,
    Dead,
}

pub fn decide(ending: Ending, past: Past, retry: Option<Retry>) -> Next {
    let has_attempts_left =
        retry.is_some_and(|retry| past.failures.saturating_add(1) < retry.attempts);
    match ending {
        Ending::Succeeded => Next::Success,
        Ending::Failed { is_worth_retrying: true } if has_attempts_left => Next::Retry,
        Ending::Failed { .. } => Next::Dead,
        Ending::Interrupted if past.losses < LOSSES_UNTIL_SUSPECT => Next::Requeue,
        Ending::Interrupted if past.losses < LOSSES_AT_LAST_CHANCE => Next::Suspect,
        Ending::Interrupted if past.losses == LOSSES_AT_LAST_CHANCE => Next::LastChance,
        Ending::Interrupted => Next::Dead,
    }
}

impl Next {
    /// For a call that has not run since it lost this many workers.
    pub fn after_losses(losses: u32) -> Self {
        decide(Ending::Interrupted, Past { losses, ..Past::default() }, None)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn only_a_failure_that_is_worth_it_is_retried_and_only_while_attempts_are_left() {
        let (delay, max_delay) = (Duration::ZERO, Duration::MAX);
        let thrice = Retry { attempts: 3, delay, multiplier: 1.0, max_delay, timeout: None };
        let after = |is_worth_retrying, failures, retry| {
            decide(Ending::Failed { is_worth_retrying }, Past { failures, losses: 4 }, retry)
        };
        let all = [0, 1, 2, u32::MAX].map(|failures| after(true, failures, Some(thrice)));
        assert_eq!(all, [Next::Retry, Next::Retry, Next::Dead, Next::Dead]);
        assert_eq!([after(false, 0, Some(thrice)), after(true, 0, None)], [Next::Dead; 2]);
    }

    #[test]
    fn lost_workers_make_a_call_a_suspect_and_then_dead() {
        use Next::{Dead, LastChance, Requeue, Suspect};
        let all = [0, 1, 2, 3, 4, 5].map(Next::after_losses);
        assert_eq!(all, [Requeue, Requeue, Suspect, Suspect, LastChance, Dead]);
        assert_eq!(decide(Ending::Succeeded, Past { failures: 9, losses: 4 }, None), Next::Success);
    }
}
