//! One delivery, from its arrival to its acknowledgement.
//!
//! A call leaves its queue only by success, once the broker has confirmed its copy in another, or
//! by the broker's own dead-lettering.
//!
//! When a process dies, the broker counts a redelivery against every call that it held, and then
//! delivers them together again. A limit on that count would dead-letter them all with the one that
//! crashed. So a call that was redelivered twice becomes a suspect, and a process holds one suspect
//! at a time.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::remote::{self, Allowance};
use async_exec_runtime::integration::{Cause, log};
use lapin::Channel;
use tokio::time::{sleep, timeout};

use super::attempt::{Attempt, AttemptResult};
use super::consumer::{Capacity, Consumer};
use super::current::Delivery;
use super::prefetch::Slot;
use crate::durable::client::{CALL_OVERHEAD, CopyError, Phase, Unacked, WhenFull, backoff};
use crate::durable::format::envelope::Envelope;
use crate::durable::format::message::{Message, redeliveries};
use crate::durable::format::queue::Queue;

const REDELIVERIES_UNTIL_SUSPECT: u32 = 2;
const REDELIVERIES_AS_SUSPECT: u32 = 3;

/// How often the executor's size and state are looked at while calls are held.
pub const CHECK_INTERVAL: Duration = Duration::from_millis(500);

/// A copy that has no confirm by then makes its call stalled.
const STALL_TIMEOUT: Duration = Duration::from_secs(1);

/// Stalled calls are acknowledged all at once when an alarm ends. Their channel stays open this
/// much longer in a drain, for the acknowledgements that the broker holds back.
const LINGER: Duration = Duration::from_millis(500);

pub struct Job {
    consumer: Arc<Consumer>,
    pub unacked: Unacked,
    slot: Option<Slot>,
    from: Queue,
    redeliveries: u32,
    message: Message,
    shown: Option<String>,
}

enum Disposition {
    Done,
    /// It has gone among the suspects, or back to the broker.
    SetAside,
    Dead(Cause, String),
    /// For any worker to run. A copy goes back, so that this counts as no redelivery.
    Returned,
}

#[derive(PartialEq)]
enum MoveResult {
    Moved,
    /// The broker has the call where it was.
    Lost,
    /// The broker takes no copy, and the delivery is still to be answered.
    Refused,
}

impl Disposition {
    fn dead(cause: Cause) -> Self {
        let text = cause.to_string();
        Self::Dead(cause, text)
    }
}

impl Job {
    pub fn new(
        consumer: Arc<Consumer>,
        channel: Arc<Channel>,
        slot: Slot,
        from: Queue,
        delivery: lapin::message::Delivery,
    ) -> Self {
        let redeliveries = redeliveries(&delivery.properties);
        let mut message = Message::read(&delivery.properties, delivery.data);
        message.attempts = message.attempts.saturating_add(redeliveries);
        Self {
            consumer,
            unacked: Unacked { channel, tag: delivery.delivery_tag },
            slot: Some(slot),
            from,
            redeliveries,
            message,
            shown: None,
        }
    }

    pub async fn run(mut self) {
        match self.decide().await {
            Disposition::Done => self.acknowledge().await,
            Disposition::Returned => self.requeue().await,
            Disposition::SetAside => self.consumer.new_suspect.notify_one(),
            Disposition::Dead(cause, text) => self.dead_letter(cause, text).await,
        }
    }

