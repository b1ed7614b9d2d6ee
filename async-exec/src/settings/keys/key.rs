//! One key, wherever and however the documents of a file spell it.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use async_exec_runtime::integration::loose;

use super::context::Context;
use super::spelling;
use super::tree::{Entry, Matching, Occurrence};
use crate::Error;
use crate::settings::syntax::Node;

/// A key that the file may or may not have.
#[derive(Clone)]
pub(in crate::settings) struct Key<'a> {
    pub(super) context: &'a Context<'a>,
    /// As it was written.
    pub(super) path: String,
    pub(super) entry: Rc<Entry<'a>>,
    /// The loose name of the variable that overrides it.
    variable: Option<String>,
    pub(super) rules: Rules,
}

/// How a key is read. The keys below it inherit these.
#[derive(Clone, Copy, Default)]
pub(super) struct Rules {
    is_java: bool,
    pub(super) is_secret: bool,
    pub(super) demands_value: bool,
    pub(super) keeps_placeholders: bool,
}

impl<'a> Key<'a> {
    pub(in crate::settings) fn root(context: &'a Context<'a>) -> Self {
        let entry = Rc::clone(&context.tree);
        Self { context, path: String::new(), entry, variable: None, rules: Rules::default() }
    }

    /// Lets variables override the keys below, as in Spring: `prefix` and then their path.
    pub(in crate::settings) fn overridden_by(self, prefix: &str) -> Self {
        Self { variable: Some(loose(prefix)), ..self }
    }

    /// Reads from here down by the rules of Spring's binder, where those differ from ours.
    pub(in crate::settings) fn java(mut self) -> Self {
        self.rules.is_java = true;
        self
    }

    /// Keeps its value, and those below it, out of messages.
    pub(in crate::settings) fn secret(mut self) -> Self {
        self.rules.is_secret = true;
        self
    }

    /// Makes a key with no value an error from here down. Otherwise it counts as absent.
    pub(in crate::settings) fn demanding_values(mut self) -> Self {
        self.rules.demands_value = true;
        self
    }

    /// Leaves a placeholder that nothing fills as it is, as Java does, with a warning.
    pub(in crate::settings) fn keeping_placeholders(mut self) -> Self {
        self.rules.keeps_placeholders = true;
        self
    }

    /// Without what earlier documents say, for a key that a later one replaces as a whole.
    pub(in crate::settings) fn latest_only(&self) -> Self {
        self.only(self.entry.latest())
    }

    /// As if the file did not have it.
    pub(in crate::settings) fn blank(&self) -> Self {
        self.only(&[])
    }

    /// What each document says by itself, and then what the variables say.
    pub(in crate::settings) fn by_source(&self) -> Vec<Self> {
        let documents = self.entry.occurrences.chunk_by(|a, b| a.document == b.document);
        let documents = documents.map(|own| Self { variable: None, ..self.only(own) });
        documents.chain([self.blank()]).collect()
    }

    pub(super) fn is_java(&self) -> bool {
        self.rules.is_java
    }

    pub(in crate::settings) fn is_present(&self) -> bool {
        !self.entry.occurrences.is_empty() || self.variable().is_some()
    }

    /// Whether it is absent, or there with no value.
    pub(in crate::settings) fn is_blank(&self) -> bool {
        let is_blank = |node: &Node| node.is_empty() && !matches!(node, Node::List(_));
        let is_blank = |each: &Occurrence<'_>| each.own().is_some_and(is_blank);
        self.variable().is_none() && self.entry.latest().iter().all(is_blank)
    }

    /// Whether it has one value, and no keys or items.
    pub(in crate::settings) fn is_value(&self) -> bool {
        self.written().is_some()
    }

