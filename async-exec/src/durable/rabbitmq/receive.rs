//! Taking a function's calls and its suspects from the broker, through any outage.

use std::sync::Arc;
use std::time::Duration;

use async_exec_runtime::integration::log;
use futures::StreamExt;
use lapin::options::{BasicCancelOptions, BasicConsumeOptions, BasicGetOptions, BasicQosOptions};
use lapin::types::FieldTable;
use tokio::sync::{Notify, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep, timeout};

use super::RabbitMq;
use super::channel::Channel;
use super::delivery::{Delivery, Subscriber};
use super::error::BrokerError;
use super::prefetch::Prefetched;
use super::queue::Queue;
use super::readiness::await_running;
use crate::durable::session::{Counter, Phase, backoff};
use crate::durable::work::{CHECK_INTERVAL, Claim, Consumer, suspects};

/// Suspects are fetched one by one and not subscribed to, because one that waited here for its
/// turn would be blamed for a crash too. This is how often to look for another process's.
const POLL_INTERVAL: Duration = Duration::from_secs(5);

/// After a crash, the calls that were held with a suspect get this long to leave before it runs.
const SUSPECT_DELAY: Duration = Duration::from_millis(500);

/// Works until the drain begins.
pub fn begin(broker: Arc<RabbitMq>, consumer: Arc<Consumer>) {
    let session = Arc::clone(&broker.session);
    let (new_suspect, is_subscribed) = (Notify::new(), watch::Sender::new(false));
    let subscriber = Arc::new(Subscriber { broker, consumer, new_suspect, is_subscribed });
    for queue in [Queue::Calls, Queue::Suspects] {
        let subscriber = Arc::clone(&subscriber);
        session
            .spawn(Phase::Closed, async move { receive_with_reconnect(&subscriber, queue).await });
    }
}

async fn receive_with_reconnect(subscriber: &Arc<Subscriber>, queue: Queue) {
    let (session, name) = (&subscriber.broker.session, subscriber.consumer.function.name);
    let watch =
        &subscriber.broker.publishers.watches.of(name, session, &subscriber.broker.consuming);
    let (mut failures, mut logged) = (0_u32, None);
    loop {
        let open = async {
            sleep(backoff(failures)).await;
            let prepare = |channel| async move {
                watch.declare(queue, &channel).await?;
                Ok(Arc::new(channel))
            };
            subscriber.broker.consuming.open(prepare).await
        };
        let ended = match session.lifecycle.before(Phase::Draining, open).await {
            None => return,
            Some(Err(error)) => Err(error),
            Some(Ok(channel)) => {
                let opened = Instant::now();
                let ended = match queue {
                    Queue::Suspects => poll_suspects(subscriber, &channel).await,
                    _ => consume_calls(subscriber, &channel).await,
                };
                watch.on_taken(queue);
                if opened.elapsed() > POLL_INTERVAL {
                    (failures, logged) = (0, None);
                }
                ended
            }
        };
        let Err(error) = ended else { return };
        failures = failures.saturating_add(1);
        if error.is_missing_queue() {
            watch.on_gone(queue);
            continue;
        }
        // The connection logs its own failures, which all queues share.
        if logged.as_ref() != Some(&error) && subscriber.broker.consuming.is_connected() {
            log::warn(&format!("cannot take from `{}` for now: {error}", queue.name(name)));
            logged = Some(error);
        }
    }
}

fn spawn(subscriber: &Subscriber, delivery: Delivery) -> JoinHandle<()> {
    let unfinished = subscriber.broker.session.unfinished.add(1);
    tokio::spawn(async move {
        delivery.run().await;
        drop(unfinished);
    })
}

