//! What a body runs inside: a tokio runtime, a span, and carried values.

#[cfg(feature = "tokio")]
pub(crate) mod blocking;
#[cfg(feature = "tracing")]
mod call_span;
mod carrier;
pub(crate) mod orphans;
#[cfg(feature = "tokio")]
mod reactor;
#[cfg_attr(not(feature = "tokio"), path = "without_tokio.rs")]
mod runtime;
#[cfg_attr(not(feature = "tracing"), path = "without_tracing.rs")]
mod span;
mod span_mode;

use std::panic::resume_unwind;
use std::sync::{Arc, Mutex};

pub use carrier::{Carrier, carry};
pub use span_mode::{SpanMode, set_span_mode};

pub(crate) use carrier::{AnyCarrier, Carriers};
#[cfg(feature = "tokio")]
pub use reactor::RuntimeChoice;
#[cfg(feature = "tokio")]
pub(crate) use reactor::Runtimes;
#[cfg(not(feature = "tokio"))]
pub use runtime::RuntimeChoice;
pub(crate) use runtime::{EnteredRuntime, RuntimeRef};
#[cfg(not(feature = "tokio"))]
pub(crate) use runtime::{Runtimes, blocking};
pub(crate) use span::SpanRef;
pub(crate) use span_mode::SpanOptions;

use crate::base::sync::lock;
use crate::base::unwind::{catch, contain};
use crate::failure::{ExecutorInfo, Function};
use crate::meter::Stopwatch;
use carrier::Carried;
use span::FullSpan;

#[derive(Default)]
pub(crate) struct Context {
    pub(crate) runtime: RuntimeRef,
    pub(crate) span: SpanRef,
    pub(crate) extras: Option<Box<Extras>>,
}

/// What most calls lack.
#[derive(Default)]
pub(crate) struct Extras {
    full_span: Option<FullSpan>,
    /// Taken out while in use, so that no user code runs under the lock.
    mutable: Mutex<Mutable>,
    /// A second capture, for the handler of a timeout that passes while the body has the first.
    for_timeout: Mutex<Mutable>,
}

#[derive(Default)]
struct Mutable {
    carried: Vec<Box<dyn Carried>>,
    stopwatch: Option<Stopwatch>,
    has_started: bool,
}

impl Context {
    /// The calling thread's span and carried values, for an executor with these carriers.
    #[inline]
    pub(crate) fn capture(
        runtime: RuntimeRef,
        carriers: &Carriers,
        stopwatch: Option<Stopwatch>,
    ) -> Self {
        let is_plain = stopwatch.is_none() && carrier::GLOBAL.is_empty() && carriers.is_empty();
        match SpanRef::current() {
            Ok(span) if is_plain => Self { runtime, span, extras: None },
            span => Self::with_extras(runtime, span, carriers, stopwatch),
        }
    }

    #[inline(never)]
    fn with_extras(
        runtime: RuntimeRef,
        span: Result<SpanRef, FullSpan>,
        carriers: &Carriers,
        stopwatch: Option<Stopwatch>,
    ) -> Self {
        let mutable = Mutable::new(capture_all(carriers), stopwatch);
        let (span, full_span) =
            span.map_or_else(|own| (SpanRef::default(), Some(own)), |span| (span, None));
        let extras = Extras { full_span, mutable, ..Extras::default() };
        Self { runtime, span, extras: Some(Box::new(extras)) }
    }

    /// Puts the span that the mode asks for in place of the caller's. Only on the caller's thread.
    #[inline]
    pub(crate) fn apply_span_mode(
        &mut self,
        options: SpanOptions,
        function: impl FnOnce() -> &'static Function,
        executor: impl Fn() -> Option<Arc<ExecutorInfo>>,
    ) {
        let mode = options.mode();
        if mode != SpanMode::Caller || self.full_span().is_some_and(FullSpan::is_too_deep) {
            self.replace_span(mode, options, function(), executor);
        }
    }

    #[inline(never)]
    fn replace_span(
        &mut self,
        mode: SpanMode,
        options: SpanOptions,
        function: &Function,
        executor: impl Fn() -> Option<Arc<ExecutorInfo>>,
    ) {
        let plain = std::mem::take(&mut self.span);
        let full = self.extras.as_mut().and_then(|extras| extras.full_span.take());
        let full = full.or_else(|| (mode != SpanMode::None).then(|| plain.into_full()).flatten());
        full.into_iter().for_each(|mut span| {
            let executor = executor();
            let executor = executor.as_ref().map(|executor| &*executor.name);
            span.replace(mode, options.delay.unwrap_or_default(), function.name(), executor);
            self.extras.get_or_insert_default().full_span = Some(span);
        });
    }

    /// For a call with a timeout. A carried value need not be `Clone`, so this captures again.
    pub(crate) fn capture_for_timeout(&mut self, carriers: &Carriers) {
        if let Some(extras) = &mut self.extras {
            extras.for_timeout = Mutable::new(capture_all(carriers), None);
        }
    }

    #[inline]
    fn full_span(&self) -> Option<&FullSpan> {
        self.extras.as_ref()?.full_span.as_ref()
    }

