//! Spring's `${NAME:default}`.

use crate::settings::syntax::{Node, quoted};

const MAX_DEPTH: usize = 16;
const MAX_BYTES: usize = 64 << 10;

/// What a name stands for. It may hold placeholders too.
pub(super) struct Found {
    text: String,
    is_yaml_number: bool,
}

impl Found {
    pub(super) fn text(text: impl Into<String>) -> Self {
        Self { text: text.into(), is_yaml_number: false }
    }

    /// To Spring, a key with no value is empty text.
    pub(super) fn node(node: &Node) -> Self {
        let text = node.text().unwrap_or_default().into();
        Self { text, is_yaml_number: matches!(node, Node::Number(_)) }
    }
}

pub(super) struct Filled {
    pub(super) text: String,
    /// Why a placeholder is still in the text.
    pub(super) problem: Option<String>,
    /// Whether the whole text came from one unquoted YAML number.
    pub(super) is_yaml_number: bool,
}

/// Takes a name, and whether the placeholder has a default.
type Find<'a> = &'a mut dyn FnMut(&str, bool) -> Result<Option<Found>, String>;

/// Fills in the placeholders. `\${` is a plain `${`. The errors are those of the limits.
pub(super) fn fill(text: &str, find: Find<'_>) -> Result<Filled, String> {
    let mut filler = Filler { find, problem: None, last_number: None };
    let text = filler.fill(0, text)?;
    let is_yaml_number = filler.last_number.as_ref() == Some(&text);
    Ok(Filled { text, problem: filler.problem, is_yaml_number })
}

struct Filler<'a> {
    find: Find<'a>,
    problem: Option<String>,
    last_number: Option<String>,
}

impl Filler<'_> {
    fn fill(&mut self, depth: usize, mut rest: &str) -> Result<String, String> {
        if depth > MAX_DEPTH {
            return Err("its placeholders refer to each other without end. Break the circle".into());
        }
        let mut filled = String::new();
        loop {
            if filled.len() + rest.len() > MAX_BYTES {
                return Err("it is longer than 64 KiB. Shorten it".into());
            }
            let Some((before, inner)) = rest.split_once("${") else { return Ok(filled + rest) };
            if let Some(before) = before.strip_suffix('\\') {
                filled.extend([before, "${"]);
                rest = inner;
                continue;
            }
            let Some(end) = unnested(inner, b'}') else {
                self.problem.get_or_insert("a `${` in it is never closed. Add the `}`".into());
                return Ok(filled + rest);
            };
            filled.extend([before, &self.resolve(depth + 1, &inner[..end])?]);
            rest = &inner[end + 1..];
        }
    }

    /// The value of one placeholder, given what stands between its braces.
    fn resolve(&mut self, depth: usize, inner: &str) -> Result<String, String> {
        let (name, default) = match unnested(inner, b':') {
            Some(colon) => (&inner[..colon], Some(&inner[colon + 1..])),
            None => (inner, None),
        };
        let name = self.fill(depth, name)?;
        let found = (self.find)(name.trim(), default.is_some())?;
        let Some(found) = found.or_else(|| default.map(Found::text)) else {
            self.problem.get_or_insert_with(|| {
                let name = quoted(&name);
                format!("{name} is not set. Set that variable, or write `${{NAME:default}}`")
            });
            return Ok(format!("${{{inner}}}"));
        };
        self.last_number = found.is_yaml_number.then(|| found.text.clone());
        self.fill(depth, &found.text)
    }
}

/// Where `wanted` first stands outside any braces.
fn unnested(text: &str, wanted: u8) -> Option<usize> {
    let mut depth = 0;
    text.bytes().position(|byte| {
        let is_found = byte == wanted && depth == 0;
        depth += i32::from(byte == b'{') - i32::from(byte == b'}');
        is_found
    })
}
