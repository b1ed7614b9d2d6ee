//! Spring Boot's `${random.int}` and its kin. They are for names, and are not fit for secrets.

use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::LazyLock;

/// The value of the placeholder `name`. One `place` in a file keeps its value for the life of the
/// process, or each reload would change the setting.
pub(super) fn value(name: &str, place: impl Hash) -> Option<String> {
    static SEED: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    let kind = name.strip_prefix("random.")?;
    let [high, low] = [0, 1].map(|half| u128::from(SEED.hash_one((&place, half))));
    let bits = high << 64 | low;
    let hex = format!("{bits:032x}");
    match kind {
        "value" => Some(hex),
        "uuid" => {
            let parts = [
                &hex[..8],
                "-",
                &hex[8..12],
                "-4",
                &hex[13..16],
                "-8",
                &hex[17..20],
                "-",
                &hex[20..],
            ];
            Some(parts.concat())
        }
        "int" => Some((bits as i32).to_string()),
        "long" => Some((bits as i64).to_string()),
        _ => {
            let (least, end) = range(kind.strip_prefix("int").or(kind.strip_prefix("long"))?)?;
            let width = u128::try_from(end - least).ok().filter(|&width| width > 0)?;
            Some((least + (bits % width) as i128).to_string())
        }
    }
}

/// `(10)` or `[5,10]`. Any brackets will do, and the end is never in the range.
fn range(text: &str) -> Option<(i128, i128)> {
    let inner = text.get(1..text.len().checked_sub(1)?)?;
    let (least, end) = inner.split_once(',').unwrap_or(("0", inner));
    let bound = |text: &str| text.trim().parse::<i64>().ok().map(i128::from);
    bound(least).zip(bound(end))
}
