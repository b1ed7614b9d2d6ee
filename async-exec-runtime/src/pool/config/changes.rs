//! What a reconfiguration changed.

use std::fmt;

use super::resolved::Config;

/// The settings whose values [`reconfigure`](crate::ThreadPool::reconfigure) changed, derived ones
/// too. Hooks and handlers cannot be compared, and are not listed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Changes(Vec<Change>);

/// One changed setting.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// The name of its builder method.
    pub setting: &'static str,
    /// The earlier value, for people to read.
    pub old: String,
    /// The value now, for people to read.
    pub new: String,
}

impl Changes {
    pub(in crate::pool) fn between(old: &Config, new: &Config) -> Self {
        let pairs = old.listed().into_iter().zip(new.listed());
        let changes = pairs.map(|((setting, old), (_, new))| Change { setting, old, new });
        Self(changes.filter(|change| change.old != change.new).collect())
    }

    /// Whether every value is as it was.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The changes.
    pub fn iter(&self) -> impl Iterator<Item = &Change> {
        self.0.iter()
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} -> {}", self.setting, self.old, self.new)
    }
}

impl fmt::Display for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((first, rest)) = self.0.split_first() else { return f.write_str("no change") };
        write!(f, "{first}")?;
        rest.iter().try_for_each(|change| write!(f, ", {change}"))
    }
}
