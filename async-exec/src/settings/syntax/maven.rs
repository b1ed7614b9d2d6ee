//! Maven's `@project.version@`, which stands in the sources of Java projects until they are built.

use std::ops::Range;

/// Where the tokens are in `text`, with both of their `@`.
pub(in crate::settings) fn tokens(text: &str) -> impl Iterator<Item = Range<usize>> {
    let is_name = |c: char| c.is_alphanumeric() || "._- ".contains(c);
    let mut searched = 0;
    text.match_indices('@').filter_map(move |(start, _)| {
        let inner = text.get(start + 1..).filter(|_| start >= searched)?;
        let after = inner.trim_start_matches(is_name).strip_prefix('@')?;
        searched = text.len() - after.len();
        Some(start..searched)
    })
}
