//! The documents of a file as one tree of keys. Each level is indexed once, when it is first
//! searched, so reading takes time in proportion to the file.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use super::placeholder::Filled;
use super::spelling;
use crate::settings::syntax::Node;

/// A dotted key may be far longer. The tree is dropped recursively, so its depth needs a bound.
const MAX_DEPTH: usize = 256;

/// One place that says something about a key.
#[derive(Clone, Copy)]
pub(super) struct Occurrence<'a> {
    pub(super) document: usize,
    /// The key's own name, as it is spelled here.
    pub(super) name: &'a str,
    /// What is left of a dotted key. `node` is the value of that, and not of this key.
    pub(super) rest: &'a str,
    pub(super) node: &'a Node,
    /// The section that holds `node`, and the whole key that it has there.
    holder: (*const Node, &'a str),
    /// Whether the path to here is in Spring's canonical form.
    is_canonical: bool,
}

impl<'a> Occurrence<'a> {
    /// The key's own value, as opposed to that of a key below it.
    pub(super) fn own(&self) -> Option<&'a Node> {
        self.rest.is_empty().then_some(self.node)
    }

    pub(super) fn text(&self) -> Option<&'a str> {
        self.own()?.text()
    }

    /// With `whole_names`, the name of a section is not split at its dots.
    fn children(self, whole_names: bool) -> impl Iterator<Item = Self> {
        let entries = match self.own() {
            Some(Node::Map(entries)) => &**entries,
            _ => &[],
        };
        let dotted = (!self.rest.is_empty()).then_some((self.rest, self.node, self.holder));
        let nested =
            entries.iter().map(move |(key, node)| (&**key, node, (&raw const *self.node, &**key)));
        dotted.into_iter().chain(nested).map(move |(key, node, holder)| {
            #[cfg(test)]
            tests::VISITS.set(tests::VISITS.get() + 1);
            let is_whole = whole_names && node.text().is_none() && !key.starts_with('[');
            let (name, rest) = if is_whole { (key, "") } else { spelling::split(key) };
            let is_canonical = self.is_canonical && spelling::is_canonical(name);
            Self { document: self.document, name, rest, node, holder, is_canonical }
        })
    }
}

/// The value that counts among several that one document gives for a key.
#[derive(Clone, Copy)]
pub(super) struct Chosen<'a> {
    pub(super) occurrence: Occurrence<'a>,
    /// Whether there were others.
    pub(super) is_ambiguous: bool,
    /// Whether one section has the very same key twice, which Java refuses too.
    pub(super) is_duplicate: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Matching {
    Loose,
    Exact,
}

/// All that the documents say about one key.
#[derive(Default)]
pub(super) struct Entry<'a> {
    /// In the order of the documents.
    pub(super) occurrences: Vec<Occurrence<'a>>,
    /// A key that many pools share is filled in once, and so counts once against the limit.
    pub(super) filled: OnceCell<Filled>,
    chosen: OnceCell<Option<Chosen<'a>>>,
    by_matching: [OnceCell<HashMap<String, Rc<Self>>>; 2],
    items: OnceCell<BTreeMap<usize, Rc<Self>>>,
}

impl<'a> Entry<'a> {
    pub(super) fn new(occurrences: Vec<Occurrence<'a>>) -> Rc<Self> {
        Rc::new(Self { occurrences, ..Self::default() })
    }

    pub(super) fn root(documents: &'a [Node]) -> Rc<Self> {
        let holder = (std::ptr::null(), "");
        let whole = |(document, node)| Occurrence {
            document,
            name: "",
            rest: "",
            node,
            holder,
            is_canonical: true,
        };
        Self::new(documents.iter().enumerate().map(whole).collect())
    }

    /// What the last document that has this key says.
    pub(super) fn latest(&self) -> &[Occurrence<'a>] {
        let last = self.occurrences.last().map(|each| each.document);
        &self.occurrences[self.occurrences.partition_point(|each| Some(each.document) < last)..]
    }

