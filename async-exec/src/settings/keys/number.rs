//! Whole numbers as we, Spring and Java's YAML parser read them.

/// `1.000` and `1,000` are refused: they are one to some people and a thousand to others.
pub(super) fn decimal(word: &str) -> Option<i128> {
    let word = word.strip_suffix(".0").unwrap_or(word);
    (!word.starts_with('_') && !word.ends_with('_')).then(|| word.replace('_', "").parse().ok())?
}

/// Spring drops blanks from a number in text, and takes `0x` or `#` for hexadecimal.
pub(super) fn java_text(word: &str) -> Option<i128> {
    let word: String = word.split_whitespace().collect();
    let (sign, digits) = signed(&word);
    match ["0x", "0X", "#"].iter().find_map(|prefix| digits.strip_prefix(prefix)) {
        Some(hex) => Some(sign * unsigned(hex, 16)?),
        None => decimal(&word),
    }
}

pub(super) struct YamlNumber {
    pub(super) value: i128,
    /// Why the value is not what its author is likely to see in it.
    pub(super) surprise: Option<&'static str>,
}

/// An integer of YAML 1.1, which Spring's parser follows.
pub(super) fn yaml_integer(word: &str) -> Option<YamlNumber> {
    let word = word.replace('_', "");
    let (sign, digits) = signed(&word);
    let (value, surprise) = if let Some(hex) = digits.strip_prefix("0x") {
        (unsigned(hex, 16)?, None)
    } else if let Some(binary) = digits.strip_prefix("0b") {
        (unsigned(binary, 2)?, None)
    } else if digits.starts_with('0') {
        let value = unsigned(digits, 8)?;
        (value, (value > 7).then_some("in YAML, a leading 0 makes a number octal"))
    } else if let Some((first, rest)) = digits.split_once(':') {
        let append = |sum: i128, part| {
            sum.checked_mul(60)?.checked_add(unsigned(part, 10).filter(|&n| n < 60)?)
        };
        (
            rest.split(':').try_fold(unsigned(first, 10)?, append)?,
            Some("in YAML, colons count in sixties"),
        )
    } else {
        (unsigned(digits, 10)?, None)
    };
    Some(YamlNumber { value: sign * value, surprise })
}

/// A float of YAML, which Spring cuts down to a whole number.
pub(super) fn yaml_float(word: &str) -> Option<YamlNumber> {
    let float: f64 =
        word.replace('_', "").parse().ok().filter(|_| word.contains(['.', 'e', 'E']))?;
    // `1.000` may have been meant as a thousand.
    let is_grouped = word.rsplit_once('.').is_some_and(|(_, decimals)| decimals == "000");
    let surprise =
        (float.fract() != 0.0 || is_grouped).then_some("what follows the point is dropped");
    (float.abs() < i64::MAX as f64).then_some(YamlNumber { value: float as i128, surprise })
}

fn signed(word: &str) -> (i128, &str) {
    let positive = || (1, word.strip_prefix('+').unwrap_or(word));
    word.strip_prefix('-').map_or_else(positive, |digits| (-1, digits))
}

fn unsigned(digits: &str, radix: u32) -> Option<i128> {
    i128::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with(['+', '-']))
}
