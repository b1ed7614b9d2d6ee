//! What a body runs inside: a tokio runtime, a span, and carried values.

#[cfg(feature = "tokio")]
pub(crate) mod blocking;
mod carrier;
pub(crate) mod orphans;
#[cfg(feature = "tokio")]
mod reactor;
#[cfg_attr(not(feature = "tokio"), path = "without_tokio.rs")]
mod runtime;
#[cfg_attr(not(feature = "tracing"), path = "without_tracing.rs")]
mod span;

use std::panic::resume_unwind;
use std::sync::Mutex;

pub use carrier::{Carrier, carry};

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

use crate::base::sync::lock;
use crate::base::unwind::{catch, contain};
use crate::meter::Stopwatch;
use carrier::Carried;
use span::ScopedSpan;

#[derive(Default)]
pub(crate) struct Context {
    pub(crate) runtime: RuntimeRef,
    pub(crate) span: SpanRef,
    pub(crate) extras: Option<Box<Extras>>,
}

/// What most calls lack.
#[derive(Default)]
pub(crate) struct Extras {
    scoped_span: Option<ScopedSpan>,
    /// Taken out while in use, so that no user code runs under the lock.
    mutable: Mutex<Mutable>,
}

#[derive(Default)]
struct Mutable {
    carried: Vec<Box<dyn Carried>>,
    stopwatch: Option<Stopwatch>,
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
        span: Result<SpanRef, ScopedSpan>,
        carriers: &Carriers,
        stopwatch: Option<Stopwatch>,
    ) -> Self {
        let carried = carrier::GLOBAL.capture().chain(carriers.capture()).collect();
        let mutable = Mutex::new(Mutable { carried, stopwatch });
        let (span, scoped_span) =
            span.map_or_else(|own| (SpanRef::default(), Some(own)), |span| (span, None));
        Self { runtime, span, extras: Some(Box::new(Extras { scoped_span, mutable })) }
    }

    /// For a task that has no caller in this process.
    pub(crate) fn empty(runtime: RuntimeRef, stopwatch: Option<Stopwatch>) -> Self {
        let mutable =
            stopwatch.map(|watch| Mutable { carried: Vec::new(), stopwatch: Some(watch) });
        let extras = mutable.map(|mutable| Extras { scoped_span: None, mutable: mutable.into() });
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
                extras.with_mutable(|Mutable { carried, stopwatch }| {
                    let _lap = stopwatch.as_mut().map(Stopwatch::lap);
                    in_carried(carried, poll)
                })
            }),
        }
    }

    fn in_span<R>(&self, f: impl FnOnce() -> R) -> R {
        match self.extras.as_ref().and_then(|extras| extras.scoped_span.as_ref()) {
            Some(scoped) => scoped.enter(f),
            None => self.span.enter(f),
        }
    }

    /// Runs a destructor, a callback or a handler inside all of it, or without the carried values.
    /// `f` runs even if a carrier or a subscriber fails, and must not panic.
    #[inline(never)]
    pub(crate) fn enter(&self, with_carried: bool, f: impl FnOnce()) {
        let mut f = Some(f);
        let mut run = || f.take().into_iter().for_each(|f| f());
        self.runtime.enter(|| {
            contain("a carrier or a subscriber", || {
                self.in_span(|| match self.extras.as_ref().filter(|_| with_carried) {
                    Some(extras) => {
                        extras.with_mutable(|own| in_carried(&mut own.carried, &mut run))
                    }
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

impl Extras {
    fn with_mutable<R>(&self, f: impl FnOnce(&mut Mutable) -> R) -> R {
        let mut mutable = std::mem::take(&mut *lock(&self.mutable));
        let result = catch(|| f(&mut mutable));
        *lock(&self.mutable) = mutable;
        result.unwrap_or_else(|panic| resume_unwind(panic.into_payload()))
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
