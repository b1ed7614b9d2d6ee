//! Users' text in our messages.

/// Cut short, and unable to forge a line or drive a terminal.
pub(in crate::settings) fn quoted(text: &str) -> String {
    const MAX_CHARS: usize = 160;
    let cut = text.char_indices().nth(MAX_CHARS).map_or(text.len(), |(at, _)| at);
    format!("`{}{}`", printable(&text[..cut]), if cut < text.len() { "…" } else { "" })
}

pub(in crate::settings) fn printable(text: &str) -> String {
    let escaped =
        |c: char| if c.is_control() { c.escape_default().collect() } else { c.to_string() };
    text.chars().map(escaped).collect()
}
