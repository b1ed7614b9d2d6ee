//! Reading a key's text as a number, a switch, a duration or one of a few words.

use std::time::Duration;

use super::duration::{self, BareNumber};
use super::key::Key;
use super::number::YamlNumber;
use super::{number, spelling};
use crate::Error;

/// Each method gives `None` for a key that is absent.
impl Key<'_> {
    /// What `parse` makes of the value. If nothing, the error says that it must be `expected`.
    pub(in crate::settings) fn parsed<T>(
        &self,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, Error> {
        let refuse = || self.bad(&format!("it must be {expected}"));
        self.setting()?.map(|word| parse(&word).ok_or_else(refuse)).transpose()
    }

    /// As `word`, with a warning for empty text, which is most often a variable that was not set.
    fn setting(&self) -> Result<Option<String>, Error> {
        let word = self.word()?;
        if word.is_none() && self.text()?.is_some() {
            self.warn_about_value(
                "it is empty, so the default applies. Give it a value, or remove it",
            );
        }
        Ok(word)
    }

    pub(in crate::settings) fn integer(&self) -> Result<Option<i128>, Error> {
        self.number("a whole number", Some)
    }

    pub(in crate::settings) fn count(&self, least: usize) -> Result<Option<usize>, Error> {
        let count = |n| usize::try_from(n).ok().filter(|&n| n >= least);
        self.number(&format!("a whole number, {least} or more"), count)
    }

    /// A count for which Java takes any negative number as 0.
    pub(in crate::settings) fn count_or_zero(&self) -> Result<Option<u64>, Error> {
        self.number("a whole number", |n| u64::try_from(n.max(0)).ok())
    }

    fn number<T>(
        &self,
        expected: &str,
        convert: impl FnOnce(i128) -> Option<T>,
    ) -> Result<Option<T>, Error> {
        self.parsed(expected, |word| {
            convert(if self.is_java() { self.java_integer(word) } else { number::decimal(word) }?)
        })
    }

    fn java_integer(&self, word: &str) -> Option<i128> {
        let as_yaml = self.yaml_number(word, number::yaml_integer);
        as_yaml
            .or_else(|| self.yaml_number(word, number::yaml_float))
            .or_else(|| number::java_text(word))
    }

    /// What `parse` makes of an unquoted YAML number in a Java section.
    fn yaml_number(&self, word: &str, parse: fn(&str) -> Option<YamlNumber>) -> Option<i128> {
        let number = parse(word).filter(|_| self.is_java() && self.is_yaml_number())?;
        if let Some(reason) = number.surprise {
            let n = number.value;
            self.warn(&format!("is read as {n}, as in Java: {reason}. Write plain digits"));
        }
        Some(number.value)
    }

    /// A count, or `unbounded` as `usize::MAX`.
    pub(in crate::settings) fn limit(&self, least: usize) -> Result<Option<usize>, Error> {
        self.parsed(&format!("a whole number, {least} or more, or `unbounded`"), |word| {
            if word.eq_ignore_ascii_case("unbounded") {
                Some(usize::MAX)
            } else {
                count(word, least)
            }
        })
    }

    pub(in crate::settings) fn bytes(&self) -> Result<Option<usize>, Error> {
        self.parsed("a size such as `512KiB`, `8MiB` or a number of bytes", |word| {
            let word = word.to_ascii_lowercase();
            let scaled = |(unit, shift)| Some((word.strip_suffix(unit)?, shift));
            let units = [("kib", 10), ("mib", 20), ("gib", 30)];
            let (number, shift) = units.into_iter().find_map(scaled).unwrap_or((&word, 0));
            count(number.trim_end(), 1)?.checked_mul(1 << shift)
        })
    }

    pub(in crate::settings) fn switch(&self) -> Result<Option<bool>, Error> {
        self.parsed("`true` or `false`", |word| match &*word.to_ascii_lowercase() {
            "true" | "yes" | "on" | "1" => Some(true),
            "false" | "no" | "off" | "0" => Some(false),
            _ => None,
        })
    }

    pub(in crate::settings) fn duration(
        &self,
        bare: BareNumber,
    ) -> Result<Option<Duration>, Error> {
        self.duration_after("", bare)
    }

    /// A duration that follows `prefix` in the value.
    pub(in crate::settings) fn duration_after(
        &self,
        prefix: &str,
        bare: BareNumber,
    ) -> Result<Option<Duration>, Error> {
        let examples = ["500ms", "1m 30s", "PT1M", "never"].map(|time| format!("`{prefix}{time}`"));
        let expected = format!("a duration with its unit, such as {}", examples.join(", "));
        self.parsed(&expected, |word| match self.yaml_number(word, number::yaml_integer) {
            Some(n) => duration::parse(&n.to_string(), bare),
            None => duration::parse(word.get(prefix.len()..)?, bare),
        })
    }

    /// A duration for which Java takes a negative one as 0.
    pub(in crate::settings) fn duration_or_zero(&self) -> Result<Option<Duration>, Error> {
        let bare = BareNumber::Milliseconds;
        let unsigned =
            self.word()?.filter(|word| word.contains('-')).map(|w| w.replacen('-', "", 1));
        if unsigned.is_some_and(|word| duration::parse(&word, bare).is_some()) {
            return Ok(Some(Duration::ZERO));
        }
        self.duration(bare)
    }

    /// One of `choices`, spelled as loosely as a key.
    pub(in crate::settings) fn choice<T: Clone>(
        &self,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, Error> {
        let Some(word) = self.setting()? else { return Ok(None) };
        if let Some((_, value)) = choices.iter().find(|(name, _)| spelling::is_same(name, &word)) {
            return Ok(Some(value.clone()));
        }
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        let nearest = spelling::nearest(&word, names.iter().copied()).unwrap_or_default();
        Err(self
            .bad(&format!("the nearest valid value is `{nearest}`, of `{}`", names.join("`, `"))))
    }

    /// A list of words, which may also be written `a,b`.
    pub(in crate::settings) fn words(&self) -> Result<Vec<String>, Error> {
        let mut words = Vec::new();
        for item in self.word_items()? {
            let text = item.text()?.unwrap_or_default();
            words
                .extend(text.split(',').map(str::trim).filter(|w| !w.is_empty()).map(String::from));
        }
        Ok(words)
    }
}

fn count(word: &str, least: usize) -> Option<usize> {
    usize::try_from(number::decimal(word)?).ok().filter(|&n| n >= least)
}
