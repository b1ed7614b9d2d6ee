//! What a running body may know of its call.

use std::sync::Arc;

use crate::durable::format::envelope::Envelope;
use crate::durable::format::trace::TraceContext;

tokio::task_local! {
    /// Set around each poll, so it needs no runtime.
    static CURRENT: Delivery;
}

/// The durable call that a body is running for, from [`delivery`].
#[derive(Clone, Debug)]
pub struct Delivery {
    id: Arc<str>,
    attempt: u32,
    trace_context: Option<TraceContext>,
}

impl Delivery {
    pub(crate) fn new(envelope: &Envelope, attempt: u32) -> Self {
        Self { id: envelope.id.as_str().into(), attempt, trace_context: envelope.trace_context() }
    }

    /// The call's own id. It is the same at every attempt, on any worker, and after a
    /// [`resend`](crate::durable::resend).
    pub fn id(&self) -> &str {
        &self.id
    }

    /// From 1. It goes up with each retry, and each time that the broker takes the call back from
    /// a worker, started or not. A copy of a call counts for itself, so 1 does not prove a first run.
    pub fn attempt(&self) -> u32 {
        self.attempt
    }

    /// What the caller's [`Broker::trace_context`](crate::durable::Broker::trace_context) gave.
    pub fn trace_context(&self) -> Option<&TraceContext> {
        self.trace_context.as_ref()
    }
}

/// What makes the span of each attempt, if anything does.
#[derive(Clone, Default)]
pub struct SpanHook(#[cfg(feature = "tracing")] pub Option<Arc<MakeSpan>>);

#[cfg(feature = "tracing")]
type MakeSpan = dyn Fn(&Delivery) -> tracing::Span + Send + Sync;

/// Runs a body, which then finds its `delivery()`.
#[cfg_attr(not(feature = "tracing"), allow(unused_variables))]
pub async fn with_delivery<F: Future>(delivery: Delivery, span: &SpanHook, body: F) -> F::Output {
    #[cfg(feature = "tracing")]
    if let Some(make) = &span.0
        && let Some(span) =
            async_exec_runtime::integration::contain("`Worker::span`", || make(&delivery))
    {
        return CURRENT.scope(delivery, tracing::Instrument::instrument(body, span)).await;
    }
    CURRENT.scope(delivery, body).await
}

/// The call that the running durable body is for, or `None` outside one.
///
/// ```standalone_crate
/// use async_exec::{durable, prelude::*};
///
/// #[async_exec(durable = "charge")]
/// fn charge(cents: u64) {
///     let call = durable::delivery().unwrap();
///     println!("charging {cents} with the idempotency key {}", call.id());
/// }
///
/// assert!(durable::delivery().is_none());
/// ```
pub fn delivery() -> Option<Delivery> {
    CURRENT.try_with(Delivery::clone).ok()
}
