//! The rules about what a caller was told, and how its call ended.

use super::World;
use super::life::Life;
use crate::history::{Answer, State};
use crate::workload::Function;

/// This also holds for a call whose caller got no answer, once the store has it.
pub fn confirmed_calls_finish(life: &Life<'_>, world: &World<'_>) -> Option<String> {
    match life.state() {
        Some(state) if state.is_finished() => None,
        Some(state) => Some(format!("it is still {state:?}")),
        None if life.was_told(Answer::Confirmed) && !had_a_twin(life, world) => {
            Some("it was confirmed, and never stored".into())
        }
        None => None,
    }
}

/// Whether a call with the same `unique` value waited or ran while this one was being made.
fn had_a_twin(life: &Life<'_>, world: &World<'_>) -> bool {
    let (Function::Unique(_), Some((answered, _))) = (life.call.function, life.answer) else {
        return false;
    };
    world.lives.values().filter(|other| other.call.function == life.call.function).any(|twin| {
        let (Some(first), Some(last)) = (twin.changes.first(), twin.changes.last()) else {
            return false;
        };
        // A change is timed before its commit, and others see the old state until then.
        let was_over = last.row.state.is_finished() && last.at + world.lease < life.made;
        first.at <= answered && !was_over
    })
}

pub fn refused_calls_never_run(life: &Life<'_>, _: &World<'_>) -> Option<String> {
    let has_traces = !life.changes.is_empty() || !life.runs.is_empty();
    (life.was_told(Answer::Refused) && has_traces)
        .then(|| "it was refused or rolled back, and yet it was stored or ran".into())
}

pub fn calls_are_stored_once(life: &Life<'_>, _: &World<'_>) -> Option<String> {
    let first = &life.changes.first()?.row.id;
    let second = &life.changes.iter().find(|change| change.row.id != *first)?.row.id;
    Some(format!("it was stored as {first} and as {second}"))
}

pub fn delays_are_kept(life: &Life<'_>, _: &World<'_>) -> Option<String> {
    let waited = life.runs.first()?.began - life.made;
    let delay = life.call.delay_ms;
    (waited < delay.into()).then(|| format!("it ran after {waited} ms, with a delay of {delay} ms"))
}

/// The rule against stale outcomes checks that each recorded failure came from a run.
pub fn dead_for_its_own_reason(life: &Life<'_>, _: &World<'_>) -> Option<String> {
    if life.state() != Some(State::Dead) || life.has_lost_too_many_workers() {
        return None;
    }
    let is_failure = |state| matches!(state, State::Delayed | State::Dead);
    let failures = life.changes[1..].iter().filter(|change| is_failure(change.row.state)).count();
    let reason = &life.changes.last()?.row.reason;
    match life.call.failures_until_dead() {
        None => Some(format!("it should succeed, and is dead of {reason:?}")),
        Some(allowed) if failures != allowed => {
            Some(format!("it is dead after {failures} failures, and not after {allowed}"))
        }
        Some(_) => None,
    }
}
