//! One claimed call, from its lease to its settlement.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_exec_runtime::integration::log;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::driver::{Claimed, Settlement};
use super::leases::{Lease, Leases};
use super::link::{Link, Signals};
use super::storable;
use crate::durable::format::envelope::millis;
use crate::durable::format::message::shorten;
use crate::durable::session::Phase;
use crate::durable::state::CallState;
use crate::durable::work::{Claim, Consumer, Job, Next, Outcome};

/// The error handler hears of a dead call once that is committed, or after this long.
const REPORT_TIMEOUT: Duration = Duration::from_secs(1);

/// One function that this process takes from the database.
pub struct Runner {
    pub link: Arc<Link>,
    pub leases: Arc<Leases>,
    pub consumer: Arc<Consumer>,
    pub signals: Arc<Signals>,
}

pub struct Held {
    pub job: Job,
    pub lease: Arc<Lease>,
    losses: u32,
    pub since: Instant,
}

impl Runner {
    pub fn hold(&self, Claimed { mut message, fence, losses, used_ms }: Claimed) -> Held {
        let lease = self.leases.hold(self.consumer.function.name, message.id.clone(), fence);
        let (last_failure, since) = (message.reason.take(), Instant::now());
        let mut job = Job::new(Arc::clone(&self.consumer), lease.clone(), message);
        job.last_failure = last_failure;
        job.clock = used_ms.map(|ms| (Duration::from_millis(ms.try_into().unwrap_or(0)), since));
        Held { job, lease, losses, since }
    }

    /// Makes one attempt. The receiver hears once its outcome is recorded.
    pub async fn run(&self, mut held: Held) -> Option<oneshot::Receiver<()>> {
        let outcome = match Next::after_losses(held.losses) {
            Next::Dead => Outcome::lost(held.losses, "a pause longer than the broker's `lease`"),
            _ => held.job.run_after(Duration::ZERO).await,
        };
        let settings = &self.link.session.settings;
        match outcome {
            Outcome::Succeeded => {
                held.job.last_failure = None;
                Some(self.settle(&held, CallState::Succeeded, settings.keep_succeeded))
            }
            Outcome::Retry(wait) => {
                // Its process has survived it.
                held.losses = 0;
                Some(self.settle(&held, CallState::Delayed, wait))
            }
            Outcome::Returned => Some(self.give_back(&held)),
            Outcome::Dead(cause, text) => {
                held.job.last_failure = Some(text);
                let committed = self.settle(&held, CallState::Dead, settings.keep_dead);
                let name = self.consumer.function.name;
                // In a task of its own, so that the next call need not wait for this one's commit.
                self.link.session.spawn(Phase::Closed, async move {
                    drop(timeout(REPORT_TIMEOUT, committed).await);
                    if !held.lease.is_lost() {
                        let id = &held.lease.id;
                        log::warn(&format!(
                            "the failed call {id:?} is kept among the dead calls of `{name}`"
                        ));
                    }
                    held.job.report(Some(cause));
                });
                None
            }
        }
    }

    /// It keeps its place in the queue, and its counts.
    pub fn give_back(&self, held: &Held) -> oneshot::Receiver<()> {
        let state = match Next::after_losses(held.losses) {
            Next::Requeue => CallState::Waiting,
            _ => CallState::Suspect,
        };
        self.settle(held, state, Duration::ZERO)
    }

    fn settle(&self, held: &Held, state: CallState, wait: Duration) -> oneshot::Receiver<()> {
        let Held { job, lease, losses, .. } = held;
        let settlement = Settlement {
            id: lease.id.clone(),
            fence: lease.fence,
            state,
            wait_ms: millis(wait),
            attempts: job.message.attempts,
            failures: job.message.failures,
            losses: *losses,
            reason: job.last_failure.as_deref().map(|text| shorten(&storable(text)).into()),
            // A first attempt that a drain cuts short has its whole `timeout` again.
            used_ms: job.used().filter(|_| job.message.failures > 0).map(millis),
        };
        self.leases.settle(Arc::clone(lease), settlement)
    }
}
