//! One run of a body on its executor.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::remote::{self, Allowance};
use async_exec_runtime::integration::{Cause, Offloaded, contain};
use async_exec_runtime::{ErrorKind, is_cancelled};
use futures::future::BoxFuture;
use tokio::sync::oneshot;

use super::arguments;
use super::consumer::Consumer;
use super::current::CallContext;
use super::last_chance::LastChance;
use super::next::{Ending, Next, Past, decide};
use crate::durable::format::envelope::Envelope;
use crate::durable::function::BodyError;
use crate::durable::session::Phase;

/// A handle resolves a moment after the drain has seen its task end.
const RESULT_TIMEOUT: Duration = Duration::from_millis(250);

/// This process's right to run a call, until the store takes the call back.
pub trait Claim: Send + Sync {
    fn is_lost(&self) -> bool;
    fn lost(&self) -> BoxFuture<'_, ()>;

    /// Whether no other worker can have the call, so that its body may start.
    fn is_certain(&self) -> bool {
        !self.is_lost()
    }

    /// Tells the store whether to overlook the loss of this worker, if the store can be told.
    fn set_excused(&self, _is_excused: bool) -> BoxFuture<'_, ()> {
        Box::pin(async {})
    }
}

pub struct Attempt {
    pub consumer: Arc<Consumer>,
    pub claim: Arc<dyn Claim>,
    pub envelope: Arc<Envelope>,
    pub context: Arc<CallContext>,
    pub past: Past,
    /// It is withdrawn if it has not started by then.
    pub start_by: Option<Instant>,
    /// Its priority in the executor's queue.
    pub priority: i32,
    pub last_chance: Option<Arc<LastChance>>,
    /// When the body started, or `None` if it was withdrawn first. Whoever sets it decides.
    pub start: OnceLock<Option<Instant>>,
    pub shown: OnceLock<String>,
}

pub enum AttemptResult {
    Succeeded,
    /// With the text of the error.
    Retry(String),
    /// As `Retry`, but this worker could not read the arguments, and will do no better next time.
    Unreadable(String),
    /// With the cause's text.
    Failed(Cause, String),
    /// The executor did not take it.
    Refused,
    /// It was withdrawn or cancelled, and is still to be done.
    Unfinished,
}

impl AttemptResult {
    /// This runs the `Display` of a body's error.
    pub fn failed(cause: Cause) -> Self {
        let text = describe(&cause);
        Self::Failed(cause, text)
    }
}

/// The failure with its sources. A `Display` that panics changes nothing of what follows.
fn describe(cause: &Cause) -> String {
    contain("the text of an error", || format!("{cause:#}")).unwrap_or_else(|| "failed".into())
}

impl remote::Verdict for AttemptResult {
    fn is_failure(&self) -> bool {
        matches!(self, Self::Retry(_) | Self::Unreadable(_) | Self::Failed(..))
    }
}

impl Attempt {
    /// `running` is dropped with the body, which may be long after a timeout.
    pub async fn run(
        self: &Arc<Self>,
        allowance: Option<Allowance>,
        running: oneshot::Sender<()>,
    ) -> AttemptResult {
        let Consumer { session, function, executor, .. } = &*self.consumer;
        let on_error = self.consumer.body.on_error;
        let (site, body) = (function.site, Arc::clone(self).on_executor(running));
        let task = remote::submit(
            site,
            executor,
            function.is_async,
            self.priority,
            allowance,
            on_error,
            body,
        );
        // Dropping a handle whose result was not taken may run a handler, or drop the body's error.
        let mut task = Offloaded::new(task);

        let first_wait = async {
            match self.start_by {
                Some(deadline) => tokio::time::timeout_at(deadline.into(), &mut *task).await.ok(),
                None => Some((&mut *task).await),
            }
        };
        let mut result = session.lifecycle.before(Phase::Draining, first_wait).await.flatten();
        if result.is_none() {
            if self.start.get_or_init(|| None).is_none() {
                remote::withdraw(site, &task);
            }
            result = session.lifecycle.before(Phase::Flushing, &mut *task).await;
        }
        if result.is_none() {
            result = tokio::time::timeout(RESULT_TIMEOUT, &mut *task).await.ok();
        }
        if result.is_some() {
            drop(task.into_inner());
        }
        match result {
            Some(Ok(result)) => result,
            Some(Err(error)) => match error.kind() {
                ErrorKind::Panicked | ErrorKind::TimedOut => {
                    AttemptResult::failed(remote::cause_of(error))
                }
                ErrorKind::Cancelled => AttemptResult::Unfinished,
                _ => AttemptResult::Refused,
            },
            None => AttemptResult::Unfinished,
        }
    }

    /// All the user's code runs in here, that of `Deserialize` and of destructors too.
    async fn on_executor(self: Arc<Self>, _running: oneshot::Sender<()>) -> AttemptResult {
        let is_due = self.consumer.session.lifecycle.is_open() && self.claim.is_certain();
        if self.start.get_or_init(|| is_due.then(Instant::now)).is_none() {
            return AttemptResult::Unfinished;
        }
        if let Some(last_chance) = &self.last_chance {
            last_chance.on_start(&self.consumer.session, &self.claim);
        }
        let result = self.context.run(self.call_body()).await;
        if matches!(result, AttemptResult::Succeeded) {
            self.context.close();
        }
        result
    }

    async fn call_body(&self) -> AttemptResult {
        let Consumer { function, body, .. } = &*self.consumer;
        let (work, shown) = match arguments::open(function, body, &self.envelope) {
            Ok(opened) => opened,
            Err(error) => return self.judge(Err(error), AttemptResult::Unreadable),
        };
        if let Some(shown) = shown.0 {
            self.shown.get_or_init(|| shown);
        }
        let result = work.await;
        // A body that was asked to stop may have returned with its work half done.
        if is_cancelled() {
            return AttemptResult::Unfinished;
        }
        self.judge(result, AttemptResult::Retry)
    }

    fn judge(
        &self,
        result: Result<(), BodyError>,
        retry: fn(String) -> AttemptResult,
    ) -> AttemptResult {
        match (decide(Ending::of(&result), self.past, self.consumer.retry()), result) {
            (_, Ok(())) => AttemptResult::Succeeded,
            (Next::Retry, Err(error)) => retry(describe(&error.cause)),
            (_, Err(error)) => AttemptResult::failed(error.cause),
        }
    }
}
