//! The rules about who holds a call.

use super::World;
use super::life::{Change, Life, Run};
use crate::history::State;
use crate::workload::failure_of;

pub fn no_overlap(life: &Life<'_>, world: &World<'_>) -> Option<String> {
    let is_excused = |[earlier, later]: &[&Run<'_>; 2]| {
        let end_of_claim = life.claim_of(earlier).and_then(|claim| life.changes.get(claim + 1));
        life.claim_of(earlier) != life.claim_of(later)
            && end_of_claim.is_some_and(|end| world.contact.was_cut_off(earlier.process, end.at))
    };
    let [earlier, later] = life.overlaps().into_iter().find(|pair| !is_excused(pair))?;
    let process = earlier.process;
    Some(format!(
        "runs {} and {} overlap, but process {process} was in touch",
        earlier.id, later.id
    ))
}

/// This finds the cause of an overlap even where the bodies were too short to meet. A claim with no
/// run is not judged, because the answer to the claim may have been lost.
pub fn live_workers_keep_calls(life: &Life<'_>, world: &World<'_>) -> Option<String> {
    life.runs.iter().find_map(|run @ Run { id, process, .. }| {
        let next = life.claim_of(run)? + 1;
        let at = life.changes.get(next)?.at;
        (life.is_loss(next) && !world.contact.was_cut_off(*process, at)).then(|| {
            format!("it was taken from run {id} at {at}, but process {process} was in touch")
        })
    })
}

/// Each outcome must be that of a run under the latest claim, and a finished call stays as it is.
pub fn no_stale_outcome(life: &Life<'_>, _: &World<'_>) -> Option<String> {
    life.changes.windows(2).enumerate().find_map(|(index, pair)| {
        let (before, change) = (pair[0].row.state, &pair[1]);
        let (state, at) = (change.row.state, change.at);
        let is_outcome = match state {
            State::Succeeded | State::Delayed => true,
            State::Dead => !life.has_lost_too_many_workers(),
            State::Waiting | State::Suspect | State::Running => false,
        };
        let mut holders = life.runs.iter().filter(|run| life.claim_of(run) == Some(index));
        if before.is_finished() {
            Some(format!("it went from {before:?} to {state:?} at {at}"))
        } else if is_outcome && !holders.any(|run| is_outcome_of(change, run)) {
            Some(format!("it became {state:?} at {at}, and not by the run that held it"))
        } else {
            None
        }
    })
}

fn is_outcome_of(Change { at, row }: &Change<'_>, run: &Run<'_>) -> bool {
    let is_alike = match run.is_success {
        Some(true) => row.state == State::Succeeded,
        Some(false) => {
            let reason = row.reason.as_deref().unwrap_or_default();
            row.state != State::Succeeded && reason.contains(&failure_of(run.id))
        }
        None => false,
    };
    is_alike && run.ended <= *at && run.attempt == row.attempts
}
