//! A key's value as text, with its placeholders filled in.

use super::key::Key;
use super::placeholder::{self, Filled, Found};
use super::tree::Matching;
use super::{random, spelling};
use crate::Error;
use crate::settings::syntax::{Node, maven_tokens, quoted};

pub(super) const MAVEN_TOKEN: &str = "`@…@` is a Maven token, which only a Maven build fills in. \
                                      Use the built file, or write the value";

impl Key<'_> {
    pub(in crate::settings) fn text(&self) -> Result<Option<String>, Error> {
        let text = match self.variable() {
            Some((_, value)) => value.to_owned(),
            None if !self.has_text()? => return Ok(None),
            None => {
                let filled = self.filled().map_err(|why| self.bad(&why))?;
                match &filled.problem {
                    Some(why) if !self.rules.keeps_placeholders => return Err(self.bad(why)),
                    Some(why) => {
                        self.warn_about_value(&format!("{why}. Until then it stays as written"))
                    }
                    None => {}
                }
                filled.text.clone()
            }
        };
        if text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(self.bad("that is not UTF-8. Save the file as UTF-8"));
        }
        if self.is_java() && self.has_maven_token() {
            self.warn_about_value(MAVEN_TOKEN);
        }
        Ok(Some(text))
    }

    /// As `text`, but trimmed, and blank counts as no value.
    pub(in crate::settings) fn word(&self) -> Result<Option<String>, Error> {
        // Properties and variables have no quoting, so their quotes are still there.
        fn unquoted(text: &str) -> &str {
            let inside = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
            inside('"').or_else(|| inside('\'')).unwrap_or(text).trim()
        }
        let word = self.text()?.map(|text| unquoted(text.trim()).to_owned());
        Ok(word.filter(|word| !word.is_empty() || self.rules.demands_value))
    }

    /// Whether the file gives it a value. It is an error if that is not exactly one.
    fn has_text(&self) -> Result<bool, Error> {
        if let Some(chosen) = self.entry.chosen().filter(|_| self.is_java()) {
            if chosen.is_duplicate {
                return Err(self.fault("is set twice. Keep one"));
            }
            if chosen.is_ambiguous {
                let name = quoted(chosen.occurrence.name);
                self.warn(&format!("is set twice. As in Java, {name} counts. Keep one"));
            }
            return Ok(chosen.occurrence.text().is_some());
        }
        match self.entry.latest() {
            [] => Ok(false),
            [one] if one.text().is_some() => Ok(true),
            [one] if matches!(one.own(), Some(Node::Null)) => {
                let missing = || self.fault("has no value. Give it one, or remove it");
                if self.rules.demands_value { Err(missing()) } else { Ok(false) }
            }
            [first, second, ..] if first.own().and(second.own()).is_some() => {
                Err(self.fault("is set twice. Keep one"))
            }
            _ => Err(self.fault("must be one value, and not a list or a section")),
        }
    }

    pub(super) fn has_maven_token(&self) -> bool {
        let text = self.entry.filled.get().filter(|_| self.variable().is_none());
        text.is_some_and(|filled| maven_tokens(&filled.text).next().is_some())
    }

    /// Whether the text that was read is an unquoted YAML number, here or behind a placeholder.
    pub(super) fn is_yaml_number(&self) -> bool {
        let is_here = self.occurrence().is_some_and(|each| matches!(each.node, Node::Number(_)));
        let is_behind = self.entry.filled.get().is_some_and(|filled| filled.is_yaml_number);
        self.variable().is_none() && (is_here || is_behind)
    }

    fn filled(&self) -> Result<&Filled, String> {
        if let Some(filled) = self.entry.filled.get() {
            return Ok(filled);
        }
        let mut drawn = 0;
        let filled =
            placeholder::fill(self.written().unwrap_or_default(), &mut |name, has_default| {
                let found = if self.is_java() {
                    self.find_as_spring(name, has_default)
                } else {
                    self.find(name)
                }?;
                drawn += 1;
                let random = || random::value(name, (&self.path, drawn)).map(Found::text);
                Ok(found.or_else(|| random().filter(|_| self.is_java() || !has_default)))
            })?;
        Ok(self.entry.filled.get_or_init(|| filled))
    }

    /// What a placeholder stands for in our sections: a variable or else a key, in any spelling.
    fn find(&self, name: &str) -> Result<Option<Found>, String> {
        if let Some((_, value)) = self.context.environment.get(name) {
            return Ok(Some(Found::text(value)));
        }
        self.context.count_lookup()?;
        let entry = self.context.tree.find(name, Matching::Loose);
        Ok(entry.and_then(|entry| entry.occurrences.last()?.text()).map(Found::text))
    }

    /// In Spring only a canonical name matches loosely, so `${POOL_SIZE:2}` is not `pool-size`.
    fn find_as_spring(&self, name: &str, has_default: bool) -> Result<Option<Found>, String> {
        if let Some(value) = self.context.environment.get_as_spring(name) {
            return Ok(Some(Found::text(value)));
        }
        let is_canonical = spelling::is_canonical(name);
        let matching = if is_canonical { Matching::Loose } else { Matching::Exact };
        let chosen = self.context.tree.find(name, matching).and_then(|entry| entry.chosen());
        if chosen.is_some() || has_default || is_canonical {
            self.context.count_lookup()?;
            return Ok(chosen.map(|chosen| Found::node(chosen.occurrence.node)));
        }
        // Java has no value at all here, so the other spelling can only be what was meant.
        let found = self.find(name)?;
        if found.is_some() {
            let name = quoted(name);
            self.warn(&format!(
                "refers to {name} in a spelling that Java would not match. Spell both alike"
            ));
        }
        Ok(found)
    }
}
