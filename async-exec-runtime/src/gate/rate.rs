//! The value of the option `rate`.

use std::fmt;
use std::time::Duration;

/// So many calls a second, a minute or an hour.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Rate {
    calls: u32,
    unit: u8,
}

impl Rate {
    /// What `parse` takes.
    pub const FORM: &str = "a whole number of calls, at least 1, and then `/s`, `/m` or `/h`";

    /// The attribute uses this at compile time, so that it and the settings agree.
    pub const fn parse(text: &str) -> Option<Self> {
        let [number @ .., b'/', unit @ (b's' | b'm' | b'h')] = text.as_bytes() else { return None };
        let Ok(number) = str::from_utf8(number) else { return None };
        match u32::from_str_radix(number, 10) {
            Ok(calls @ 1..) => Some(Self { calls, unit: *unit }),
            _ => None,
        }
    }

    /// From one start to the next. It is rounded up, so that the rate is never passed.
    pub(super) fn interval(self) -> Duration {
        let seconds: u64 = match self.unit {
            b's' => 1,
            b'm' => 60,
            _ => 3600,
        };
        Duration::from_nanos((seconds * 1_000_000_000).div_ceil(self.calls.into()))
    }
}

impl fmt::Debug for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.calls, char::from(self.unit))
    }
}
