//! Recording the outcomes of this process's claims, in batches.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_exec_runtime::integration::{lock, log};
use tokio::sync::{Notify, oneshot};
use tokio::time::sleep;

use super::driver::{BATCH, Settled, Settlement};
use super::leases::{Lease, Leases};
use super::link::{Failures, Link};
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::session::{CounterGuard, Phase};

/// Outcomes gather for this long, so that they share a commit.
const LINGER: Duration = Duration::from_millis(2);

/// A batch takes no further outcome once its reasons have this many bytes, so that it is quick even
/// on a slow link.
const BATCH_BYTES: usize = 128 << 10;

/// How soon an outcome is sent again if its own row was the obstacle.
const SET_ASIDE: Duration = Duration::from_millis(100);

struct Unrecorded {
    settlement: Settlement,
    lease: Arc<Lease>,
    committed: oneshot::Sender<()>,
    /// Whether a try of it may have been committed.
    is_in_doubt: bool,
    /// Whether it must be sent by itself, because the database has refused a batch that had it.
    is_alone: bool,
    _unfinished: CounterGuard,
}

pub struct Outcomes {
    link: Arc<Link>,
    leases: Arc<Leases>,
    queue: Mutex<VecDeque<Unrecorded>>,
    has_outcomes: Notify,
    is_failing: AtomicBool,
}

/// What the task that records has taken from the queue.
#[derive(Default)]
struct Taken {
    sending: Vec<Unrecorded>,
    set_aside: Vec<Unrecorded>,
    last_error: Option<StoreError>,
}

impl Outcomes {
    pub fn start(link: Arc<Link>, leases: Arc<Leases>) -> Arc<Self> {
        let (queue, has_outcomes, is_failing) = Default::default();
        let this = Arc::new(Self { link, leases, queue, has_outcomes, is_failing });
        let outcomes = Arc::clone(&this);
        this.link.session.runtime.spawn(async move {
            let mut taken = Taken::default();
            outcomes.link.session.lifecycle.before(Phase::Closed, outcomes.run(&mut taken)).await;
            outcomes.abandon(taken);
        });
        this
    }

    /// The receiver hears once the database has answered.
    pub fn record(&self, lease: Arc<Lease>, settlement: Settlement) -> oneshot::Receiver<()> {
        let (committed, receiver) = oneshot::channel();
        lock(&self.queue).push_back(Unrecorded {
            settlement,
            lease,
            committed,
            is_in_doubt: false,
            is_alone: false,
            _unfinished: self.link.session.unfinished.add(1),
        });
        self.has_outcomes.notify_one();
        receiver
    }

    /// Whether no more calls should be claimed, because their outcomes might not be recorded.
    pub fn is_behind(&self) -> bool {
        self.is_failing.load(Relaxed) || lock(&self.queue).len() > 4 * BATCH
    }

    async fn run(&self, taken: &mut Taken) {
        let mut failures = Failures::default();
        let mut retry_set_aside = std::pin::pin!(sleep(Duration::ZERO));
        loop {
            let backlog = lock(&self.queue).len();
            if backlog == 0 {
                tokio::select! {
                    () = self.has_outcomes.notified() => {}
                    () = &mut retry_set_aside, if !taken.set_aside.is_empty() => {}
                }
            }
            if backlog < BATCH {
                sleep(LINGER).await;
            }
            if retry_set_aside.deadline() <= tokio::time::Instant::now() {
                // Each of these costs a request of its own.
                let refused = taken.set_aside.iter().filter(|it| it.is_alone).count();
                retry_set_aside.set(sleep(SET_ASIDE * refused.clamp(1, 600) as u32));
                lock(&self.queue).extend(taken.set_aside.drain(..));
            }
            taken.sending = self.next_batch();
            if taken.sending.is_empty() {
                continue;
            }
            let batch = taken.sending.iter().map(|it| it.settlement.clone()).collect();
            match self.link.driver.settle(batch, self.link.times).await {
                Ok(settled) => {
                    (failures, taken.last_error) = Default::default();
                    self.is_failing.store(false, Relaxed);
                    self.on_settled(taken, settled);
                }
                Err(error) => {
                    let pause = self.link.on_failure(&error, &mut failures);
                    let holds_up_all = error.kind != StoreErrorKind::BadCall;
                    self.on_error(taken, error);
                    if holds_up_all {
                        sleep(pause).await;
                    }
                }
            }
        }
    }

    fn next_batch(&self) -> Vec<Unrecorded> {
        let (mut queue, mut bytes) = (lock(&self.queue), 0);
        let fits = |it: &&Unrecorded| {
            bytes += it.settlement.reason.as_ref().map_or(0, String::len);
            !it.is_alone && bytes <= BATCH_BYTES
        };
        let len = queue.iter().take(BATCH).take_while(fits).count().max(1).min(queue.len());
        queue.drain(..len).collect()
    }

    fn on_error(&self, taken: &mut Taken, error: StoreError) {
        let is_bad_call = error.kind == StoreErrorKind::BadCall;
        if is_bad_call && taken.sending.len() == 1 {
            taken.sending[0].is_alone = true;
            taken.set_aside.append(&mut taken.sending);
        }
        let mut queue = lock(&self.queue);
        while let Some(mut outcome) = taken.sending.pop() {
            outcome.is_in_doubt |= error.kind == StoreErrorKind::InDoubt;
            outcome.is_alone |= is_bad_call;
            queue.push_front(outcome);
        }
        // On SQLite a claim may get the lock where an outcome did not, and should use that chance.
        self.is_failing.store(!is_bad_call && error.kind != StoreErrorKind::Locked, Relaxed);
        taken.last_error = Some(error);
    }

    fn on_settled(&self, taken: &mut Taken, Settled { lost, locked }: Settled) {
        if let Some(&first) = lost.first() {
            let Unrecorded { lease, is_in_doubt, .. } = &taken.sending[first];
            let unless =
                if *is_in_doubt { ", unless an earlier try has recorded them" } else { "" };
            log::warn(&format!(
                "the outcomes of {} calls are dropped{unless}, because their `lease` ended while \
                 this process was paused or cut off, or they were deleted. One is {:?} of `{}`",
                lost.len(),
                lease.key.id,
                lease.function
            ));
        }
        lost.iter().for_each(|&index| self.leases.lose(&taken.sending[index].lease));
        for (index, outcome) in taken.sending.drain(..).enumerate() {
            if locked.contains(&index) {
                taken.set_aside.push(outcome);
                continue;
            }
            self.leases.release(&outcome.lease);
            self.link.wake_for(outcome.lease.function, outcome.settlement.state);
            _ = outcome.committed.send(());
        }
    }

    /// The database hands their calls out again when the leases end.
    fn abandon(&self, Taken { sending, set_aside, last_error }: Taken) {
        let queued = std::mem::take(&mut *lock(&self.queue));
        let all: Vec<_> = sending.into_iter().chain(set_aside).chain(queued).collect();
        let Some(Unrecorded { lease, .. }) = all.first() else { return };
        let cause = last_error.unwrap_or_else(|| self.link.no_answer());
        log::warn(&format!(
            "the outcomes of {} calls were not recorded before the guard's shutdown timeout, so \
             they may run again. One is {:?} of `{}`. They were held up by {cause}",
            all.len(),
            lease.key.id,
            lease.function
        ));
    }
}
