//! Reads a history, and tells which rules it breaks. It knows the manual, and nothing of how the
//! library works.

mod contact;
mod leases;
mod life;
mod promises;
mod report;
mod tests;

use std::collections::BTreeMap;

use self::contact::Contact;
use self::life::Life;
pub use self::report::Report;
use self::report::{Totals, Violation};
use crate::history::{Entry, Millis};

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Rule {
    ConfirmedCallsFinish,
    RefusedCallsNeverRun,
    CallsAreStoredOnce,
    DelaysAreKept,
    DeadForItsOwnReason,
    NoOverlap,
    LiveWorkersKeepCalls,
    NoStaleOutcome,
}

/// What a rule may look at, beside the call that it judges.
struct World<'a> {
    lives: BTreeMap<&'a str, Life<'a>>,
    contact: Contact,
    lease: Millis,
}

/// Says what is wrong with a call, if anything is.
type Judge = fn(&Life<'_>, &World<'_>) -> Option<String>;

const RULES: [(Rule, Judge); 8] = [
    (Rule::ConfirmedCallsFinish, promises::confirmed_calls_finish),
    (Rule::RefusedCallsNeverRun, promises::refused_calls_never_run),
    (Rule::CallsAreStoredOnce, promises::calls_are_stored_once),
    (Rule::DelaysAreKept, promises::delays_are_kept),
    (Rule::DeadForItsOwnReason, promises::dead_for_its_own_reason),
    (Rule::NoOverlap, leases::no_overlap),
    (Rule::LiveWorkersKeepCalls, leases::live_workers_keep_calls),
    (Rule::NoStaleOutcome, leases::no_stale_outcome),
];

/// The history must be in the order of time.
pub fn check(history: &[Entry], lease: Millis) -> Report {
    let world =
        World { lives: life::gather(history), contact: Contact::new(history, lease), lease };
    let mut violations = Vec::new();
    for life in world.lives.values() {
        for (rule, judge) in RULES {
            if let Some(problem) = judge(life, &world) {
                violations.push(Violation { rule, call: life.call.id.clone(), problem });
            }
        }
    }
    Report::new(violations, Totals::new(history, &world), history)
}
