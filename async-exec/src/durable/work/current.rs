//! What a running body may know of its call.

use std::sync::Arc;

use async_exec_runtime::integration::{StoredCall, remote};

use super::span::{AttemptSpan, SpanHook};
use crate::durable::format::envelope::Envelope;
use crate::durable::format::trace::TraceContext;

/// No database takes a longer id, but RabbitMQ does.
const MAX_SHOWN_ID: usize = 255;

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

    /// For a message that is no envelope.
    pub(crate) fn of_message(id: &str, attempt: u32) -> Self {
        Self { id: id.into(), attempt, trace_context: None }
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

/// What one attempt runs inside, and so do the log's lines and the report of its failure.
pub struct CallContext {
    delivery: Delivery,
    span: AttemptSpan,
}

impl CallContext {
    pub fn new(delivery: Delivery, hook: &SpanHook) -> Arc<Self> {
        Arc::new(Self { delivery, span: AttemptSpan::new(hook) })
    }

    /// Runs a body, which then finds its `delivery()`. So does the handler of whatever the running
    /// task itself reports, such as a panic that comes after a timeout.
    pub async fn run<F: Future>(self: &Arc<Self>, body: F) -> F::Output {
        remote::identify(self.clone());
        CURRENT.scope(self.delivery.clone(), self.span.around(&self.delivery, body)).await
    }

    /// For an attempt of which nothing more will be said.
    pub fn close(&self) {
        self.span.close();
    }
}

impl StoredCall for CallContext {
    fn id(&self) -> &str {
        let id = self.delivery.id();
        id.char_indices().nth(MAX_SHOWN_ID).map_or(id, |(end, _)| &id[..end])
    }

    fn enter(&self, run: &mut dyn FnMut()) {
        CURRENT.sync_scope(self.delivery.clone(), || self.span.enter(&self.delivery, run));
    }
}

/// The call that the running durable body is for, or `None` outside one. The error handler of a
/// dead call gets it too.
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
