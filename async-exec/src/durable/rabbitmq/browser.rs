//! Looking into a dead-letter queue, which AMQP can do only by taking its messages.
//!
//! A message that is handed back counts as redelivered. Past a policy's `delivery-limit` the broker
//! would delete it, because this queue has no dead-letter queue of its own. So each message is
//! published again, which starts its count afresh, and is then acknowledged.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use async_exec_runtime::integration::log;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use lapin::options::BasicGetOptions;
use tokio::sync::mpsc;

use super::RabbitMq;
use super::channel::Channel;
use super::outgoing::{CopyError, WhenFull};
use super::properties::removing_policy;
use super::queue::Queue;
use super::readiness::await_running;
use super::unacked::{ACKS_UNDER_WAY, Unacked};
use super::watch::CURE;
use crate::durable::error::StoreError;
use crate::durable::format::message::Message;
use crate::durable::function;
use crate::durable::session::Phase;
use crate::durable::work::Claim;

pub async fn list(
    broker: Arc<RabbitMq>,
    name: String,
    limit: usize,
) -> Result<Vec<Message>, StoreError> {
    let mut browser = Browser::open(broker, &name).await?;
    let (mut calls, mut has_more) = (Vec::new(), Ok(true));
    while calls.len() < limit && matches!(has_more, Ok(true)) {
        let list = |message: &Message| {
            calls.push(message.clone());
            Choice::Keep
        };
        has_more = browser.take(list).await;
    }
    has_more.and(browser.finish().await).map(|()| calls)
}

pub async fn resend(
    broker: Arc<RabbitMq>,
    name: String,
    calls: Vec<Message>,
) -> Result<usize, StoreError> {
    // The id alone will not do, because someone else's message may have none.
    let key = |message: &Message| (message.id.clone(), Arc::clone(&message.body));
    let mut keys: HashSet<_> = calls.iter().map(key).collect();
    let mut browser = Browser::open(broker, &name).await?;
    let (wanted, mut has_more) = (keys.len(), Ok(true));
    while !keys.is_empty() && matches!(has_more, Ok(true)) {
        let choose = |message: &Message| match keys.remove(&key(message)) {
            true => Choice::Resend,
            false => Choice::Keep,
        };
        has_more = browser.take(choose).await;
    }
    has_more.and(browser.finish().await).map(|()| wanted - keys.len())
}

struct Browser {
    broker: Arc<RabbitMq>,
    name: String,
    channel: Arc<Channel>,
    /// None is put back before `finish`, so none is seen twice.
    taken: Vec<Taken>,
}

struct Taken {
    unacked: Unacked,
    message: Message,
    removing_policy: Option<&'static str>,
    is_to_resend: bool,
}

/// What to do with a message.
enum Choice {
    Keep,
    Resend,
}

impl Browser {
    async fn open(broker: Arc<RabbitMq>, name: &str) -> Result<Self, StoreError> {
        let is_known = function::is_known(name);
        let prepare = |channel| async move {
            // A mistyped name must not leave a queue behind, nor pass for one with no dead calls.
            match is_known {
                true => Queue::Dead.declare(&channel, name).await?,
                false => Queue::Dead.counts(&channel, name).await?,
            };
            Ok(Arc::new(channel))
        };
        let channel = broker.consuming.open(prepare).await?;
        // Nothing is taken that could not be put back.
        broker.publishers.connection.check_publishing().await?;
        await_running(&broker, &channel, Queue::Dead, name).await?;
        Ok(Self { broker, name: name.into(), channel, taken: Vec::new() })
    }

    /// Takes one more message, and gives whether there was one. The queue's length is no bound,
    /// because a busy broker may give it as 0.
    async fn take(&mut self, choose: impl FnOnce(&Message) -> Choice) -> Result<bool, StoreError> {
        let Some(mut taken) = self.get().await? else { return Ok(false) };
        taken.is_to_resend = matches!(choose(&taken.message), Choice::Resend);
        self.taken.push(taken);
        Ok(true)
    }

    async fn get(&self) -> Result<Option<Taken>, StoreError> {
        let get = self.channel.basic_get(Queue::Dead.name(&self.name), BasicGetOptions::default());
        Ok(self.broker.consuming.request(get).await?.map(|got| Taken {
            unacked: Unacked { channel: Arc::clone(&self.channel), tag: got.delivery_tag },
            message: Message::read(&got.delivery.properties, got.delivery.data),
            removing_policy: removing_policy(&got.delivery.properties),
            is_to_resend: false,
        }))
    }

