//! A suspect's last attempt, which runs alone in its process.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout, timeout_at};

use super::job::{Job, Outcome};
use super::next::LOSSES_AT_LAST_CHANCE;
use super::suspects::{self, Alone, Company};
use crate::durable::format::message::Message;
use crate::durable::session::Phase;

/// How long a last chance waits to be alone, and then stays alone. If that is not enough to tell
/// whether the call kills its process, it gets another chance with twice the time.
const TIME_ALONE: Duration = Duration::from_secs(30);

impl Job {
    /// The store counts a crash against the call only while no other call runs in this process. The
    /// others go on once the guard that this gives is dropped.
    pub async fn run_alone(&mut self) -> (Outcome, Option<Alone>) {
        let (claim, lifecycle) = (Arc::clone(&self.claim), self.consumer.session.lifecycle.clone());
        let set_excused =
            |is_excused| lifecycle.before(Phase::Draining, claim.set_excused(is_excused));
        let Message { attempts, failures, .. } = self.message;
        let excused = attempts.saturating_sub(failures).saturating_sub(LOSSES_AT_LAST_CHANCE);
        let time = TIME_ALONE * (1 << excused.min(10));

        let alone = lifecycle.before(Phase::Draining, timeout(time, suspects::be_alone())).await;
        let mut alone = alone.and_then(Result::ok);
        set_excused(alone.is_none()).await;
        let let_others_in = async {
            sleep(time).await;
            set_excused(true).await;
            alone = None;
            std::future::pending().await
        };
        (self.start_by, self.is_last_chance) = (None, true);
        let outcome = tokio::select! {
            outcome = self.run_after(Duration::ZERO) => outcome,
            never = let_others_in => never,
        };
        self.is_last_chance = false;
        // The others may start before the outcome is recorded.
        set_excused(true).await;
        (outcome, alone)
    }

    /// For any other attempt. Gives `None` if the call is to go back before its turn comes.
    pub(super) async fn join_company(&self) -> Option<Company> {
        let joined = async {
            match self.start_by {
                Some(deadline) => timeout_at(deadline.into(), suspects::join_company()).await.ok(),
                None => Some(suspects::join_company().await),
            }
        };
        self.consumer.session.lifecycle.before(Phase::Draining, joined).await.flatten()
    }
}
