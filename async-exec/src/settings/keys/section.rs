//! A key whose own keys must all be known.

use super::key::Key;
use super::spelling;
use crate::Error;

pub(in crate::settings) struct Section<'a> {
    key: Key<'a>,
    known: Vec<&'static str>,
}

impl<'a> Section<'a> {
    pub(in crate::settings) fn open(key: Key<'a>) -> Result<Self, Error> {
        key.expect_section().map(|()| Self { key, known: Vec::new() })
    }

    /// The key `name`, which is known from now on.
    pub(in crate::settings) fn key(&mut self, name: &'static str) -> Key<'a> {
        self.known.push(name);
        self.key.at(name)
    }

    /// Accepts keys that only mean something to Java, with a warning for each that is there.
    pub(in crate::settings) fn ignore(&mut self, names: &[&'static str]) {
        names.iter().for_each(|name| self.key(name).ignore());
    }

    pub(in crate::settings) fn known(&self) -> &[&'static str] {
        &self.known
    }

    /// Refuses any key that was not asked for.
    pub(in crate::settings) fn finish(self) -> Result<(), Error> {
        self.finish_but(|_| false)
    }

    /// As `finish`, but it lets pass the names that `is_allowed` picks.
    pub(in crate::settings) fn finish_but(
        self,
        is_allowed: impl Fn(&str) -> bool,
    ) -> Result<(), Error> {
        let is_known = |name: &str| self.known.iter().any(|known| spelling::is_same(known, name));
        let Some(name) = self.key.names().find(|name| !is_known(name) && !is_allowed(name)) else {
            return Ok(());
        };
        let nearest = spelling::nearest(name, self.known.iter().copied()).unwrap_or_default();
        Err(self.key.at(name).unknown(&format!("the nearest is `{nearest}`")))
    }
}
