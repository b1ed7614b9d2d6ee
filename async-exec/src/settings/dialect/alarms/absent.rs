//! Stands in without the feature `alarms`, so that one file serves programs with and without it.

use std::time::Duration;

use crate::Error;
use crate::settings::keys::Key;

#[derive(Clone, Debug, Default)]
pub(in crate::settings) struct Alarms {}

fn warn_unused(key: &Key<'_>) {
    if key.is_present() {
        key.warn("has no effect, because async-exec was built without the feature `alarms`");
    }
}

pub(super) fn read_native(rules: &Key<'_>, sinks: &Key<'_>, _: &mut Alarms) -> Result<(), Error> {
    warn_unused(rules);
    warn_unused(sinks);
    Ok(())
}

pub(super) struct Platforms;

impl Platforms {
    pub(super) fn read(list: &Key<'_>, _: Duration, _: &mut Alarms) -> Result<Self, Error> {
        warn_unused(list);
        Ok(Self)
    }

    pub(super) fn notifications(
        &self,
        [_, _, items]: [Key<'_>; 3],
    ) -> Result<Notifications, Error> {
        warn_unused(&items);
        Ok(Notifications)
    }

    pub(super) fn add_rules(&self, _: &str, _: &Notifications, _: &Notifications, _: &mut Alarms) {}
}

pub(super) struct Notifications;
