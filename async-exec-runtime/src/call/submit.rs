//! Giving a new task its context, taking it through its gate, and submitting it.

use crate::context::Context;
use crate::executor::{Caller, Managed, Rejected};
use crate::failure::{is_inside_handler, log_failure};
use crate::meter;
use crate::task::state::ASYNC;
use crate::task::{Claim, Metadata, Unit};

/// A new task, as its body has made it.
pub(crate) trait NewTask {
    /// `key_space` is that of the registered executor, if the call may have a key.
    fn submit(self, executor: &(impl Managed + ?Sized), key_space: u64) -> Result<(), Rejected>;

    fn into_claim(self) -> Claim;
}

impl NewTask for &mut Unit {
    #[inline]
    fn submit(self, executor: &(impl Managed + ?Sized), _: u64) -> Result<(), Rejected> {
        let sample = if cfg!(feature = "monitor") { meter::called(self.function()) } else { None };
        let context = executor.environment().capture(false, sample);
        if context.extras.is_some() || is_inside_handler() {
            return submit_cell(executor, self.take_into_cell(), context, 0);
        }
        (self.runtime, self.span) = (context.runtime, context.span);
        executor.submit_unit(self)
    }

    fn into_claim(self) -> Claim {
        self.take_into_cell()
    }
}

impl NewTask for Claim {
    #[inline]
    fn submit(self, executor: &(impl Managed + ?Sized), key_space: u64) -> Result<(), Rejected> {
        let sample = meter::called(self.header().function);
        let context = executor.environment().capture(self.found().has(ASYNC), sample);
        submit_cell(executor, self, context, key_space)
    }

    fn into_claim(self) -> Claim {
        self
    }
}

fn submit_cell(
    executor: &(impl Managed + ?Sized),
    mut claim: Claim,
    context: Context,
    key_space: u64,
) -> Result<(), Rejected> {
    claim.set_context(context);
    guard_against_loop(&claim);
    if let Some(gate) = claim.task().gate() {
        if gate.timeout().is_some() {
            executor.name_for_timeout(&claim);
        }
        claim.note_gate(gate.enter(claim.task(), key_space));
    }
    executor.submit_cell(claim, Caller::MayWait)
}

/// A handler that heard of its own calls' failures could feed itself for ever.
#[inline]
pub(crate) fn guard_against_loop(claim: &Claim) {
    if is_inside_handler() {
        claim.header().set_metadata(Metadata { args: None, on_error: Some(log_failure) });
    }
}
