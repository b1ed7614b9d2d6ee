//! Text for a database whose encoding lacks some characters.

use std::borrow::Cow;
use std::fmt::Write;

/// Writes all that is not ASCII with JSON's escapes. JSON text keeps its meaning, because such
/// characters can only be inside its strings.
pub fn escape(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len());
    for unit in text.encode_utf16() {
        match u8::try_from(unit).ok().filter(u8::is_ascii) {
            Some(ascii) => escaped.push(ascii.into()),
            None => _ = write!(escaped, "\\u{unit:04x}"),
        }
    }
    escaped.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escaped_json_is_ascii_and_means_the_same() {
        let value = serde_json::json!({ "é": "\\é 失 🦀\"" });
        let escaped = escape(&value.to_string()).into_owned();
        assert!(escaped.is_ascii());
        assert_eq!(serde_json::from_str::<serde_json::Value>(&escaped).unwrap(), value);
    }
}
