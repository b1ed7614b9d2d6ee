//! One function's calls, from their claim to their settlement.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;
use tokio::time::timeout;

use super::driver::{CLAIM_BYTES, ClaimRequest, Claimed, Claims, Settlement};
use super::leases::{Lease, Leases};
use super::link::{Link, News};
use super::outcomes::Outcomes;
use super::storable;
use crate::durable::error::StoreError;
use crate::durable::format::envelope::millis;
use crate::durable::format::message::shorten;
use crate::durable::session::{Counter, CounterGuard, Phase};
use crate::durable::state::CallState;
use crate::durable::work::suspects::Turn;
use crate::durable::work::{Claim, Consumer, Job, Next, Outcome, Report};

/// The error handler hears of a dead call once that is committed, or after this long.
const REPORT_TIMEOUT: Duration = Duration::from_secs(1);

/// The longest that other calls wait for the outcome of a last chance to be recorded.
const ALONE_TIMEOUT: Duration = Duration::from_secs(5);

/// One function that this process takes from the database.
pub struct Runner {
    pub link: Arc<Link>,
    pub leases: Arc<Leases>,
    pub outcomes: Arc<Outcomes>,
    /// The size of the envelopes that are held, of all functions.
    pub held_bytes: Counter,
    pub consumer: Arc<Consumer>,
    pub news: Arc<News>,
}

pub struct Held {
    pub job: Job,
    pub lease: Arc<Lease>,
    losses: u32,
    pub since: Instant,
    _bytes: CounterGuard,
}

/// What one claim has brought.
pub struct Taken {
    pub calls: Vec<Held>,
    pub are_suspects: bool,
    /// Whether more calls may wait.
    pub is_full: bool,
}

/// What became of a call that the executor was given.
pub enum Ran {
    Started {
        waited: Duration,
    },
    /// It has gone back.
    NotStarted {
        id: String,
    },
}

impl Runner {
    /// How many more bytes of envelopes this process may hold. Each is in memory up to three times:
    /// as it came, parsed, and as the body's arguments.
    pub fn free_bytes(&self) -> usize {
        (self.link.session.settings.max_pending_bytes / 2).saturating_sub(self.held_bytes.sum())
    }

    /// With the turn of suspects, it claims one of those.
    pub async fn claim(&self, calls: usize, mut turn: Option<Turn>) -> Result<Taken, StoreError> {
        let (driver, are_suspects) = (&self.link.driver, turn.is_some());
        let request = ClaimRequest {
            function: self.consumer.function.name,
            state: if are_suspects { CallState::Suspect } else { CallState::Waiting },
            calls,
            bytes: self.free_bytes().min(CLAIM_BYTES),
            times: self.link.times,
        };
        let Claims { calls, is_full } = driver.claim(request).await?;
        let hold = |claimed: Claimed| (claimed.size, self.hold(claimed, turn.take()));
        let claimed: Vec<_> = calls.into_iter().map(hold).collect();
        let mut calls = Vec::with_capacity(claimed.len());
        let mut failure = None;
        // Their leases are renewed meanwhile, however slow the link is.
        for (size, mut held) in claimed {
            if held.job.message.body.is_empty() && size > 0 {
                let envelope = driver.envelope(held.lease.key.clone(), size);
                match self.link.session.lifecycle.before(Phase::Draining, envelope).await {
                    Some(Ok(Some(envelope))) => held.job.message.body = envelope,
                    missing => {
                        failure = missing.and_then(Result::err);
                        self.give_back(&held);
                        continue;
                    }
                }
            }
            calls.push(held);
        }
        if let Some(error) = failure.filter(|_| calls.is_empty()) {
            return Err(error);
        }
        let now = Instant::now();
        calls.iter_mut().for_each(|held| held.since = now);
        Ok(Taken { calls, are_suspects, is_full })
    }

