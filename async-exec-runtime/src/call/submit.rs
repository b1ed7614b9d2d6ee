//! Giving a new task its context, taking it through its gate, and submitting it.

use crate::context::{Carriers, Context, RuntimeRef, SpanOptions};
use crate::executor::{Caller, Managed, Rejected};
use crate::failure::{is_inside_handler, log_failure};
use crate::meter;
use crate::task::state::ASYNC;
use crate::task::{Claim, GateState, Metadata, Unit};

/// A new task, as its body has made it.
pub(crate) trait NewTask {
    /// `key_space` is that of the registered executor, if the call may have a key.
    fn submit(self, executor: &(impl Managed + ?Sized), key_space: u64) -> Result<(), Rejected>;

    fn into_claim(self) -> Claim;

    fn span_options(&self) -> SpanOptions {
        SpanOptions::default()
    }

    /// For a call that no executor will get. Its failure is still reported inside its context.
    fn into_unsubmitted(self) -> Claim
    where
        Self: Sized,
    {
        let (options, mut claim) = (self.span_options(), self.into_claim());
        let mut context = Context::capture(RuntimeRef::default(), &Carriers::new(), None);
        context.apply_span_mode(options, || claim.header().function, || None);
        claim.set_context(context);
        claim
    }
}

impl NewTask for &mut Unit {
    #[inline]
    fn submit(self, executor: &(impl Managed + ?Sized), _: u64) -> Result<(), Rejected> {
        let sample = if cfg!(feature = "monitor") { meter::called(self.function()) } else { None };
        let mut context = executor.environment().capture(false, sample);
        context.apply_span_mode(
            SpanOptions::default(),
            || self.function(),
            || Some(executor.info()),
        );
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
        (self, SpanOptions::default()).submit(executor, key_space)
    }

    fn into_claim(self) -> Claim {
        self
    }
}

impl NewTask for (Claim, SpanOptions) {
    #[inline(always)]
    fn submit(self, executor: &(impl Managed + ?Sized), key_space: u64) -> Result<(), Rejected> {
        let (claim, options) = self;
        let (function, environment) = (claim.header().function, executor.environment());
        let mut context = environment.capture(claim.found().has(ASYNC), meter::called(function));
        context.apply_span_mode(options, || function, || Some(executor.info()));
        if context.extras.is_some()
            && claim.task().gate().is_some_and(|gate| gate.timeout().is_some())
        {
            context.capture_for_timeout(&environment.carriers);
        }
        submit_cell(executor, claim, context, key_space)
    }

    fn into_claim(self) -> Claim {
        self.0
    }

    fn span_options(&self) -> SpanOptions {
        self.1
    }
}

#[inline(always)]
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
        match gate.enter(claim.task(), key_space) {
            GateState::Refused(reason) => {
                executor.count_refused();
                return Err(Rejected::of(claim, reason, executor.info()));
            }
            gate_state => claim.note_gate(&gate_state),
        }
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
