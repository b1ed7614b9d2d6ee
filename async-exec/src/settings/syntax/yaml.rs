//! YAML, from the parser's events. Going through serde would turn `007` and `no` into other values.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use async_exec_runtime::integration::error;
use granit_parser::{ErrorKind, Event, Parser, ScalarStyle};

use super::node::{MAX_DEPTH, Node, TOO_DEEP};
use super::{malformed, yaml_repair};
use crate::Error;

/// How much aliases may stand for in all, in nodes and bytes of text.
const MAX_ALIASED: usize = 4 << 20;

#[derive(Clone)]
struct SizedNode {
    node: Node,
    size: usize,
    height: usize,
}

/// A list or a section whose end has not come yet.
struct OpenCollection {
    anchor: usize,
    children: Vec<SizedNode>,
}

pub(super) fn parse(text: &str) -> Result<Vec<Node>, Error> {
    // Valid YAML is never altered.
    read(text, &|value| value.into()).or_else(|cause| match yaml_repair::repaired(text) {
        Some(repaired) => read(&repaired, &|value| yaml_repair::restored(value).into()),
        None => Err(cause),
    })
}

/// Gives the text of a scalar.
type Restore<'a> = &'a dyn Fn(&str) -> Rc<str>;

fn read(text: &str, restore: Restore<'_>) -> Result<Vec<Node>, Error> {
    let (mut roots, mut open) = (Vec::new(), Vec::<OpenCollection>::new());
    let (mut anchors, mut aliased) = (HashMap::<usize, SizedNode>::new(), 0);
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|cause| {
            let line = cause.marker().line();
            match cause.kind() {
                // The scanner looks ahead, and so can meet its own limit before ours.
                ErrorKind::RecursionLimitExceeded => error(format!("line {line}: {TOO_DEEP}")),
                _ => malformed::at(text, line, "YAML", &cause.info()),
            }
        })?;
        let refuse = |why: &str| error(format!("line {}: {why}", span.start.line()));
        let (anchor, done) = match event {
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                open.push(OpenCollection { anchor: anchor_id, children: Vec::new() });
                if open.len() > MAX_DEPTH {
                    return Err(refuse(TOO_DEEP));
                }
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let ended = open.pop().expect("the parser pairs each end with a start");
                (ended.anchor, ended.close(matches!(event, Event::MappingEnd { .. })))
            }
            Event::Scalar { value, style, anchor_id, .. } => {
                (anchor_id, scalar(restore(&value), style))
            }
            Event::Alias { anchor_id, .. } => {
                let target = anchors.get(&anchor_id);
                let target =
                    target.ok_or_else(|| refuse("an alias stands inside its own anchor"))?;
                aliased += target.size;
                if aliased > MAX_ALIASED {
                    return Err(refuse("its aliases expand to more than 4 MiB. Use fewer"));
                }
                if open.len() + target.height > MAX_DEPTH {
                    return Err(refuse(TOO_DEEP));
                }
                (0, target.clone())
            }
            _ => continue,
        };
        if anchor != 0 {
            anchors.insert(anchor, done.clone());
        }
        match open.last_mut() {
            Some(parent) => parent.children.push(done),
            None => roots.push(done.node),
        }
    }
    Ok(roots)
}

fn scalar(value: Rc<str>, style: ScalarStyle) -> SizedNode {
    let is_plain = matches!(style, ScalarStyle::Plain { .. });
    let is_null = is_plain && matches!(&*value, "" | "~" | "null" | "Null" | "NULL");
    let size = value.len() + 1;
    let node = if is_null {
        Node::Null
    } else if is_plain && value.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c)) {
        Node::Number(value)
    } else {
        Node::Text(value)
    };
    SizedNode { node, size, height: 0 }
}

impl OpenCollection {
    fn close(self, is_map: bool) -> SizedNode {
        let size = self.children.iter().map(|child| child.size).sum::<usize>() + 1;
        let height = self.children.iter().map(|child| child.height).max().unwrap_or(0) + 1;
        let nodes = self.children.into_iter().map(|child| child.node);
        SizedNode {
            node: if is_map { map(nodes) } else { Node::List(nodes.collect()) },
            size,
            height,
        }
    }
}

/// Takes keys and values in turn. What `<<` merges in gives way to the keys before it.
fn map(mut nodes: impl Iterator<Item = Node>) -> Node {
    let (mut entries, mut merged) = (Vec::<(Rc<str>, Node)>::new(), Vec::new());
    while let (Some(key), Some(value)) = (nodes.next(), nodes.next()) {
        match (key, value) {
            (Node::Text(key), Node::List(maps)) if &*key == "<<" => merged.extend_from_slice(&maps),
            (Node::Text(key), map @ Node::Map(_)) if &*key == "<<" => merged.push(map),
            (Node::Text(key) | Node::Number(key), value) => entries.push((key, value)),
            // No key of ours is a list, a section or null, but another section's may be.
            (_, value) => entries.push(("?".into(), value)),
        }
    }
    if !merged.is_empty() {
        let mut seen: HashSet<_> = entries.iter().map(|(key, _)| Rc::clone(key)).collect();
        for node in merged {
            let Node::Map(more) = node else { continue };
            entries.extend(more.iter().filter(|(key, _)| seen.insert(Rc::clone(key))).cloned());
        }
    }
    Node::Map(entries.into())
}
