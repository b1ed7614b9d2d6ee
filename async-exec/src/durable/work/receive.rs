//! Taking a function's calls and its suspects from the broker, through any outage.

use std::sync::Arc;
use std::time::Duration;

use async_exec_runtime::integration::log;
use futures::StreamExt;
use lapin::Channel;
use lapin::options::{BasicCancelOptions, BasicConsumeOptions, BasicGetOptions, BasicQosOptions};
use lapin::types::FieldTable;
use tokio::task::JoinHandle;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep, timeout};

use super::consumer::Consumer;
use super::job::{CHECK_INTERVAL, Job};
use super::prefetch::Prefetched;
use crate::durable::client::{BrokerError, Counter, Phase, backoff};
use crate::durable::format::queue::Queue;

/// Suspects are fetched one by one and not subscribed to, because one that waited here for its
/// turn would be blamed for a crash too. This is how often to look for another process's.
const POLL_INTERVAL: Duration = Duration::from_secs(5);

/// After a crash, the calls that were held with a suspect get this long to leave before it runs.
const SUSPECT_DELAY: Duration = Duration::from_millis(500);

/// Works until the drain begins.
pub fn begin(consumer: Consumer) {
    let consumer = Arc::new(consumer);
    let client = Arc::clone(&consumer.client);
    for queue in [Queue::Calls, Queue::Suspects] {
        let (consumer, unfinished) = (Arc::clone(&consumer), client.unfinished.add(1));
        client.runtime.spawn(async move {
            consumer
                .client
                .lifecycle
                .before(Phase::Closed, receive_with_reconnect(&consumer, queue))
                .await;
            drop(unfinished);
        });
    }
}

async fn receive_with_reconnect(consumer: &Arc<Consumer>, queue: Queue) {
    let (client, name) = (&consumer.client, consumer.function.name);
    let (mut failures, mut logged) = (0_u32, None);
    loop {
        let open = async {
            sleep(backoff(failures)).await;
            let prepare = |channel| async move {
                queue.declare(&channel, name).await?;
                Ok(Arc::new(channel))
            };
            client.consuming.open(prepare).await
        };
        let ended = match client.lifecycle.before(Phase::Draining, open).await {
            None => return,
            Some(Err(error)) => Err(error),
            Some(Ok(channel)) => {
                let opened = Instant::now();
                let ended = match queue {
                    Queue::Suspects => poll_suspects(consumer, &channel).await,
                    _ => consume_calls(consumer, &channel).await,
                };
                if opened.elapsed() > POLL_INTERVAL {
                    (failures, logged) = (0, None);
                }
                ended
            }
        };
        let Err(error) = ended else { return };
        failures = failures.saturating_add(1);
        // The connection logs its own failures, which all queues share.
        if logged.as_ref() != Some(&error) && client.consuming.is_connected() {
            log::warn(&format!("cannot take from `{}` for now: {error}", queue.name(name)));
            logged = Some(error);
        }
    }
}

fn spawn(consumer: &Consumer, job: Job) -> JoinHandle<()> {
    let unfinished = consumer.client.unfinished.add(1);
    tokio::spawn(async move {
        job.run().await;
        drop(unfinished);
    })
}

