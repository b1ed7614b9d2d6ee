//! The six connections of one store.
//!
//! One is reserved for renewing and settling, and a worker claims nothing until it has that one.
//! Three are shared by all other requests. A further one repeats a renewal that gets no answer, and
//! `watch` has the last.
//!
//! If the server has no room for another connection, the store keeps only one for a while, and all
//! its requests share that. Otherwise the first replicas would leave the next one none, and a worker
//! that has lost its connections could not get one back.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::lock;
use tokio::sync::{Notify, OwnedMutexGuard, Semaphore};
use tokio::time::timeout;

use super::connection::{Connection, Parameters};
use super::endpoint::Endpoint;
use super::migrations;
use super::rows::Rows;
use crate::durable::database::driver::Purpose;
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::session::{Counter, CounterGuard};

const SHARED: usize = 3;

/// How long the store makes do with one connection.
pub const FULL_FOR: Duration = Duration::from_secs(60);

/// How often a request that waits for a shared connection checks that one is still to come.
const RECHECK: Duration = Duration::from_millis(100);

pub struct Connections {
    pub endpoint: Endpoint,
    pub has_tables: AtomicBool,
    pub is_unicode: AtomicBool,
    /// Notified when the server has refused a connection.
    pub on_full: Notify,
    reserved: Arc<tokio::sync::Mutex<Option<Connection>>>,
    /// Requests of one purpose take turns, so that they leave connections to the others.
    turns: [tokio::sync::Mutex<()>; Purpose::COUNT],
    places: Semaphore,
    idle: Mutex<Vec<Connection>>,
    /// The shared connections that are in use, or being opened.
    borrowed: Counter,
    on_return: Notify,
    refusal: Mutex<Option<(StoreError, Instant)>>,
}

/// Whether a further connection is asked for even while the server counts as full.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Convenience,
    Necessity,
}

/// A connection for one request. If the request is dropped, it takes the connection along.
pub struct Borrowed {
    connection: Connection,
    home: Home,
}

enum Home {
    Shared(#[expect(dead_code, reason = "it counts until it is dropped")] CounterGuard),
    Reserved(OwnedMutexGuard<Option<Connection>>),
}

impl Connections {
    pub fn new(endpoint: Endpoint) -> Self {
        Self {
            endpoint,
            has_tables: AtomicBool::new(false),
            is_unicode: AtomicBool::new(true),
            on_full: Notify::new(),
            reserved: Arc::default(),
            turns: Default::default(),
            places: Semaphore::new(SHARED),
            idle: Mutex::default(),
            borrowed: Counter::default(),
            on_return: Notify::new(),
            refusal: Mutex::default(),
        }
    }

    /// Why the server counts as full, if it does.
    fn refusal(&self) -> Option<StoreError> {
        let refusal = lock(&self.refusal);
        refusal.as_ref().filter(|(_, at)| at.elapsed() < FULL_FOR).map(|(error, _)| error.clone())
    }

    /// The server has no room for another connection.
    pub fn set_full(&self, refusal: StoreError) {
        *lock(&self.refusal) = Some((refusal, Instant::now()));
        self.on_full.notify_waiters();
        self.shed();
    }

    /// While the server is full, closes the idle connections that the store can do without.
    fn shed(&self) {
        if self.refusal().is_some() {
            let has_reserved = self.reserved.try_lock().is_ok_and(|slot| slot.is_some());
            lock(&self.idle).truncate(usize::from(!has_reserved));
        }
    }

    /// Connects, and brings the tables up to date.
    pub async fn open(&self, need: Need) -> Result<Connection, StoreError> {
        if let Some(refusal) = self.refusal().filter(|_| need == Need::Convenience) {
            return Err(refusal);
        }
        let opened = async {
            let mut connection = Connection::open(&self.endpoint).await?;
            migrations::apply(&mut connection).await?;
            Ok::<_, StoreError>(connection)
        };
        let connection = opened.await.inspect_err(|error| {
            if error.kind == StoreErrorKind::TooManyConnections {
                self.set_full(error.clone());
            }
        })?;
        self.is_unicode.store(connection.is_unicode, Relaxed);
        self.has_tables.store(true, Relaxed);
        Ok(connection)
    }

