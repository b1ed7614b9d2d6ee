//! The impl or trait around a function.
//!
//! An attribute is not given it, so it is read from the source file. That only decides when a warning
//! is logged and what an error advises, and on any doubt there is no answer.

use proc_macro2::{Delimiter, Ident, TokenStream, TokenTree};

/// The function's file, and the index of the line with its name.
fn source(function: &Ident) -> Option<(String, usize)> {
    let span = function.span().unwrap();
    let path = span.local_file().filter(|path| path.extension().is_some_and(|ext| ext == "rs"))?;
    let (text, index) = (std::fs::read_to_string(path).ok()?, span.line().checked_sub(1)?);
    // A doc example, or a name that a macro has made or moved, is not where its span says.
    let line = text.lines().nth(index)?.trim_start();
    let is_there = line.contains(&format!("fn {function}")) && !line.starts_with("//");
    (is_there && !text.starts_with("#!/")).then_some((text, index))
}

/// The trait whose impl holds the function, if that impl's header is one line.
pub fn implemented_trait(function: &Ident) -> Option<syn::Path> {
    let (text, index) = source(function)?;
    let indent = |line: &str| line.len() - line.trim_start().len();
    let mut lines: Vec<_> = text.lines().take(index + 1).collect();
    let own = indent(lines.pop()?);
    let header = lines.iter().rfind(|line| !line.trim().is_empty() && indent(line) < own)?;
    let block: syn::ItemImpl = syn::parse_str(&format!("{header}\n}}")).ok()?;
    block.trait_.map(|(path, _)| path)
}

/// Every name that may be a generic parameter of the impl or trait.
pub fn generics(function: &Ident) -> Option<Vec<String>> {
    let (text, _) = source(function)?;
    let mut found = Vec::new();
    search(text.parse().ok()?, function, Some(&[]), &mut found);
    let all: Vec<_> = found.into_iter().collect::<Option<_>>()?;
    (!all.is_empty()).then(|| all.concat())
}

/// Adds an answer for each function of this name. Inside a macro, `around` is unknown.
fn search(
    tokens: TokenStream,
    function: &Ident,
    around: Option<&[String]>,
    found: &mut Vec<Option<Vec<String>>>,
) {
    let tokens = Vec::from_iter(tokens);
    let mut item_start = 0;
    for (index, token) in tokens.iter().enumerate() {
        let header = &tokens[item_start..index];
        match (header, token) {
            ([.., TokenTree::Ident(keyword)], TokenTree::Ident(name))
                if keyword == "fn" && name == function =>
            {
                found.push(around.map(<[_]>::to_vec));
            }
            (_, TokenTree::Group(group)) => {
                let is_macro = header.iter().rev().take(2).any(|token| is_punct(token, '!'));
                let (names, is_closed) = parameters(header);
                let is_macro = is_macro || may_gain_parameters(header);
                search(
                    group.stream(),
                    function,
                    around.and(Some(&*names)).filter(|_| !is_macro),
                    found,
                );
                // Braces between `<` and `>` hold a constant, and do not end the item.
                if group.delimiter() == Delimiter::Brace && is_closed {
                    item_start = index + 1;
                }
            }
            (_, token) if is_punct(token, ';') => item_start = index + 1,
            _ => {}
        }
    }
}

/// Whether this is an impl or a trait with an attribute that might rewrite it.
fn may_gain_parameters(header: &[TokenTree]) -> bool {
    const HARMLESS: &[&str] = &[
        "allow",
        "async_exec",
        "async_trait",
        "automock",
        "cfg",
        "deny",
        "doc",
        "expect",
        "forbid",
        "warn",
    ];
    let is_unknown = |pair: &[TokenTree]| match pair {
        [hash, TokenTree::Group(attribute)] if is_punct(hash, '#') => {
            let path = attribute
                .stream()
                .into_iter()
                .take_while(|token| matches!(token, TokenTree::Ident(_)) || is_punct(token, ':'));
            path.last().is_none_or(|name| !HARMLESS.contains(&&*name.to_string()))
        }
        _ => false,
    };
    let is_keyword = |token: &TokenTree| matches!(token, TokenTree::Ident(word) if word == "impl" || word == "trait");
    header.iter().any(is_keyword) && header.windows(2).any(is_unknown)
}

/// The names declared by `impl<…>` or `trait Name<…>`, and whether each `<` has been closed.
fn parameters(header: &[TokenTree]) -> (Vec<String>, bool) {
    let start = header.iter().enumerate().find_map(|(index, token)| match token {
        TokenTree::Ident(keyword) if keyword == "impl" => Some(index + 1),
        TokenTree::Ident(keyword) if keyword == "trait" => Some(index + 2),
        _ => None,
    });
    let rest = start.and_then(|start| header.get(start..)).unwrap_or_default();
    let (mut names, mut depth, mut is_list) = (Vec::new(), 0_usize, true);
    for (index, token) in rest.iter().enumerate() {
        match token {
            _ if is_punct(token, '<') => depth += 1,
            _ if is_punct(token, '>') && !(index > 0 && is_punct(&rest[index - 1], '-')) => {
                depth = depth.saturating_sub(1)
            }
            TokenTree::Ident(name) if is_list && depth == 1 => {
                names.push(syn::ext::IdentExt::unraw(name).to_string())
            }
            _ => {}
        }
        is_list &= depth > 0;
    }
    (names, depth == 0)
}

fn is_punct(token: &TokenTree, c: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == c)
}
