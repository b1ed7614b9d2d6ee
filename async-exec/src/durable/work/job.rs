//! One call that this process has taken, from its arrival to its outcome.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::remote::{self, Allowance};
use async_exec_runtime::integration::{Cause, StoredCall};
use tokio::sync::oneshot::{self, error::TryRecvError};
use tokio::time::timeout;

use super::attempt::{Attempt, AttemptResult, Claim};
use super::consumer::{Capacity, Consumer};
use super::current::{CallContext, Delivery};
use super::last_chance::LastChance;
use super::next::Past;
use super::report::{Death, Report};
use crate::durable::format::envelope::Envelope;
use crate::durable::format::message::Message;
use crate::durable::session::{Phase, backoff};

/// How often the executor's size and state are looked at while calls are held.
pub const CHECK_INTERVAL: Duration = Duration::from_millis(500);

pub struct Job {
    pub(super) consumer: Arc<Consumer>,
    pub(super) claim: Arc<dyn Claim>,
    pub message: Message,
    /// How the latest attempt failed, for a timeout to tell.
    pub last_failure: Option<String>,
    /// How much of the `timeout` was used at that moment. `None` until the body first starts.
    pub clock: Option<(Duration, Instant)>,
    /// If the executor has not started it by then, it is returned.
    pub start_by: Option<Instant>,
    /// For the executor's queue.
    pub priority: i32,
    /// When the body last started here.
    pub started_at: Option<Instant>,
    /// It closes when the latest attempt's body has returned.
    body_end: Option<oneshot::Receiver<()>>,
    pub(super) last_chance: Option<Arc<LastChance>>,
    envelope: Option<Arc<Envelope>>,
    shown: Option<String>,
    /// The context of the latest attempt that started here.
    context: Option<Arc<CallContext>>,
    /// Whether this worker has failed to read the arguments.
    is_unreadable: bool,
}

pub enum Outcome {
    Succeeded,
    /// It has failed, and is to run again after this wait.
    Retry(Duration),
    /// With the cause's text.
    Dead(Report, String),
    /// It is still to be done, by any worker.
    Returned,
}

impl Job {
    pub fn new(consumer: Arc<Consumer>, claim: Arc<dyn Claim>, message: Message) -> Self {
        let (last_failure, clock, start_by, envelope, shown) = Default::default();
        Self {
            consumer,
            claim,
            message,
            last_failure,
            clock,
            start_by,
            started_at: None,
            body_end: None,
            priority: 0,
            last_chance: None,
            envelope,
            shown,
            context: None,
            is_unreadable: false,
        }
    }

    /// A message that is no envelope makes its call dead.
    pub fn envelope(&mut self) -> Result<Arc<Envelope>, Outcome> {
        if let Some(envelope) = &self.envelope {
            return Ok(Arc::clone(envelope));
        }
        let envelope = Envelope::open(&self.message.body, self.consumer.function.name)
            .map_err(|text| self.dead_of(remote::failed(text)))?;
        self.message.id.clone_from(&envelope.id);
        Ok(Arc::clone(self.envelope.insert(Arc::new(envelope))))
    }

    /// Makes one attempt, once the wait is over and the executor has room.
    pub async fn run_after(&mut self, mut wait: Duration) -> Outcome {
        let envelope = match self.envelope() {
            Ok(envelope) => envelope,
            Err(outcome) => return outcome,
        };
        let mut refusals = 0_u32;
        loop {
            if !self.wait(self.within_timeout(wait)).await {
                return Outcome::Returned;
            }
            let allowance = self.allowance();
            if let Some(allowance) = allowance.as_ref().filter(|it| it.left.is_zero()) {
                return self.dead_of(allowance.spent());
            }
            // A store that leaves the wait to this worker must offer the next attempt to the others.
            if self.is_unreadable {
                return Outcome::Returned;
            }
            let result = match self.consumer.capacity() {
                Capacity::Available => self.attempt(&envelope, allowance).await,
                Capacity::Full => AttemptResult::Refused,
                Capacity::Stopped => AttemptResult::Unfinished,
            };
            match result {
                AttemptResult::Succeeded => {
                    self.count_end(None);
                    return Outcome::Succeeded;
                }
                AttemptResult::Failed(cause, text) => return self.dead(cause, text),
                AttemptResult::Unfinished => return Outcome::Returned,
                AttemptResult::Retry(failure) => return Outcome::Retry(self.note_retry(&failure)),
                AttemptResult::Unreadable(failure) => {
                    self.is_unreadable = true;
                    return Outcome::Retry(self.note_retry(&failure));
                }
                AttemptResult::Refused => refusals = refusals.saturating_add(1),
            }
            if self.start_by.is_some_and(|deadline| deadline <= Instant::now()) {
                return Outcome::Returned;
            }
            wait = backoff(refusals).min(CHECK_INTERVAL);
        }
    }

    /// The end of a body that runs on past its `timeout`, or of the drain that gives up on it.
    pub fn overrun(&mut self) -> Option<impl Future<Output = ()> + use<>> {
        let mut body_end = self.body_end.take()?;
        let lifecycle = self.consumer.session.lifecycle.clone();
        (body_end.try_recv() == Err(TryRecvError::Empty))
            .then_some(async move { _ = lifecycle.before(Phase::Flushing, body_end).await })
    }

