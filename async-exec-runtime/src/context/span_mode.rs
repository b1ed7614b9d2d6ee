//! Which span a body runs in.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::Duration;

/// Which `tracing` span a body and its error handler run in. Without the feature `tracing`, it has
/// no effect.
///
/// Set it with [`set_span_mode`], or for one function with the option `span`.
///
/// An open span keeps its ancestors open. So once a chain of calls has nested 64 spans, its next
/// call is `Linked`, whatever the mode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SpanMode {
    /// The caller's span, which is entered again.
    #[default]
    Caller,
    /// A new span for the call, below the caller's, with the fields `function`, `executor` and
    /// `queue_wait_ms`. The caller's span is not entered, so a request is not traced as lasting
    /// until its calls have run.
    Child,
    /// A new root span for the call, which follows from the caller's span. It has the fields of
    /// `Child`.
    Linked,
    /// No span.
    None,
}

static MODE: AtomicU8 = AtomicU8::new(SpanMode::Caller as u8);

/// Sets the span of all later calls, except those of a function with the option `span`.
///
/// ```
/// use async_exec::{SpanMode, prelude::*};
///
/// async_exec::set_span_mode(SpanMode::Child);
/// let pool = ThreadPool::single().build()?;
/// pool.submit(|| println!("in a span of its own")).join()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn set_span_mode(mode: SpanMode) {
    MODE.store(mode as u8, Relaxed);
}

/// What a call's options say about its span.
#[derive(Clone, Copy, Default)]
pub(crate) struct SpanOptions {
    pub(crate) mode: Option<SpanMode>,
    /// It does not count as queue wait.
    pub(crate) delay: Option<Duration>,
}

impl SpanOptions {
    #[inline]
    pub(super) fn mode(&self) -> SpanMode {
        use SpanMode::{Caller, Child, Linked, None};
        self.mode
            .unwrap_or_else(|| [Caller, Child, Linked, None][usize::from(MODE.load(Relaxed) % 4)])
    }
}
