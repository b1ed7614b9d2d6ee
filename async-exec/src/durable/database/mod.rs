//! A database as a store. All that is not SQL is here once, above the interface in `driver`.
//!
//! `sender` inserts calls in batches. On a worker, `sweep` finds out which functions have calls, and
//! `receive` claims them for each executor. `run` makes the attempt, `leases` keeps its claim alive,
//! and `outcomes` records how it has ended.

mod blocked;
mod driver;
mod intake;
mod leases;
mod link;
mod outcomes;
mod pace;
mod patience;
#[cfg(feature = "postgres")]
pub mod postgres;
mod receive;
mod run;
mod sender;
#[cfg(feature = "sqlite")]
pub mod sqlite;
mod sweep;
mod ticks;
mod working;

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::{Promise, StoredSchedule};
use futures::future::BoxFuture;

pub use self::driver::Driver;
use self::driver::{Answer, Purpose, Wakeup};
use self::link::Link;
use self::sender::Sender;
use self::working::Working;
use super::backend::{Backend, Backlog, NewCall, Reply};
use super::error::{StoreError, StoreErrorKind};
use super::format::message::Message;
use super::function;
use super::session::{CounterGuard, Phase, Session};
use super::state::CallState;
use super::work::Consumer;

/// How long a request that blocks the user's thread waits for a lock. That thread may be what holds
/// it.
const LOCK_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Database {
    link: Arc<Link>,
    sender: Sender,
    /// Made for the first worker.
    working: OnceLock<Working>,
}

impl Database {
    pub fn new(session: Arc<Session>, driver: Arc<dyn Driver>) -> Arc<Self> {
        let link = Arc::new(Link::new(session, driver));
        Arc::new(Self { sender: Sender::start(&link), working: OnceLock::new(), link })
    }

    /// Creates the tables in the background, and begins to store the ticks of these schedules.
    pub fn start(&self, schedules: Vec<StoredSchedule>) {
        let (session, link) = (&self.link.session, Arc::clone(&self.link));
        session.spawn(Phase::Draining, async move {
            link.retry(|driver| driver.connect(Purpose::Send)).await;
        });
        session.spawn(Phase::Draining, ticks::run(Arc::clone(&self.link), schedules));
    }

    /// Gives the statement for the user's transaction, once the tables that it needs are there, and
    /// makes the call fit to be its parameter.
    pub fn prepare(&self, call: &mut NewCall) -> Result<&'static str, StoreError> {
        if !self.link.driver.has_tables() {
            let connect = self.ask(|driver| driver.connect(Purpose::Inspect));
            self.link.session.request(connect).map_err(|error| {
                error.with_cure(
                    "The library's tables must be there first, so install the broker and call \
                     `start()` before the transaction begins",
                )
            })?;
        }
        if let Cow::Owned(escaped) = self.link.driver.storable_json(&call.envelope) {
            call.envelope = escaped.into();
        }
        Ok(self.link.driver.enqueue_sql())
    }

    pub fn state(&self, id: &str) -> Result<Option<CallState>, StoreError> {
        let id = storable(id);
        self.link.session.request(self.ask(move |driver| driver.state(id.clone())))
    }

    pub fn cancel(&self, id: &str) -> Result<bool, StoreError> {
        let id = storable(id);
        self.link.session.request(self.ask(move |driver| driver.cancel(id.clone())))
    }

    /// A request that someone waits for, and so fails at once unless the database is only locked.
    fn ask<T: Send + 'static>(
        &self,
        request: impl Fn(&dyn Driver) -> Answer<'_, T> + Send + 'static,
    ) -> Reply<T> {
        let link = Arc::clone(&self.link);
        let limit = link.session.settings.confirm_timeout.min(LOCK_TIMEOUT);
        Box::pin(async move {
            let started = Instant::now();
            loop {
                match request(&*link.driver).await {
                    Err(error)
                        if error.kind == StoreErrorKind::Locked && started.elapsed() < limit => {}
                    result => return result,
                }
            }
        })
    }
}

/// PostgreSQL's text cannot hold a NUL.
fn storable(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

impl Backend for Database {
    fn send(&self, call: NewCall, promise: Promise, memory: CounterGuard) {
        self.sender.send(call, promise, memory, self.link.session.unfinished.add(1));
    }

    fn work(self: Arc<Self>, consumer: Arc<Consumer>) {
        self.working.get_or_init(|| Working::start(&self.link)).add(consumer);
    }

    fn dead_calls(self: Arc<Self>, name: String, limit: usize) -> Reply<Vec<Message>> {
        Box::pin(async move {
            let (is_known, limit) =
                (function::is_known(&name), limit.try_into().unwrap_or(i64::MAX));
            let listed = name.clone();
            let calls = self.ask(move |driver| driver.dead_calls(listed.clone(), limit)).await?;
            // A mistyped name must not pass for one with no dead calls.
            if calls.is_empty()
                && !is_known
                && !self.ask(move |driver| driver.has_calls(name.clone())).await?
            {
                let address = self.link.driver.address();
                return Err(StoreError::refused(format!(
                    "this program has no such function, and the database at {address} has no \
                     call of one. Check the name"
                )));
            }
            Ok(calls)
        })
    }

    fn resend(self: Arc<Self>, name: String, calls: Vec<Message>) -> Reply<usize> {
        Box::pin(async move {
            let mut count = 0;
            for calls in calls.chunks(driver::BATCH) {
                let ids: Vec<_> = calls.iter().map(|call| call.id.clone()).collect();
                let function = name.clone();
                count +=
                    self.ask(move |driver| driver.resend(function.clone(), ids.clone())).await?;
                self.link.wake(Wakeup::Waiting(&name));
            }
            Ok(count)
        })
    }

    fn backlog(self: Arc<Self>, name: &'static str) -> Reply<Backlog> {
        Box::pin(async move {
            let counts = self.ask(move |driver| driver.backlog(name)).await?;
            let [waiting, delayed, running, dead, oldest_ms] = counts.map(Some);
            Ok(Backlog { name, waiting, delayed, running, dead, oldest_ms })
        })
    }

    fn close(self: Arc<Self>) -> BoxFuture<'static, ()> {
        Box::pin(async move { self.link.driver.close().await })
    }
}
