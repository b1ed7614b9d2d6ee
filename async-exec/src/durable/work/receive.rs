//! Taking a function's calls and its suspects from the broker, through any outage.

use std::sync::Arc;
use std::time::Duration;

use async_exec_runtime::integration::log;
use futures::StreamExt;
use lapin::Channel;
use lapin::options::{BasicCancelOptions, BasicConsumeOptions, BasicGetOptions, BasicQosOptions};
use lapin::types::FieldTable;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep, timeout};

use super::consumer::Consumer;
use super::job::{CHECK_INTERVAL, Job};
use crate::durable::client::{Counter, Phase, backoff};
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

/// Returns `Ok` when the drain begins.
async fn consume_calls(consumer: &Arc<Consumer>, channel: &Arc<Channel>) -> Result<(), String> {
    let (connection, lifecycle) = (&consumer.client.consuming, &consumer.client.lifecycle);
    let held = Counter::default();
    let accept = |delivery| {
        let job = Job::new(Arc::clone(consumer), Arc::clone(channel), Queue::Calls, delivery);
        let counts = (held.add(1), consumer.client.unfinished.add(1));
        tokio::spawn(async move {
            job.run().await;
            drop(counts);
        });
    };
    let mut draining = std::pin::pin!(lifecycle.reached(Phase::Draining));
    let mut checks = interval(CHECK_INTERVAL);
    checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    // A subscription's prefetch count is fixed, so a new count takes a new subscription.
    while lifecycle.is_open() {
        let prefetch_count = consumer.prefetch_count();
        // What an earlier subscription took would come on top of the new one's.
        if prefetch_count == 0 || held.sum() > usize::from(prefetch_count) {
            lifecycle.before(Phase::Draining, sleep(CHECK_INTERVAL / 10)).await;
            continue;
        }
        consumer.is_subscribed.send_replace(true);
        let mut subscription =
            connection.request(subscribe(consumer, channel, prefetch_count)).await?;
        loop {
            tokio::select! {
                () = &mut draining => break,
                _ = checks.tick(), if !held.is_zero() => {
                    if consumer.prefetch_count() != prefetch_count {
                        break;
                    }
                }
                next = subscription.next() => match next {
                    Some(delivery) => accept(delivery.map_err(|error| connection.describe(error))?),
                    None => return Err(connection.describe("it ended the subscription")),
                },
            }
        }
        connection
            .request(channel.basic_cancel(subscription.tag(), BasicCancelOptions::default()))
            .await?;
        consumer.is_subscribed.send_replace(false);
        while let Some(Ok(delivery)) = subscription.next().await {
            accept(delivery);
        }
    }
    Ok(())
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
async fn poll_suspects(consumer: &Arc<Consumer>, channel: &Arc<Channel>) -> Result<(), String> {
    let (client, name) = (&consumer.client, consumer.function.name);
    let (connection, lifecycle) = (&client.consuming, &client.lifecycle);
    let mut pause = SUSPECT_DELAY;
    while lifecycle.before(Phase::Draining, sleep(pause)).await.is_some() {
        pause = Duration::ZERO;
        // Even a fetch that finds nothing is written to the queue's log, and a count is not.
        if consumer.prefetch_count() == 0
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
        match connection.request(fetch).await? {
            Some(got) => {
                let channel = Arc::clone(channel);
                Job::new(Arc::clone(consumer), channel, Queue::Suspects, got.delivery).run().await;
            }
            None => pause = SUSPECT_DELAY,
        }
    }
    Ok(())
}
