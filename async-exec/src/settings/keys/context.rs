//! What the keys of one reading share.

use std::cell::Cell;
use std::rc::Rc;

use super::environment::Environment;
use super::tree::Entry;
use super::warnings::Warnings;
use crate::settings::syntax::Node;

/// Placeholders that refer to each other can multiply without bound.
const MAX_LOOKUPS: usize = 1000;

pub(in crate::settings) struct Context<'a> {
    pub(super) tree: Rc<Entry<'a>>,
    pub(in crate::settings) environment: &'a Environment,
    pub(in crate::settings) warnings: &'a Warnings,
    lookups: Cell<usize>,
}

impl<'a> Context<'a> {
    /// A later document overrides an earlier one.
    pub(in crate::settings) fn new(
        documents: &'a [Node],
        environment: &'a Environment,
        warnings: &'a Warnings,
    ) -> Self {
        Self { tree: Entry::root(documents), environment, warnings, lookups: Cell::new(0) }
    }

    /// Counts a placeholder that no variable fills.
    pub(super) fn count_lookup(&self) -> Result<(), String> {
        if self.lookups.replace(self.lookups.get() + 1) >= MAX_LOOKUPS {
            return Err("the file looks up more than 1,000 placeholders. Use fewer".into());
        }
        Ok(())
    }
}
