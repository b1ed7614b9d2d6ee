//! One delivery, from its arrival to its acknowledgement.
//!
//! A call leaves its queue only by success, or once the broker has confirmed its copy in another.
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
use lapin::options::BasicAckOptions;
use tokio::time::{sleep, timeout};

use super::attempt::{Attempt, AttemptResult};
use super::consumer::{Capacity, Consumer};
use super::current::Delivery;
use crate::durable::client::{Phase, backoff};
use crate::durable::format::envelope::Envelope;
use crate::durable::format::message::{Message, redeliveries};
use crate::durable::format::queue::Queue;

const REDELIVERIES_UNTIL_SUSPECT: u32 = 2;
const REDELIVERIES_AS_SUSPECT: u32 = 3;

/// How often the executor's size and state are looked at while calls are held.
pub const CHECK_INTERVAL: Duration = Duration::from_millis(500);

pub struct Job {
    consumer: Arc<Consumer>,
    channel: Arc<Channel>,
    /// The delivery's number on `channel`.
    tag: u64,
    from: Queue,
    redeliveries: u32,
    message: Message,
    shown: Option<String>,
}

enum Disposition {
    Done,
    Suspect,
    Dead(Cause, String),
    /// For any worker to run. A copy goes back, so that this counts as no redelivery.
    Returned,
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
        from: Queue,
        delivery: lapin::message::Delivery,
    ) -> Self {
        let redeliveries = redeliveries(&delivery.properties);
        let mut message = Message::read(&delivery.properties, delivery.data);
        message.attempts = message.attempts.saturating_add(redeliveries);
        Self {
            consumer,
            channel,
            tag: delivery.delivery_tag,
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
            Disposition::Suspect => {
                self.move_to(Queue::Suspects).await;
                self.consumer.new_suspect.notify_one();
            }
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
            Queue::Calls if self.redeliveries >= REDELIVERIES_UNTIL_SUSPECT => Disposition::Suspect,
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
                AttemptResult::Retry => {
                    self.message.failures += 1;
                    consumer
                        .retry
                        .map_or(Duration::ZERO, |retry| retry.wait_after(self.message.failures))
                }
            };
        }
    }

    fn allowance(&self, first_start: Option<Instant>) -> Option<Allowance> {
        let used = first_start.map_or(Duration::ZERO, |start| start.elapsed());
        self.consumer
            .function
            .timeout
            .map(|whole| Allowance { whole, left: whole.saturating_sub(used) })
    }

    /// Returns whether the call is still this process's to run.
    async fn wait(&self, time: Duration) -> bool {
        let lifecycle = &self.consumer.client.lifecycle;
        if !time.is_zero() {
            lifecycle.before(Phase::Draining, timeout(time, self.lost())).await;
        }
        lifecycle.is_open() && self.channel.status().connected()
    }

    /// Ends once the broker has taken the call back.
    async fn lost(&self) {
        while self.channel.status().connected() {
            sleep(CHECK_INTERVAL).await;
        }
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
            channel: Arc::clone(&self.channel),
            envelope: Arc::clone(envelope),
            delivery: Delivery { id: envelope.id.as_str().into(), attempt: number },
            may_retry: self.consumer.retry.is_some_and(|retry| runs < retry.attempts),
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

    async fn acknowledge(&self) {
        // If this fails, the broker delivers the call again.
        drop(self.channel.basic_ack(self.tag, BasicAckOptions::default()).await);
    }

    async fn requeue(&self) {
        // A subscription that is about to end would be sent the copy, and count it as lost. The
        // wait is bounded, because an executor that has resumed keeps its subscription.
        let mut is_subscribed = self.consumer.is_subscribed.subscribe();
        drop(
            timeout(CHECK_INTERVAL * 2, is_subscribed.wait_for(|is_subscribed| !is_subscribed))
                .await,
        );
        self.move_to(self.from).await;
    }

    /// Returns whether the call has moved. If not, the broker still has it where it was.
    async fn move_to(&self, to: Queue) -> bool {
        let (client, name) = (&self.consumer.client, self.consumer.function.name);
        let copy = async {
            while let Err(error) = client.publishers.forward(name, to, self.message.clone()).await {
                log::warn(&format!("a call waits to move to `{}`: {error}", to.name(name)));
            }
        };
        tokio::select! {
            biased;
            () = self.lost() => return false,
            () = client.lifecycle.reached(Phase::Closed) => return false,
            () = copy => self.acknowledge().await,
        }
        true
    }

    async fn dead_letter(mut self, cause: Cause, text: String) {
        self.message.reason = Some(text);
        let has_moved = self.move_to(Queue::Dead).await;
        let Self { consumer, message, shown, .. } = self;
        let unfinished = consumer.client.unfinished.add(1);
        remote::aside(move || {
            let Consumer { function, executor, on_error, .. } = &*consumer;
            remote::report_failure(function.site, executor, shown, *on_error, cause);
            if has_moved {
                let queue = Queue::Dead.name(function.name);
                log::warn(&format!("the failed call `{:.255}` is kept in `{queue}`", message.id));
            }
            drop(unfinished);
        });
    }
}
