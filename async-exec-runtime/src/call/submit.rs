//! Giving a new task its context and its options, and offering it to an executor.

use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::time::Duration;

use crate::base::timer::{Action, Sleep, Timer};
use crate::context::{Context, Gate};
use crate::executor::semaphore::{KeyTicket, Limit, LimitTicket};
use crate::executor::{Managed, Rejected};
use crate::failure::{Cause, is_inside_handler, log_failure};
use crate::meter::{self, Sample};
use crate::task::cell::Claim;
use crate::task::state::ASYNC;
use crate::task::{Metadata, Token, Unit, complete};

#[derive(Default)]
pub(crate) struct Options {
    pub(crate) notes: Metadata,
    pub(crate) key: Option<KeyTicket>,
    pub(crate) limit: Option<&'static Limit>,
    pub(crate) delay: Option<Duration>,
    pub(crate) timeout: Option<Duration>,
}

/// For a call with no option. It takes the unit.
#[inline]
pub(crate) fn unit(executor: &(impl Managed + ?Sized), unit: &mut Unit) -> Result<(), Rejected> {
    match meter::called(unit.function) {
        None if is_bare(executor) => executor.offer_unit(unit),
        sample => in_context(executor, unit.take().into_cell(), sample),
    }
}

/// For a call with no option.
#[inline]
pub(crate) fn cell(executor: &(impl Managed + ?Sized), claim: Claim) -> Result<(), Rejected> {
    match meter::called(claim.header().function) {
        None if is_bare(executor) => executor.offer_new(claim),
        sample => in_context(executor, claim, sample),
    }
}

#[inline]
fn is_bare(executor: &(impl Managed + ?Sized)) -> bool {
    Context::is_bare(executor.carriers()) && !is_inside_handler()
}

#[inline(never)]
fn in_context(
    executor: &(impl Managed + ?Sized),
    mut claim: Claim,
    sample: Option<Sample>,
) -> Result<(), Rejected> {
    if is_inside_handler() {
        set_metadata(&claim, Metadata::default());
    }
    claim.set_context(capture(executor, &claim, sample));
    executor.offer_new(claim)
}

pub(crate) fn set_metadata(claim: &Claim, mut notes: Metadata) {
    if is_inside_handler() {
        // A handler that heard of its own calls' failures could feed itself for ever.
        notes.on_error = Some(log_failure);
    }
    claim.header().set_metadata(notes);
}

pub(crate) fn capture(
    executor: &(impl Managed + ?Sized),
    claim: &Claim,
    sample: Option<Sample>,
) -> Context {
    let is_async = claim.header().state.load().has(ASYNC);
    timed(Context::capture(executor.carriers(), is_async), executor, sample)
}

#[cfg_attr(not(feature = "monitor"), allow(unused_mut, unused_variables))]
pub(crate) fn timed(
    mut context: Context,
    executor: &(impl Managed + ?Sized),
    sample: Option<Sample>,
) -> Context {
    #[cfg(feature = "monitor")]
    if let Some(sample) = sample {
        context.set_stopwatch(sample.start(executor.meter()));
    }
    context
}

pub(crate) fn timeout_passed(timeout: Duration) -> Cause {
    complete::timed_out(format!("its `timeout` of {timeout:?} passed"))
}

#[inline(never)]
pub(crate) fn with_options(
    executor: &(impl Managed + ?Sized),
    mut claim: Claim,
    options: Options,
) -> Result<(), Rejected> {
    let Options { notes, key, limit, delay, timeout } = options;
    let priority = notes.priority;
    set_metadata(&claim, notes);
    let mut context = capture(executor, &claim, meter::called(claim.header().function));
    if let Some(timeout) = timeout {
        // It may pass before the executor has the task on its state.
        claim.header().set_executor(Some(executor.info()));
        let cell = Arc::downgrade(claim.cell());
        let expire = move || {
            let cause = timeout_passed(timeout);
            if let Some(cell) = cell.upgrade() {
                complete::expire(&cell, cause);
            }
        };
        context.set_timeout(Timer::current().after(timeout, Action::Run(Box::new(expire))));
    }
    let is_gated = key.is_some() || limit.is_some() || delay.is_some();
    if is_gated {
        context.set_gate(Box::new(Gates {
            delay: delay.map(Sleep::new),
            key,
            limit,
            permit: None,
        }));
    }
    claim.set_context(context);
    if is_gated && !claim.pass_gate() {
        return executor.hold(claim);
    }
    executor.offer(Token::new(claim, priority).into())
}

/// A call lines up for its key at once, which keeps call order. It asks for a permit last, so that
/// it holds none while it cannot run.
struct Gates {
    delay: Option<Sleep>,
    permit: Option<LimitTicket>,
    key: Option<KeyTicket>,
    limit: Option<&'static Limit>,
}

impl Gate for Gates {
    fn poll_open(&mut self, cx: &mut task::Context<'_>) -> Poll<()> {
        if let Some(delay) = &mut self.delay {
            ready!(std::pin::Pin::new(delay).poll(cx));
            self.delay = None;
        }
        if let Some(key) = &self.key {
            ready!(key.poll(cx));
        }
        match self.limit {
            Some(limit) => self.permit.get_or_insert_with(|| limit.join()).poll(cx),
            None => Poll::Ready(()),
        }
    }
}
