//! What Java projects write and the YAML specification forbids: Maven's tokens, and a comment with
//! no blank before it. Neither repair moves a line or changes a value.

use granit_parser::{Event, Parser, ScalarStyle};

use super::maven;

/// Stands for the `@` that no plain value may start with. Unicode reserves it for internal use.
const AT_SIGN: &str = "\u{FDD0}";

/// `None` if there is nothing to repair.
pub(super) fn repaired(text: &str) -> Option<String> {
    if text.contains(AT_SIGN) {
        return None;
    }
    let starts: Vec<_> = maven::tokens(text).map(|token| token.start).collect();
    let masked = replace_at(text, &starts, AT_SIGN);
    let comments = unseparated_comments(&masked);
    (!starts.is_empty() || !comments.is_empty()).then(|| replace_at(&masked, &comments, " #"))
}

/// A value of the repaired text, as it was written.
pub(super) fn restored(value: &str) -> String {
    value.replace(AT_SIGN, "@")
}

/// Where a comment directly follows a quote, a bracket or a comma.
fn unseparated_comments(text: &str) -> Vec<usize> {
    let follows_indicator =
        |&at: &usize| text[..at].ends_with(['"', '\'', '[', ']', '{', '}', ',']);
    let candidates: Vec<_> =
        text.match_indices('#').map(|(at, _)| at).filter(follows_indicator).collect();
    let comments = outside_values(text, &candidates);
    // The false candidates may have misled that trial. Without them, it is the final parse.
    let is_sure = comments == candidates || comments == outside_values(text, &comments);
    if is_sure { comments } else { Vec::new() }
}

/// The `#` among `candidates` that are no part of a value, by a trial parse with a blank before each.
fn outside_values(text: &str, candidates: &[usize]) -> Vec<usize> {
    if candidates.is_empty() {
        return Vec::new();
    }
    let trial = replace_at(text, candidates, " #");
    let (mut values, mut parsed) = (Vec::new(), 0);
    for (event, span) in Parser::new_from_str(&trial).map_while(Result::ok) {
        let Some(range) = span.byte_range() else { continue };
        parsed = parsed.max(range.end);
        if let Event::Scalar { value, style, .. } = event {
            values.push((range, matches!(style, ScalarStyle::Plain { .. }) && !value.is_empty()));
        }
    }
    let (mut comments, mut commented_to) = (Vec::new(), 0);
    for (earlier, &at) in candidates.iter().enumerate() {
        let blank = at + earlier;
        let value = values.get(values.partition_point(|(range, _)| range.end < blank));
        if at < commented_to
            || blank > parsed
            || value.is_some_and(|(range, _)| range.contains(&blank))
        {
            continue;
        }
        // The trial saw nothing of the rest of this line.
        commented_to = text[at..].find('\n').map_or(text.len(), |len| at + len);
        let cuts_value_short =
            value.is_some_and(|(range, is_plain)| *is_plain && range.end == blank);
        comments.extend((!cuts_value_short).then_some(at));
    }
    comments
}

/// Replaces the one-byte character at each of `positions`, which are in order.
fn replace_at(text: &str, positions: &[usize], replacement: &str) -> String {
    let (mut replaced, mut from) = (String::with_capacity(text.len()), 0);
    for &at in positions {
        replaced.extend([&text[from..at], replacement]);
        from = at + 1;
    }
    replaced + &text[from..]
}