    fn hold(&self, claimed: Claimed, turn: Option<Turn>) -> Held {
        let Claimed { key, mut message, size, losses, used_ms } = claimed;
        let lease = self.leases.hold(self.consumer.function.name, key, losses, turn);
        let (last_failure, since) = (message.reason.take(), Instant::now());
        let mut job = Job::new(Arc::clone(&self.consumer), lease.clone(), message);
        job.last_failure = last_failure;
        job.clock = used_ms.map(|ms| (Duration::from_millis(ms.try_into().unwrap_or(0)), since));
        Held { job, lease, losses, since, _bytes: self.held_bytes.add(size) }
    }

    /// Makes one attempt. It returns once the body has, even if that is long after its `timeout`.
    pub async fn run(&self, mut held: Held) -> Ran {
        let given_at = Instant::now();
        let outcome = match Next::after_losses(held.losses) {
            Next::Dead => held.job.lost(held.losses, "a pause longer than the broker's `lease`"),
            Next::LastChance => self.run_alone(&mut held).await,
            _ => held.job.run_after(Duration::ZERO).await,
        };
        let ran = match (&outcome, held.job.started_at) {
            (Outcome::Returned, None) => Ran::NotStarted { id: held.lease.key.id.clone() },
            (_, at) => Ran::Started { waited: at.map_or(Duration::ZERO, |at| at - given_at) },
        };
        let keep = self.link.session.settings.keep_succeeded;
        match outcome {
            Outcome::Succeeded => {
                held.job.last_failure = None;
                self.settle(&held, CallState::Succeeded, None, Some(keep));
            }
            Outcome::Retry(wait) => {
                // Its process has survived it.
                held.losses = 0;
                self.settle(&held, CallState::Delayed, Some(wait), None);
            }
            Outcome::Returned => self.give_back(&held),
            Outcome::Dead(report, text) => {
                held.job.last_failure = Some(text);
                self.bury(held, report).await;
            }
        }
        ran
    }

    /// The next call may kill the process, so it waits until this one's outcome is safe.
    async fn run_alone(&self, held: &mut Held) -> Outcome {
        let ((outcome, alone), lease) = (held.job.run_alone().await, Arc::clone(&held.lease));
        self.link.session.spawn(Phase::Draining, async move {
            drop(timeout(ALONE_TIMEOUT, lease.turn_ended()).await);
            drop(alone);
        });
        outcome
    }

    async fn bury(&self, mut held: Held, mut report: Report) {
        let session = &self.link.session;
        let mut overrun = held.job.overrun();
        // A dead call frees its `unique` value, and another body would start beside this one.
        if let Some(body_end) = overrun.take_if(|_| held.job.has_unique_value()) {
            report.send();
            body_end.await;
        }
        let keep = Some(session.settings.keep_dead);
        let committed = self.settle(&held, CallState::Dead, Some(Duration::ZERO), keep);
        let name = self.consumer.function.name;
        // In a task of its own, so that the next call need not wait for this one's commit.
        session.spawn(Phase::Closed, async move {
            drop(timeout(REPORT_TIMEOUT, committed).await);
            if !held.lease.is_lost() {
                held.job.log_kept(&format!("among the dead calls of `{name}`"));
            }
            report.send();
        });
        if let Some(body_end) = overrun {
            body_end.await;
        }
    }

    /// It keeps its place in the queue, and its counts.
    pub fn give_back(&self, held: &Held) {
        self.settle(held, CallState::after_losses(held.losses), None, None);
    }

    fn settle(
        &self,
        Held { job, lease, losses, .. }: &Held,
        state: CallState,
        due_in: Option<Duration>,
        keep: Option<Duration>,
    ) -> oneshot::Receiver<()> {
        let settlement = Settlement {
            key: lease.key.clone(),
            state,
            due_in_ms: due_in.map(millis),
            keep_ms: keep.map(millis),
            attempts: job.message.attempts,
            failures: job.message.failures,
            losses: *losses,
            reason: job.last_failure.as_deref().map(|text| shorten(&storable(text)).into()),
            // A first attempt that a drain cuts short has its whole `timeout` again.
            used_ms: job.used().filter(|_| job.message.failures > 0).map(millis),
        };
        self.outcomes.record(Arc::clone(lease), settlement)
    }
}