    /// For a task that has no caller in this process.
    pub(crate) fn empty(runtime: RuntimeRef, stopwatch: Option<Stopwatch>) -> Self {
        let mutable = stopwatch.map(|watch| Mutable::new(Vec::new(), Some(watch)));
        let extras = mutable.map(|mutable| Extras { mutable, ..Extras::default() });
        Self { runtime, span: SpanRef::default(), extras: extras.map(Box::new) }
    }

    /// Whether dropping it can run user code.
    #[inline]
    pub(crate) fn has_user_values(&self) -> bool {
        !self.span.is_none() || self.extras.is_some()
    }

    /// Runs one poll inside the span and the carried values. The caller has entered the runtime.
    #[inline]
    pub(crate) fn around_poll<R>(&self, poll: impl FnOnce() -> R) -> R {
        match &self.extras {
            None => self.span.enter(poll),
            Some(extras) => self.in_span(|| {
                borrow(&extras.mutable, |Mutable { carried, stopwatch, has_started }| {
                    if !std::mem::replace(has_started, true) {
                        extras.full_span.iter().for_each(FullSpan::note_start);
                    }
                    let _lap = stopwatch.as_mut().map(Stopwatch::lap);
                    in_carried(carried, poll)
                })
            }),
        }
    }

    fn in_span<R>(&self, f: impl FnOnce() -> R) -> R {
        match self.full_span() {
            Some(span) => span.enter(f),
            None => self.span.enter(f),
        }
    }

    /// Runs a destructor, a callback or a handler inside all of it, or without the carried values.
    /// `f` runs even if a carrier or a subscriber fails, and must not panic.
    pub(crate) fn enter(&self, with_carried: bool, f: impl FnOnce()) {
        self.enter_with(self.extras.as_ref().filter(|_| with_carried).map(|own| &own.mutable), f);
    }

    /// As `enter`, for a task that has timed out and whose body may still be running.
    pub(crate) fn enter_after_timeout(&self, f: impl FnOnce()) {
        let values = self.extras.as_ref().map(|own| std::mem::take(&mut *lock(&own.for_timeout)));
        self.enter_with(values.map(Mutex::new).as_ref(), f);
    }

    #[inline(never)]
    fn enter_with(&self, values: Option<&Mutex<Mutable>>, f: impl FnOnce()) {
        let mut f = Some(f);
        let mut run = || f.take().into_iter().for_each(|f| f());
        self.runtime.enter(|| {
            contain("a carrier or a subscriber", || {
                self.in_span(|| match values {
                    Some(values) => borrow(values, |own| in_carried(&mut own.carried, &mut run)),
                    None => run(),
                });
            });
            run();
        });
    }

    /// The task waits for an option, which says nothing about the queue.
    pub(crate) fn skip_queue_wait(&self) {
        let Some(extras) = &self.extras else { return };
        lock(&extras.mutable).stopwatch.iter_mut().for_each(Stopwatch::skip_wait);
    }

    /// Records the task's run time.
    #[inline]
    pub(crate) fn stop_timing(&self) {
        self.extras.as_ref().and_then(|extras| lock(&extras.mutable).stopwatch.take());
    }

    /// For a context that other threads may still enter.
    pub(crate) fn drop_carried(&self) {
        drop(self.extras.as_ref().map(|extras| std::mem::take(&mut *lock(&extras.mutable))));
    }
}

fn capture_all(carriers: &Carriers) -> Vec<Box<dyn Carried>> {
    carrier::GLOBAL.capture().chain(carriers.capture()).collect()
}

/// Takes the values out for as long as `f` runs.
fn borrow<R>(values: &Mutex<Mutable>, f: impl FnOnce(&mut Mutable) -> R) -> R {
    let mut taken = std::mem::take(&mut *lock(values));
    let result = catch(|| f(&mut taken));
    *lock(values) = taken;
    result.unwrap_or_else(|panic| resume_unwind(panic.into_payload()))
}

impl Mutable {
    fn new(carried: Vec<Box<dyn Carried>>, stopwatch: Option<Stopwatch>) -> Mutex<Self> {
        Mutex::new(Self { carried, stopwatch, has_started: false })
    }
}

impl Drop for Mutable {
    fn drop(&mut self) {
        contain("a carried value's destructor", || self.carried.clear());
    }
}

/// A panic is held back until every carrier has restored its value.
fn in_carried<R>(carried: &mut [Box<dyn Carried>], f: impl FnOnce() -> R) -> R {
    fn nest(carried: &mut [Box<dyn Carried>], run: &mut dyn FnMut()) {
        let Some((outer, inner)) = carried.split_first_mut() else { return run() };
        let mut result = Ok(());
        outer.enter(&mut || result = catch(|| nest(inner, run)));
        result.unwrap_or_else(|panic| resume_unwind(panic.into_payload()));
    }
    let (mut f, mut result) = (Some(f), None);
    nest(carried, &mut || result = f.take().map(|f| f()));
    result.expect("a `Carrier::enter` returned without calling `run`")
}