/// Returns `Ok` when the drain begins.
async fn consume_calls(
    consumer: &Arc<Consumer>,
    channel: &Arc<Channel>,
) -> Result<(), BrokerError> {
    let (connection, lifecycle) = (&consumer.client.consuming, &consumer.client.lifecycle);
    let active = Counter::default();
    let mut draining = std::pin::pin!(lifecycle.reached(Phase::Draining));
    let mut checks = interval(CHECK_INTERVAL);
    checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    // A subscription's prefetch count is fixed, so a new count takes a new subscription.
    while lifecycle.is_open() {
        let count = consumer.prefetch_count();
        // What an earlier subscription took would come on top of the new one's.
        if count == 0 || active.sum() > usize::from(count) || !consumer.has_memory() {
            lifecycle.before(Phase::Draining, sleep(CHECK_INTERVAL / 10)).await;
            continue;
        }
        consumer.is_subscribed.send_replace(true);
        let mut subscription = connection.request(subscribe(consumer, channel, count)).await?;
        let prefetched = Arc::<Prefetched>::default();
        let accept = |delivery| {
            let (channel, slot) = (Arc::clone(channel), prefetched.add(&active));
            spawn(consumer, Job::new(Arc::clone(consumer), channel, slot, Queue::Calls, delivery));
        };
        while !prefetched.needs_replacing(count) {
            tokio::select! {
                () = &mut draining => break,
                () = prefetched.on_stall.notified() => {}
                _ = checks.tick(), if !active.is_zero() => {
                    if consumer.prefetch_count() != count {
                        break;
                    }
                }
                next = subscription.next() => match next {
                    Some(Ok(delivery)) => accept(delivery),
                    Some(Err(error)) => return Err(connection.classify(&error)),
                    None => return Err(on_cancel_by_broker(consumer, channel).await),
                },
            }
        }
        let cancel = channel.basic_cancel(subscription.tag(), BasicCancelOptions::default());
        connection.request(cancel).await?;
        consumer.is_subscribed.send_replace(false);
        while let Some(Ok(delivery)) = subscription.next().await {
            accept(delivery);
        }
    }
    Ok(())
}

/// Past `consumer_timeout`, RabbitMQ 4.3 takes a delivery back and cancels its subscription, but
/// does not say which delivery. Closing the channel, as older brokers do, ends the claim to all.
async fn on_cancel_by_broker(consumer: &Consumer, channel: &Channel) -> BrokerError {
    let connection = &consumer.client.consuming;
    // If this fails, the channel is gone already.
    drop(connection.request(channel.close(200, "the consumer was cancelled".into())).await);
    connection.error(
        "it ended the subscription, as it does when the queue is deleted or a call runs past \
         `consumer_timeout`",
    )
}

async fn subscribe(
    consumer: &Consumer,
    channel: &Channel,
    prefetch_count: u16,
) -> lapin::Result<lapin::Consumer> {
    channel.basic_qos(prefetch_count, BasicQosOptions { global: false }).await?;
    let (queue, options) =
        (Queue::Calls.name(consumer.function.name), BasicConsumeOptions::default());
    channel.basic_consume(queue, "".into(), options, FieldTable::default()).await
}

/// Returns `Ok` when the drain begins.
async fn poll_suspects(
    consumer: &Arc<Consumer>,
    channel: &Arc<Channel>,
) -> Result<(), BrokerError> {
    let (client, name) = (&consumer.client, consumer.function.name);
    let (connection, lifecycle) = (&client.consuming, &client.lifecycle);
    let mut pause = SUSPECT_DELAY;
    while lifecycle.before(Phase::Draining, sleep(pause)).await.is_some() {
        pause = Duration::ZERO;
        // Even a fetch that finds nothing is written to the queue's log, and a count is not.
        if consumer.prefetch_count() == 0
            || !consumer.has_memory()
            || connection.request(Queue::Suspects.len(channel, name)).await? == 0
        {
            let news = timeout(POLL_INTERVAL, consumer.new_suspect.notified());
            if let Some(Ok(())) = lifecycle.before(Phase::Draining, news).await {
                pause = SUSPECT_DELAY;
            }
            continue;
        }
        let Some(_lock) = lifecycle.before(Phase::Draining, client.suspect_lock.lock()).await
        else {
            break;
        };
        let fetch = channel.basic_get(Queue::Suspects.name(name), BasicGetOptions::default());
        let Some(got) = connection.request(fetch).await? else {
            pause = SUSPECT_DELAY;
            continue;
        };
        let prefetched = Arc::<Prefetched>::default();
        let (channel, slot) = (Arc::clone(channel), prefetched.add(&Counter::default()));
        let job = Job::new(Arc::clone(consumer), channel, slot, Queue::Suspects, got.delivery);
        let unacked = job.unacked.clone();
        // A body may never end. Once the broker has the call back, it must be counted again.
        tokio::select! {
            _ = spawn(consumer, job) => {}
            () = prefetched.on_stall.notified() => {}
            () = unacked.lost() => {}
        }
    }
    Ok(())
}
