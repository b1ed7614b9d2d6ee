//! A time zone, by any of the names that Java has for it.

use jiff::tz::{Offset, TimeZone};

/// Java's three-letter names, less those that are IANA names too.
const ABBREVIATIONS: [(&str, &str); 20] = [
    ("ACT", "Australia/Darwin"),
    ("AET", "Australia/Sydney"),
    ("AGT", "America/Argentina/Buenos_Aires"),
    ("BET", "America/Sao_Paulo"),
    ("CAT", "Africa/Harare"),
    ("CNT", "America/St_Johns"),
    ("CST", "America/Chicago"),
    ("CTT", "Asia/Shanghai"),
    ("EAT", "Africa/Addis_Ababa"),
    ("ECT", "Europe/Paris"),
    ("IET", "America/Indiana/Indianapolis"),
    ("IST", "Asia/Kolkata"),
    ("JST", "Asia/Tokyo"),
    ("MIT", "Pacific/Apia"),
    ("NET", "Asia/Yerevan"),
    ("PLT", "Asia/Karachi"),
    ("PNT", "America/Phoenix"),
    ("PRT", "America/Puerto_Rico"),
    ("PST", "America/Los_Angeles"),
    ("VST", "Asia/Ho_Chi_Minh"),
];

/// The rest, which usually mean another zone than they do in Java. Either guess could be hours off.
const MISLEADING: [(&str, &str); 5] = [
    ("ART", "Africa/Cairo"),
    ("AST", "America/Anchorage"),
    ("BST", "Asia/Dhaka"),
    ("NST", "Pacific/Auckland"),
    ("SST", "Pacific/Guadalcanal"),
];

/// An empty name is the system's zone, as in Spring. An error gives the cause and the cure.
pub(super) fn parse(name: &str) -> Result<TimeZone, String> {
    let name = name.trim();
    if name.is_empty() {
        return Ok(TimeZone::system());
    }
    let find = |table: &[(&str, &'static str)]| {
        table.iter().find(|(short, _)| *short == name).map(|(_, iana)| *iana)
    };
    if let Some(iana) = find(&MISLEADING) {
        return Err(format!(
            "`{name}` has several meanings, and Java's is `{iana}`. Give an IANA name"
        ));
    }
    if let Some(offset) = offset(name) {
        return Ok(TimeZone::fixed(offset));
    }
    TimeZone::get(find(&ABBREVIATIONS).unwrap_or(name)).map_err(|cause| {
        format!("{cause}. Give an IANA name such as `Europe/Paris`, or an offset such as `GMT+8`")
    })
}

/// `GMT+8`, `GMT+0530`, `UTC-03:30` or `+08:00`. Unlike in `Etc/GMT+8`, plus is east.
fn offset(name: &str) -> Option<Offset> {
    if matches!(name, "Z" | "UT") {
        return Some(Offset::UTC);
    }
    let signed = ["GMT", "UTC", "UT"].iter().find_map(|prefix| name.strip_prefix(prefix));
    let (sign, time) = match signed.unwrap_or(name).split_at_checked(1)? {
        ("+", time) => (1, time),
        ("-", time) => (-1, time),
        _ => return None,
    };
    if !time.bytes().all(|byte| byte.is_ascii_digit() || byte == b':') {
        return None;
    }
    let (hours, minutes, seconds) = match time.split(':').collect::<Vec<_>>()[..] {
        [digits] if digits.len() > 2 => {
            let (hours, minutes) = digits.split_at(digits.len() - 2);
            (hours, minutes, "00")
        }
        [hours] => (hours, "00", "00"),
        [hours, minutes] => (hours, minutes, "00"),
        [hours, minutes, seconds] => (hours, minutes, seconds),
        _ => return None,
    };
    let sixtieths = |text: &str| text.parse().ok().filter(|&n: &i32| text.len() == 2 && n < 60);
    let hours = hours.parse().ok().filter(|&n: &i32| hours.len() <= 2 && n < 24)?;
    Offset::from_seconds(sign * (hours * 3600 + sixtieths(minutes)? * 60 + sixtieths(seconds)?))
        .ok()
}
