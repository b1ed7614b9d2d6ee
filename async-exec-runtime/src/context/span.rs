//! The `tracing` span that a body runs in, and that span's subscriber.
//!
//! A `tracing::Span` takes 40 bytes, most of them for its subscriber. That is nearly always the
//! global one, and then the span's id is enough.

use std::sync::OnceLock;

use tracing::dispatcher::{self, Dispatch};
use tracing::level_filters::LevelFilter;
use tracing::subscriber::NoSubscriber;
use tracing::{Id, Span};

use crate::base::unwind::contain;

/// The global subscriber, and the address at which `get_default` shows it.
static GLOBAL: OnceLock<(Dispatch, usize)> = OnceLock::new();

#[inline]
fn address(dispatch: &Dispatch) -> usize {
    std::ptr::from_ref(dispatch).addr()
}

/// `current` is what `get_default` gave. If any thread has a subscriber of its own, a nested call
/// gets none. So only the global subscriber is ever given twice.
#[inline]
fn is_global(current: &Dispatch) -> bool {
    if let Some((_, global)) = GLOBAL.get() {
        return *global == address(current);
    }
    let is_global = dispatcher::get_default(address) == address(current);
    if is_global {
        GLOBAL.get_or_init(|| (current.clone(), address(current)));
    }
    is_global
}

/// Runs `f` with the global subscriber as this thread's. A subscriber closes a span's parents
/// through whichever one that is.
#[inline]
fn with_global<R>(f: impl FnOnce(&Dispatch) -> R) -> R {
    let (global, at) = GLOBAL.get().expect("it was seen when the span was captured");
    let is_default = dispatcher::get_default(address) == *at;
    let _default = (!is_default).then(|| dispatcher::set_default(global));
    f(global)
}

/// A counted reference to a span of the global subscriber, or to none.
#[derive(Default)]
pub(crate) struct SpanRef(Option<Id>);

impl SpanRef {
    /// `Err` if this thread has a subscriber of its own.
    #[inline]
    pub(crate) fn current() -> Result<Self, ScopedSpan> {
        if LevelFilter::current() == LevelFilter::OFF {
            return Ok(Self(None));
        }
        let global = dispatcher::get_default(|current| {
            if GLOBAL.get().is_none_or(|(_, at)| *at != address(current))
                && current.is::<NoSubscriber>()
            {
                return Ok(Self(None));
            }
            if !is_global(current) {
                return Err(current.clone());
            }
            Ok(Self(current.current_span().id().map(|id| current.clone_span(id))))
        });
        global.map_err(|subscriber| ScopedSpan { span: Span::current(), subscriber })
    }

    #[inline]
    pub(crate) fn is_none(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub(crate) fn enter<R>(&self, f: impl FnOnce() -> R) -> R {
        struct Exit<'a>(&'a Dispatch, &'a Id);
        impl Drop for Exit<'_> {
            fn drop(&mut self) {
                self.0.exit(self.1);
            }
        }
        let Some(id) = &self.0 else { return f() };
        with_global(|global| {
            global.enter(id);
            let _exit = Exit(global, id);
            f()
        })
    }
}

impl Drop for SpanRef {
    #[inline]
    fn drop(&mut self) {
        if let Some(id) = self.0.take() {
            contain("a subscriber", || with_global(|global| global.try_close(id)));
        }
    }
}

/// The subscriber that was set for the caller's thread alone, and its span, if any.
pub(crate) struct ScopedSpan {
    span: Span,
    subscriber: Dispatch,
}

impl ScopedSpan {
    pub(crate) fn enter<R>(&self, f: impl FnOnce() -> R) -> R {
        dispatcher::with_default(&self.subscriber, || self.span.in_scope(f))
    }
}

impl Drop for ScopedSpan {
    fn drop(&mut self) {
        let span = std::mem::replace(&mut self.span, Span::none());
        contain("a subscriber", || dispatcher::with_default(&self.subscriber, || drop(span)));
    }
}
