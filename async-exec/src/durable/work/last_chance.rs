//! A suspect's last attempt, which runs alone in its process.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::time::{timeout, timeout_at};

use super::attempt::Claim;
use super::job::{Job, Outcome};
use super::next::LOSSES_AT_LAST_CHANCE;
use super::suspects::{self, Alone, Company};
use crate::durable::format::message::Message;
use crate::durable::session::{Phase, Session};

/// How long a last chance waits to be alone, and then stays alone. If that is not enough to tell
/// whether the call kills its process, it gets another chance with twice the time.
const TIME_ALONE: Duration = Duration::from_secs(30);

/// The longest that a thread of the executor waits for the store to hear that the body starts.
const START_TIMEOUT: Duration = Duration::from_secs(5);

pub struct LastChance {
    is_alone: AtomicBool,
}

impl LastChance {
    /// From here on a crash is the call's fault. This holds the executor's thread until the store
    /// knows that, because the call would otherwise have to wait for a thread again.
    pub(super) fn on_start(self: &Arc<Self>, session: &Session, claim: &Arc<dyn Claim>) {
        let (this, claim) = (Arc::clone(self), Arc::clone(claim));
        session.wait_for(async move {
            if this.is_alone.load(Relaxed) {
                drop(timeout(START_TIMEOUT, claim.set_excused(false)).await);
            }
        });
    }
}

impl Job {
    /// The store counts a crash against the call only while its body runs and no other does. The
    /// others go on once the guard that this gives is dropped.
    pub async fn run_alone(&mut self) -> (Outcome, Option<Alone>) {
        let (claim, lifecycle) = (Arc::clone(&self.claim), self.consumer.session.lifecycle.clone());
        let excuse = || lifecycle.before(Phase::Draining, claim.set_excused(true));
        let Message { attempts, failures, .. } = self.message;
        let excused = attempts.saturating_sub(failures).saturating_sub(LOSSES_AT_LAST_CHANCE);
        let time = TIME_ALONE * (1 << excused.min(10));

        let began = Instant::now();
        let mut alone = tokio::select! {
            alone = timeout(time, suspects::be_alone()) => alone.ok(),
            () = claim.lost() => None,
            () = lifecycle.reached(Phase::Draining) => None,
        };
        self.start_by = self.start_by.map(|deadline| deadline + began.elapsed());
        let last_chance = Arc::new(LastChance { is_alone: alone.is_some().into() });
        self.last_chance = Some(Arc::clone(&last_chance));
        let let_others_in = async {
            drop(timeout(time, claim.lost()).await);
            last_chance.is_alone.store(false, Relaxed);
            excuse().await;
            alone = None;
            std::future::pending().await
        };
        let outcome = tokio::select! {
            outcome = self.run_after(Duration::ZERO) => outcome,
            never = let_others_in => never,
        };
        self.last_chance = None;
        // The others may start before the outcome is recorded.
        excuse().await;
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
