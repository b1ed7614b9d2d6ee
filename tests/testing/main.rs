//! `async_exec::testing`, and what its clock lets us test. These tests share one process.
#![cfg(feature = "testing")]

#[path = "../support/mod.rs"]
mod support;

mod clock;
mod every;
mod rates;
mod scope;
mod strict;
mod tokio_scope;
