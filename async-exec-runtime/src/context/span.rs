//! The `tracing` span that a body runs in, and that span's subscriber.
//!
//! A `tracing::Span` takes 40 bytes, most of them for its subscriber. That is nearly always the
//! global one, and then the span's id is enough.

use std::cell::Cell;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use tracing::Id;
use tracing::dispatcher::{self, Dispatch};
use tracing::level_filters::LevelFilter;
use tracing::subscriber::NoSubscriber;

use super::{SpanMode, call_span};
use crate::base::unwind::contain;

/// How many spans a chain of calls may nest. Each keeps its ancestors open, and a subscriber closes
/// them by recursion, so a chain without a bound overflows the stack.
const MAX_DEPTH: u32 = 64;

thread_local! {
    /// The id of the span that the innermost task has entered, or 0, and its depth in its chain.
    static ENTERED: Cell<(u64, u32)> = const { Cell::new((0, 0)) };
}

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

/// The depth in its chain of this thread's current span. Whatever a body has opened counts as one.
#[inline]
fn depth_of(current: Option<&Id>) -> u32 {
    match (ENTERED.get(), current) {
        ((0, _), _) | (_, None) => 0,
        ((entered, depth), Some(current)) => depth + u32::from(current.into_u64() != entered),
    }
}

#[inline]
fn enter<R>(subscriber: &Dispatch, id: &Id, depth: u32, f: impl FnOnce() -> R) -> R {
    struct Exit<'a>(&'a Dispatch, &'a Id, (u64, u32));
    impl Drop for Exit<'_> {
        #[inline]
        fn drop(&mut self) {
            ENTERED.set(self.2);
            self.0.exit(self.1);
        }
    }
    subscriber.enter(id);
    let _exit = Exit(subscriber, id, ENTERED.replace((id.into_u64(), depth)));
    f()
}

/// A counted reference to a span of the global subscriber, or to none.
#[derive(Default)]
pub(crate) struct SpanRef(Option<Id>);

impl SpanRef {
    /// `Err` if the id is not enough.
    #[inline]
    pub(crate) fn current() -> Result<Self, FullSpan> {
        if LevelFilter::current() == LevelFilter::OFF {
            return Ok(Self(None));
        }
        dispatcher::get_default(|current| {
            if GLOBAL.get().is_none_or(|(_, at)| *at != address(current))
                && current.is::<NoSubscriber>()
            {
                return Ok(Self(None));
            }
            let scoped = (!is_global(current)).then(|| current.clone());
            let id = current.current_span().id().map(|id| current.clone_span(id));
            match (scoped, depth_of(id.as_ref())) {
                (None, 0) => Ok(Self(id)),
                (scoped, depth) => Err(FullSpan { id, scoped, depth, due: None }),
            }
        })
    }

    #[inline]
    pub(crate) fn is_none(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub(crate) fn enter<R>(&self, f: impl FnOnce() -> R) -> R {
        let Some(id) = &self.0 else { return f() };
        with_global(|global| enter(global, id, 0, f))
    }

    /// `None` if this thread does not use the global subscriber.
    pub(super) fn into_full(mut self) -> Option<FullSpan> {
        let (_, global) = GLOBAL.get()?;
        let is_used = dispatcher::get_default(address) == *global;
        is_used.then(|| FullSpan { id: self.0.take(), scoped: None, depth: 0, due: None })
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

/// A counted reference to a span or to none, with what does not fit in a [`SpanRef`].
pub(crate) struct FullSpan {
    id: Option<Id>,
    /// The subscriber that was set for the caller's thread alone.
    scoped: Option<Dispatch>,
    /// How many spans the calls before this one have nested above it.
    depth: u32,
    /// If the span is the call's own, when the body could have started.
    due: Option<Instant>,
}

impl FullSpan {
    fn with_subscriber<R>(&self, f: impl FnOnce(&Dispatch) -> R) -> R {
        match &self.scoped {
            Some(scoped) => dispatcher::with_default(scoped, || f(scoped)),
            None => with_global(f),
        }
    }

    pub(super) fn enter<R>(&self, f: impl FnOnce() -> R) -> R {
        self.with_subscriber(|subscriber| match &self.id {
            Some(id) => enter(subscriber, id, self.depth, f),
            None => f(),
        })
    }

    pub(super) fn is_too_deep(&self) -> bool {
        self.depth >= MAX_DEPTH
    }

    /// Replaces the caller's span, on the caller's thread. `mode` is `Caller` only if that span is
    /// too deep.
    pub(super) fn replace(
        &mut self,
        mode: SpanMode,
        delay: Duration,
        function: &str,
        executor: Option<&str>,
    ) {
        let is_root = mode != SpanMode::Child || self.is_too_deep();
        let open = |subscriber: &Dispatch| {
            call_span::open(subscriber, self.id.as_ref(), is_root, function, executor)
        };
        let id = match mode {
            SpanMode::None => None,
            _ => contain("a subscriber", || self.with_subscriber(open)).flatten(),
        };
        let depth = if is_root { 0 } else { self.depth + 1 };
        let due = id.as_ref().and_then(|_| Instant::now().checked_add(delay));
        *self = Self { id, scoped: self.scoped.clone(), depth, due };
    }

    /// Records the queue wait, if the span is the call's own.
    pub(super) fn note_start(&self) {
        if let (Some(id), Some(due)) = (&self.id, self.due) {
            self.with_subscriber(|subscriber| {
                call_span::record_queue_wait(subscriber, id, due.elapsed());
            });
        }
    }
}

impl Drop for FullSpan {
    fn drop(&mut self) {
        if let Some(id) = self.id.take() {
            contain("a subscriber", || self.with_subscriber(|subscriber| subscriber.try_close(id)));
        }
        // This may be the last reference, and a subscriber's destructor is user code too.
        contain("a subscriber", || drop(self.scoped.take()));
    }
}
