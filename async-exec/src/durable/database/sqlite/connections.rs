//! Opening the file, and running requests on it without holding up the session's thread.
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
use super::migrations;
use crate::durable::database::driver::{Answer, check_version};
use crate::durable::error::{StoreError, StoreErrorKind};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Reader,
    Writer,
}

pub struct Connections {
    pub endpoint: Endpoint,
    pub has_tables: AtomicBool,
    reader: Arc<Mutex<Option<Connection>>>,
    writer: Arc<Mutex<Option<Connection>>>,
}

impl Connections {
    pub fn new(endpoint: Endpoint) -> Self {
        let (has_tables, reader, writer) = Default::default();
        Self { endpoint, has_tables, reader, writer }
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

    fn slot(&self, role: Role) -> &Arc<Mutex<Option<Connection>>> {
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
            let (file, mut slot) =
                (Arc::clone(self), Arc::clone(self.slot(role)).lock_owned().await);
            let ran = tokio::task::spawn_blocking(move || {
                let connection = match &mut *slot {
                    Some(connection) => connection,
                    None => slot.insert(file.open(role)?),
                };
                let result =
                    request(connection).map_err(|error| classify(&file.endpoint.address, error));
                slot.take_if(|_| {
                    result.as_ref().is_err_and(|it| it.kind != StoreErrorKind::Locked)
                });
                result
            });
            ran.await.unwrap_or_else(|cause| {
                Err(StoreError::of_database(StoreErrorKind::InDoubt, &self.endpoint.address, cause))
            })
        })
    }

    /// Opens the writer on this thread.
    pub fn open_now(&self) -> Result<(), StoreError> {
        if let Ok(mut slot) = self.writer.try_lock() {
            *slot = Some(self.open(Role::Writer)?);
        }
        Ok(())
    }

    fn open(&self, role: Role) -> Result<Connection, StoreError> {
        let opened = connection::open(&self.endpoint.path).and_then(|mut connection| {
            let version = migrations::apply(&mut connection, role == Role::Writer)?;
            Ok((connection, version))
        });
        let (connection, version) = opened.map_err(|error| {
            let mut error = classify(&self.endpoint.address, error);
            // No request has run.
            if error.kind == StoreErrorKind::InDoubt {
                error.kind = StoreErrorKind::Transient;
            }
            error
        })?;
        check_version(&self.endpoint.address, version)?;
        self.has_tables.store(true, Relaxed);
        Ok(connection)
    }

    pub async fn close(&self) {
        self.has_tables.store(false, Relaxed);
        let connections = [self.reader.lock().await.take(), self.writer.lock().await.take()];
        // The last connection to close writes the log into the file.
        drop(tokio::task::spawn_blocking(move || drop(connections)).await);
    }
}
