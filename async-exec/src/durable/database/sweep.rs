//! What time alone changes: delays pass, leases end, and finished calls expire.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::driver::BATCH;
use super::link::Link;
use super::run::Runner;

/// How soon a worker finds a call that no hint has told it of.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

const PURGE_INTERVAL: Duration = Duration::from_secs(10);

pub async fn run(runner: Arc<Runner>) {
    let Runner { link, consumer, signals, .. } = &*runner;
    let interval = POLL_INTERVAL.min(link.heartbeat_interval());
    loop {
        let swept =
            link.retry(|driver| driver.sweep(consumer.function.name, link.grace_ms())).await;
        signals.claim.notify_one();
        if swept.has_suspects {
            signals.suspects.notify_one();
        }
        let due = swept.next_due_ms.map(|ms| Duration::from_millis(ms.try_into().unwrap_or(0)));
        drop(
            timeout(due.map_or(interval, |due| due.min(interval)), signals.sweep.notified()).await,
        );
    }
}

/// For all functions, so that those that no one works on any more are cleared too.
pub async fn purge(link: Arc<Link>) {
    let settings = &link.session.settings;
    let shortest = settings.keep_succeeded.min(settings.keep_dead);
    loop {
        while link.retry(|driver| driver.purge()).await == BATCH {}
        sleep(shortest.clamp(POLL_INTERVAL / 4, PURGE_INTERVAL)).await;
    }
}
