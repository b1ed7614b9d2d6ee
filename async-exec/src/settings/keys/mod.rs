//! Finding keys as loosely as Spring does, and reading their values.
//!
//! A dialect opens a [`Key`] as a [`Section`], asks it for each key that it knows, and calls
//! `finish`, which reports the rest. So one line adds a key, and hints come to offer it too.

mod context;
mod duration;
mod environment;
mod key;
mod message;
mod number;
mod placeholder;
mod random;
mod section;
pub(super) mod spelling;
mod text;
mod tree;
mod value;
mod warnings;

pub(super) use context::Context;
pub(super) use duration::BareNumber;
pub(super) use environment::Environment;
pub(super) use key::Key;
pub(super) use section::Section;
pub(super) use warnings::Warnings;
