//! What time alone changes: delays pass, leases end, and finished calls expire.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_exec_runtime::integration::lock;
use tokio::time::{sleep, timeout};

use super::driver::BATCH;
use super::link::{Failures, Link};
use crate::durable::error::StoreErrorKind;

/// How soon a worker finds a call that no wake-up has told it of.
pub const POLL_INTERVAL: Duration = Duration::from_secs(1);

const PURGE_INTERVAL: Duration = Duration::from_secs(10);

/// One request serves all the functions that this process works on.
pub async fn run(link: Arc<Link>) {
    let interval = POLL_INTERVAL.min(link.times.heartbeat());
    let (mut failures, mut last_outage) = (Failures::default(), None::<Instant>);
    loop {
        // The outage may have cut off other workers too, and they may be slower to connect again.
        let is_calm = last_outage.is_none_or(|at| at.elapsed() > link.times.heartbeat() + interval);
        let functions = lock(&link.news).keys().copied().collect();
        let swept = match link.driver.sweep(functions, is_calm.then(|| link.times.grace_ms())).await
        {
            Ok(swept) => swept,
            Err(error) => {
                if error.kind != StoreErrorKind::Locked {
                    last_outage = Some(Instant::now());
                }
                sleep(link.on_failure(&error, &mut failures)).await;
                continue;
            }
        };
        failures = Failures::default();
        for news in swept.with_calls.iter().filter_map(|name| lock(&link.news).get(name).cloned()) {
            news.announce(&news.has_calls);
        }
        for news in
            swept.with_suspects.iter().filter_map(|name| lock(&link.news).get(name).cloned())
        {
            news.announce(&news.has_suspects);
        }
        let due = swept.next_due_ms.map(|ms| Duration::from_millis(ms.try_into().unwrap_or(0)));
        let wait = due.map_or(interval, |due| due.min(interval));
        drop(timeout(wait, link.sweep_now.notified()).await);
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
