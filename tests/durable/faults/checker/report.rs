//! The checker's verdict, as a person reads it.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Write};

use super::life::Life;
use super::{Rule, World};
use crate::history::{Answer, Entry, Event, Millis, State};

/// A report lists this many violations, and tells the story of the first.
const LISTED: usize = 20;

/// A story leaves out troubles that are shorter than this. A busy machine has many.
const TOLD_TROUBLE: Millis = 200;

pub struct Report {
    pub violations: Vec<Violation>,
    pub totals: Totals,
    story: String,
}

pub struct Violation {
    pub rule: Rule,
    pub call: String,
    pub problem: String,
}

/// How much a history holds, which tells how much its passing shows.
#[derive(Debug)]
#[allow(dead_code, reason = "most fields are only printed")]
pub struct Totals {
    pub made: usize,
    pub confirmed: usize,
    pub refused: usize,
    pub succeeded: usize,
    pub dead: usize,
    pub runs: usize,
    pub losses: usize,
    pub overlaps: usize,
    /// For each kind of trouble, how often it came and how many milliseconds it took in all.
    pub troubles: BTreeMap<String, (usize, Millis)>,
}

impl Totals {
    pub(super) fn new(history: &[Entry], world: &World<'_>) -> Self {
        let sum = |count: fn(&Life<'_>) -> usize| world.lives.values().map(count).sum();
        let mut troubles = BTreeMap::<_, (usize, Millis)>::new();
        for Entry { at, event } in history {
            if let Event::Trouble { since, what, .. } = event {
                let kind = what.split(" of ").next().unwrap();
                let (count, time) = troubles.entry(kind.to_owned()).or_default();
                *count += 1;
                *time += at - since;
            }
        }
        Self {
            made: world.lives.len(),
            confirmed: sum(|life| life.was_told(Answer::Confirmed).into()),
            refused: sum(|life| life.was_told(Answer::Refused).into()),
            succeeded: sum(|life| (life.state() == Some(State::Succeeded)).into()),
            dead: sum(|life| (life.state() == Some(State::Dead)).into()),
            runs: sum(|life| life.runs.len()),
            losses: sum(|life| life.losses()),
            overlaps: sum(|life| life.overlaps().len()),
            troubles,
        }
    }
}

impl Report {
    pub(super) fn new(violations: Vec<Violation>, totals: Totals, history: &[Entry]) -> Self {
        let story = violations.first().map(|first| story(&first.call, history));
        Self { violations, totals, story: story.unwrap_or_default() }
    }

    pub fn broken_rules(&self) -> Vec<Rule> {
        let mut rules: Vec<_> = self.violations.iter().map(|violation| violation.rule).collect();
        rules.sort();
        rules.dedup();
        rules
    }
}

/// The entries of one call, and the troubles that touched its time.
fn story(id: &str, history: &[Entry]) -> String {
    let is_own = |entry: &&Entry| match &entry.event {
        Event::Made(call) => call.id == id,
        Event::Answered { call, .. }
        | Event::Began { call, .. }
        | Event::Ended { call, .. }
        | Event::Stored { call, .. } => call == id,
        Event::Trouble { .. } | Event::Gone { .. } => false,
    };
    let first = history.iter().find(is_own).unwrap().at;
    let last = history.iter().rfind(is_own).unwrap().at;
    let mut story = format!("The call {id}:\n");
    for entry in history.iter().filter(|entry| entry.at >= first) {
        let is_trouble = matches!(entry.event, Event::Trouble { since, .. }
            if since <= last && entry.at - since >= TOLD_TROUBLE);
        if is_own(&entry) || is_trouble {
            writeln!(story, "  {}", serde_json::to_string(entry).unwrap()).unwrap();
        }
    }
    story
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{:?}", self.totals)?;
        writeln!(out, "{} violations of {:?}", self.violations.len(), self.broken_rules())?;
        for Violation { rule, call, problem } in self.violations.iter().take(LISTED) {
            writeln!(out, "  {rule:?}, by the call {call}: {problem}")?;
        }
        out.write_str(&self.story)
    }
}
