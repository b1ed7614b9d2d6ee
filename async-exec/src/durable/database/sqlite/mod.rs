//! The driver for a SQLite file, which several processes may share.

mod file;
mod statements;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use futures::future::BoxFuture;
use rusqlite::Connection;

use self::file::{Commit, File, Role};
use super::driver::{
    Answer, Batch, Claimed, Driver, NewTicks, Purpose, ScheduleRow, Settlement, Swept, Wakeup,
};
use crate::durable::backend::NewCall;
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::format::message::Message;
use crate::durable::state::CallState;

/// How often a worker asks whether another connection has committed, which reads no table.
const WATCH_INTERVAL: Duration = Duration::from_millis(20);

/// How long `install` waits for the lock.
const INSTALL_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Sqlite(Arc<File>);

impl Sqlite {
    pub fn new(path: &str) -> Result<Self, String> {
        File::new(path).map(|file| Self(Arc::new(file)))
    }

    fn read<T: Send + 'static>(
        &self,
        request: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Answer<'_, T> {
        self.0.run(Role::Reader, |connection| request(connection))
    }

    fn write<T: Send + 'static>(
        &self,
        commit: Commit,
        change: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Answer<'_, T> {
        self.0.run(Role::Writer, move |connection| file::write(connection, commit, |it| change(it)))
    }
}

impl Driver for Sqlite {
    fn address(&self) -> &str {
        &self.0.address
    }

    fn schema(&self) -> &'static str {
        file::SCHEMA
    }

    fn enqueue_sql(&self) -> &'static str {
        "INSERT INTO async_exec_enqueue (envelope) VALUES (?1)"
    }

    /// Once the user's transaction has the lock, it is too late to create the tables that it needs.
    fn on_install(&self) -> Result<(), StoreError> {
        let started = Instant::now();
        loop {
            match self.0.open_now() {
                Err(error)
                    if error.kind == StoreErrorKind::Locked
                        && started.elapsed() < INSTALL_TIMEOUT =>
                {
                    std::thread::sleep(Duration::from_millis(1));
                }
                result => return result,
            }
        }
    }

    fn has_tables(&self) -> bool {
        self.0.has_tables.load(Relaxed)
    }

    fn connect(&self, purpose: Purpose) -> Answer<'_, ()> {
        let role = if purpose == Purpose::Inspect { Role::Reader } else { Role::Writer };
        match self.0.is_open(role) {
            true => Box::pin(async { Ok(()) }),
            false => self.0.run(role, |_| Ok(())),
        }
    }

    fn insert(&self, _: Purpose, calls: Vec<NewCall>) -> Answer<'_, ()> {
        self.write(Commit::Synced, move |it| statements::insert(it, &calls))
    }

    fn claim(&self, function: &'static str, limit: usize, lease_ms: i64) -> Answer<'_, Batch> {
        self.0.run(Role::Writer, move |it| {
            let calls = statements::claim(it, statements::WAITING, function, limit, lease_ms)?;
            Ok(Batch { calls, look_again: None })
        })
    }

    fn claim_suspect(&self, function: &'static str, lease_ms: i64) -> Answer<'_, Option<Claimed>> {
        self.0.run(Role::Writer, move |it| {
            Ok(statements::claim(it, statements::SUSPECTS, function, 1, lease_ms)?.pop())
        })
    }

    fn renew(&self, leases: Vec<(String, i64)>, lease_ms: i64) -> Answer<'_, Vec<usize>> {
        self.write(Commit::Unsynced, move |it| statements::renew(it, &leases, lease_ms))
    }

    fn settle(&self, settlements: Arc<[Settlement]>) -> Answer<'_, Vec<usize>> {
        self.write(Commit::Synced, move |it| statements::settle(it, &settlements))
    }

    fn sweep(&self, function: &'static str, grace_ms: i64) -> Answer<'_, Swept> {
        self.0.run(Role::Writer, move |it| statements::sweep(it, function, grace_ms))
    }

    fn purge(&self) -> Answer<'_, usize> {
        self.0.run(Role::Writer, statements::purge)
    }

    fn state(&self, id: String) -> Answer<'_, Option<CallState>> {
        self.read(move |it| Ok(statements::state(it, &id)?.as_deref().map(CallState::parse)))
    }

    fn cancel(&self, id: String) -> Answer<'_, bool> {
        self.write(Commit::Synced, move |it| statements::cancel(it, &id))
    }

    fn dead_calls(&self, function: String, limit: i64) -> Answer<'_, Vec<Message>> {
        self.read(move |it| statements::dead_calls(it, &function, limit))
    }

    fn has_calls(&self, function: String) -> Answer<'_, bool> {
        self.read(move |it| statements::has_calls(it, &function))
    }

    fn resend(&self, function: String, ids: Vec<String>) -> Answer<'_, usize> {
        self.write(Commit::Synced, move |it| statements::resend(it, &function, &ids))
    }

    fn backlog(&self, function: &'static str) -> Answer<'_, [i64; 5]> {
        self.read(move |it| statements::backlog(it, function))
    }

    fn schedule(&self, name: &'static str) -> Answer<'_, ScheduleRow> {
        self.read(move |it| statements::schedule(it, name))
    }

    fn add_ticks(&self, ticks: NewTicks) -> Answer<'_, ()> {
        self.write(Commit::Synced, move |it| statements::add_ticks(it, &ticks))
    }

    fn watch<'a>(&'a self, hint: &'a (dyn Fn(Wakeup<'_>) + Sync)) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            let mut seen = None;
            loop {
                let read =
                    self.read(|it| it.query_row("PRAGMA data_version", [], |row| row.get(0)));
                // The sweeps report a failure.
                let version: Option<i64> = read.await.ok();
                if std::mem::replace(&mut seen, version) != version {
                    hint(Wakeup::Any);
                }
                tokio::time::sleep(WATCH_INTERVAL * if version.is_some() { 1 } else { 50 }).await;
            }
        })
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(self.0.close())
    }
}
