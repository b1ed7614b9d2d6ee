//! What RabbitMQ and the databases have in common.
//!
//! A store confirms a call only once it is safe, and hands it to one worker at a time. It keeps the
//! call until that worker has an outcome, and hands it out again if the worker is lost.

use std::sync::Arc;

use async_exec_runtime::integration::Promise;
use futures::future::BoxFuture;

use super::error::StoreError;
use super::format::envelope::Options;
use super::format::message::Message;
use super::session::CounterGuard;
use super::work::Consumer;

pub type Reply<T> = BoxFuture<'static, Result<T, StoreError>>;

#[derive(Clone)]
pub struct NewCall {
    pub function: &'static str,
    pub id: String,
    pub envelope: Arc<str>,
    /// As the envelope has them.
    pub options: Options,
}

/// One function's calls. A figure is `None` if the store cannot tell it.
#[derive(Clone, Debug, Default)]
#[cfg_attr(not(any(feature = "metrics", feature = "prometheus")), allow(dead_code))]
pub struct Backlog {
    pub name: &'static str,
    /// Those that are due.
    pub waiting: Option<i64>,
    pub delayed: Option<i64>,
    pub running: Option<i64>,
    pub dead: Option<i64>,
    /// How long the oldest waiting call has been due, or 0 if none waits.
    pub oldest_ms: Option<i64>,
}

pub trait Backend: Send + Sync {
    /// Resolves the promise within `confirm_timeout`, and does not wait here. `memory` is the call's
    /// part of `max_pending_bytes`.
    fn send(&self, call: NewCall, promise: Promise, memory: CounterGuard);

    /// Makes a job of each of the function's calls, until the drain begins.
    fn work(self: Arc<Self>, consumer: Arc<Consumer>);

    fn dead_calls(self: Arc<Self>, function: String, limit: usize) -> Reply<Vec<Message>>;

    /// Gives how many of them it found still dead.
    fn resend(self: Arc<Self>, function: String, calls: Vec<Message>) -> Reply<usize>;

    #[cfg_attr(not(any(feature = "metrics", feature = "prometheus")), allow(dead_code))]
    fn backlog(self: Arc<Self>, function: &'static str) -> Reply<Backlog>;

    /// Ends its connections.
    fn close(self: Arc<Self>) -> BoxFuture<'static, ()>;
}
