//! A key whose own keys are checked against those that a dialect knows.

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

    /// Accepts keys that only mean something to Java, and lists those that are there in a warning.
    pub(in crate::settings) fn ignore(&mut self, names: &[&'static str]) {
        names.iter().for_each(|name| self.key(name).ignore());
    }

    /// The keys that `read` knows. It reads a blank copy of `key`, and so looks at no value.
    pub(in crate::settings) fn keys_of<T>(
        key: &Key<'a>,
        read: impl FnOnce(&mut Self) -> T,
    ) -> Vec<&'static str> {
        let mut blank = Self { key: key.blank(), known: Vec::new() };
        read(&mut blank);
        blank.known
    }

    /// Whether it has keys, and none of them is known. Java refuses such an item of a list too.
    #[cfg(feature = "alarms")]
    pub(in crate::settings) fn is_all_unknown(&self) -> bool {
        self.key.names().next().is_some() && self.key.names().all(|name| !self.is_known(name))
    }

    /// Reports the keys that were not asked for: with an error in our sections, and with warnings
    /// in Java's, because Java ignores them.
    pub(in crate::settings) fn finish(self) -> Result<(), Error> {
        self.finish_but(|_| false)
    }

    /// As `finish`, but it lets pass the names that `is_allowed` picks.
    pub(in crate::settings) fn finish_but(
        self,
        is_allowed: impl Fn(&str) -> bool,
    ) -> Result<(), Error> {
        for name in self.unknown_names().filter(|name| !is_allowed(name)) {
            if !self.key.is_java() {
                return Err(self.unknown(name));
            }
            self.key.at_name(name).warn_unknown(&self.known);
        }
        Ok(())
    }

    /// Refuses a key that was not asked for, in any dialect.
    pub(in crate::settings) fn finish_strictly(self) -> Result<(), Error> {
        self.unknown_names().next().map_or(Ok(()), |name| Err(self.unknown(name)))
    }

    fn is_known(&self, name: &str) -> bool {
        self.known.iter().any(|known| spelling::is_same(known, name))
    }

    fn unknown_names(&self) -> impl Iterator<Item = &'a str> {
        self.key.names().filter(|name| !self.is_known(name))
    }

    fn unknown(&self, name: &str) -> Error {
        let nearest = spelling::nearest(name, self.known.iter().copied()).unwrap_or_default();
        self.key.at_name(name).unknown(&format!("the nearest is `{nearest}`"))
    }
}