    async fn decide(&mut self) -> Disposition {
        let envelope = match Envelope::open(&self.message.body, self.consumer.function.name) {
            Ok(envelope) => Arc::new(envelope),
            Err(text) => return Disposition::dead(remote::failed(text)),
        };
        self.message.id.clone_from(&envelope.id);
        match self.from {
            Queue::Calls if self.redeliveries >= REDELIVERIES_UNTIL_SUSPECT => {
                match self.move_to(Queue::Suspects, |_| {}).await {
                    MoveResult::Refused => self.attempt_until_final(envelope).await,
                    MoveResult::Moved | MoveResult::Lost => Disposition::SetAside,
                }
            }
            Queue::Suspects if self.redeliveries >= REDELIVERIES_AS_SUSPECT => {
                Disposition::dead(remote::failed(format!(
                    "its worker died or lost the broker in each of its last {} attempts. Look for \
                     an abort, a lack of memory, or a run past the broker's `consumer_timeout`",
                    REDELIVERIES_UNTIL_SUSPECT + self.redeliveries
                )))
            }
            _ => self.attempt_until_final(envelope).await,
        }
    }

    async fn attempt_until_final(&mut self, envelope: Arc<Envelope>) -> Disposition {
        let consumer = Arc::clone(&self.consumer);
        let (mut first_start, mut refusals) = (None, 0_u32);
        let mut wait = Duration::ZERO;
        loop {
            if let Some(allowance) = self.allowance(first_start) {
                wait = wait.min(allowance.left);
            }
            if !self.wait(wait).await {
                return Disposition::Returned;
            }
            let allowance = self.allowance(first_start);
            if let Some(allowance) = allowance.filter(|allowance| allowance.left.is_zero()) {
                return Disposition::dead(allowance.spent());
            }
            let result = match consumer.capacity() {
                Capacity::Available => self.attempt(&envelope, allowance, &mut first_start).await,
                Capacity::Full => AttemptResult::Refused,
                Capacity::Stopped => AttemptResult::Unfinished,
            };
            wait = match result {
                AttemptResult::Succeeded => return Disposition::Done,
                AttemptResult::Failed(cause, text) => return Disposition::Dead(cause, text),
                AttemptResult::Unfinished => return Disposition::Returned,
                AttemptResult::Refused => {
                    refusals = refusals.saturating_add(1);
                    backoff(refusals).min(CHECK_INTERVAL)
                }
                AttemptResult::Retry(failure) => {
                    self.message.failures += 1;
                    let (site, number) = (consumer.function.site, self.message.failures);
                    consumer.retry().map_or(Duration::ZERO, |retry| {
                        let wait = retry.wait_after(number);
                        remote::announce_retry(site, retry, number, &failure, wait);
                        wait
                    })
                }
            };
        }
    }

    fn allowance(&self, first_start: Option<Instant>) -> Option<Allowance> {
        let used = first_start.map_or(Duration::ZERO, |start| start.elapsed());
        let function = self.consumer.function;
        remote::timeout(function.site, *function.timeout)
            .map(|whole| Allowance { whole, left: whole.saturating_sub(used) })
    }

    /// Returns whether the call is still this process's to run.
    async fn wait(&self, time: Duration) -> bool {
        let lifecycle = &self.consumer.client.lifecycle;
        if !time.is_zero() {
            lifecycle.before(Phase::Draining, timeout(time, self.unacked.lost())).await;
        }
        lifecycle.is_open() && !self.unacked.is_lost()
    }

    async fn attempt(
        &mut self,
        envelope: &Arc<Envelope>,
        allowance: Option<Allowance>,
        first_start: &mut Option<Instant>,
    ) -> AttemptResult {
        let number = self.message.attempts.saturating_add(1);
        let runs = self.message.failures.saturating_add(1);
        let attempt = Arc::new(Attempt {
            consumer: Arc::clone(&self.consumer),
            unacked: self.unacked.clone(),
            envelope: Arc::clone(envelope),
            delivery: Delivery { id: envelope.id.as_str().into(), attempt: number },
            may_retry: self.consumer.retry().is_some_and(|retry| runs < retry.attempts),
            start: OnceLock::new(),
            shown: OnceLock::new(),
        });
        let result = attempt.run(allowance).await;
        if let Some(&Some(start)) = attempt.start.get() {
            first_start.get_or_insert(start);
            self.message.attempts = number;
            self.shown = attempt.shown.get().cloned();
        }
        result
    }