    pub fn has_unique_value(&self) -> bool {
        self.envelope.as_ref().is_some_and(|envelope| envelope.has_unique_value())
    }

    /// Gives the wait before the next attempt.
    fn note_retry(&mut self, failure: &str) -> Duration {
        self.message.failures += 1;
        let (site, number) = (self.consumer.function.site, self.message.failures);
        self.last_failure = Some(format!("attempt {number} {failure}"));
        self.consumer.retry().map_or(Duration::ZERO, |retry| {
            let wait = retry.wait_after(number);
            remote::announce_retry(site, self.context(), retry, number, failure, wait);
            self.within_timeout(wait)
        })
    }

    /// The time since the body first started.
    pub fn used(&self) -> Option<Duration> {
        self.clock.map(|(used, then)| used + then.elapsed())
    }

    fn allowance(&self) -> Option<Allowance> {
        let function = self.consumer.function;
        remote::timeout(function.site, *function.timeout).map(|whole| Allowance {
            whole,
            left: whole.saturating_sub(self.used().unwrap_or_default()),
            last_failure: self.last_failure.clone(),
        })
    }

    fn within_timeout(&self, wait: Duration) -> Duration {
        let allowance = if wait.is_zero() { None } else { self.allowance() };
        allowance.map_or(wait, |allowance| wait.min(allowance.left))
    }

    /// Returns whether the call is still this process's to run.
    async fn wait(&self, time: Duration) -> bool {
        let lifecycle = &self.consumer.session.lifecycle;
        if !time.is_zero() {
            lifecycle.before(Phase::Draining, timeout(time, self.claim.lost())).await;
        }
        lifecycle.is_open() && !self.claim.is_lost()
    }

    async fn attempt(
        &mut self,
        envelope: &Arc<Envelope>,
        allowance: Option<Allowance>,
    ) -> AttemptResult {
        let mut company = None;
        if self.last_chance.is_none() {
            let Some(joined) = self.join_company().await else { return AttemptResult::Unfinished };
            company = Some(joined);
        }
        let number = self.message.attempts.saturating_add(1);
        // The last attempt's span ends before the next one begins.
        self.context = None;
        let attempt = Arc::new(Attempt {
            consumer: Arc::clone(&self.consumer),
            claim: Arc::clone(&self.claim),
            envelope: Arc::clone(envelope),
            context: CallContext::new(Delivery::new(envelope, number), &self.consumer.span),
            past: Past { failures: self.message.failures, ..Past::default() },
            start_by: self.start_by,
            priority: self.priority,
            last_chance: self.last_chance.clone(),
            start: OnceLock::new(),
            shown: OnceLock::new(),
        });
        let (running, body_end) = oneshot::channel();
        self.body_end = Some(body_end);
        // A body whose call was taken back may never end, and must not keep a last chance waiting.
        let leave_company = async {
            self.claim.lost().await;
            drop(company);
            std::future::pending().await
        };
        let result = tokio::select! {
            biased;
            result = attempt.run(allowance, running) => result,
            never = leave_company => never,
        };
        if let Some(&Some(start)) = attempt.start.get() {
            self.clock.get_or_insert((Duration::ZERO, start));
            self.started_at = Some(start);
            self.message.attempts = number;
            self.context = Some(Arc::clone(&attempt.context));
            self.shown = attempt.shown.get().cloned();
        }
        result
    }

    /// The context of the latest attempt here, or else one for a call that has not run here.
    fn context(&mut self) -> Arc<CallContext> {
        let context = self.context.get_or_insert_with(|| {
            let attempt = self.message.attempts.max(1);
            let delivery = match &self.envelope {
                Some(envelope) => Delivery::new(envelope, attempt),
                None => Delivery::of_message(&self.message.id, attempt),
            };
            CallContext::new(delivery, &self.consumer.span)
        });
        Arc::clone(context)
    }

    /// For a suspect that has lost too many workers. `hint` is the store's own way to lose one.
    pub fn lost(&mut self, losses: u32, hint: &str) -> Outcome {
        if let Err(outcome) = self.envelope() {
            return outcome;
        }
        self.dead_of(remote::failed(format!(
            "its worker died or lost the broker in each of its last {losses} attempts. Look for \
             an abort, a lack of memory, or {hint}"
        )))
    }

    /// For a cause of ours, whose text runs no user code.
    fn dead_of(&mut self, cause: Cause) -> Outcome {
        let text = cause.to_string();
        self.dead(cause, text)
    }

    fn dead(&mut self, cause: Cause, text: String) -> Outcome {
        self.count_end(Some(&cause));
        let (consumer, shown) = (Arc::clone(&self.consumer), self.shown.clone());
        Outcome::Dead(Report::new(Death { consumer, context: self.context(), shown, cause }), text)
    }

    /// A call that the store has taken back is counted by the worker that ends it.
    fn count_end(&self, failure: Option<&Cause>) {
        if self.claim.is_lost() {
            return;
        }
        let function = self.consumer.function;
        // A tick has no caller to count it.
        if function.is_schedule {
            remote::count_call(function.site);
        }
        remote::count_end(function.site, failure);
    }

    /// Logs where the store keeps the dead call. `place` begins with a preposition.
    pub fn log_kept(&mut self, place: &str) {
        let context = self.context();
        let line = format!("the failed call {:?} is kept {place}", context.id());
        remote::warn_of(context, line);
    }
}
