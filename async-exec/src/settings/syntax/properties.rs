//! Java's `.properties`, with the `#---` by which Spring Boot parts documents.

use std::collections::HashMap;
use std::mem;

use async_exec_runtime::integration::error;
use java_properties::{LineContent, PropertiesIter};

use super::node::{Node, TOO_DEEP, is_too_deep};
use crate::Error;

pub(super) fn parse(text: &str, warnings: &mut Vec<String>) -> Result<Vec<Node>, Error> {
    let text = prepared(text, warnings);
    let (mut roots, mut pairs) = (Vec::new(), Pairs::default());
    for line in PropertiesIter::new_with_encoding(text.as_bytes(), encoding_rs::UTF_8) {
        let line = line.map_err(|cause| {
            error(format!(
                "line {} has a `\\u` that no four hex digits follow. Write a backslash as `\\\\`",
                cause.line_number().unwrap_or_default()
            ))
        })?;
        match line.consume_content() {
            LineContent::KVPair(key, _) if is_too_deep(&key) => return Err(error(TOO_DEEP)),
            LineContent::KVPair(key, value) => pairs.add(key, value.trim_end()),
            LineContent::Comment(_) => roots.push(Node::of_pairs(mem::take(&mut pairs).in_order)),
        }
    }
    roots.push(Node::of_pairs(pairs.in_order));
    Ok(roots)
}

/// One document. The order decides between two spellings of a key.
#[derive(Default)]
struct Pairs {
    in_order: Vec<(String, String)>,
    positions: HashMap<String, usize>,
}

impl Pairs {
    /// As in Java, the last of two equal keys counts, and `key[]=a,b` is the list `key=a,b`.
    fn add(&mut self, key: String, value: &str) {
        let key = key.strip_suffix("[]").map(String::from).unwrap_or(key);
        match self.positions.get(&key) {
            Some(&at) => self.in_order[at].1 = value.into(),
            None => {
                self.positions.insert(key.clone(), self.in_order.len());
                self.in_order.push((key, value.into()));
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Blank,
    Pair,
    /// With its first character, which is `#` or `!`.
    Comment(char),
    /// `#---` or `!---`, which is either a comment or the start of a document.
    Dashes(char),
}

fn classified(text: &str) -> Vec<(Kind, &str)> {
    let mut continues = false;
    let classify = |line: &str| {
        let kind = match line.trim_start().chars().next() {
            _ if continues => Kind::Pair,
            None => Kind::Blank,
            Some(sign) if matches!(line.trim_end(), "#---" | "!---") => Kind::Dashes(sign),
            Some(sign @ ('#' | '!')) => Kind::Comment(sign),
            Some(_) => Kind::Pair,
        };
        continues =
            kind == Kind::Pair && line.bytes().rev().take_while(|&b| b == b'\\').count() % 2 == 1;
        kind
    };
    text.lines().map(classify).zip(text.lines()).collect()
}

/// Mends two things that Java reads and the library refuses: a stray `\u` in a comment, and a
/// character escaped as two surrogates. The only comments left are those that part documents.
fn prepared(text: &str, warnings: &mut Vec<String>) -> String {
    let (mut lines, mut prepared) = (classified(text), String::with_capacity(text.len()));
    for at in 0..lines.len() {
        match lines[at] {
            (Kind::Pair, line) => join_surrogates(line, &mut prepared),
            (Kind::Dashes(sign), _) if starts_document(&lines, at, sign, warnings) => {
                prepared.push('#')
            }
            (Kind::Dashes(sign), _) => lines[at].0 = Kind::Comment(sign),
            _ => {}
        }
        prepared.push('\n');
    }
    prepared
}

/// To Spring, `#---` beside a comment is a comment, so that banners do not part documents.
fn starts_document(
    lines: &[(Kind, &str)],
    at: usize,
    sign: char,
    warnings: &mut Vec<String>,
) -> bool {
    let (before, after) = (lines[..at].last(), &lines[at + 1..]);
    let is_comment =
        |line: Option<&(Kind, &str)>| line.is_some_and(|(kind, _)| *kind == Kind::Comment(sign));
    let document = || after.iter().take_while(|(kind, _)| !matches!(kind, Kind::Dashes(_)));
    let is_conditional = document().any(|&(kind, line)| kind == Kind::Pair && is_condition(line));
    if is_comment(before) || is_comment(after.first()) {
        if is_conditional && lines[..at].iter().rev().any(|(kind, _)| *kind == Kind::Pair) {
            warnings.push(format!(
                "line {} starts no document, because a comment stands next to it. So the condition \
                 below it also governs the keys above it. Move the comment",
                at + 1
            ));
        }
        return false;
    }
    // Spring also takes the separator back if any comment comes before the next key. Its manual
    // does not say so, and a document with a condition of its own is clearly meant to be one.
    let next = document().find(|(kind, _)| *kind != Kind::Blank);
    is_conditional || next.is_none_or(|(kind, _)| *kind == Kind::Pair)
}

fn is_condition(line: &str) -> bool {
    let key = line.trim_start().split(['=', ':', ' ', '[']).next().unwrap_or_default();
    key == "spring.profiles" || key.starts_with("spring.config.activate.")
}

fn join_surrogates(mut rest: &str, joined: &mut String) {
    let unit = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok();
    let pair = |text: &str| {
        let c = char::decode_utf16([unit(text)?, unit(text.get(6..)?)?]).next()?.ok()?;
        (c.len_utf16() == 2).then_some(c)
    };
    while let Some(at) = rest.find('\\') {
        let (before, escape) = rest.split_at(at);
        joined.push_str(before);
        let len = if escape.starts_with("\\\\") { 2 } else { 1 };
        rest = match pair(escape) {
            Some(c) => {
                joined.push(c);
                &escape[12..]
            }
            None => {
                joined.push_str(&escape[..len]);
                &escape[len..]
            }
        };
    }
    joined.push_str(rest);
}
