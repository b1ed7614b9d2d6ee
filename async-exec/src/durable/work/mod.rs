//! Running the calls that a store hands out, in the same way for every store.
//!
//! A worker has a `consumer` for each function. The store makes a `job` of each call that it takes,
//! and records the outcome of that job's `attempt` on the executor.

mod arguments;
mod attempt;
mod consumer;
mod current;
mod job;
mod last_chance;
mod next;
mod report;
#[cfg_attr(not(feature = "tracing"), path = "without_tracing.rs")]
mod span;
pub mod suspects;

#[cfg(feature = "testing")]
pub use arguments::open;
pub use attempt::Claim;
pub use consumer::{Body, Consumer};
#[cfg(feature = "testing")]
pub use current::CallContext;
pub use current::{Delivery, delivery};
#[cfg(feature = "rabbitmq")]
pub use job::CHECK_INTERVAL;
pub use job::{Job, Outcome};
#[cfg(any(feature = "postgres", feature = "rabbitmq"))]
pub use next::LOSSES_UNTIL_SUSPECT;
#[cfg(feature = "testing")]
pub use next::{Ending, Past, decide};
pub use next::{LOSSES_AT_LAST_CHANCE, Next};
pub use report::Report;
pub use span::SpanHook;
