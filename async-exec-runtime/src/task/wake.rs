//! Sending a woken task back to its executor, and running one that has no scheduler.

use std::cell::RefCell;
use std::task::Poll;

use super::Task;
use super::cell::{CellKey, CellRef, Claim};
use super::poll::Polls;
use super::scheduler::{self, Uncounted};
use super::state::{CANCEL, HELPER, NO_SCHEDULER, NOTIFIED, Snapshot, TRACKED};
use super::token::Token;
use crate::base::sync::scoped_thread_local;
use crate::base::unwind::contain;
use crate::base::{spare, timer};

/// Catches a task that its executor tries to run inside `reschedule`, and so inside `wake`.
struct Deferral {
    key: CellKey,
    caught: RefCell<Option<Token>>,
}

scoped_thread_local!(static DEFERRAL: Deferral);

/// Follows the wake that found the task parked.
pub(crate) fn send_on(cell: CellRef, before: Snapshot) {
    if before.has(HELPER) {
        cell.header().wake_owner();
    }
    let token = Token::woken(cell, before);
    if before.has(TRACKED) && timer::is_timer_thread() {
        // An executor that is not ours may block.
        spare::run(Box::new(|| route(token).into_iter().for_each(run)));
    } else if let Some(token) = route(token) {
        spare::run(Box::new(|| run(token)));
    }
}

/// Gives the token back if its executor would run it here, or if it has none.
fn route(token: Token) -> Option<Token> {
    let state = token.state();
    if state.has(TRACKED)
        && let Some(tracker) = token.cell().header().trackers().first()
    {
        let net = Deferral { key: token.key(), caught: RefCell::new(None) };
        DEFERRAL.set(&net, || contain("an executor", || tracker.reschedule(token.into())));
        return net.caught.into_inner();
    }
    match scheduler::find(state.scheduler()) {
        Some(scheduler) => scheduler.resume(Task::from(token)),
        None => return token.is_live().then_some(token),
    }
    None
}

/// Gives a task one turn on this thread.
pub(crate) fn run(token: Token) {
    if DEFERRAL.is_set() && DEFERRAL.with(|net| net.key == token.key()) {
        DEFERRAL.with(|net| net.caught.replace(Some(token)));
        return;
    }
    // An inline executor would otherwise nest one call for every time that a body yields.
    let mut next = Some(token);
    while let Some(claim) = next.take().and_then(Token::claim) {
        match scheduler::adopt(&claim) {
            Some(scheduler) => scheduler.run_guest(claim),
            None => next = run_hostless(claim),
        }
    }
}

/// Gives the token for the next turn, if that is to be here too.
fn run_hostless(mut claim: Claim) -> Option<Token> {
    if let Poll::Ready(ending) = claim.turn(Polls::One) {
        claim.end(ending, &Uncounted(None));
        return None;
    }
    let parked = claim.park_on(NO_SCHEDULER);
    if parked.before.has(CANCEL) || !parked.before.has(NOTIFIED) {
        parked.settle();
        return None;
    }
    let before = parked.cell.header().state.wake();
    before.is_parked().then(|| Token::woken(parked.cell, before)).and_then(route)
}
