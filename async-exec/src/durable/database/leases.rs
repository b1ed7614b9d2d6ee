//! Keeping this process's claims alive, and recording their outcomes in batches.
//!
//! One task does both, so that they cannot deadlock over the same rows. A lease is renewed until its
//! outcome is committed.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_exec_runtime::integration::{lock, log};
use futures::future::BoxFuture;
use tokio::sync::{Notify, oneshot, watch};
use tokio::time::{Instant, sleep, timeout_at};

use super::driver::{BATCH, Settlement, Wakeup};
use super::link::Link;
use crate::durable::error::StoreError;
use crate::durable::session::{CounterGuard, Phase};
use crate::durable::state::CallState;
use crate::durable::work::Claim;

/// Outcomes gather for this long, so that they share a commit.
const LINGER: Duration = Duration::from_millis(2);

pub struct Lease {
    pub id: String,
    pub fence: i64,
    function: &'static str,
    /// Its key among those that are held. A process may claim again an id that it has lost.
    number: u64,
    is_lost: watch::Sender<bool>,
}

impl Claim for Lease {
    fn is_lost(&self) -> bool {
        *self.is_lost.borrow()
    }

    fn lost(&self) -> BoxFuture<'_, ()> {
        Box::pin(async { drop(self.is_lost.subscribe().wait_for(|is_lost| *is_lost).await) })
    }
}

struct Settling {
    lease: Arc<Lease>,
    committed: oneshot::Sender<()>,
    _unfinished: CounterGuard,
}

#[derive(Default)]
struct State {
    claims: u64,
    held: BTreeMap<u64, Arc<Lease>>,
    outcomes: VecDeque<(Settlement, Settling)>,
}

pub struct Leases {
    link: Arc<Link>,
    state: Mutex<State>,
    has_outcomes: Notify,
}

impl Leases {
    pub fn start(link: Arc<Link>) -> Arc<Self> {
        let this = Arc::new(Self { link, state: Mutex::default(), has_outcomes: Notify::new() });
        let leases = Arc::clone(&this);
        this.link.session.runtime.spawn(async move {
            leases.link.session.lifecycle.before(Phase::Closed, leases.run()).await;
            // The database hands these out again when their leases end.
            *lock(&leases.state) = State::default();
        });
        this
    }

    pub fn hold(&self, function: &'static str, id: String, fence: i64) -> Arc<Lease> {
        let mut state = lock(&self.state);
        state.claims += 1;
        let (number, is_lost) = (state.claims, watch::Sender::new(false));
        let lease = Arc::new(Lease { id, fence, function, number, is_lost });
        state.held.insert(number, Arc::clone(&lease));
        lease
    }

    /// The receiver hears once the database has answered.
    pub fn settle(&self, lease: Arc<Lease>, settlement: Settlement) -> oneshot::Receiver<()> {
        let (committed, receiver) = oneshot::channel();
        let settling =
            Settling { lease, committed, _unfinished: self.link.session.unfinished.add(1) };
        lock(&self.state).outcomes.push_back((settlement, settling));
        self.has_outcomes.notify_one();
        receiver
    }

    /// Whether so many outcomes wait that no more calls should be claimed.
    pub fn is_behind(&self) -> bool {
        lock(&self.state).outcomes.len() > 4 * BATCH
    }

    async fn run(&self) {
        let interval = self.link.heartbeat_interval();
        let mut next_heartbeat = Instant::now() + interval;
        let (mut batch, mut failures) = (None, 0_u32);
        loop {
            let backlog = lock(&self.state).outcomes.len();
            if batch.is_none() && backlog == 0 {
                drop(timeout_at(next_heartbeat, self.has_outcomes.notified()).await);
            }
            if backlog < BATCH {
                sleep(LINGER).await;
            }
            let mut result = Ok(());
            if Instant::now() >= next_heartbeat {
                result = self.renew().await;
                if result.is_ok() {
                    next_heartbeat = Instant::now() + interval;
                }
            }
            if result.is_ok() {
                result = self.commit(&mut batch).await;
            }
            failures = if result.is_ok() { 0 } else { failures.saturating_add(1) };
            if let Err(error) = result {
                sleep(self.link.on_failure(&error, failures)).await;
            }
        }
    }

    async fn renew(&self) -> Result<(), StoreError> {
        let held: Vec<_> = lock(&self.state).held.values().cloned().collect();
        for held in held.chunks(BATCH) {
            let leases = held.iter().map(|lease| (lease.id.clone(), lease.fence)).collect();
            for lost in self.link.driver.renew(leases, self.link.lease_ms()).await? {
                held[lost].is_lost.send_replace(true);
                lock(&self.state).held.remove(&held[lost].number);
            }
        }
        Ok(())
    }

    /// `batch` keeps the outcomes of a commit that has failed, for the next try.
    async fn commit(
        &self,
        batch: &mut Option<(Arc<[Settlement]>, Vec<Settling>)>,
    ) -> Result<(), StoreError> {
        let is_repeated = batch.is_some();
        let (settlements, _) = batch.get_or_insert_with(|| {
            let outcomes = &mut lock(&self.state).outcomes;
            let (settlements, waiters): (Vec<_>, _) =
                outcomes.drain(..outcomes.len().min(BATCH)).unzip();
            (settlements.into(), waiters)
        });
        let lost = match settlements.is_empty() {
            true => Vec::new(),
            false => self.link.driver.settle(Arc::clone(settlements)).await?,
        };
        let Some((settlements, waiters)) = batch.take() else { return Ok(()) };
        if let Some(&first) = lost.first() {
            let Lease { id, function, .. } = &*waiters[first].lease;
            let unless = if is_repeated { ", unless an earlier try has recorded them" } else { "" };
            log::warn(&format!(
                "the outcomes of {} calls are dropped{unless}, because their `lease` ended while \
                 this process was paused or cut off. One is {id:?} of `{function}`",
                lost.len()
            ));
        }
        if let Some(last) = waiters.get(BATCH - 1) {
            // Its claims may have stopped for `is_behind`.
            self.link.wake(Wakeup::Waiting(last.lease.function));
        }
        let mut state = lock(&self.state);
        for (settlement, Settling { lease, committed, .. }) in settlements.iter().zip(waiters) {
            state.held.remove(&lease.number);
            match settlement.state {
                CallState::Waiting => self.link.wake(Wakeup::Waiting(lease.function)),
                CallState::Delayed | CallState::Suspect => {
                    self.link.wake(Wakeup::Delayed(lease.function))
                }
                _ => {}
            }
            _ = committed.send(());
        }
        Ok(())
    }
}
