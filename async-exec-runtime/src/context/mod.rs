//! All that travels with a body: what it runs inside, and what it waits for first.

mod carrier;
#[cfg(feature = "tokio")]
mod runtime;

pub(crate) use carrier::{AnyCarrier, Carriers};
pub use carrier::{Carrier, carry};

use std::panic::resume_unwind;
use std::task::{self, Poll};

use self::carrier::Carried;
#[cfg(feature = "tokio")]
use self::runtime::Runtime;
use crate::base::timer::TimerHandle;
use crate::base::unwind::catch;
#[cfg(feature = "monitor")]
use crate::meter::Stopwatch;

/// What holds a task back before its body starts. It is dropped when the task ends.
pub(crate) trait Gate: Send {
    fn poll_open(&mut self, cx: &mut task::Context<'_>) -> Poll<()>;
}

#[derive(Default)]
pub(crate) struct Context {
    #[cfg(feature = "tokio")]
    runtime: Runtime,
    extras: Option<Box<Extras>>,
}

#[derive(Default)]
struct Extras {
    #[cfg(feature = "tracing")]
    span: Option<tracing::Span>,
    carried: Vec<Box<dyn Carried>>,
    gate: Option<Box<dyn Gate>>,
    timeout: Option<TimerHandle>,
    #[cfg(feature = "monitor")]
    stopwatch: Option<Stopwatch>,
}

impl Context {
    /// Whether `capture` would find nothing.
    #[inline]
    pub(crate) fn is_bare(carriers: &Carriers) -> bool {
        #[cfg(feature = "tokio")]
        if Runtime::is_entered() {
            return false;
        }
        #[cfg(feature = "tracing")]
        if current_span().is_some() {
            return false;
        }
        carrier::GLOBAL.is_empty() && carriers.is_empty()
    }

    /// The calling thread's context, for a task on an executor with these carriers.
    #[cfg_attr(not(feature = "tokio"), allow(unused_variables))]
    pub(crate) fn capture(carriers: &Carriers, is_async: bool) -> Self {
        let mut context = Self {
            #[cfg(feature = "tokio")]
            runtime: Runtime::capture(is_async),
            extras: None,
        };
        #[cfg(feature = "tracing")]
        if current_span().is_some() {
            context.extras().span = Some(tracing::Span::current());
        }
        for carried in carrier::GLOBAL.capture().chain(carriers.capture()) {
            context.extras().carried.push(carried);
        }
        context
    }

    fn extras(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        #[cfg(feature = "tokio")]
        if !self.runtime.is_none() {
            return false;
        }
        self.extras.is_none()
    }

    pub(crate) fn set_gate(&mut self, gate: Box<dyn Gate>) {
        self.extras().gate = Some(gate);
    }

    pub(crate) fn set_timeout(&mut self, timeout: Option<TimerHandle>) {
        self.extras().timeout = timeout;
    }

    #[cfg(feature = "monitor")]
    pub(crate) fn set_stopwatch(&mut self, stopwatch: Stopwatch) {
        self.extras().stopwatch = Some(stopwatch);
    }

    #[inline]
    pub(crate) fn poll_gate(&mut self, cx: &mut task::Context<'_>) -> Poll<()> {
        let Some(extras) = &mut self.extras else { return Poll::Ready(()) };
        let polled = extras.gate.as_mut().map_or(Poll::Ready(()), |gate| gate.poll_open(cx));
        #[cfg(feature = "monitor")]
        if let (Poll::Pending, Some(stopwatch)) = (polled, &mut extras.stopwatch) {
            stopwatch.skip_wait();
        }
        polled
    }

    /// Runs `f` inside the tokio runtime. That may span several polls.
    #[inline]
    #[cfg_attr(not(feature = "tokio"), allow(unused_variables))]
    pub(crate) fn enter<R>(&mut self, is_async: bool, f: impl FnOnce(Entered<'_>) -> R) -> R {
        #[cfg(feature = "tokio")]
        let _runtime = self.runtime.enter(is_async);
        f(Entered(self.extras.as_deref_mut()))
    }
}

/// Cheaper than `Span::current`, which counts a reference.
#[cfg(feature = "tracing")]
#[inline]
fn current_span() -> Option<tracing::Id> {
    tracing::level_filters::LevelFilter::current().into_level()?;
    tracing::dispatcher::get_default(|dispatch| dispatch.current_span().id().cloned())
}

pub(crate) struct Entered<'a>(Option<&'a mut Extras>);

impl Entered<'_> {
    /// Runs one poll inside the span and the carried values.
    #[inline]
    pub(crate) fn around<R>(&mut self, mut poll: impl FnMut() -> R) -> R {
        let Some(extras) = &mut self.0 else { return poll() };
        #[cfg(feature = "tracing")]
        let _span = extras.span.as_ref().map(tracing::Span::enter);
        #[cfg(feature = "monitor")]
        let _lap = extras.stopwatch.as_mut().map(Stopwatch::lap);
        let mut result = None;
        // The panic is held back until every carrier has restored its value.
        nest(&mut extras.carried, &mut || result = Some(catch(&mut poll)));
        let result = result.expect("a `Carrier::enter` returned without calling `run`");
        result.unwrap_or_else(|panic| resume_unwind(panic.into_payload()))
    }
}

fn nest(carried: &mut [Box<dyn Carried>], run: &mut dyn FnMut()) {
    let Some((outer, inner)) = carried.split_first_mut() else { return run() };
    let mut result = Ok(());
    outer.enter(&mut || result = catch(|| nest(inner, run)));
    if let Err(panic) = result {
        resume_unwind(panic.into_payload());
    }
}
