//! One delivery, from its arrival to its acknowledgement.
//!
//! A call leaves its queue only by success, once the broker has confirmed its copy in another, or
//! by the broker's own dead-lettering.

use std::sync::Arc;
use std::time::Duration;

use async_exec_runtime::integration::log;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use super::RabbitMq;
use super::channel::Channel;
use super::outgoing::{CopyError, WhenFull};
use super::prefetch::Slot;
use super::properties::redeliveries;
use super::queue::Queue;
use super::unacked::Unacked;
use crate::durable::format::message::Message;
use crate::durable::session::{CALL_OVERHEAD, Phase};
use crate::durable::work::{
    CHECK_INTERVAL, Claim, Consumer, Job, LOSSES_UNTIL_SUSPECT, Next, Outcome, Report,
};

/// A copy that has no confirm by then makes its call stalled.
const STALL_TIMEOUT: Duration = Duration::from_secs(1);

/// Stalled calls are acknowledged all at once when an alarm ends. Their channel stays open this
/// much longer in a drain, for the acknowledgements that the broker holds back.
const LINGER: Duration = Duration::from_millis(500);

/// One function that this process takes from the broker.
pub struct Subscriber {
    pub broker: Arc<RabbitMq>,
    pub consumer: Arc<Consumer>,
    /// Notified when this process has set a suspect aside.
    pub new_suspect: Notify,
    pub is_subscribed: watch::Sender<bool>,
}

pub struct Delivery {
    subscriber: Arc<Subscriber>,
    job: Job,
    pub unacked: Unacked,
    slot: Option<Slot>,
    from: Queue,
    redeliveries: u32,
}

#[derive(PartialEq)]
enum MoveResult {
    Moved,
    /// The broker has the call where it was.
    Lost,
    /// The broker takes no copy, and the delivery is still to be answered.
    Refused,
}

impl Delivery {
    pub fn new(
        subscriber: Arc<Subscriber>,
        channel: Arc<Channel>,
        slot: Slot,
        from: Queue,
        delivery: lapin::message::Delivery,
    ) -> Self {
        let redeliveries = redeliveries(&delivery.properties);
        let mut message = Message::read(&delivery.properties, delivery.data);
        message.attempts = message.attempts.saturating_add(redeliveries);
        let unacked = Unacked { channel, tag: delivery.delivery_tag };
        let job = Job::new(Arc::clone(&subscriber.consumer), Arc::new(unacked.clone()), message);
        Self { subscriber, job, unacked, slot: Some(slot), from, redeliveries }
    }

    pub async fn run(mut self) {
        let Some(mut outcome) = self.first_outcome().await else {
            return self.subscriber.new_suspect.notify_one();
        };
        loop {
            outcome = match outcome {
                // The broker cannot keep a call back, so it waits here.
                Outcome::Retry(wait) => self.job.run_after(wait).await,
                Outcome::Succeeded => return self.acknowledge().await,
                Outcome::Returned => return self.requeue().await,
                Outcome::Dead(report, text) => return self.dead_letter(report, text).await,
            }
        }
    }

    /// `None` if it has gone among the suspects, or back to the broker.
    async fn first_outcome(&mut self) -> Option<Outcome> {
        if let Err(outcome) = self.job.envelope() {
            return Some(outcome);
        }
        // The copy among the suspects counts its redeliveries afresh.
        let earlier = if self.from == Queue::Suspects { LOSSES_UNTIL_SUSPECT } else { 0 };
        let losses = self.redeliveries.saturating_add(earlier);
        match (self.from, Next::after_losses(losses)) {
            (Queue::Suspects, Next::Dead) => {
                return Some(self.job.lost(losses, "a run past the broker's `consumer_timeout`"));
            }
            (Queue::Suspects, Next::LastChance) => return Some(self.job.run_alone().await.0),
            // In the first queue, its losses may all be the fault of other calls.
            (Queue::Calls, Next::Suspect | Next::LastChance | Next::Dead)
                if self.move_to(Queue::Suspects, || {}).await != MoveResult::Refused =>
            {
                return None;
            }
            _ => {}
        }
        Some(self.job.run_after(Duration::ZERO).await)
    }

    async fn acknowledge(&mut self) {
        self.slot = None;
        self.unacked.ack().await;
    }

    async fn reject(&mut self, requeue: bool) {
        self.slot = None;
        self.unacked.reject(requeue).await;
    }

    /// A copy goes back, so that this counts as no redelivery.
    async fn requeue(&mut self) {
        // A subscription that is about to end would be sent the copy, and count it as lost. The
        // wait is bounded, because an executor that has resumed keeps its subscription.
        let mut is_subscribed = self.subscriber.is_subscribed.subscribe();
        let unsubscribed = is_subscribed.wait_for(|is_subscribed| !is_subscribed);
        drop(timeout(CHECK_INTERVAL * 2, unsubscribed).await);
        if self.move_to(self.from, || {}).await == MoveResult::Refused {
            self.reject(true).await;
        }
    }

    /// The handler hears once the call is among the dead, or as soon as that is seen to take long.
    async fn dead_letter(mut self, mut report: Report, text: String) {
        self.job.message.reason = Some(text);
        let result = self.move_to(Queue::Dead, || report.send()).await;
        if result == MoveResult::Refused {
            // The broker moves it then, but cannot add the reason.
            self.reject(false).await;
        }
        if result != MoveResult::Lost {
            let queue = Queue::Dead.name(self.subscriber.consumer.function.name);
            self.job.log_kept(&format!("in `{queue}`"));
        }
        report.send();
    }

    async fn move_to(&mut self, to: Queue, on_stall: impl FnOnce()) -> MoveResult {
        let broker = Arc::clone(&self.subscriber.broker);
        let mut copy = std::pin::pin!(self.copy_to(to));
        let stalled = timeout(STALL_TIMEOUT, broker.publishers.connection.until_blocked());
        let (result, has_stalled) = tokio::select! {
            biased;
            result = &mut copy => (result, false),
            _ = stalled => {
                let memory = broker.stalled_bytes.add(self.job.message.body.len() + CALL_OVERHEAD);
                if let Some(slot) = &mut self.slot {
                    slot.stall(memory);
                }
                on_stall();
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
        let (broker, name) =
            (Arc::clone(&self.subscriber.broker), self.subscriber.consumer.function.name);
        let (unacked, message) = (self.unacked.clone(), self.job.message.clone());
        async move {
            let confirmed = async {
                let mut copy = broker.publishers.copy(name, to, message, WhenFull::Wait);
                let queue = to.name(name);
                loop {
                    match copy.confirm().await {
                        Ok(()) => return MoveResult::Moved,
                        Err(CopyError::Overdue(text)) => {
                            log::warn(&format!("a call waits to move to `{queue}`: {text}"));
                        }
                        Err(CopyError::Refused(text)) => {
                            log::warn(&format!("a call cannot be copied to `{queue}`: {text}"));
                            if broker.session.lifecycle.is_open() {
                                return MoveResult::Refused;
                            }
                            // The next worker can wait for room, and a drain cannot.
                            unacked.reject(true).await;
                            return MoveResult::Lost;
                        }
                    }
                }
            };
            tokio::select! {
                biased;
                () = unacked.lost() => MoveResult::Lost,
                () = broker.session.lifecycle.reached(Phase::Closed) => MoveResult::Lost,
                result = confirmed => result,
            }
        }
    }
}
