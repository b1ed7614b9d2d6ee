//! Calls that outlive their process, and run on any machine. SQLite, PostgreSQL or RabbitMQ keeps
//! them. Needs the feature `sqlite`, `postgres` or `rabbitmq`.
//!
//! The option `durable = "name"` sends a call's arguments to the [`Broker`]. The call returns a
//! `JoinHandle<()>`, which gives `Ok` once the broker has it safe. Any process with that function
//! can start a [`Worker`], which runs the body on the function's executor.
//!
//! **Delivery is at least once.** A body may run again after it has succeeded, so make it safe to
//! repeat: [`delivery`] gives an id that stays the same. A call that fails for good is kept among
//! the [`dead_calls`]. In a database, [`prepare`] makes a call part of your own transaction.
//!
//! ```no_run,standalone_crate
//! use async_exec::durable::{Broker, Worker};
//! use async_exec::{PoolBuilder, prelude::*};
//!
//! #[executor]
//! fn mail() -> PoolBuilder {
//!     ThreadPool::fixed(4)
//! }
//!
//! #[async_exec("mail", durable = "send-receipt")]
//! fn send_receipt(order: u64, to: &str) -> std::io::Result<()> {
//!     println!("receipt {order} for {to}");
//!     Ok(())
//! }
//!
//! Broker::new("sqlite:calls.db").install()?;
//! let _guard = async_exec::start()?;
//! Worker::new().all_functions().start()?; // only in the processes that do the work
//! send_receipt(7, "buyer@example.com").join()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Imports point one way: `format`, `error`, `function`, `session`, `work`, `state`, the interface in
// `backend`, `database` and `rabbitmq` behind it, `target`, `store`, `installed`, and the rest.
mod backend;
#[cfg(any(feature = "metrics", feature = "prometheus"))]
pub(crate) mod backlog;
mod broker;
mod call;
mod session;
// With RabbitMQ alone, the functions that need a database are there only to say so.
#[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), allow(dead_code))]
mod database;
mod dead;
mod error;
#[doc(hidden)]
pub mod expansion;
mod format;
mod function;
mod installed;
mod prepare;
#[cfg(feature = "rabbitmq")]
mod rabbitmq;
#[cfg(feature = "testing")]
mod scope;
mod state;
mod status;
mod store;
mod target;
mod work;
mod worker;

/// Names a durable method for [`Worker::method`].
///
/// ```standalone_crate
/// use async_exec::durable::{Method, method};
///
/// struct Mailer;
///
/// impl Mailer {
///     #[async_exec::async_exec(durable = "send-mail")]
///     fn send(&self, to: &str) {}
/// }
///
/// let send: Method<Mailer> = method!(Mailer::send);
/// ```
pub use async_exec_macros::method;
pub use broker::Broker;
pub use dead::{DeadCall, dead_calls, resend};
pub use format::trace::TraceContext;
pub use function::Method;
pub use prepare::{Prepared, prepare};
pub use status::{Status, cancel, status};
pub use work::{Delivery, delivery};
pub use worker::Worker;
