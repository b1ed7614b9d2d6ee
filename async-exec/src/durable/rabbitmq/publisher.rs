//! Publishing to one queue until each message is confirmed or out of time.
//!
//! A queue has a channel of its own, so that one that is broken holds up no other. Confirms are read
//! in the order of sending. That matters for a message that found no queue: lapin pins its return
//! on the next confirm to arrive, which may be that of an earlier message. So a return puts
//! everything from there on in doubt, and all of it is sent again.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use async_exec_runtime::ErrorKind;
use futures::future::{BoxFuture, OptionFuture};
use futures::stream::FuturesOrdered;
use futures::{FutureExt, StreamExt};
use lapin::Confirmation;
use lapin::options::{BasicPublishOptions, ConfirmSelectOptions};
use lapin::types::ShortString;
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval, sleep};

use super::channel::Channel;
use super::connection::Connection;
use super::error::{BrokerError, BrokerErrorKind};
use super::outgoing::OutgoingMessage;
use super::queue::Queue;
use super::unacked::ACKS_UNDER_WAY;
use super::watch::Watch;
use crate::durable::session::{Completions, Lifecycle, Phase, SendResult, backoff};

/// Enough to keep the broker busy. An outage may duplicate this many.
const MAX_UNCONFIRMED: usize = 1024;

/// Each confirmed copy is followed by an acknowledgement, and those should not pile up.
const MAX_UNCONFIRMED_FOR_COPY: usize = ACKS_UNDER_WAY / 4;

/// How often waiting messages are checked for their deadline and for `cancel`.
const EXPIRY_INTERVAL: Duration = Duration::from_millis(50);

pub struct Publisher {
    connection: Arc<Connection>,
    watch: Arc<Watch>,
    queue: Queue,
    queue_name: ShortString,
    timeout: Duration,

    channel: Option<Arc<Channel>>,
    opening: Option<BoxFuture<'static, Result<Channel, BrokerError>>>,
    /// The largest message that `channel` has carried.
    largest_sent: usize,
    /// Since the last confirm.
    failures: u32,
    last_error: Option<BrokerError>,

    /// Each of the three is oldest first. `confirms` has one entry for each of `sent`.
    refused: VecDeque<OutgoingMessage>,
    sent: VecDeque<OutgoingMessage>,
    waiting: VecDeque<OutgoingMessage>,
    confirms: FuturesOrdered<BoxFuture<'static, lapin::Result<Confirmation>>>,
    completions: Completions,
}

impl Publisher {
    pub fn new(
        connection: Arc<Connection>,
        watch: Arc<Watch>,
        queue: Queue,
        timeout: Duration,
    ) -> Self {
        Self {
            connection,
            queue,
            queue_name: queue.name(&watch.function),
            watch,
            timeout,
            channel: None,
            opening: None,
            largest_sent: 0,
            failures: 0,
            last_error: None,
            refused: VecDeque::new(),
            sent: VecDeque::new(),
            waiting: VecDeque::new(),
            confirms: FuturesOrdered::new(),
            completions: Completions::default(),
        }
    }

