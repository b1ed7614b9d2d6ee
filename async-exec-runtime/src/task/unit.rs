//! The cheapest task: a blocking body with no handle, option or carried value. It has no cell, and
//! travels inside the queue's slot.

use std::mem::take;

use super::cell::NewCell;
use super::inline::{InlineFn, Name};
use super::raw::Claim;
use super::token::dropped_unrun;
use crate::base::unwind::catch;
use crate::context::{Context, RuntimeRef, SpanRef};
use crate::failure::{Cause, Classified, Classify, Function};

#[repr(C)]
pub(crate) struct Unit {
    pub(crate) runtime: RuntimeRef,
    pub(crate) span: SpanRef,
    body: InlineFn,
}

impl Unit {
    /// Where its captures start.
    pub(crate) const HEADER: usize = std::mem::offset_of!(Self, body) + InlineFn::HEADER;

    #[inline]
    pub(crate) fn new<T, C: Classify<T>>(
        name: impl Name,
        body: impl FnOnce() -> T + Send + 'static,
    ) -> Self {
        let body = InlineFn::new(name, move || C::into_cause(body()));
        Self { runtime: RuntimeRef::default(), span: SpanRef::default(), body }
    }

    /// How many of its bytes are in use, from the start.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        Self::HEADER + self.body.size()
    }

    /// Moves it out. Passing a unit by reference until then spares a copy at each step.
    #[inline]
    pub(crate) fn take(&mut self) -> Self {
        Self {
            runtime: take(&mut self.runtime),
            span: take(&mut self.span),
            body: self.body.take(),
        }
    }

    /// Only until it has run.
    #[inline]
    pub(crate) fn function(&self) -> &'static Function {
        self.body.function()
    }

    /// Runs the body in its span, and gives its failure. The caller has entered the runtime.
    #[inline]
    pub(crate) fn run(&mut self) -> Option<Cause> {
        let body = &mut self.body;
        catch(|| self.span.enter(|| body.call())).unwrap_or_else(|panic| {
            // A subscriber's panic can come before the body has run.
            drop(catch(|| drop(self.body.take())));
            Some(Cause::panicked(panic))
        })
    }

    pub(crate) fn take_context(&mut self) -> Context {
        Context { runtime: take(&mut self.runtime), span: take(&mut self.span), extras: None }
    }

    /// Moves the body into a cell, for what only a cell can do.
    #[inline(never)]
    pub(crate) fn take_into_cell(&mut self) -> Claim {
        let (function, mut body) = (self.function(), self.body.take());
        let future = std::future::poll_fn(move |_| body.call().into());
        let mut claim = NewCell::new::<_, Classified>(function, 0, (), future).detached();
        claim.set_context(self.take_context());
        claim
    }
}

impl Drop for Unit {
    #[inline]
    fn drop(&mut self) {
        #[cold]
        fn abandon(unit: &mut Unit) {
            unit.take_into_cell().abort(dropped_unrun(), None);
        }
        if !self.body.is_spent() {
            abandon(self);
        }
    }
}
