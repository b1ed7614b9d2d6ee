//! Durations as people, Spring and ISO 8601 write them.

use std::time::Duration;

use crate::duration::by_units;

/// What a number with no unit means.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::settings) enum BareNumber {
    Refused,
    Milliseconds,
}

pub(super) fn parse(text: &str, bare: BareNumber) -> Option<Duration> {
    // Spring ignores case.
    let text = text.trim().to_ascii_lowercase();
    let text = text.strip_prefix('+').unwrap_or(&text);
    match (text.parse(), text.strip_prefix('p')) {
        (Ok(n), _) => {
            (n == 0 || bare == BareNumber::Milliseconds).then(|| Duration::from_millis(n))
        }
        (_, Some(period)) => iso(period),
        _ if text == "never" => Some(Duration::MAX),
        _ => by_units(text),
    }
}

/// Days, and after a `t` hours, minutes and seconds, as `java.time.Duration` takes them.
fn iso(period: &str) -> Option<Duration> {
    let period = period.replace(',', ".");
    let (days, time) = period.split_once('t').unwrap_or((&period, ""));
    let is_in_order = |part: &str, units: &str| {
        let mut units = units.chars();
        let mut letters = part.chars().filter(|&c| !c.is_ascii_digit() && c != '.');
        !part.ends_with(|c: char| c.is_ascii_digit())
            && letters.all(|letter| units.any(|unit| unit == letter))
    };
    let is_valid = is_in_order(days, "d") && is_in_order(time, "hms") && !period.ends_with('t');
    is_valid.then(|| by_units(&format!("{days}{time}")))?
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::BareNumber::{Milliseconds, Refused};
    use super::*;

    #[test]
    fn what_is_ambiguous_or_malformed_is_refused() {
        let refused = ["", "10", "-1s", "1 0s", "P", "PT", "P1M", "P1DT", "PT1S1M", "PT5", "P1T1S"];
        for text in refused.into_iter().chain(["1,5s", "18446744073709551615s 1000ms"]) {
            assert_eq!(parse(text, Refused), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), ..ProptestConfig::default() })]

        #[test]
        fn every_spelling_gives_the_same_duration(
            (d, h, m, s, ms) in (0..400_u64, 0..99_u64, 0..99_u64, 0..99_u64, 0..1000_u64),
        ) {
            let total = (((d * 24 + h) * 60 + m) * 60 + s) * 1000 + ms;
            let spellings = [
                format!("P{d}DT{h}H{m}M{s}.{ms:03}S"),
                format!("{d}d {h}h {m}m {s}s {ms}ms"),
                format!(" {d}D{h}H{m}M{s}S{ms}MS "),
                format!("{total} ms"),
                format!("{total}"),
            ];
            for text in spellings {
                prop_assert_eq!(parse(&text, Milliseconds), Some(Duration::from_millis(total)));
            }
        }

        #[test]
        fn neither_case_nor_blanks_around_it_matter(
            text in "P?T?([0-9]{0,21}[.]?[0-9]{0,3}(d|h|m|s|ms|ns|T|é| )){0,4}",
        ) {
            let other = format!(" {} ", text.to_ascii_uppercase());
            prop_assert_eq!(parse(&other, Refused), parse(&text, Refused));
        }
    }
}
