//! The keys for the log line and for alarms, in our dialect and in dynamic-tp's.

use std::time::Duration;

use super::alarms;
use super::reading::Reading;
use crate::Error;
use crate::settings::keys::{BareNumber, Key, Section, spelling};

const KEYS: [&str; 3] = ["log-every", "alarms", "sinks"];
const DEFAULT_INTERVAL: Duration = Duration::from_secs(5);

/// Passes on a key, with a warning if it is set in vain.
pub(super) fn needing_monitor(key: Key<'_>) -> Key<'_> {
    if !cfg!(feature = "monitor") && key.is_present() {
        key.warn("has no effect, because async-exec was built without the feature `monitor`");
    }
    key
}

/// Whether this section `monitor` is ours. An application may well have one of its own.
pub(super) fn is_ours(key: &Key<'_>) -> bool {
    key.names().any(|name| KEYS.iter().any(|ours| spelling::distance(name, ours) <= 1))
}

pub(super) fn read_native(key: Key<'_>, reading: &mut Reading) -> Result<(), Error> {
    let mut section = Section::open(key)?;
    let [period, rules, sinks] = KEYS.map(|name| section.key(name));
    section.finish()?;
    let period = needing_monitor(period).duration(BareNumber::Refused)?;
    reading.log_every = period.or(reading.log_every);
    alarms::read_native(&rules, &sinks.secret(), &mut reading.alarms)
}

/// Reads the keys at the top of dynamic-tp's section.
pub(super) fn read_dynamic_tp(
    section: &mut Section<'_>,
    reading: &mut Reading,
) -> Result<alarms::Platforms, Error> {
    let is_collecting = section.key("enabledCollect").switch()? != Some(false);
    let interval = section.key("monitorInterval");
    let seconds = interval.count(0)?;
    if seconds == Some(0) {
        interval.warn("is 0, so the default of 5 seconds applies. Make it 1 or more");
    }
    let seconds = seconds.filter(|&seconds| seconds > 0);
    let interval = seconds.map_or(DEFAULT_INTERVAL, |seconds| Duration::from_secs(seconds as u64));
    let is_log = |word: &String| {
        ["logging", "internal_logging"].iter().any(|log| spelling::is_same(word, log))
    };
    for key in ["collectorTypes", "collectorType"].map(|name| section.key(name)) {
        if key.words()?.iter().any(is_log) && is_collecting {
            needing_monitor(key);
            reading.log_every = Some(interval);
        }
    }
    alarms::Platforms::read(&section.key("platforms").secret(), interval, &mut reading.alarms)
}
