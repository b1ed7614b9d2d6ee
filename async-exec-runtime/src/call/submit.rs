//! Giving a new task its context, taking it through its gate, and submitting it.

use crate::context::Context;
use crate::executor::{Caller, Managed, Rejected};
use crate::failure::{is_inside_handler, log_failure};
use crate::meter;
use crate::task::state::ASYNC;
use crate::task::{Claim, Job, Metadata};

/// `key_space` is that of the registered executor, if the call may have a key.
#[inline]
pub(crate) fn submit(
    executor: &(impl Managed + ?Sized),
    mut job: Job,
    key_space: u64,
) -> Result<(), Rejected> {
    let sample = if cfg!(feature = "monitor") { meter::called(job.function()) } else { None };
    let is_async = matches!(&job, Job::Cell(claim) if claim.found().has(ASYNC));
    let context = executor.environment().capture(is_async, sample);
    match &mut job {
        Job::Unit(unit) if context.extras.is_none() && !is_inside_handler() => {
            (unit.runtime, unit.span) = (context.runtime, context.span);
        }
        Job::Unit(unit) => {
            let mut claim = unit.take_into_cell();
            prepare(executor, &mut claim, context, key_space);
            job = Job::Cell(claim);
        }
        Job::Cell(claim) => prepare(executor, claim, context, key_space),
    }
    executor.submit_job(job, Caller::MayWait)
}

#[inline]
fn prepare(
    executor: &(impl Managed + ?Sized),
    claim: &mut Claim,
    context: Context,
    key_space: u64,
) {
    claim.set_context(context);
    guard_against_loop(claim);
    if let Some(gate) = claim.task().gate() {
        if gate.timeout().is_some() {
            executor.name_for_timeout(claim);
        }
        claim.note_gate(gate.enter(claim.task(), key_space));
    }
}

/// A handler that heard of its own calls' failures could feed itself for ever.
#[inline]
pub(crate) fn guard_against_loop(claim: &Claim) {
    if is_inside_handler() {
        claim.header().set_metadata(Metadata { args: None, on_error: Some(log_failure) });
    }
}
