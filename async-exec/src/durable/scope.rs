//! Durable calls in a test scope that has taken them over.
//!
//! The arguments still go through JSON. The body then runs as an ordinary call of the scope, so that
//! its delay, its retries and its timeout follow the scope's clock.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_exec_runtime::expansion::{Call, Retry};
use async_exec_runtime::integration::{Cause, Classify, lock, remote, with_bounded_stack};
use futures::FutureExt;

use super::backend::NewCall;
use super::format::envelope::Envelope;
use super::function::{BodyError, Durable};
use super::work::{Body, CallContext, Delivery, Ending, Next, Past, SpanHook, decide, open};

const ONCE: Retry = Retry {
    attempts: 1,
    delay: Duration::ZERO,
    multiplier: 1.0,
    max_delay: Duration::MAX,
    timeout: None,
};

type UniqueKey = (&'static str, String);

/// What one scope knows of its durable calls.
#[derive(Default)]
pub struct Calls {
    bodies: Mutex<HashMap<&'static str, Arc<Body>>>,
    /// Of the calls that wait or run.
    unique_keys: Arc<Mutex<HashSet<UniqueKey>>>,
}

pub fn current() -> Option<Arc<Calls>> {
    let slot = remote::durable_scope()?;
    Arc::clone(slot.get_or_init(|| Arc::new(Calls::default()))).downcast().ok()
}

/// Frees the key when its call ends, however it ends.
struct HeldKey(Arc<Mutex<HashSet<UniqueKey>>>, UniqueKey);

impl Drop for HeldKey {
    fn drop(&mut self) {
        lock(&self.0).remove(&self.1);
    }
}

impl Calls {
    pub fn register(&self, function: &Durable, body: Body) {
        let earlier = lock(&self.bodies).insert(function.name, Arc::new(body));
        drop(earlier);
    }

    pub fn run(
        &self,
        function: &'static Durable,
        new: NewCall,
        shown: Option<String>,
    ) -> Result<(), String> {
        let registered = lock(&self.bodies).get(function.name).cloned();
        let body = registered.or_else(|| Body::of(function).map(Arc::new)).ok_or(
            "the test's scope has no instance to run this method on. Start a `Worker` with that \
             `method` inside the scope first",
        )?;
        let envelope = Arc::new(Envelope::open(new.envelope.as_bytes(), function.name)?);
        let key = new.options.unique.map(|key| (function.name, key));
        if key.clone().is_some_and(|key| !lock(&self.unique_keys).insert(key)) {
            // Any other call is counted as its task is submitted.
            remote::count_call(function.site);
            return Ok(());
        }
        let held = key.map(|key| HeldKey(Arc::clone(&self.unique_keys), key));

        let site = function.site;
        let mut call = Call::new(site).with_options().shown(shown);
        let delay = Duration::from_millis(new.options.delay_ms.unwrap_or(0).unsigned_abs());
        call = call.priority(new.options.priority.unwrap_or(0));
        if !delay.is_zero() {
            call = call.delay(delay);
        }
        if let Some(timeout) = remote::timeout(site, *function.timeout) {
            // In process it counts from the call, and a durable one from the start of the body.
            call = call.timeout(timeout.saturating_add(delay));
        }
        if let Some(handler) = body.on_error {
            call = call.on_error(handler);
        }

        let retry = body.retry.map_or(ONCE, |retry| site.retry(retry));
        let mut number = 0;
        let mut next = move || {
            let _held = &held;
            number += 1;
            attempt(function, Arc::clone(&body), Arc::clone(&envelope), number, retry)
        };
        let when = |error: &BodyError| error.is_worth_retrying;
        if function.is_async {
            let task = retry.polled(next, when, Failure::into_cause);
            with_bounded_stack(|| call.detach(task, Failure, || site));
        } else {
            let blocking = move || {
                let attempt = next();
                || attempt.now_or_never().expect("a blocking body ends at its first poll")
            };
            let task = retry.blocking(blocking, when, Failure::into_cause);
            with_bounded_stack(|| call.detach(task, Failure, || site));
        }
        Ok(())
    }
}

/// Its error is worth retrying only if a worker would retry it.
async fn attempt(
    function: &'static Durable,
    body: Arc<Body>,
    envelope: Arc<Envelope>,
    number: u32,
    retry: Retry,
) -> Result<(), BodyError> {
    let context = CallContext::new(Delivery::new(&envelope, number), &SpanHook::default());
    let run = async {
        let (work, _) = open(function, &body, &envelope)?;
        work.await
    };
    let result = context.run(run).await;
    let next = decide(Ending::of(&result), Past { failures: number - 1, losses: 0 }, Some(retry));
    result.map_err(|error| BodyError { is_worth_retrying: next == Next::Retry, ..error })
}

#[derive(Clone, Copy)]
struct Failure;

impl Classify<Result<(), BodyError>> for Failure {
    fn is_failure(value: &Result<(), BodyError>) -> bool {
        value.is_err()
    }

    fn into_cause(value: Result<(), BodyError>) -> Option<Cause> {
        value.err().map(|error| error.cause)
    }
}
