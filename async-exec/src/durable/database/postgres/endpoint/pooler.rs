//! Remembering that a pooler's server lacks the database.
//!
//! pgbouncer tells that only to the clients that are waiting as its own login fails. It then holds
//! new ones in silence until its next try, so their calls would time out instead of being rejected.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use super::failure::Failure;

/// How long a refusal counts, unless the pooler answers otherwise. It covers several of pgbouncer's
/// tries, which are 15 seconds apart by default, because one may fail while no client waits.
const MEMORY: Duration = Duration::from_secs(60);

/// A pooler that takes longer than this after such a refusal is holding the connection.
const PATIENCE: Duration = Duration::from_secs(1);

/// The last such refusal, and when it came.
pub struct Pooler(watch::Sender<Option<(Instant, Failure)>>);

impl Pooler {
    pub fn new() -> Self {
        Self(watch::Sender::new(None))
    }

    /// Gives the result of `connect`, or the recent refusal if the pooler holds the connection.
    pub async fn unless_held<T>(
        &self,
        connect: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let result = tokio::select! {
            biased;
            result = connect => result,
            Some(refusal) = self.recent_refusal() => return Err(refusal),
        };
        let refusal = result.as_ref().err().filter(|failure| failure.is_pooled_database());
        self.0.send_replace(refusal.map(|refusal| (Instant::now(), refusal.clone())));
        result
    }

    /// Waits for one, which another connection may be the first to hear.
    async fn recent_refusal(&self) -> Option<Failure> {
        sleep(PATIENCE).await;
        let mut refusals = self.0.subscribe();
        let recent =
            refusals.wait_for(|last| last.as_ref().is_some_and(|(at, _)| at.elapsed() < MEMORY));
        recent.await.ok()?.as_ref().map(|(_, refusal)| refusal.clone())
    }
}
