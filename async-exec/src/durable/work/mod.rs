//! Taking calls from the broker and running them.
//!
//! A `worker` has a `consumer` for each function. `receive` makes a `job` of each delivery, which
//! makes one `attempt` after another on the executor, and then acknowledges it.

mod attempt;
mod consumer;
mod current;
mod job;
mod prefetch;
mod receive;
mod worker;

pub use current::{Delivery, delivery};
pub use worker::Worker;
