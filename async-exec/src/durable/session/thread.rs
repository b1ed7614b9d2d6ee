//! The thread of one store.
//!
//! It renews the leases, so it waits for no user code. It is marked as urgent: its lines are queued
//! for the log, and whatever it holds of the user's is `Offloaded`.

use std::io;
use std::sync::{Arc, mpsc};

use async_exec_runtime::integration::{at_normal_priority, urgently};
use tokio::runtime::{Builder, Handle};
use tokio::sync::Notify;

use crate::durable::error::{StoreError, StoreErrorKind};

/// It runs until `end` is notified.
pub fn start(end: Arc<Notify>) -> Result<Handle, StoreError> {
    at_normal_priority(|| spawn(end)).map_err(|error| {
        let text = format!("the thread for the broker could not start: {error}");
        StoreError::new(StoreErrorKind::Transient, text).with_source(error)
    })
}

fn spawn(end: Arc<Notify>) -> io::Result<Handle> {
    let (started, handle) = mpsc::channel();
    // The runtime is built on its own thread, because it must not be dropped inside the caller's.
    let run = move || match Builder::new_current_thread().enable_all().build() {
        Ok(runtime) => {
            drop(started.send(Ok(runtime.handle().clone())));
            runtime.block_on(end.notified());
        }
        Err(error) => drop(started.send(Err(error))),
    };
    std::thread::Builder::new().name("async-exec-durable".into()).spawn(|| urgently(run))?;
    handle.recv().map_err(io::Error::other)?
}
