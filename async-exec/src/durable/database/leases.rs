//! Keeping this process's claims alive. A lease is renewed until its outcome is committed.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::lock;
use futures::future::BoxFuture;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use super::driver::{Key, Renewal};
use super::link::{Failures, Link};
use crate::durable::error::StoreError;
use crate::durable::session::Phase;
use crate::durable::work::suspects::Turn;
use crate::durable::work::{Claim, LOSSES_AT_LAST_CHANCE};

pub struct Lease {
    pub key: Key,
    pub function: &'static str,
    /// How many workers the call had lost when it was claimed.
    pub losses: u32,
    /// Its key among those that are held. A process may claim again an id that it has lost.
    number: u64,
    length: Duration,
    /// Whether the loss of this worker is not to count against the call.
    is_excused: AtomicBool,
    stored: watch::Sender<Stored>,
    renew_now: Arc<Notify>,
    /// A suspect has the turn until the database has it back, even if its body never ends.
    turn: Mutex<Option<Turn>>,
}

/// A lease as the database last had it.
#[derive(Clone, Copy)]
struct Stored {
    renewed_at: Instant,
    is_excused: bool,
    is_lost: bool,
    has_turn: bool,
}

impl Lease {
    /// Waits until the database has a suspect back.
    pub async fn turn_ended(&self) {
        self.until(|stored| !stored.has_turn).await;
    }

    async fn until(&self, holds: impl Fn(&Stored) -> bool) {
        drop(self.stored.subscribe().wait_for(holds).await);
    }
}

impl Claim for Lease {
    fn is_lost(&self) -> bool {
        self.stored.borrow().is_lost
    }

    /// After a whole lease with no renewal, another worker may have the call already.
    fn is_certain(&self) -> bool {
        let stored = self.stored.borrow();
        !stored.is_lost && stored.renewed_at.elapsed() <= self.length
    }

    fn lost(&self) -> BoxFuture<'_, ()> {
        Box::pin(self.until(|stored| stored.is_lost))
    }

    fn set_excused(&self, is_excused: bool) -> BoxFuture<'_, ()> {
        self.is_excused.store(is_excused, Relaxed);
        self.renew_now.notify_one();
        Box::pin(self.until(move |stored| stored.is_lost || stored.is_excused == is_excused))
    }
}

pub struct Leases {
    link: Arc<Link>,
    claims: AtomicU64,
    held: Mutex<BTreeMap<u64, Arc<Lease>>>,
    renew_now: Arc<Notify>,
}

impl Leases {
    pub fn start(link: Arc<Link>) -> Arc<Self> {
        let (claims, held, renew_now) = Default::default();
        let this = Arc::new(Self { link, claims, held, renew_now });
        let leases = Arc::clone(&this);
        this.link.session.runtime.spawn(async move {
            let lifecycle = &leases.link.session.lifecycle;
            let excuse_all = async {
                lifecycle.reached(Phase::Draining).await;
                leases.renew_now.notify_one();
            };
            lifecycle.before(Phase::Closed, futures::future::join(leases.run(), excuse_all)).await;
            for lease in std::mem::take(&mut *lock(&leases.held)).into_values() {
                drop(lock(&lease.turn).take());
            }
        });
        this
    }

    pub fn hold(
        &self,
        function: &'static str,
        key: Key,
        losses: u32,
        turn: Option<Turn>,
    ) -> Arc<Lease> {
        let (number, is_excused) =
            (self.claims.fetch_add(1, Relaxed), turn.is_some() && losses == LOSSES_AT_LAST_CHANCE);
        let stored = Stored {
            renewed_at: Instant::now(),
            is_excused,
            is_lost: false,
            has_turn: turn.is_some(),
        };
        let lease = Arc::new(Lease {
            key,
            function,
            losses,
            number,
            length: self.link.times.0,
            is_excused: is_excused.into(),
            stored: watch::Sender::new(stored),
            renew_now: Arc::clone(&self.renew_now),
            turn: Mutex::new(turn),
        });
        lock(&self.held).insert(number, Arc::clone(&lease));
        lease
    }

    /// Stops renewing it, because its outcome is recorded. Gives whether it was still held.
    pub fn release(&self, lease: &Lease) -> bool {
        if lock(&lease.turn).take().is_some() {
            lease.stored.send_modify(|stored| stored.has_turn = false);
            lock(&self.link.news).values().for_each(|news| news.receiver.notify_one());
        }
        lock(&self.held).remove(&lease.number).is_some()
    }

    /// Stops renewing it, because the database has taken it back.
    pub fn lose(&self, lease: &Lease) {
        if self.release(lease) {
            lease.stored.send_modify(|stored| stored.is_lost = true);
        }
    }

    async fn run(&self) {
        let mut failures = Failures::default();
        loop {
            let started = Instant::now();
            match self.renew().await {
                Ok(()) => {
                    failures = Failures::default();
                    let wait = self.link.times.heartbeat().saturating_sub(started.elapsed());
                    drop(timeout(wait, self.renew_now.notified()).await);
                }
                Err(error) => sleep(self.link.on_failure(&error, &mut failures)).await,
            }
        }
    }

    async fn renew(&self) -> Result<(), StoreError> {
        // If a process dies in its drain, the platform has run out of patience. No call is to blame.
        let is_draining = !self.link.session.lifecycle.is_open();
        let with_excuse =
            |lease: &Arc<Lease>| (Arc::clone(lease), is_draining || lease.is_excused.load(Relaxed));
        let held: Vec<_> = lock(&self.held).values().map(with_excuse).collect();
        if held.is_empty() {
            return Ok(());
        }
        let renewals = held.iter().map(|(lease, is_excused)| Renewal {
            key: lease.key.clone(),
            losses: i64::from(lease.losses) - i64::from(*is_excused),
        });
        let renewed_at = Instant::now();
        for lost in self.link.driver.renew(renewals.collect(), self.link.times).await? {
            self.lose(&held[lost].0);
        }
        for (lease, is_excused) in held {
            lease
                .stored
                .send_modify(|stored| *stored = Stored { renewed_at, is_excused, ..*stored });
        }
        Ok(())
    }
}
