//! A delivery that the broker keeps for this process until it is acknowledged.

use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use lapin::options::{BasicAckOptions, BasicRejectOptions};
use tokio::time::sleep;

use super::channel::Channel;
use crate::durable::work::Claim;

/// With this many acknowledgements on their way to a quorum queue, the broker holds back the next.
/// It forgets those if their channel closes, and delivers the messages again.
pub const ACKS_UNDER_WAY: usize = 32;

/// lapin has no event for the end of one channel, so its state is polled.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// If an answer cannot be sent, the channel is gone and the broker delivers the message again.
#[derive(Clone)]
pub struct Unacked {
    pub channel: Arc<Channel>,
    /// The delivery's number on `channel`.
    pub tag: u64,
}

impl Claim for Unacked {
    fn is_lost(&self) -> bool {
        !self.channel.status().connected()
    }

    fn lost(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            while !self.is_lost() {
                sleep(POLL_INTERVAL).await;
            }
        })
    }
}

impl Unacked {
    pub async fn ack(&self) {
        drop(self.channel.basic_ack(self.tag, BasicAckOptions::default()).await);
    }

    /// The broker counts a redelivery if it requeues the message. If not, it dead-letters it.
    pub async fn reject(&self, requeue: bool) {
        drop(self.channel.basic_reject(self.tag, BasicRejectOptions { requeue }).await);
    }
}