    /// An idle connection, a new one, or else the next that another request returns.
    async fn find(&self, need: Need) -> Result<(Connection, CounterGuard), StoreError> {
        loop {
            let borrowed = self.borrowed.add(1);
            let idle = std::iter::from_fn(|| lock(&self.idle).pop()).find(Connection::is_usable);
            let result = match idle {
                Some(connection) => Ok(connection),
                None => self.open(need).await,
            };
            let refusal = match result {
                Err(error) if error.kind == StoreErrorKind::TooManyConnections => error,
                result => return result.map(|connection| (connection, borrowed)),
            };
            drop(borrowed);
            if !lock(&self.idle).is_empty() {
                continue;
            }
            if self.borrowed.is_zero() {
                return Err(refusal);
            }
            drop(timeout(RECHECK, self.on_return.notified()).await);
        }
    }

    pub async fn borrow_reserved(&self) -> Result<Borrowed, StoreError> {
        let mut slot = Arc::clone(&self.reserved).lock_owned().await;
        let connection = match slot.take().filter(Connection::is_usable) {
            Some(connection) => connection,
            None => self.find(Need::Necessity).await?.0,
        };
        Ok(Borrowed { connection, home: Home::Reserved(slot) })
    }

    /// It waits for no other request, unless the server allows no further connection.
    pub async fn borrow_spare(&self, need: Need) -> Result<Borrowed, StoreError> {
        let shared = |(connection, count)| Borrowed { connection, home: Home::Shared(count) };
        match self.find(need).await {
            Err(error) if error.kind == StoreErrorKind::TooManyConnections => {}
            result => return result.map(shared),
        }
        let mut slot = Arc::clone(&self.reserved).lock_owned().await;
        match slot.take().filter(Connection::is_usable) {
            Some(connection) => Ok(Borrowed { connection, home: Home::Reserved(slot) }),
            None => {
                drop(slot);
                self.find(Need::Necessity).await.map(shared)
            }
        }
    }

    /// Makes sure that there is a connection to record outcomes with.
    pub async fn reserve(&self) -> Result<(), StoreError> {
        let is_missing =
            |slot: &Option<Connection>| !slot.as_ref().is_some_and(Connection::is_usable);
        if self.reserved.try_lock().is_ok_and(|slot| is_missing(&slot)) {
            self.run_on(self.borrow_reserved().await?, async |_| Ok(())).await?;
        }
        Ok(())
    }

    pub async fn run_on<T>(
        &self,
        Borrowed { mut connection, home }: Borrowed,
        request: impl AsyncFnOnce(&mut Connection) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let result = request(&mut connection).await;
        match result.as_ref().err().map(|error| error.kind) {
            None | Some(StoreErrorKind::Locked | StoreErrorKind::BadCall) => match home {
                Home::Reserved(mut slot) => *slot = Some(connection),
                Home::Shared(_) => {
                    lock(&self.idle).push(connection);
                    self.on_return.notify_one();
                }
            },
            // What has cut this connection off has probably cut off the idle ones too.
            Some(StoreErrorKind::InDoubt) => self.drop_idle(),
            // A new connection may find another server, or tables that it can create again.
            Some(_) => {}
        }
        self.shed();
        result
    }

    pub fn drop_idle(&self) {
        lock(&self.idle).clear();
    }

    /// Runs a request on a shared connection.
    pub async fn run<T>(
        &self,
        purpose: Purpose,
        request: impl AsyncFnOnce(&mut Connection) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let _turn = self.turns[purpose as usize].lock().await;
        let _place = self.places.acquire().await;
        self.run_on(self.borrow_spare(Need::Convenience).await?, request).await
    }

    pub async fn query(
        &self,
        purpose: Purpose,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Rows, StoreError> {
        self.run(purpose, async |connection| connection.query(sql, parameters).await).await
    }

    pub async fn call(
        &self,
        purpose: Purpose,
        limit: Duration,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Rows, StoreError> {
        self.run(purpose, async |connection| connection.call(limit, sql, parameters).await).await
    }

    pub async fn close(&self) {
        self.has_tables.store(false, Relaxed);
        *lock(&self.refusal) = None;
        self.drop_idle();
        if let Ok(mut slot) = self.reserved.try_lock() {
            *slot = None;
        }
        // Lets them say goodbye.
        tokio::task::yield_now().await;
    }
}
