//! The tree that every format is read into.

use std::fmt;
use std::rc::Rc;

use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

pub(super) const MAX_DEPTH: usize = 64;
pub(super) const TOO_DEEP: &str = "it is nested more than 64 levels deep. Flatten it";

/// Every value is text, so a quoted number is a number and a name of digits keeps its zeros. Clones
/// share their content, which keeps YAML's aliases cheap.
#[derive(Clone)]
pub(in crate::settings) enum Node {
    Null,
    Text(Rc<str>),
    /// An unquoted YAML value that starts like a number. Java reads some of those in another base.
    #[cfg_attr(not(feature = "yaml"), expect(dead_code))]
    Number(Rc<str>),
    List(Rc<[Node]>),
    /// In the order written, repeated keys too.
    Map(Rc<[(Rc<str>, Node)]>),
}

impl Node {
    pub(in crate::settings) fn of_pairs(pairs: impl IntoIterator<Item = (String, String)>) -> Self {
        let entry = |(key, value): (String, String)| (key.into(), Self::Text(value.into()));
        Self::Map(pairs.into_iter().map(entry).collect())
    }

    pub(in crate::settings) fn text(&self) -> Option<&str> {
        match self {
            Self::Text(text) | Self::Number(text) => Some(text),
            _ => None,
        }
    }

    pub(in crate::settings) fn is_empty(&self) -> bool {
        match self {
            Self::Null => true,
            Self::Text(text) | Self::Number(text) => text.is_empty(),
            Self::List(items) => items.is_empty(),
            Self::Map(entries) => entries.is_empty(),
        }
    }
}

/// Whether a dotted key stands for more levels than a tree may have.
#[cfg(feature = "properties")]
pub(super) fn is_too_deep(key: &str) -> bool {
    key.matches(['.', '[']).nth(MAX_DEPTH).is_some()
}

impl<'de> Deserialize<'de> for Node {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Depth(0).deserialize(deserializer)
    }
}

#[derive(Clone, Copy)]
struct Depth(usize);

impl Depth {
    fn deeper<E: de::Error>(self) -> Result<Self, E> {
        if self.0 < MAX_DEPTH { Ok(Self(self.0 + 1)) } else { Err(E::custom(TOO_DEEP)) }
    }
}

impl<'de> DeserializeSeed<'de> for Depth {
    type Value = Node;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Node, D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! as_text {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E>(self, value: $type) -> Result<Node, E> {
            Ok(Node::Text(value.to_string().into()))
        }
    )*};
}

impl<'de> Visitor<'de> for Depth {
    type Value = Node;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value, a list or a section")
    }

    as_text!(visit_bool: bool, visit_str: &str, visit_f64: f64);
    as_text!(visit_i64: i64, visit_u64: u64, visit_i128: i128, visit_u128: u128);

    fn visit_unit<E>(self) -> Result<Node, E> {
        Ok(Node::Null)
    }

    fn visit_none<E>(self) -> Result<Node, E> {
        Ok(Node::Null)
    }

    fn visit_some<D: Deserializer<'de>>(self, inner: D) -> Result<Node, D::Error> {
        self.deeper()?.deserialize(inner)
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<Node, D::Error> {
        self.visit_some(inner)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Node, A::Error> {
        let inner = self.deeper()?;
        let items = std::iter::from_fn(|| list.next_element_seed(inner).transpose());
        items.collect::<Result<_, _>>().map(Node::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Node, A::Error> {
        let (inner, mut entries) = (self.deeper()?, Vec::new());
        while let Some(entry) = map.next_entry_seed(inner, inner)? {
            let (Node::Text(key), value) = entry else {
                return Err(de::Error::custom("a key is not text"));
            };
            entries.push((key, value));
        }
        Ok(Node::Map(entries.into()))
    }
}