    async fn acknowledge(&mut self) {
        self.slot = None;
        self.unacked.ack().await;
    }

    async fn reject(&mut self, requeue: bool) {
        self.slot = None;
        self.unacked.reject(requeue).await;
    }

    async fn requeue(&mut self) {
        // A subscription that is about to end would be sent the copy, and count it as lost. The
        // wait is bounded, because an executor that has resumed keeps its subscription.
        let mut is_subscribed = self.consumer.is_subscribed.subscribe();
        let unsubscribed = is_subscribed.wait_for(|is_subscribed| !is_subscribed);
        drop(timeout(CHECK_INTERVAL * 2, unsubscribed).await);
        if self.move_to(self.from, |_| {}).await == MoveResult::Refused {
            self.reject(true).await;
        }
    }

    /// The handler hears once the call is among the dead, or as soon as that is seen to take long.
    async fn dead_letter(mut self, cause: Cause, text: String) {
        self.message.reason = Some(text);
        let mut cause = Some(cause);
        let result = self.move_to(Queue::Dead, |job| job.report(cause.take())).await;
        if result == MoveResult::Refused {
            // The broker moves it then, but cannot add the reason.
            self.reject(false).await;
        }
        if result != MoveResult::Lost {
            let queue = Queue::Dead.name(self.consumer.function.name);
            log::warn(&format!("the failed call `{:.255}` is kept in `{queue}`", self.message.id));
        }
        self.report(cause);
    }

    fn report(&self, cause: Option<Cause>) {
        let Some(cause) = cause else { return };
        let (consumer, shown) = (Arc::clone(&self.consumer), self.shown.clone());
        let unfinished = consumer.client.unfinished.add(1);
        remote::on_spare_thread(move || {
            let Consumer { function, executor, on_error, .. } = &*consumer;
            remote::report_failure(function.site, executor, shown, *on_error, cause);
            drop(unfinished);
        });
    }

    async fn move_to(&mut self, to: Queue, on_stall: impl FnOnce(&Self)) -> MoveResult {
        let client = Arc::clone(&self.consumer.client);
        let mut copy = std::pin::pin!(self.copy_to(to));
        let stalled = timeout(STALL_TIMEOUT, client.publishers.connection.until_blocked());
        let (result, has_stalled) = tokio::select! {
            biased;
            result = &mut copy => (result, false),
            _ = stalled => {
                let memory = client.stalled_bytes.add(self.message.body.len() + CALL_OVERHEAD);
                if let Some(slot) = &mut self.slot {
                    slot.stall(memory);
                }
                on_stall(self);
                (copy.await, true)
            }
        };
        if result == MoveResult::Moved {
            self.acknowledge().await;
            if has_stalled {
                sleep(LINGER).await;
            }
        }
        result
    }

    fn copy_to(&self, to: Queue) -> impl Future<Output = MoveResult> + use<> {
        let (client, name) = (Arc::clone(&self.consumer.client), self.consumer.function.name);
        let (unacked, message) = (self.unacked.clone(), self.message.clone());
        async move {
            let confirmed = async {
                let mut copy = client.publishers.copy(name, to, message, WhenFull::Wait);
                let queue = to.name(name);
                loop {
                    match copy.confirm().await {
                        Ok(()) => return MoveResult::Moved,
                        Err(CopyError::Overdue(text)) => {
                            log::warn(&format!("a call waits to move to `{queue}`: {text}"));
                        }
                        Err(CopyError::Refused(text)) => {
                            log::warn(&format!("a call cannot be copied to `{queue}`: {text}"));
                            return MoveResult::Refused;
                        }
                    }
                }
            };
            tokio::select! {
                biased;
                () = unacked.lost() => MoveResult::Lost,
                () = client.lifecycle.reached(Phase::Closed) => MoveResult::Lost,
                result = confirmed => result,
            }
        }
    }
}