    /// The copies lack the broker's headers, so each call is warned of once.
    fn warn_of_policies(&self) {
        let mut counts = BTreeMap::<_, usize>::new();
        for policy in self.taken.iter().filter_map(|taken| taken.removing_policy) {
            *counts.entry(policy).or_default() += 1;
        }
        for (policy, count) in counts {
            log::warn(&format!(
                "{count} calls of `{}` are dead because a policy of the broker has {policy}. If it \
                 covers `{}` too, it deletes calls for good. {CURE}",
                self.name,
                Queue::Dead.name(&self.name)
            ));
        }
    }

    /// Puts every message where it belongs. If the broker holds that up, this gives an error and
    /// the work goes on in the background.
    async fn finish(self) -> Result<(), StoreError> {
        self.warn_of_policies();
        let broker = Arc::clone(&self.broker);
        let (results, mut first_result) = mpsc::unbounded_channel();
        let unfinished = broker.session.unfinished.add(1);
        tokio::spawn(async move {
            let result =
                self.broker.session.lifecycle.before(Phase::Closed, self.put_all(&results)).await;
            drop(results.send(result.unwrap_or_else(|| Err(StoreError::closed()))));
            drop(unfinished);
        });
        tokio::select! {
            biased;
            Some(result) = first_result.recv() => result,
            error = broker.publishers.connection.until_blocked() => Err(error.into()),
        }
    }

    async fn put_all(&self, results: &Results) -> Result<(), StoreError> {
        let Some(first) = self.taken.first() else { return self.close().await };
        let mut puts: FuturesUnordered<_> =
            self.taken.iter().map(|taken| self.put(taken, results)).collect();
        let all = async move {
            let mut result = Ok(());
            while let Some(next) = puts.next().await {
                result = result.and(next);
            }
            result.and(self.flush_acks(results).await)
        };
        let result = tokio::select! {
            result = all => result,
            // The broker has them all again, so more copies would be duplicates.
            () = first.unacked.lost() => {
                Err(self.broker.consuming.error("it closed the channel").into())
            }
        };
        result.and(self.close().await)
    }

    /// The broker may still hold back some acknowledgements, and closing would lose them. A `get`
    /// is answered only after the queue has caught up. What it brings is put back like the rest.
    async fn flush_acks(&self, results: &Results) -> Result<(), StoreError> {
        if self.taken.len() < ACKS_UNDER_WAY {
            return Ok(());
        }
        match self.get().await? {
            Some(taken) => self.put(&taken, results).await,
            None => Ok(()),
        }
    }

    async fn put(&self, taken: &Taken, results: &Results) -> Result<(), StoreError> {
        let (publishers, Taken { unacked, message, .. }) = (&self.broker.publishers, taken);
        let mut result = Ok(());
        if taken.is_to_resend {
            let fresh = Message::new(message.id.clone(), Arc::clone(&message.body));
            match publishers.copy(&self.name, Queue::Calls, fresh, WhenFull::GiveUp).confirm().await
            {
                Ok(()) => {
                    unacked.ack().await;
                    return Ok(());
                }
                Err(error) => result = Err(error.into()),
            }
        }
        // Waiting for room would hide the very calls whose resending makes room.
        let mut copy = publishers.copy(&self.name, Queue::Dead, message.clone(), WhenFull::GiveUp);
        loop {
            match copy.confirm().await {
                Ok(()) => break unacked.ack().await,
                Err(error @ CopyError::Overdue(_)) => drop(results.send(Err(error.into()))),
                Err(CopyError::Refused(text)) => {
                    let id = &message.id;
                    break log::warn(&format!(
                        "the dead call `{id:.255}` is handed back, which counts against any \
                         `delivery-limit`: {text}"
                    ));
                }
            }
        }
        result
    }

    async fn close(&self) -> Result<(), StoreError> {
        Ok(self.broker.consuming.request(self.channel.close(200, "OK".into())).await?)
    }
}

type Results = mpsc::UnboundedSender<Result<(), StoreError>>;