/// Returns `Ok` when the drain begins.
async fn consume_calls(
    subscriber: &Arc<Subscriber>,
    channel: &Arc<Channel>,
) -> Result<(), BrokerError> {
    let (connection, lifecycle) =
        (&subscriber.broker.consuming, &subscriber.broker.session.lifecycle);
    let active = Counter::default();
    let mut draining = std::pin::pin!(lifecycle.reached(Phase::Draining));
    let mut checks = interval(CHECK_INTERVAL);
    checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    // A subscription's prefetch count is fixed, so a new count takes a new subscription.
    while lifecycle.is_open() {
        let count = subscriber.consumer.prefetch_count();
        // What an earlier subscription took would come on top of the new one's.
        if count == 0 || active.sum() > usize::from(count) || !subscriber.broker.has_memory() {
            lifecycle.before(Phase::Draining, sleep(CHECK_INTERVAL / 10)).await;
            continue;
        }
        let name = subscriber.consumer.function.name;
        let running = await_running(&subscriber.broker, channel, Queue::Calls, name);
        let Some(running) = lifecycle.before(Phase::Draining, running).await else { break };
        running?;
        subscriber.is_subscribed.send_replace(true);
        let mut subscription = connection.request(subscribe(subscriber, channel, count)).await?;
        let prefetched = Arc::<Prefetched>::default();
        let accept = |delivery| {
            let (channel, slot) = (Arc::clone(channel), prefetched.add(&active));
            spawn(
                subscriber,
                Delivery::new(Arc::clone(subscriber), channel, slot, Queue::Calls, delivery),
            );
        };
        while !prefetched.needs_replacing(count) {
            tokio::select! {
                () = &mut draining => break,
                () = prefetched.on_stall.notified() => {}
                _ = checks.tick(), if !active.is_zero() => {
                    if subscriber.consumer.prefetch_count() != count {
                        break;
                    }
                }
                next = subscription.next() => match next {
                    Some(Ok(delivery)) => accept(delivery),
                    Some(Err(error)) => return Err(connection.classify(&error)),
                    None => return Err(on_cancel_by_broker(subscriber, channel).await),
                },
            }
        }
        let cancel = channel.basic_cancel(subscription.tag(), BasicCancelOptions::default());
        connection.request(cancel).await?;
        subscriber.is_subscribed.send_replace(false);
        while let Some(Ok(delivery)) = subscription.next().await {
            accept(delivery);
        }
    }
    Ok(())
}

/// Past `consumer_timeout`, RabbitMQ 4.3 takes a delivery back and cancels its subscription, but
/// does not say which delivery. Closing the channel, as older brokers do, ends the claim to all.
async fn on_cancel_by_broker(subscriber: &Subscriber, channel: &Channel) -> BrokerError {
    let connection = &subscriber.broker.consuming;
    // If this fails, the channel is gone already.
    drop(connection.request(channel.close(200, "the consumer was cancelled".into())).await);
    connection.error(
        "it ended the subscription, as it does when the queue is deleted or a call runs past \
         `consumer_timeout`",
    )
}

async fn subscribe(
    subscriber: &Subscriber,
    channel: &Channel,
    prefetch_count: u16,
) -> lapin::Result<lapin::Consumer> {
    channel.basic_qos(prefetch_count, BasicQosOptions { global: false }).await?;
    let (queue, options) =
        (Queue::Calls.name(subscriber.consumer.function.name), BasicConsumeOptions::default());
    channel.basic_consume(queue, "".into(), options, FieldTable::default()).await
}

/// Returns `Ok` when the drain begins.
async fn poll_suspects(
    subscriber: &Arc<Subscriber>,
    channel: &Arc<Channel>,
) -> Result<(), BrokerError> {
    let (session, name) = (&subscriber.broker.session, subscriber.consumer.function.name);
    let (connection, lifecycle) = (&subscriber.broker.consuming, &session.lifecycle);
    let mut pause = SUSPECT_DELAY;
    while lifecycle.before(Phase::Draining, sleep(pause)).await.is_some() {
        pause = Duration::ZERO;
        // Even a fetch that finds nothing is written to the queue's log, and a count is not. A
        // count above zero also proves that the queue runs.
        if subscriber.consumer.prefetch_count() == 0
            || !subscriber.broker.has_memory()
            || connection.request(Queue::Suspects.counts(channel, name)).await?.waiting == 0
        {
            let news = timeout(POLL_INTERVAL, subscriber.new_suspect.notified());
            if let Some(Ok(())) = lifecycle.before(Phase::Draining, news).await {
                pause = SUSPECT_DELAY;
            }
            continue;
        }
        let Some(_lock) = lifecycle.before(Phase::Draining, suspects::await_turn()).await else {
            break;
        };
        let fetch = channel.basic_get(Queue::Suspects.name(name), BasicGetOptions::default());
        let Some(got) = connection.request(fetch).await? else {
            pause = SUSPECT_DELAY;
            continue;
        };
        let prefetched = Arc::<Prefetched>::default();
        let (channel, slot) = (Arc::clone(channel), prefetched.add(&Counter::default()));
        let delivery =
            Delivery::new(Arc::clone(subscriber), channel, slot, Queue::Suspects, got.delivery);
        let unacked = delivery.unacked.clone();
        // A body may never end. Once the broker has the call back, it must be counted again.
        tokio::select! {
            _ = spawn(subscriber, delivery) => {}
            () = prefetched.on_stall.notified() => {}
            () = unacked.lost() => {}
        }
    }
    Ok(())
}
