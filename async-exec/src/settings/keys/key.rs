//! One key, wherever and however the documents of a file spell it.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};

use async_exec_runtime::integration::{error, loose};

use super::environment::Environment;
use super::{placeholder, spelling};
use crate::Error;
use crate::settings::syntax::{Node, quoted};

/// Each costs a pass over the file.
const MAX_REFERENCES: usize = 1000;

/// What the keys of one reading share.
pub(in crate::settings) struct Context<'a> {
    /// A later one overrides an earlier one.
    documents: &'a [Node],
    environment: &'a Environment,
    references: Cell<usize>,
    /// By what they are about, so that each is given once.
    warnings: RefCell<BTreeMap<String, String>>,
}

impl<'a> Context<'a> {
    pub(in crate::settings) fn new(documents: &'a [Node], environment: &'a Environment) -> Self {
        Self { documents, environment, references: Cell::new(0), warnings: RefCell::default() }
    }

    pub(in crate::settings) fn root(&'a self) -> Key<'a> {
        let part = |(document, node)| Occurrence { document, rest: "", node };
        let parts = self.documents.iter().enumerate().map(part).collect();
        let (path, variable) = (String::new(), None);
        Key { context: self, path, parts, variable, is_secret: false, demands_value: false }
    }

    pub(in crate::settings) fn warn(&self, subject: &str, warning: String) {
        self.warnings.borrow_mut().entry(subject.into()).or_insert(warning);
    }

    pub(in crate::settings) fn warnings(&self) -> Vec<String> {
        self.warnings.borrow().values().cloned().collect()
    }

    /// What a placeholder stands for: a variable, or else another key.
    fn find(&'a self, name: &str) -> Result<Option<String>, String> {
        if let Some((_, value)) = self.environment.get(name) {
            return Ok(Some(value.into()));
        }
        if self.references.replace(self.references.get() + 1) >= MAX_REFERENCES {
            return Err("the file looks up more than 1,000 placeholders. Use fewer".into());
        }
        Ok(self.root().at(name).written().map(String::from))
    }
}

/// One place that says something about a key.
#[derive(Clone, Copy)]
struct Occurrence<'a> {
    document: usize,
    /// What is left of a dotted key. `node` is the value of that, and not of this key.
    rest: &'a str,
    node: &'a Node,
}

/// A key that the file may or may not have.
#[derive(Clone)]
pub(in crate::settings) struct Key<'a> {
    context: &'a Context<'a>,
    /// As it was written.
    path: String,
    parts: Vec<Occurrence<'a>>,
    /// The loose name of the variable that overrides it.
    variable: Option<String>,
    is_secret: bool,
    demands_value: bool,
}

impl<'a> Key<'a> {
    /// Lets variables override the keys below, as in Spring: `prefix` and then their path.
    pub(in crate::settings) fn overridden_by(self, prefix: &str) -> Self {
        Self { variable: Some(loose(prefix)), ..self }
    }

    /// Keeps its value, and those below it, out of messages.
    pub(in crate::settings) fn secret(self) -> Self {
        Self { is_secret: true, ..self }
    }

    /// Makes a key with no value an error from here down. Otherwise it counts as absent.
    pub(in crate::settings) fn demanding_values(self) -> Self {
        Self { demands_value: true, ..self }
    }

    /// Without what earlier documents say, for a key that a later one replaces as a whole.
    pub(in crate::settings) fn latest_only(&self) -> Self {
        Self { parts: self.latest().collect(), ..self.clone() }
    }

    pub(in crate::settings) fn is_present(&self) -> bool {
        !self.parts.is_empty() || self.variable().is_some()
    }

