//! The cheapest task: a blocking body with no handle, context or option. It has no cell.

use std::mem::ManuallyDrop;

use super::cell::{self, Claim};
use super::inline::InlineFn;
use super::scheduler::{Counters, Uncounted};
use crate::base::unwind::{catch, contain};
use crate::failure::{Cause, Classified, Classify, Failure, Function, Origin, Outcome, report};
use crate::meter;

pub(crate) struct Unit {
    pub(crate) function: &'static Function,
    /// `Drop` below empties it, which leaves its own destructor nothing to do.
    body: ManuallyDrop<InlineFn>,
}

impl Unit {
    #[inline]
    pub(crate) fn new<T, J: Classify<T>>(
        function: &'static Function,
        body: impl FnOnce() -> T + Send + 'static,
    ) -> Self {
        Self { function, body: ManuallyDrop::new(InlineFn::new(move || J::into_cause(body()))) }
    }

    /// Runs the body. The caller must pass what this returns to `end`.
    #[inline]
    pub(crate) fn run(&mut self) -> Option<Cause> {
        catch(|| self.body.call()).unwrap_or_else(|panic| Some(Cause::panicked(panic)))
    }

    #[inline]
    pub(crate) fn end(&mut self, cause: Option<Cause>, counters: &(impl Counters + ?Sized)) {
        match cause {
            None => self.count(Outcome::Completed, counters),
            Some(cause) => self.fail(cause, counters),
        }
        counters.free_place();
        counters.release();
    }

    #[inline]
    fn count(&self, outcome: Outcome, counters: &(impl Counters + ?Sized)) {
        meter::ended(self.function, outcome);
        counters.count(outcome);
    }

    #[cold]
    fn fail(&mut self, cause: Cause, counters: &(impl Counters + ?Sized)) {
        contain("a task's destructor", || self.body.clear());
        self.count(Outcome::of(Some(cause.kind())), counters);
        let (function, executor) = (self.function, counters.info());
        let origin = Origin { function, executor, args: None, on_error: None };
        report(Box::new(Failure { origin, cause }));
    }

    /// Out of line, so that a function that makes a unit stays small enough to be inlined.
    #[cold]
    #[inline(never)]
    fn abandon(&mut self) {
        self.end(Some(super::dropped_unrun()), &Uncounted(None));
    }

    /// Moves the body out. Passing a unit by reference until then spares a copy at each step.
    #[inline]
    pub(crate) fn take(&mut self) -> Self {
        Self { function: self.function, body: ManuallyDrop::new(self.body.take()) }
    }

    /// Moves the body into a cell, for what only a cell can do.
    pub(crate) fn into_cell(mut self) -> Claim {
        let mut body = self.body.take();
        let future = std::future::poll_fn(move |_| body.call().into());
        cell::new::<_, Classified>(self.function, 0, future).detached()
    }
}

impl Drop for Unit {
    #[inline]
    fn drop(&mut self) {
        if !self.body.is_spent() {
            self.abandon();
        }
    }
}
