//! Opening the file, and running requests on it without holding up the store's thread.
//!
//! One connection writes and one reads, so that a read never waits behind a write that is waiting
//! for the lock. Neither waits long: the request fails as locked, and its sender decides.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rusqlite::Connection;
use tokio::sync::Mutex;

use super::connection::{self, Commit};
use super::endpoint::Endpoint;
use super::error::classify;
use super::identity::Identity;
use super::migrations;
use crate::durable::database::driver::Answer;
use crate::durable::error::{StoreError, StoreErrorKind};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Reader,
    Writer,
}

type Slot = Arc<Mutex<Option<Opened>>>;

struct Opened {
    connection: Connection,
    identity: Identity,
}

pub struct Connections {
    pub endpoint: Endpoint,
    pub has_tables: AtomicBool,
    /// The file is not opened again then. Its new log could share an index with the old one, which
    /// the application's own connections still have.
    is_deleted: AtomicBool,
    reader: Slot,
    writer: Slot,
}

impl Connections {
    pub fn new(endpoint: Endpoint) -> Self {
        let (has_tables, is_deleted, reader, writer) = Default::default();
        Self { endpoint, has_tables, is_deleted, reader, writer }
    }

    pub fn read<T: Send + 'static>(
        self: &Arc<Self>,
        request: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Answer<'_, T> {
        self.run(Role::Reader, |connection| request(connection))
    }

    pub fn write<T: Send + 'static>(
        self: &Arc<Self>,
        commit: Commit,
        change: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Answer<'_, T> {
        self.run(Role::Writer, move |connection| {
            connection::write(connection, commit, |it| change(it))
        })
    }

    fn slot(&self, role: Role) -> &Slot {
        if role == Role::Reader { &self.reader } else { &self.writer }
    }

    pub fn is_open(&self, role: Role) -> bool {
        self.slot(role).try_lock().is_ok_and(|slot| slot.is_some())
    }

    pub fn run<T: Send + 'static>(
        self: &Arc<Self>,
        role: Role,
        request: impl FnOnce(&mut Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Answer<'_, T> {
        Box::pin(async move {
            let (this, mut slot) =
                (Arc::clone(self), Arc::clone(self.slot(role)).lock_owned().await);
            let ran = tokio::task::spawn_blocking(move || this.run_now(&mut slot, role, request));
            ran.await.unwrap_or_else(|cause| {
                Err(StoreError::of_database(StoreErrorKind::InDoubt, &self.endpoint.address, cause))
            })
        })
    }

    fn run_now<T>(
        &self,
        slot: &mut Option<Opened>,
        role: Role,
        request: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T, StoreError> {
        let opened = match slot {
            Some(opened) => opened,
            None => slot.insert(self.open(role)?),
        };
        self.check_file(&opened.identity, StoreErrorKind::Refused)?;
        let result = request(&mut opened.connection);
        // If the file was only renamed, someone may yet find the change there.
        self.check_file(&opened.identity, StoreErrorKind::InDoubt)?;
        result.map_err(|error| classify(&self.endpoint.address, error)).inspect_err(|error| {
            if !matches!(error.kind, StoreErrorKind::Locked | StoreErrorKind::BadCall) {
                *slot = None;
            }
        })
    }

    fn check_file(&self, identity: &Identity, kind: StoreErrorKind) -> Result<(), StoreError> {
        if !self.is_deleted.load(Relaxed) && identity.is_unchanged() {
            return Ok(());
        }
        self.is_deleted.store(true, Relaxed);
        Err(self.deleted(kind))
    }

    fn deleted(&self, kind: StoreErrorKind) -> StoreError {
        let cause = "its file or its `-wal` was deleted or replaced while it was open";
        StoreError::of_database(kind, &self.endpoint.address, cause)
            .with_cure("Restart every process that uses it")
    }

    /// Opens the writer on this thread.
    pub fn open_now(&self) -> Result<(), StoreError> {
        if let Ok(mut slot) = self.writer.try_lock() {
            *slot = Some(self.open(Role::Writer)?);
        }
        Ok(())
    }

    fn open(&self, role: Role) -> Result<Opened, StoreError> {
        let Endpoint { path, address, .. } = &self.endpoint;
        if self.is_deleted.load(Relaxed) || (self.has_tables.load(Relaxed) && !path.exists()) {
            return Err(self.deleted(StoreErrorKind::Refused));
        }
        let failed = |error| classify(address, error).before_request();
        let mut connection = connection::open(path).map_err(failed)?;
        migrations::apply(&mut connection, address, role == Role::Writer)?;
        self.has_tables.store(true, Relaxed);
        Ok(Opened { connection, identity: Identity::of(path) })
    }

    pub async fn close(&self) {
        let [reader, writer] = [self.reader.lock().await.take(), self.writer.lock().await.take()];
        self.has_tables.store(false, Relaxed);
        self.is_deleted.store(false, Relaxed);
        let close = move || {
            drop(reader);
            if let Some(writer) = writer.filter(|writer| writer.identity.is_unchanged()) {
                connection::empty_log(&writer.connection);
            }
        };
        drop(tokio::task::spawn_blocking(close).await);
    }
}
