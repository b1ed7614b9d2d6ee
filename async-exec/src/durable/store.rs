//! What RabbitMQ and the databases have in common.
//!
//! A store confirms a call only once it is safe, and hands it to one worker at a time. It keeps the
//! call until that worker has an outcome, and hands it out again if the worker is lost.

use std::sync::Arc;

use async_exec_runtime::integration::Promise;
use futures::future::BoxFuture;

use super::client::{Client, CounterGuard};
use super::format::envelope::Options;
use super::format::message::Message;
use super::work::Consumer;

/// The error names the store, the cause and the cure.
pub type Reply<T> = BoxFuture<'static, Result<T, String>>;

#[derive(Clone)]
pub struct NewCall {
    pub function: &'static str,
    pub id: String,
    pub envelope: Arc<str>,
    /// As the envelope has them.
    pub options: Options,
}

pub trait Store: Send + Sync {
    fn client(&self) -> &Arc<Client>;

    /// Resolves the promise within `confirm_timeout`, and does not wait here. `memory` is the call's
    /// part of `max_pending_bytes`.
    fn send(&self, call: NewCall, promise: Promise, memory: CounterGuard);

    /// Makes a job of each of the function's calls, until the drain begins.
    fn work(self: Arc<Self>, consumer: Arc<Consumer>);

    fn dead_calls(self: Arc<Self>, function: String, limit: usize) -> Reply<Vec<Message>>;

    /// Gives how many of them it found still dead.
    fn resend(self: Arc<Self>, function: String, calls: Vec<Message>) -> Reply<usize>;

    /// Ends its connections.
    fn close(self: Arc<Self>) -> BoxFuture<'static, ()>;
}
