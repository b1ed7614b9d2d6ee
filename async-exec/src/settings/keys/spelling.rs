//! The ways to write one key.

use async_exec_runtime::integration::loose;

/// Whether the two differ only in case and in `-` and `_`.
pub(in crate::settings) fn is_same(a: &str, b: &str) -> bool {
    letters(a).eq(letters(b))
}

/// The form that all spellings of a name share.
pub(super) fn uniform(name: &str) -> String {
    letters(name).collect()
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    name.trim().chars().filter(|c| !matches!(c, '-' | '_')).map(|c| c.to_ascii_lowercase())
}

/// Whether a dotted key is in Spring's canonical form, which is lower-case kebab.
pub(super) fn is_canonical(key: &str) -> bool {
    key.bytes().all(|b| b.is_ascii_lowercase() || b.is_ascii_digit() || b"-.[]".contains(&b))
}

/// Whether `written` may well be a typo for `valid`, or a shorter or longer word for it.
pub(super) fn is_close(written: &str, valid: &str) -> bool {
    distance(written, valid) <= 2 || letters(written).take(4).eq(letters(valid).take(4))
}

/// The edit distance between the two.
pub(in crate::settings) fn distance(written: &str, valid: &str) -> usize {
    // The cost grows with the length, and no valid spelling is this long.
    let written: String = written.chars().take(64).collect();
    strsim::osa_distance(&loose(&written), &loose(valid))
}

pub(in crate::settings) fn nearest<'a>(
    written: &str,
    valid: impl Iterator<Item = &'a str>,
) -> Option<&'a str> {
    let start = loose(written);
    // Among equals, and for a word cut short or made longer, the beginning tells most.
    let rank = |valid: &&str| {
        let distance = distance(written, valid);
        let shared = start.chars().zip(loose(valid).chars()).take_while(|(a, b)| a == b).count();
        match (distance, shared) {
            (..=2, _) => (0, usize::from(shared < 4), distance),
            // `queue-size` means the first of the keys that begin so, however long the others are.
            (_, 4..) => (1, usize::MAX - shared, 0),
            _ => (2, distance, 0),
        }
    };
    valid.min_by_key(rank)
}

/// Whether a value under this key, which may be misspelled, should stay out of messages.
pub(super) fn suggests_secret(key: &str) -> bool {
    const WORDS: [&str; 8] =
        ["secret", "pass", "token", "key", "webhook", "url", "credential", "auth"];
    let key = loose(key);
    WORDS.iter().any(|word| key.contains(word) || distance(&key, word) <= word.len() / 3)
}

/// Parts the first name from a dotted key. An index, or a name with dots, stands in brackets.
pub(super) fn split(key: &str) -> (&str, &str) {
    let (first, rest) = match key.strip_prefix('[').and_then(|inner| inner.split_once(']')) {
        Some(parts) => parts,
        None => key.split_at(key.find(['.', '[']).filter(|&at| at > 0).unwrap_or(key.len())),
    };
    (first, rest.strip_prefix('.').unwrap_or(rest))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), ..ProptestConfig::default() })]

        #[test]
        fn every_case_style_is_the_same_key(words in prop::collection::vec("[a-z]{1,6}", 1..5)) {
            let camel: String = words.iter().map(|w| w[..1].to_uppercase() + &w[1..]).collect();
            for written in [camel, words.join("_"), words.join("_").to_uppercase()] {
                prop_assert!(is_same(&written, &words.join("-")));
                let longer = written + "s";
                prop_assert!(!is_same(&longer, &words.join("-")));
            }
        }

        #[test]
        fn a_dotted_key_splits_into_the_names_that_made_it(
            names in prop::collection::vec("[a-z#é_-]{1,5}|[0-9]{1,3}|[a-z]\\.[a-z]", 1..6),
        ) {
            let written = |name: &String| match name.contains(|c: char| c == '.' || c.is_numeric()) {
                true => format!("[{name}]"),
                false => format!(".{name}"),
            };
            let key: String = names.iter().map(written).collect();
            let mut rest = key.trim_start_matches('.');
            for name in &names {
                let first;
                (first, rest) = split(rest);
                prop_assert_eq!(first, name);
            }
            prop_assert_eq!(rest, "");
        }

        #[test]
        fn splitting_any_key_makes_progress(key in "[a.\\[\\]0é]{1,12}") {
            prop_assert!(split(&key).1.len() < key.len());
        }
    }
}
