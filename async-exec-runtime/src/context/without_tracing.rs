//! What stands for a span without the feature `tracing`: nothing.

#[derive(Default)]
pub(crate) struct SpanRef(());

pub(crate) enum ScopedSpan {}

impl SpanRef {
    pub(crate) fn current() -> Result<Self, ScopedSpan> {
        Ok(Self(()))
    }

    pub(crate) fn is_none(&self) -> bool {
        true
    }

    pub(crate) fn enter<R>(&self, f: impl FnOnce() -> R) -> R {
        f()
    }
}

impl ScopedSpan {
    pub(crate) fn enter<R>(&self, _: impl FnOnce() -> R) -> R {
        match *self {}
    }
}
