//! From bytes to a tree of text, whatever the format.

mod decode;
#[cfg(any(feature = "toml", feature = "yaml", feature = "json"))]
mod malformed;
mod maven;
mod node;
#[cfg(feature = "properties")]
mod properties;
mod quote;
#[cfg(feature = "yaml")]
mod yaml;
#[cfg(feature = "yaml")]
mod yaml_repair;

use std::fmt;

use async_exec_runtime::integration::error;
pub(super) use maven::tokens as maven_tokens;
pub(super) use node::Node;
pub(super) use quote::{printable, quoted};

use crate::Error;

pub(super) const MAX_BYTES: usize = 4 << 20;

/// The syntax of a settings file. Reading one needs the feature of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// `.toml`
    Toml,
    /// `.yaml` or `.yml`
    Yaml,
    /// `.json`
    Json,
    /// Java's `.properties`
    Properties,
}

impl Format {
    /// By the extension of `name`, in any case. A bare extension will do.
    pub(super) fn of(name: &str) -> Option<Self> {
        Some(match &*name.rsplit('.').next()?.to_ascii_lowercase() {
            "toml" => Self::Toml,
            "yaml" | "yml" => Self::Yaml,
            "json" => Self::Json,
            "properties" => Self::Properties,
            _ => return None,
        })
    }

    pub(super) fn unknown() -> Error {
        error(
            "its name does not tell its format. End it in `.toml`, `.yaml`, `.yml`, `.json` or \
             `.properties`, or give the format",
        )
    }

    /// Gives a tree for each document in `text`.
    #[allow(
        unused_variables,
        unreachable_patterns,
        clippy::ptr_arg,
        reason = "the features decide"
    )]
    fn parse(self, text: &str, warnings: &mut Vec<String>) -> Result<Vec<Node>, Error> {
        match self {
            #[cfg(feature = "toml")]
            Self::Toml => {
                toml::from_str(text).map(|root| vec![root]).map_err(|e| malformed::toml(text, &e))
            }
            #[cfg(feature = "yaml")]
            Self::Yaml => yaml::parse(text),
            #[cfg(feature = "json")]
            Self::Json => serde_json::from_str(text)
                .map(|root| vec![root])
                .map_err(|cause| malformed::json(text, &cause)),
            #[cfg(feature = "properties")]
            Self::Properties => properties::parse(text, warnings),
            _ => {
                let feature = format!("{self:?}").to_lowercase();
                Err(error(format!("reading it needs the feature `{feature}` of `async-exec`")))
            }
        }
    }
}

/// The content of a [`Source`](super::Source) at one moment. `Debug` does not show it.
#[derive(Clone, PartialEq, Eq)]
pub struct Document(Content);

#[derive(Clone, PartialEq, Eq)]
enum Content {
    Bytes(Format, Vec<u8>),
    /// Properties that a server has split up already.
    #[cfg(feature = "apollo")]
    Pairs(Vec<(String, String)>),
}

impl Document {
    /// Takes UTF-8 or UTF-16, with or without a byte-order mark. See [`Source`](super::Source) for
    /// an example.
    pub fn new(format: Format, content: impl Into<Vec<u8>>) -> Self {
        Self(Content::Bytes(format, content.into()))
    }

    #[cfg(feature = "apollo")]
    pub(super) fn of_pairs(pairs: Vec<(String, String)>) -> Self {
        Self(Content::Pairs(pairs))
    }

    /// A section for each of its documents that is not empty, and at least one.
    pub(super) fn parse(&self, warnings: &mut Vec<String>) -> Result<Vec<Node>, Error> {
        let mut roots = self.roots(warnings)?;
        if roots.is_empty() {
            return Err(error("it is empty. Write at least one key"));
        }
        let all = roots.len();
        roots.retain(|root| matches!(root, Node::Map(_)));
        let cause = "is a list or a single value";
        if roots.is_empty() {
            return Err(error(format!("it {cause}. Write keys with their values")));
        }
        if roots.len() < all {
            warnings
                .push(format!("a document {cause}, and is ignored. Write keys with their values"));
        }
        Ok(roots)
    }

    /// Whether it is well formed, and has no key.
    pub(super) fn is_empty(&self) -> bool {
        self.roots(&mut Vec::new()).is_ok_and(|roots| roots.is_empty())
    }

    fn roots(&self, warnings: &mut Vec<String>) -> Result<Vec<Node>, Error> {
        let mut roots = match &self.0 {
            Content::Bytes(format, bytes) => {
                check_size(bytes.len())?;
                let text = decode::text(bytes, *format == Format::Properties)?;
                if text.trim().is_empty() { Vec::new() } else { format.parse(&text, warnings)? }
            }
            #[cfg(feature = "apollo")]
            Content::Pairs(pairs) => {
                check_size(pairs.iter().map(|(key, value)| key.len() + value.len()).sum())?;
                vec![Node::of_pairs(pairs.iter().cloned())]
            }
        };
        roots.retain(|root| !root.is_empty());
        Ok(roots)
    }
}

impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Document").finish_non_exhaustive()
    }
}

pub(super) fn check_size(bytes: usize) -> Result<(), Error> {
    if bytes > MAX_BYTES { Err(too_large()) } else { Ok(()) }
}

pub(super) fn too_large() -> Error {
    error("it is larger than 4 MiB. Move the pools to a file of their own")
}
