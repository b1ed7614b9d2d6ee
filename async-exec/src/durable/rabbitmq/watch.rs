//! Watching a function's queues for calls that a broker's policy removes.
//!
//! AMQP cannot read a policy, so only its effects are seen: a queue that is gone, and one that is
//! shorter than it can be without a worker.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_exec_runtime::integration::{lock, log};
use tokio::time::sleep;

use super::channel::Channel;
use super::connection::Connection;
use super::queue::{Counts, Queue};
use super::tally::Tally;
use crate::durable::session::{Phase, Session};

const LOOK_INTERVAL: Duration = Duration::from_secs(5);

/// How each warning of a policy ends.
pub const CURE: &str = "Keep the queues `async-exec.*` out of such policies";

#[derive(Default)]
pub struct Watches(Mutex<HashMap<String, Arc<Watch>>>);

impl Watches {
    /// A new watch looks through this connection, so that it needs none of its own.
    pub fn of(&self, function: &str, session: &Session, through: &Arc<Connection>) -> Arc<Watch> {
        let mut watches = lock(&self.0);
        let watch = watches.entry(function.into()).or_insert_with(|| {
            let (declaring, declared, tally) = Default::default();
            let watch = Arc::new(Watch { function: function.into(), declaring, declared, tally });
            session.spawn(Phase::Draining, Arc::clone(&watch).run(Arc::clone(through)));
            watch
        });
        Arc::clone(watch)
    }
}

pub struct Watch {
    pub function: String,
    /// Only the one who creates a queue is made to wait until it runs. Taking turns spares the
    /// others in this process a failed try, which the broker logs as a crash.
    declaring: tokio::sync::Mutex<()>,
    /// The queues that this process has declared, and has not found gone since.
    declared: Mutex<HashSet<Queue>>,
    /// For the queue of calls.
    tally: Mutex<Tally>,
}

impl Watch {
    /// Declares a queue, and watches it from then on.
    pub async fn declare(&self, queue: Queue, channel: &Channel) -> lapin::Result<()> {
        let _turn = self.declaring.lock().await;
        let confirmed = lock(&self.tally).confirmed;
        let counts = queue.declare(channel, &self.function).await?;
        lock(&self.declared).extend([queue, Queue::Dead]);
        self.compare(queue, counts, confirmed);
        Ok(())
    }

    pub fn on_confirm(&self, queue: Queue) {
        if queue == Queue::Calls {
            lock(&self.tally).confirmed += 1;
        }
    }

    /// This process may have taken calls from the queue since the last look.
    pub fn on_taken(&self, queue: Queue) {
        if queue == Queue::Calls {
            lock(&self.tally).forget();
        }
    }

    pub fn on_gone(&self, queue: Queue) {
        if queue == Queue::Calls {
            lock(&self.tally).forget();
        }
        let was_declared = lock(&self.declared).remove(&queue);
        if was_declared {
            log::warn(&format!(
                "the queue `{}` is gone, with any calls that were in it. Someone has deleted it, \
                 or a policy has `expires`. {CURE}",
                queue.name(&self.function)
            ));
        }
    }

    fn compare(&self, queue: Queue, counts: Counts, confirmed_before: u64) {
        // The other queues are taken from with no subscription, so their lengths prove nothing.
        if queue != Queue::Calls {
            return;
        }
        let missing = lock(&self.tally).compare(counts, confirmed_before);
        if let Some(missing) = missing {
            log::warn(&format!(
                "at least {missing} confirmed calls have left `{}` while no worker was seen on it. \
                 Unless one ran briefly or the queue was purged, a policy removes them, by \
                 `message-ttl` or by `max-length` with `drop-head`. Some may be among the dead \
                 calls. {CURE}",
                queue.name(&self.function)
            ));
        }
    }

    async fn run(self: Arc<Self>, connection: Arc<Connection>) {
        loop {
            sleep(LOOK_INTERVAL).await;
            let declared = lock(&self.declared).clone();
            for queue in declared {
                // Those who need the connection make it again, and report its failures.
                if connection.is_connected()
                    && let Err(error) = connection.open(|channel| self.look(queue, channel)).await
                    && error.is_missing_queue()
                {
                    self.on_gone(queue);
                }
            }
        }
    }

    /// Each look has a channel of its own, because the broker closes it if the queue is gone.
    async fn look(&self, queue: Queue, channel: Channel) -> lapin::Result<()> {
        let confirmed = lock(&self.tally).confirmed;
        let counts = queue.counts(&channel, &self.function).await?;
        self.compare(queue, counts, confirmed);
        Ok(())
    }
}
