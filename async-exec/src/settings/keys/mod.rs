//! Finding keys as loosely as Spring does, and reading their values.
//!
//! A dialect opens a [`Key`] as a [`Section`], asks it for each key that it knows, and calls
//! `finish`, which refuses the rest. So one line adds a key, and hints come to offer it too.

mod duration;
mod environment;
mod key;
mod placeholder;
mod section;
pub(super) mod spelling;
mod value;

pub(super) use duration::BareNumber;
pub(super) use environment::Environment;
pub(super) use key::{Context, Key};
pub(super) use section::Section;