    pub async fn run(
        mut self,
        mut messages: mpsc::UnboundedReceiver<OutgoingMessage>,
        lifecycle: Lifecycle,
    ) {
        let mut closed = std::pin::pin!(lifecycle.reached(Phase::Closed));
        let mut expiry_checks = interval(EXPIRY_INTERVAL);
        expiry_checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            self.advance(!lifecycle.is_open());
            self.completions.deliver();
            let is_busy = !(self.waiting.is_empty() && self.sent.is_empty());
            tokio::select! {
                () = &mut closed => break,
                Some(outgoing) = messages.recv() => {
                    self.waiting.push_back(outgoing);
                    self.waiting.extend(std::iter::from_fn(|| messages.try_recv().ok()));
                }
                Some(confirm) = self.confirms.next() => {
                    self.on_confirm(confirm);
                    while let Some(Some(confirm)) = self.confirms.next().now_or_never() {
                        self.on_confirm(confirm);
                    }
                }
                Some(opened) = OptionFuture::from(self.opening.as_mut()) => {
                    self.opening = None;
                    match opened {
                        Ok(channel) => {
                            self.channel = Some(Arc::new(channel));
                            self.largest_sent = 0;
                        }
                        Err(error) => self.on_open_error(error),
                    }
                }
                _ = expiry_checks.tick(), if is_busy => self.expire(),
            }
        }
        messages.close();
        while let Some(outgoing) = messages.recv().await {
            self.waiting.push_back(outgoing);
        }
        let when = "before the guard's shutdown timeout";
        self.fail_while(ErrorKind::Cancelled, when, |_| true);
        self.completions.deliver();
    }

    /// Sends what can be sent, or begins to get a channel for it.
    fn advance(&mut self, is_draining: bool) {
        if !self.refused.is_empty() {
            // The rest may yet be confirmed, and need not be sent twice.
            if !self.sent.is_empty() {
                return;
            }
            let name = &self.queue_name;
            let error = self.connection.error(format!("it refused the call; is `{name}` full?"));
            self.reset_channel(error.clone());
            // Those behind a copy that gives up would find the queue full too.
            if self.waiting.iter().any(|outgoing| outgoing.gives_up_when_refused(is_draining)) {
                self.reject(&error, |outgoing| outgoing.gives_up_when_full(is_draining));
            }
        }
        // What is held back from a blocked broker can still be cancelled, or fail as never sent.
        if self.waiting.is_empty() || self.connection.blocked().is_some() {
            return;
        }
        if self.sent.is_empty() {
            self.channel.take_if(|channel| !channel.status().connected());
        }
        let Some(channel) = self.channel.clone() else {
            if self.opening.is_none() {
                self.opening = Some(self.open());
            }
            return;
        };
        while self.waiting.front().is_some_and(|next| self.may_send(next))
            && let Some(mut outgoing) = self.waiting.pop_front()
        {
            if outgoing.is_unwanted() {
                outgoing.resolve(SendResult::Cancelled, &mut self.completions);
                continue;
            }
            let (channel, name) = (Arc::clone(&channel), self.queue_name.clone());
            let (body, properties) =
                (Arc::clone(&outgoing.message.body), outgoing.message.properties());
            let options = BasicPublishOptions { mandatory: true, immediate: false };
            self.confirms.push_back(Box::pin(async move {
                channel.basic_publish("".into(), name, options, &body, properties).await?.await
            }));
            outgoing.sends = outgoing.sends.saturating_add(1);
            self.largest_sent = self.largest_sent.max(outgoing.size());
            self.sent.push_back(outgoing);
        }
    }

    /// A message that is too large closes the channel, and the confirms of those before it are
    /// lost. They would be stored twice, so the largest message yet waits for them.
    fn may_send(&self, next: &OutgoingMessage) -> bool {
        let limit = match next {
            _ if next.size() > self.largest_sent => 1,
            _ if next.is_copy() => MAX_UNCONFIRMED_FOR_COPY,
            _ => MAX_UNCONFIRMED,
        };
        self.sent.len() < limit
    }

    fn open(&self) -> BoxFuture<'static, Result<Channel, BrokerError>> {
        let (connection, watch, queue) =
            (Arc::clone(&self.connection), Arc::clone(&self.watch), self.queue);
        let pause = backoff(self.failures);
        Box::pin(async move {
            sleep(pause).await;
            connection.check_publishing().await?;
            let prepare = |channel: Channel| async move {
                channel.confirm_select(ConfirmSelectOptions::default()).await?;
                watch.declare(queue, &channel).await?;
                Ok(channel)
            };
            connection.open(prepare).await
        })
    }

    fn on_confirm(&mut self, confirm: lapin::Result<Confirmation>) {
        match confirm {
            Ok(Confirmation::Ack(None)) => {
                (self.failures, self.last_error) = (0, None);
                self.watch.on_confirm(self.queue);
                if let Some(mut outgoing) = self.sent.pop_front() {
                    outgoing.resolve(SendResult::Confirmed, &mut self.completions);
                }
            }
            Ok(Confirmation::Nack(None)) => self.refused.extend(self.sent.pop_front()),
            Ok(_) => {
                self.watch.on_gone(self.queue);
                self.reset_channel(self.connection.error(format!("`{}` is gone", self.queue_name)));
            }
            Err(error) => self.on_channel_error(self.connection.classify(&error)),
        }
    }

    /// The broker discards the message for which it closes a channel, and all that follow it.
    fn on_channel_error(&mut self, error: BrokerError) {
        let first_discarded = match error.kind {
            BrokerErrorKind::Transient => None,
            // It may have been for any of them, so only the last is certain.
            BrokerErrorKind::Denied => self.sent.len().checked_sub(1),
            BrokerErrorKind::TooLarge { limit } => {
                self.sent.iter().position(|outgoing| outgoing.size() > limit)
            }
        };
        if let Some(first) = first_discarded {
            self.sent.range_mut(first..).for_each(|outgoing| outgoing.sends -= 1);
        }
        self.reset_channel(error.clone());
        if let BrokerErrorKind::TooLarge { limit } = error.kind {
            self.reject(&error, |outgoing| outgoing.size() > limit);
            // The other messages are not at fault, and need not back off.
            (self.failures, self.last_error) = (0, None);
        }
    }

    fn on_open_error(&mut self, error: BrokerError) {
        if error.kind == BrokerErrorKind::Denied {
            // `Rejected` promises that the body will not run, so a call in doubt waits on.
            self.reject(&error, |outgoing| outgoing.sends == 0 || outgoing.is_copy());
        }
        self.reset_channel(error);
    }

    fn reject(&mut self, error: &BrokerError, is_refused: impl Fn(&OutgoingMessage) -> bool) {
        self.waiting.retain_mut(|outgoing| {
            let is_refused = is_refused(outgoing);
            if is_refused {
                let text = format!("its message of {} bytes cannot go to {error}", outgoing.size());
                outgoing
                    .resolve(SendResult::Failed(ErrorKind::Rejected, text), &mut self.completions);
            }
            !is_refused
        });
    }

    /// Gives up the channel. All that it has not confirmed waits for the next one.
    fn reset_channel(&mut self, error: BrokerError) {
        self.confirms = FuturesOrdered::new();
        self.channel = None;
        self.failures = self.failures.saturating_add(1);
        self.last_error = Some(error);
        for outgoing in self.refused.drain(..).chain(self.sent.drain(..)).rev() {
            self.waiting.push_front(outgoing);
        }
    }

    fn expire(&mut self) {
        let timeout = self.timeout;
        let is_late = |outgoing: &OutgoingMessage| outgoing.enqueued.elapsed() >= timeout;
        if self.refused.iter().chain(self.sent.front()).chain(self.waiting.front()).any(is_late) {
            let when = format!("within the `confirm_timeout` of {timeout:?}");
            self.fail_while(ErrorKind::TimedOut, &when, is_late);
        }
        self.waiting.retain_mut(|outgoing| {
            let is_unwanted = outgoing.is_unwanted();
            if is_unwanted {
                outgoing.resolve(SendResult::Cancelled, &mut self.completions);
            }
            !is_unwanted
        });
    }

    /// Fails the oldest calls. Those that were sent keep their place, for their confirm.
    fn fail_while(
        &mut self,
        kind: ErrorKind,
        when: &str,
        is_due: impl Fn(&OutgoingMessage) -> bool,
    ) {
        let error = self.connection.blocked().or_else(|| self.last_error.clone());
        let error = error.unwrap_or_else(|| self.connection.error("no answer")).to_string();
        for messages in [&mut self.refused, &mut self.sent, &mut self.waiting] {
            let due = messages.iter_mut().take_while(|outgoing| is_due(outgoing));
            for outgoing in due.filter(|outgoing| outgoing.is_awaited()) {
                let result = SendResult::unconfirmed(kind, when, &error, outgoing.sends > 0);
                outgoing.resolve(result, &mut self.completions);
            }
        }
    }
}
