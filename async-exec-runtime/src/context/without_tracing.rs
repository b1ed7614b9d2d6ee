//! What stands for a span without the feature `tracing`: nothing.

use std::time::Duration;

use super::SpanMode;

#[derive(Default)]
pub(crate) struct SpanRef(());

pub(crate) enum FullSpan {}

impl SpanRef {
    pub(crate) fn current() -> Result<Self, FullSpan> {
        Ok(Self(()))
    }

    pub(crate) fn is_none(&self) -> bool {
        true
    }

    pub(crate) fn enter<R>(&self, f: impl FnOnce() -> R) -> R {
        f()
    }

    pub(super) fn into_full(self) -> Option<FullSpan> {
        None
    }
}

/// As the real one has, so that dropping it early is no mistake to clippy.
impl Drop for SpanRef {
    fn drop(&mut self) {}
}

impl FullSpan {
    pub(super) fn enter<R>(&self, _: impl FnOnce() -> R) -> R {
        match *self {}
    }

    pub(super) fn is_too_deep(&self) -> bool {
        match *self {}
    }

    pub(super) fn replace(&mut self, _: SpanMode, _: Duration, _: &str, _: Option<&str>) {
        match *self {}
    }

    pub(super) fn note_start(&self) {
        match *self {}
    }
}
