//! What stands for an attempt's span without the feature `tracing`: nothing.

use super::Delivery;

#[derive(Clone, Default)]
pub struct SpanHook(());

pub struct AttemptSpan;

impl AttemptSpan {
    pub fn new(_: &SpanHook) -> Self {
        Self
    }

    pub async fn around<F: Future>(&self, _: &Delivery, body: F) -> F::Output {
        body.await
    }

    pub fn enter(&self, _: &Delivery, run: &mut dyn FnMut()) {
        run();
    }

    pub fn close(&self) {}
}