    pub(in crate::settings) fn is_list(&self) -> bool {
        let is_list = |each: &Occurrence<'_>| matches!(each.own(), Some(Node::List(_)));
        let is_index = |each: &Occurrence<'_>| {
            each.rest.starts_with('[') && spelling::split(each.rest).0.parse::<usize>().is_ok()
        };
        self.entry.latest().iter().any(|each| is_list(each) || is_index(each))
    }

    /// The key at a dotted path below this one.
    pub(in crate::settings) fn at(&self, path: &str) -> Self {
        let (name, mut rest) = spelling::split(path);
        let mut key = self.at_name(name);
        while !rest.is_empty() && (key.is_present() || key.variable.is_some()) {
            let name;
            (name, rest) = spelling::split(rest);
            key = key.at_name(name);
        }
        key
    }

    /// The key just below this one that has `name`, in any spelling.
    pub(in crate::settings) fn at_name(&self, name: &str) -> Self {
        let entry = self.entry.child(name, Matching::Loose).unwrap_or_default();
        self.child(entry.occurrences.last().map_or(name, |last| last.name), entry)
    }

    /// The key below this one whose name the user chose. That is exact, and may hold dots.
    pub(in crate::settings) fn at_exactly(&self, name: &str) -> Self {
        let whole = self.entry.child(name, Matching::Exact);
        self.child(
            name,
            whole.or_else(|| self.entry.find(name, Matching::Exact)).unwrap_or_default(),
        )
    }

    /// The names of the keys just below it, as written. One may come more than once.
    pub(in crate::settings) fn names(&self) -> impl Iterator<Item = &'a str> {
        self.entry.children(false).map(|child| child.name)
    }

    /// The keys just below it whose names `is_wanted` picks, each once.
    pub(in crate::settings) fn fields(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<Self> {
        let mut seen = BTreeSet::new();
        let wanted =
            self.names().filter(|name| is_wanted(name) && seen.insert(spelling::uniform(name)));
        wanted.map(|name| self.at_name(name)).collect()
    }

    /// Those of its `names` that have a plain value.
    pub(in crate::settings) fn value_names(&self) -> BTreeSet<&'a str> {
        let values = self.entry.children(false).filter(|child| child.text().is_some());
        values.map(|child| child.name).collect()
    }

    /// The keys below it whose names the user chose. Those are exact, and may hold dots.
    pub(in crate::settings) fn named(&self) -> Result<Vec<(&'a str, Self)>, Error> {
        self.expect_section()?;
        let mut by_name = BTreeMap::<_, Vec<_>>::new();
        self.entry.children(true).for_each(|each| by_name.entry(each.name).or_default().push(each));
        let keys = by_name.into_iter().map(|(name, all)| {
            let whole: Vec<_> = all.iter().filter(|each| each.own().is_some()).collect();
            let is_twice = whole.windows(2).any(|two| two[0].document == two[1].document);
            let key = self.child(name, Entry::new(all));
            if is_twice { Err(key.fault("is named twice. Keep one")) } else { Ok((name, key)) }
        });
        keys.collect()
    }

    /// The items of a list. A later document replaces a list as a whole, as in Spring.
    pub(in crate::settings) fn items(&self) -> Result<Vec<Self>, Error> {
        let items = self.checked_items()?;
        let unknown = self.latest_only().fields(|name| name.parse::<usize>().is_err());
        unknown.iter().for_each(|key| key.warn_unknown(&[]));
        Ok(items)
    }

    /// The keys that hold a list of words. Variables that end in `_0`, `_1` and so on replace it.
    pub(super) fn word_items(&self) -> Result<Vec<Self>, Error> {
        let variables = (0..).map(|index| self.item(index, Rc::default()));
        let variables: Vec<_> = variables.take_while(Self::is_present).collect();
        if !variables.is_empty() && self.variable().is_none() {
            Ok(variables)
        } else if self.is_value() {
            Ok(vec![self.clone()])
        } else {
            self.checked_items()
        }
    }

    fn checked_items(&self) -> Result<Vec<Self>, Error> {
        let (items, latest) = (self.entry.items(), self.entry.latest());
        if !self.is_java() && latest.iter().filter(|each| each.own().is_some()).count() > 1 {
            return Err(self.fault("is set twice. Keep one"));
        }
        if latest.iter().any(|each| each.text().is_some_and(|text| !text.is_empty())) {
            return Err(self.bad("it must be a list"));
        }
        let has_keys = self.latest_only().names().any(|name| name.parse::<usize>().is_err());
        if has_keys && (items.is_empty() || !self.is_java()) {
            return Err(self.fault("must be a list, and not a section"));
        }
        Ok(items.iter().map(|(&index, entry)| self.item(index, Rc::clone(entry))).collect())
    }

    pub(super) fn expect_section(&self) -> Result<(), Error> {
        let is_other = |node: &Node| !matches!(node, Node::Map(_)) && !node.is_empty();
        let other = self.entry.occurrences.iter().find(|each| each.own().is_some_and(is_other));
        match other {
            None => Ok(()),
            Some(_) if self.is_java() && self.names().next().is_some() => {
                self.warn("has a value beside its keys. That value is ignored");
                Ok(())
            }
            Some(&other) => Err(self.only(&[other]).bad("it must be a section of keys")),
        }
    }

    /// Its value before placeholders are filled in.
    pub(super) fn written(&self) -> Option<&'a str> {
        self.variable().map(|(_, value)| value).or_else(|| self.occurrence()?.text())
    }

    /// The place in the file that gives its value.
    pub(super) fn occurrence(&self) -> Option<Occurrence<'a>> {
        if self.is_java() {
            self.entry.chosen().map(|chosen| chosen.occurrence)
        } else {
            self.entry.occurrences.last().copied()
        }
    }

    /// The name and the value of the variable that overrides it, if that is set.
    pub(super) fn variable(&self) -> Option<(&'a str, &'a str)> {
        self.context.environment.get_loose(self.variable.as_ref()?)
    }

    fn only(&self, occurrences: &[Occurrence<'a>]) -> Self {
        Self { entry: Entry::new(occurrences.to_vec()), ..self.clone() }
    }

    fn item(&self, index: usize, entry: Rc<Entry<'a>>) -> Self {
        self.child(&format!("[{index}]"), entry)
    }

    fn child(&self, name: &str, entry: Rc<Entry<'a>>) -> Self {
        let dot = if self.path.is_empty() || name.starts_with('[') { "" } else { "." };
        let variable = self.variable.as_ref().map(|prefix| prefix.clone() + &loose(name));
        Self { path: format!("{}{dot}{name}", self.path), entry, variable, ..*self }
    }
}
