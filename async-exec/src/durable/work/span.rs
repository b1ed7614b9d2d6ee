//! The span that `Worker::span` gives to one attempt.

use std::sync::{Arc, Mutex};

use async_exec_runtime::integration::{Offloaded, contain, lock};
use tracing::{Instrument, Span};

use super::Delivery;

type MakeSpan = dyn Fn(&Delivery) -> Span + Send + Sync;

/// What makes the span of each attempt, if anything does.
#[derive(Clone, Default)]
pub struct SpanHook(pub Option<Arc<MakeSpan>>);

/// It is made by the first thread that enters it. That is never the store's, and for a call that dies
/// without running it is not the executor's either.
pub struct AttemptSpan {
    hook: SpanHook,
    /// In an `Arc`, because cloning the span itself would run the subscriber under the lock.
    made: Mutex<Option<Arc<Offloaded<Span>>>>,
}

impl AttemptSpan {
    pub fn new(hook: &SpanHook) -> Self {
        Self { hook: hook.clone(), made: Mutex::default() }
    }

    fn get(&self, delivery: &Delivery) -> Option<Span> {
        let make = self.hook.0.as_ref()?;
        let earlier = lock(&self.made).clone();
        let made = earlier.unwrap_or_else(|| {
            let span = contain("`Worker::span`", || make(delivery)).unwrap_or_else(Span::none);
            let own = Arc::new(Offloaded::new(span));
            Arc::clone(lock(&self.made).get_or_insert_with(|| Arc::clone(&own)))
        });
        Some(Span::clone(&made))
    }

    pub async fn around<F: Future>(&self, delivery: &Delivery, body: F) -> F::Output {
        match self.get(delivery) {
            Some(span) => body.instrument(span).await,
            None => body.await,
        }
    }

    pub fn enter(&self, delivery: &Delivery, run: &mut dyn FnMut()) {
        match self.get(delivery) {
            Some(span) => span.in_scope(run),
            None => run(),
        }
    }

    pub fn close(&self) {
        let made = lock(&self.made).take();
        drop(made);
    }
}