    /// Whether it is absent, or there with no value.
    pub(in crate::settings) fn is_blank(&self) -> bool {
        let is_blank = |part: Occurrence<'_>| {
            part.rest.is_empty() && part.node.is_empty() && !matches!(part.node, Node::List(_))
        };
        self.variable().is_none() && self.latest().all(is_blank)
    }

    /// Whether it has one value, and no keys or items.
    pub(in crate::settings) fn is_value(&self) -> bool {
        self.written().is_some()
    }

    pub(in crate::settings) fn is_list(&self) -> bool {
        let is_list = |part: &Occurrence<'_>| matches!((part.rest, part.node), ("", Node::List(_)));
        let is_index = |part: &Occurrence<'_>| {
            part.rest.starts_with('[') && spelling::split(part.rest).0.parse::<usize>().is_ok()
        };
        self.latest().any(|part| is_list(&part) || is_index(&part))
    }

    /// The key at a dotted path below this one.
    pub(in crate::settings) fn at(&self, path: &str) -> Self {
        let (mut key, mut rest) = (None::<Self>, path);
        while key.as_ref().is_none_or(|key| !rest.is_empty() && key.may_exist()) {
            let name;
            (name, rest) = spelling::split(rest);
            let parent = key.as_ref().unwrap_or(self);
            let found = parent.children(false).filter(|(own, _)| spelling::is_same(own, name));
            let (spellings, parts): (Vec<_>, _) = found.unzip();
            key = Some(parent.child(spellings.last().unwrap_or(&name), parts));
        }
        key.expect("the loop runs at least once")
    }

    fn may_exist(&self) -> bool {
        !self.parts.is_empty() || self.variable.is_some()
    }

    /// The names of the keys just below it, as written. One may come more than once.
    pub(in crate::settings) fn names(&self) -> impl Iterator<Item = &'a str> {
        self.children(false).map(|(name, _)| name)
    }

    /// The keys just below it whose names `is_wanted` picks.
    pub(in crate::settings) fn fields(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<Self> {
        let wanted = self.children(false).filter(|(name, _)| is_wanted(name));
        wanted.map(|(name, part)| self.child(name, vec![part])).collect()
    }

    /// Those of its `names` that have a plain value.
    pub(in crate::settings) fn value_names(&self) -> BTreeSet<&'a str> {
        let is_value =
            |part: &Occurrence<'_>| matches!((part.rest, part.node), ("", Node::Text(_)));
        self.children(false).filter(|(_, part)| is_value(part)).map(|(name, _)| name).collect()
    }

    /// The keys below it whose names the user chose. Those are exact, and may hold dots.
    pub(in crate::settings) fn named(&self) -> Result<Vec<(&'a str, Self)>, Error> {
        self.expect_section()?;
        let mut by_name = BTreeMap::<_, Vec<Occurrence<'a>>>::new();
        self.children(true).for_each(|(name, part)| by_name.entry(name).or_default().push(part));
        let keys = by_name.into_iter().map(|(name, parts)| {
            let whole: Vec<_> = parts.iter().filter(|part| part.rest.is_empty()).collect();
            let is_twice = whole.windows(2).any(|two| two[0].document == two[1].document);
            let key = self.child(name, parts);
            if is_twice { Err(key.fault("is named twice. Keep one")) } else { Ok((name, key)) }
        });
        keys.collect()
    }

    /// The items of a list. A later document replaces a list as a whole, as in Spring.
    pub(in crate::settings) fn items(&self) -> Result<Vec<Self>, Error> {
        let latest = self.latest_only();
        if latest.parts.iter().filter(|part| part.rest.is_empty()).count() > 1 {
            return Err(self.fault("is set twice. Keep one"));
        }
        let mut by_index = BTreeMap::<usize, Vec<Occurrence<'a>>>::new();
        for part in latest.parts.iter().filter(|part| part.rest.is_empty()) {
            match part.node {
                Node::List(items) => {
                    let item = |node| vec![Occurrence { node, ..*part }];
                    by_index.extend(items.iter().map(item).enumerate());
                }
                Node::Text(text) if !text.is_empty() => return Err(self.bad("it must be a list")),
                _ => {}
            }
        }
        for (index, part) in latest.children(false) {
            let index =
                index.parse().map_err(|_| self.fault("must be a list, and not a section"))?;
            by_index.entry(index).or_default().push(part);
        }
        let item = |(index, parts)| self.child(&format!("[{index}]"), parts);
        Ok(by_index.into_iter().map(item).collect())
    }

    pub(super) fn expect_section(&self) -> Result<(), Error> {
        let is_other = |part: &&Occurrence<'_>| {
            part.rest.is_empty() && !matches!(part.node, Node::Map(_)) && !part.node.is_empty()
        };
        match self.parts.iter().find(is_other) {
            Some(&part) => {
                Err(Self { parts: vec![part], ..self.clone() }.bad("it must be a section of keys"))
            }
            None => Ok(()),
        }
    }

    /// Its value, with placeholders filled in.
    pub(in crate::settings) fn text(&self) -> Result<Option<String>, Error> {
        let parts: Vec<_> = self.latest().collect();
        let text = match (self.variable(), &*parts) {
            (Some((_, value)), _) => value.to_owned(),
            (_, []) => return Ok(None),
            (_, [Occurrence { rest: "", node: Node::Text(text), .. }]) => {
                self.filled(text).map_err(|why| self.bad(&why))?
            }
            (_, [Occurrence { rest: "", node: Node::Null, .. }]) if !self.demands_value => {
                return Ok(None);
            }
            (_, [Occurrence { rest: "", node: Node::Null, .. }]) => {
                return Err(self.fault("has no value. Give it one, or remove it"));
            }
            (_, [Occurrence { rest: "", .. }, Occurrence { rest: "", .. }, ..]) => {
                return Err(self.fault("is set twice. Keep one"));
            }
            _ => return Err(self.fault("must be one value, and not a list or a section")),
        };
        if text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(self.bad("that is not UTF-8. Save the file as UTF-8"));
        }
        Ok(Some(text))
    }

    /// As `text`, but trimmed, and blank counts as no value.
    pub(super) fn word(&self) -> Result<Option<String>, Error> {
        // Properties and variables have no quoting, so their quotes are still there.
        fn unquoted(text: &str) -> &str {
            let inside = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
            inside('"').or_else(|| inside('\'')).unwrap_or(text).trim()
        }
        let word = self.text()?.map(|text| unquoted(text.trim()).to_owned());
        Ok(word.filter(|word| !word.is_empty() || self.demands_value))
    }

    /// The error for a value that will not do.
    pub(in crate::settings) fn bad(&self, why: &str) -> Error {
        let value = self.shown().map(|value| format!(" is {value}"));
        error(format!("{}{}: {why}", self.label(), value.unwrap_or_default()))
    }

    /// An error that goes on from the key's name.
    pub(in crate::settings) fn fault(&self, predicate: &str) -> Error {
        error(format!("{} {predicate}", self.label()))
    }

    /// The error for a key that no one knows.
    pub(in crate::settings) fn unknown(&self, cure: &str) -> Error {
        let name = self.path.rsplit('.').next().unwrap_or_default();
        // Its placeholders are not filled in: nothing says that it is ours to read.
        let value = self.written().filter(|value| {
            !self.is_secret && !spelling::suggests_secret(name) && !value.contains("://")
        });
        let value = value.map(|value| format!(" (set to {})", quoted(value))).unwrap_or_default();
        error(format!("{}{value} is not a known key; {cure}", self.label()))
    }

    /// Warns once for all keys of this name, however many pools have one.
    pub(in crate::settings) fn warn(&self, predicate: &str) {
        let subject = loose(self.path.rsplit('.').next().unwrap_or_default()) + predicate;
        self.context.warn(&subject, format!("{} {predicate}", self.label()));
    }

    fn label(&self) -> String {
        match self.variable() {
            Some((name, _)) => format!("the variable {}", quoted(name)),
            None if self.path.is_empty() => "the section".into(),
            None => quoted(&self.path),
        }
    }

    fn shown(&self) -> Option<String> {
        let written = self.written().filter(|_| !self.is_secret)?;
        let may_fill = self.variable().is_none() && !spelling::suggests_secret(written);
        Some(match self.filled(written).ok().filter(|filled| may_fill && filled != written) {
            Some(filled) => format!("{}, from {}", quoted(&filled), quoted(written)),
            None => quoted(written),
        })
    }

    fn filled(&self, text: &str) -> Result<String, String> {
        placeholder::fill(text, &|name| self.context.find(name))
    }

    fn written(&self) -> Option<&'a str> {
        let in_file = || match self.latest().last()? {
            Occurrence { rest: "", node: Node::Text(text), .. } => Some(&**text),
            _ => None,
        };
        self.variable().map(|(_, value)| value).or_else(in_file)
    }

    fn variable(&self) -> Option<(&'a str, &'a str)> {
        self.context.environment.get(self.variable.as_ref()?)
    }

    /// What the last document that has this key says.
    fn latest(&self) -> impl Iterator<Item = Occurrence<'a>> {
        let last = self.parts.last().map(|part| part.document);
        self.parts.iter().copied().filter(move |part| Some(part.document) == last)
    }

    /// With `whole_names`, the name of a section is not split at its dots.
    fn children(&self, whole_names: bool) -> impl Iterator<Item = (&'a str, Occurrence<'a>)> {
        self.parts.iter().flat_map(move |&part| {
            let (dotted, entries) = match (part.rest, part.node) {
                ("", Node::Map(entries)) => (None, &**entries),
                ("", _) => (None, &[][..]),
                dotted => (Some(dotted), &[][..]),
            };
            let entries = entries.iter().map(|(key, node)| (&**key, node));
            dotted.into_iter().chain(entries).map(move |(key, node)| {
                let is_whole =
                    whole_names && !matches!(node, Node::Text(_)) && !key.starts_with('[');
                let (name, rest) = if is_whole { (key, "") } else { spelling::split(key) };
                (name, Occurrence { document: part.document, rest, node })
            })
        })
    }

    fn child(&self, name: &str, parts: Vec<Occurrence<'a>>) -> Self {
        let dot = if self.path.is_empty() || name.starts_with('[') { "" } else { "." };
        let variable = self.variable.as_ref().map(|prefix| prefix.clone() + &loose(name));
        Self { path: format!("{}{dot}{name}", self.path), parts, variable, ..*self }
    }
}
