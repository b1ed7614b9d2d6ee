//! Channels, and closing their connection without an error in the log.
//!
//! lapin logs one if a connection closes while a channel opens or closes, or while it cancels a
//! subscription that was dropped. So the connection waits for those.

use std::io;
use std::ops::Deref;
use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::sync::RwLock;

/// An open connection.
pub struct Link {
    pub connection: lapin::Connection,
    /// Shared by all that `close` waits for.
    closing: Arc<RwLock<()>>,
}

impl Link {
    pub fn new(connection: lapin::Connection) -> Self {
        Self { connection, closing: Arc::default() }
    }

    pub async fn channel(self: &Arc<Self>) -> lapin::Result<Channel> {
        let link = Arc::clone(self);
        let open = async move {
            let inner = link.connection.create_channel().await?;
            Ok(Channel { inner, closing: Arc::clone(&link.closing), runtime: Handle::current() })
        };
        uninterrupted(&self.closing, open).await
    }

    pub async fn close(&self) {
        let _turn = self.closing.write().await;
        // If this fails, the connection is gone already.
        drop(self.connection.close(200, "the guard was dropped".into()).await);
    }
}

/// It closes when it is dropped.
pub struct Channel {
    inner: lapin::Channel,
    closing: Arc<RwLock<()>>,
    /// The last owner may be a thread of a pool.
    runtime: Handle,
}

impl Channel {
    /// Makes requests that go on to their end even if the caller stops waiting.
    pub async fn uninterrupted<F>(self, requests: impl FnOnce(Self) -> F) -> lapin::Result<()>
    where
        F: Future<Output = lapin::Result<()>> + Send + 'static,
    {
        let closing = Arc::clone(&self.closing);
        uninterrupted(&closing, requests(self)).await
    }
}

impl Deref for Channel {
    type Target = lapin::Channel;

    fn deref(&self) -> &Self::Target {
        &self.inner
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        let (channel, closing) = (self.inner.clone(), Arc::clone(&self.closing));
        self.runtime.spawn(async move {
            let _turn = closing.read().await;
            // If this fails, the channel is gone already.
            drop(channel.close(200, "OK".into()).await);
        });
    }
}

async fn uninterrupted<T: Send + 'static>(
    closing: &Arc<RwLock<()>>,
    requests: impl Future<Output = lapin::Result<T>> + Send + 'static,
) -> lapin::Result<T> {
    let turn = Arc::clone(closing).read_owned().await;
    let task = tokio::spawn(async move {
        let _turn = turn;
        requests.await
    });
    task.await.map_err(io::Error::from)?
}
