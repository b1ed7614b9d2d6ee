//! The warnings of one reading, each given once however many pools cause it.

use std::cell::RefCell;
use std::collections::BTreeMap;

/// How many unknown keys get a line, and how many ignored keys are named.
const MAX_LISTED: usize = 50;

#[derive(Default)]
pub(in crate::settings) struct Warnings(RefCell<Collected>);

/// Each map is by what its entries are about.
#[derive(Default)]
struct Collected {
    lines: BTreeMap<String, String>,
    /// `None` once there are too many to list.
    unknown: BTreeMap<String, Option<String>>,
    ignored: BTreeMap<String, String>,
}

impl Warnings {
    pub(in crate::settings) fn add(&self, line: String) {
        self.add_about(line.clone(), line);
    }

    pub(super) fn add_about(&self, subject: String, line: String) {
        self.0.borrow_mut().lines.entry(subject).or_insert(line);
    }

    pub(super) fn add_unknown(&self, name: String, line: impl FnOnce() -> String) {
        let unknown = &mut self.0.borrow_mut().unknown;
        let has_room = unknown.len() < MAX_LISTED;
        unknown.entry(name).or_insert_with(|| has_room.then(line));
    }

    /// Adds to the one line of keys that only mean something to Java.
    pub(super) fn add_ignored(&self, name: String, label: String) {
        self.0.borrow_mut().ignored.entry(name).or_insert(label);
    }

    pub(in crate::settings) fn into_lines(self) -> Vec<String> {
        let Collected { lines, unknown, ignored } = self.0.into_inner();
        let unlisted = unknown.len().saturating_sub(MAX_LISTED);
        let unlisted =
            (unlisted > 0).then(|| format!("{unlisted} more keys are not known, and are ignored"));
        let lines = lines.into_values().chain(unknown.into_values().flatten()).chain(unlisted);
        lines.chain(ignored_line(ignored.into_values().collect())).collect()
    }
}

fn ignored_line(mut labels: Vec<String>) -> Option<String> {
    labels.sort();
    if labels.len() > MAX_LISTED {
        let more = labels.split_off(MAX_LISTED).len();
        labels.push(format!("and {more} more"));
    }
    match &*labels {
        [] => None,
        [one] => Some(format!("{one} has no meaning here, and is ignored")),
        all => {
            Some(format!("these keys have no meaning here, and are ignored: {}", all.join(", ")))
        }
    }
}
