//! dynamic-tp's `notifyItems`, and the `platforms` that they go to.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use super::entries::{self, or_ignored};
use super::platform;
use crate::Error;
use crate::monitor::{AlarmKind, Alarms, Rule};
use crate::settings::keys::{Key, Section};

/// In place of a rule's sinks. No sink has this name, and a rule that finds none is logged.
const LOG_ONLY: &str = "(log)";

pub(in crate::settings::dialect) struct Platforms {
    /// The sinks behind each name of a platform. One that we lack has none.
    sinks_by_name: HashMap<String, BTreeSet<String>>,
    is_empty: bool,
    has_sink: bool,
    /// How often dynamic-tp would look at a percentage.
    interval: Duration,
}

/// What one pool, or `globalExecutorProps`, says about alarms. An empty list says nothing.
pub(in crate::settings::dialect) struct Notifications {
    is_enabled: Option<bool>,
    sinks: Vec<String>,
    /// At most one of each kind. `None` if there is no item.
    rules: Option<Vec<Rule>>,
}

impl Platforms {
    pub(in crate::settings::dialect) fn read(
        list: &Key<'_>,
        interval: Duration,
        alarms: &mut Alarms,
    ) -> Result<Self, Error> {
        let (items, mut has_sink) = (list.items()?, false);
        let mut sinks_by_name = HashMap::<_, BTreeSet<_>>::new();
        for item in &items {
            let platform = platform::read(item, alarms)?;
            has_sink |= platform.sink.is_some();
            for name in platform.names {
                sinks_by_name.entry(name).or_default().extend(platform.sink.clone());
            }
        }
        Ok(Self { sinks_by_name, is_empty: items.is_empty(), has_sink, interval })
    }

    /// The keys are `notifyEnabled`, `platformIds` and `notifyItems`.
    pub(in crate::settings::dialect) fn notifications(
        &self,
        [enabled, platforms, items]: [Key<'_>; 3],
    ) -> Result<Notifications, Error> {
        let (is_enabled, sinks) = (enabled.switch()?, self.sinks(&platforms, platforms.words()?));
        let (items, mut rules) = (items.items()?, Vec::<Rule>::new());
        for item in &items {
            let Some(rule) = self.rule(item)? else { continue };
            if rules.iter().any(|earlier| earlier.kind == rule.kind) {
                item.warn("is ignored: as in Java, the first item of a `type` counts. Keep one");
            } else {
                rules.push(rule);
            }
        }
        Ok(Notifications { is_enabled, sinks, rules: (!items.is_empty()).then_some(rules) })
    }

    pub(in crate::settings::dialect) fn add_rules(
        &self,
        pool: &str,
        own: &Notifications,
        global: &Notifications,
        alarms: &mut Alarms,
    ) {
        let is_enabled = own.is_enabled.or(global.is_enabled).unwrap_or(true);
        let listed = own.rules.as_deref().or(global.rules.as_deref());
        // With nothing to send and nowhere to send it, the code's rules stay in charge.
        if listed.is_none() && self.is_empty && is_enabled {
            return;
        }
        let listed = listed.unwrap_or_default();
        let unlisted =
            AlarmKind::ALL.into_iter().filter(|&kind| listed.iter().all(|rule| rule.kind != kind));
        let all = if self.is_empty || self.has_sink { Vec::new() } else { vec![LOG_ONLY.into()] };
        for mut rule in listed.iter().cloned().chain(unlisted.map(Rule::new)) {
            if rule.sinks.is_empty() {
                let inherited =
                    [&own.sinks, &global.sinks].into_iter().find(|sinks| !sinks.is_empty());
                rule.sinks.clone_from(inherited.unwrap_or(&all));
            }
            rule.is_enabled &= is_enabled;
            alarms.rules.push(rule.executor(pool));
        }
    }

    /// `None` for an item of a type that we do not have, which Java passes over too.
    fn rule(&self, item: &Key<'_>) -> Result<Option<Rule>, Error> {
        let mut section = Section::open(item.clone())?;
        let numbers = ["threshold", "count", "period", "silencePeriod", "interval"]
            .map(|name| section.key(name));
        let [_, enabled, receivers, by_name, by_id] =
            ["type", "enabled", "receivers", "platforms", "platformIds"]
                .map(|name| section.key(name));
        section.ignore(&["clusterLimit"]);
        entries::finish_item(section)?;
        let Some(kind) = item.tolerate(entries::kind(item, "type"), "The item is ignored") else {
            return Ok(None);
        };

        let mut rule = Rule::new(kind);
        let [threshold, count, period, silence, interval] =
            numbers.each_ref().map(|key| or_ignored(key, Key::count_or_zero));
        // To Java, 0 is a number that was never set.
        let [threshold, count, period] = [threshold, count, period].map(|n| n.filter(|&n| n > 0));
        if kind.is_level() {
            rule.threshold = threshold.unwrap_or(rule.threshold);
            // As long as it would take dynamic-tp to see it `count` times.
            let further_checks = u32::try_from(count.unwrap_or(1) - 1).unwrap_or(u32::MAX);
            rule.window = self.interval.saturating_mul(further_checks);
        } else if kind != AlarmKind::Change {
            rule.threshold = count.or(threshold).unwrap_or(rule.threshold);
            rule.window = period.map_or(rule.window, Duration::from_secs);
        }
        rule.silence = silence.or(interval).map_or(rule.silence, Duration::from_secs);
        rule.is_enabled = or_ignored(&enabled, Key::switch).unwrap_or(true);
        if kind.is_level() && rule.threshold > 100 {
            numbers[0].warn("is over 100 percent, so the alarm never fires. Make it 1 to 100");
            (rule.threshold, rule.is_enabled) = (100, false);
        }
        rule.mentions = or_ignored(&receivers, Key::words);
        let own = [by_id, by_name].map(|key| self.sinks(&key, or_ignored(&key, Key::words)));
        rule.sinks = own.into_iter().find(|sinks| !sinks.is_empty()).unwrap_or_default();
        Ok(Some(rule))
    }

    /// The sinks of the platforms that `key` lists. If it lists some and none can be reached, that
    /// is the log, because no sink at all would mean every sink.
    fn sinks(&self, key: &Key<'_>, names: Vec<String>) -> Vec<String> {
        if names.is_empty() || self.is_empty {
            return Vec::new();
        }
        let (mut sinks, mut seen) = (Vec::new(), BTreeSet::new());
        for name in names {
            match self.sinks_by_name.get(&name.to_lowercase()) {
                Some(own) => sinks.extend(own.iter().filter(|&sink| seen.insert(sink)).cloned()),
                None => {
                    key.warn("names a platform that `platforms` does not have, which is ignored")
                }
            }
        }
        if sinks.is_empty() { vec![LOG_ONLY.into()] } else { sinks }
    }
}
