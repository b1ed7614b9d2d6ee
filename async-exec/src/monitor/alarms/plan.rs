//! The rules and sinks in force, from code and from settings together.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_exec_runtime::integration::registered_name;

use super::rule::{AlarmKind, Rule};
use super::sink::Sink;
use super::sink_queue::SinkQueue;
use crate::monitor::origin::Origin;

#[derive(Clone, Default)]
struct Part {
    rules: Vec<Rule>,
    queues: Vec<Arc<SinkQueue>>,
}

#[derive(Clone)]
pub(super) struct Plan {
    by_origin: [Part; 2],
    /// For a rule that has no sink to go to.
    log: Arc<SinkQueue>,
}

/// A rule, and the index of its origin.
pub(super) type Placed<'a> = (&'a Rule, usize);

impl Plan {
    pub(super) fn new() -> Self {
        Self { by_origin: Default::default(), log: SinkQueue::new("log".into(), Sink::log()) }
    }

    /// An unchanged sink keeps its queue, and so its order and its bound.
    pub(super) fn with(&self, origin: Origin, rules: Vec<Rule>, sinks: &[(String, Sink)]) -> Self {
        let mut plan = self.clone();
        let part = &mut plan.by_origin[origin as usize];
        let queue = |(name, sink): &(String, Sink)| {
            let kept = part.queues.iter().find(|old| old.name == *name && old.sink == *sink);
            kept.cloned().unwrap_or_else(|| SinkQueue::new(name.clone(), sink.clone()))
        };
        *part = Part { rules, queues: sinks.iter().map(queue).collect() };
        plan
    }

    pub(super) fn rules(&self) -> impl Iterator<Item = Placed<'_>> {
        let parts = self.by_origin.iter().enumerate();
        parts.flat_map(|(origin, part)| part.rules.iter().map(move |rule| (rule, origin)))
    }

    pub(super) fn is_idle(&self) -> bool {
        !self.rules().any(|(rule, _)| rule.is_enabled)
    }

    /// Made afresh for each look, because an alias may come to mean another executor.
    pub(super) fn index(&self) -> Index<'_> {
        let mut by_written = BTreeMap::<_, Vec<_>>::new();
        for placed in self.rules() {
            by_written.entry(placed.0.executor.as_ref()).or_default().push(placed);
        }
        let mut index = BTreeMap::<_, Vec<_>>::new();
        for (written, rules) in by_written {
            let name = written.map(|name| registered_name(name).unwrap_or_else(|_| name.clone()));
            index.entry(name).or_default().extend(rules);
        }
        Index(index)
    }

    /// All that may hold an alarm.
    pub(super) fn queues(&self) -> Vec<&Arc<SinkQueue>> {
        self.by_origin.iter().flat_map(|part| &part.queues).chain([&self.log]).collect()
    }

    /// The log stands in if there is no sink, or none of those that the rule names.
    pub(super) fn queues_for(&self, (rule, origin): Placed) -> Vec<&Arc<SinkQueue>> {
        let found: Vec<_> = if rule.sinks.is_empty() {
            self.by_origin.iter().flat_map(|part| &part.queues).collect()
        } else {
            let own = self.by_origin[origin].queues.iter();
            own.filter(|queue| rule.sinks.contains(&queue.name)).collect()
        };
        if found.is_empty() { vec![&self.log] } else { found }
    }
}

/// The rules by the registered name of their executor.
pub(super) struct Index<'a>(BTreeMap<Option<String>, Vec<Placed<'a>>>);

impl<'a> Index<'a> {
    /// Rules that name the executor beat those that name none, and then settings beat code.
    pub(super) fn rules_for(&self, executor: &str, kind: AlarmKind) -> Vec<Placed<'a>> {
        let candidates = [Some(executor.into()), None].map(|name| self.0.get(&name));
        let candidates = candidates.into_iter().flatten().flatten().copied();
        let mut rules: Vec<_> = candidates.filter(|(rule, _)| rule.kind == kind).collect();
        let rank = |&(rule, origin): &Placed| (rule.executor.is_some(), origin);
        let best = rules.iter().map(rank).max();
        rules.retain(|placed| Some(rank(placed)) == best && placed.0.is_enabled);
        rules
    }
}
