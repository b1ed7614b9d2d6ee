//! Running the calls that a store hands out, in the same way for every store.
//!
//! A worker has a `consumer` for each function. The store makes a `job` of each call that it takes,
//! and records the outcome of that job's `attempt` on the executor.

mod attempt;
mod consumer;
mod current;
mod job;
mod next;
pub mod suspects;

pub use attempt::Claim;
pub use consumer::{Body, Consumer};
#[cfg(feature = "testing")]
pub use current::with_delivery;
pub use current::{Delivery, SpanHook, delivery};
#[cfg(feature = "rabbitmq")]
pub use job::CHECK_INTERVAL;
pub use job::{Job, Outcome};
#[cfg(feature = "testing")]
pub use next::{Ending, Past, decide};
pub use next::{LOSSES_AT_LAST_CHANCE, LOSSES_UNTIL_SUSPECT, Next};