    /// The keys just below it. One may come more than once.
    pub(super) fn children(&self, whole_names: bool) -> impl Iterator<Item = Occurrence<'a>> {
        self.occurrences.iter().flat_map(move |each| each.children(whole_names))
    }

    pub(super) fn child(&self, name: &str, matching: Matching) -> Option<Rc<Self>> {
        let form = |name: &str| match matching {
            Matching::Loose => spelling::uniform(name),
            Matching::Exact => name.to_owned(),
        };
        let index = self.by_matching[matching as usize].get_or_init(|| {
            let mut index = HashMap::<_, Vec<_>>::new();
            self.children(false)
                .for_each(|each| index.entry(form(each.name)).or_default().push(each));
            index.into_iter().map(|(name, all)| (name, Self::new(all))).collect()
        });
        index.get(&form(name)).cloned()
    }

    /// The items of a list. A later document replaces a list as a whole, as in Spring.
    pub(super) fn items(&self) -> &BTreeMap<usize, Rc<Self>> {
        self.items.get_or_init(|| {
            let mut items = BTreeMap::<usize, Vec<_>>::new();
            for &each in self.latest() {
                if let Some(Node::List(list)) = each.own() {
                    for (index, node) in list.iter().enumerate() {
                        items.entry(index).or_default().push(Occurrence { node, ..each });
                    }
                }
                for child in each.children(false) {
                    child
                        .name
                        .parse()
                        .into_iter()
                        .for_each(|n| items.entry(n).or_default().push(child));
                }
            }
            items.into_iter().map(|(index, all)| (index, Self::new(all))).collect()
        })
    }

    /// The key at a dotted path, which may lead through lists.
    pub(super) fn find(self: &Rc<Self>, mut path: &str, matching: Matching) -> Option<Rc<Self>> {
        let mut entry = Rc::clone(self);
        for _ in 0..MAX_DEPTH {
            let name;
            (name, path) = spelling::split(path);
            let item = name.parse().ok().and_then(|index| entry.items().get(&index).cloned());
            entry = item.or_else(|| entry.child(name, matching))?;
            if path.is_empty() {
                return Some(entry);
            }
        }
        None
    }

    /// Its value as Spring finds it: the canonical spelling, or else the first. Keys below it do
    /// not get in the way.
    pub(super) fn chosen(&self) -> Option<Chosen<'a>> {
        *self.chosen.get_or_init(|| {
            let is_value = |each: &&Occurrence<'_>| {
                each.text().is_some() || matches!(each.own(), Some(Node::Null))
            };
            let values = || self.latest().iter().filter(is_value);
            let first = values().next()?;
            // Of two with the same spelling, one nested and one dotted, the last counts.
            let canonical =
                values().filter(|each| each.is_canonical).max_by_key(|each| each.name.len());
            let occurrence =
                *canonical.or_else(|| values().rfind(|each| each.name == first.name))?;
            let is_duplicate = values().filter(|each| each.holder == occurrence.holder).count() > 1;
            Some(Chosen { occurrence, is_ambiguous: values().count() > 1, is_duplicate })
        })
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use crate::settings::dialect;
    use crate::settings::syntax::Node;

    thread_local! {
        /// How often a key of the file was looked at.
        pub(super) static VISITS: Cell<usize> = const { Cell::new(0) };
    }

    /// For a file that grows in pools, placeholders, unknown keys and other sections at once.
    fn visits(pools: usize) -> usize {
        let pairs = (0..pools).flat_map(|n| {
            [
                (format!("app.size-{n}"), "1".into()),
                (format!("other{n}.key"), "x".into()),
                (format!("dynamictp.unknown{n}"), "x".into()),
                (format!("dynamictp.globalExecutorProps.unknown{n}"), "x".into()),
                (format!("dynamictp.globalExecutorProps.platformIds[{n}]"), "1".into()),
                (format!("dynamictp.executors[{n}].threadPoolName"), format!("p{n}")),
                (format!("dynamictp.executors[{n}].corePoolSize"), format!("${{app.size-{n}}}")),
            ]
        });
        VISITS.set(0);
        let reading = dialect::read_file(&[Node::of_pairs(pairs)], Vec::new()).unwrap();
        assert_eq!(reading.plan.pools.len(), pools);
        VISITS.get()
    }

    #[test]
    fn ten_times_the_file_takes_ten_times_the_steps() {
        let (small, large) = (visits(90), visits(900));
        assert!(small >= 7 * 90 && large <= 10 * small, "{small} and {large}");
    }
}
