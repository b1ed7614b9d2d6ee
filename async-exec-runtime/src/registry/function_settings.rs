//! What the settings say of one annotated function.

use std::time::Duration;

use crate::gate::Rate;

/// Each value replaces the option of its name.
#[derive(Clone, Debug, Default, PartialEq)]
#[allow(missing_docs, reason = "the attributes document their options")]
pub struct FunctionSettings {
    pub priority: Option<i32>,
    pub limit: Option<usize>,
    pub rate: Option<Rate>,
    pub max_waiting: Option<usize>,
    pub delay: Option<Duration>,
    pub timeout: Option<Duration>,
    pub retry: RetrySettings,
    pub fixed_rate: Option<Duration>,
    pub fixed_delay: Option<Duration>,
    pub initial_delay: Option<Duration>,
    pub cron: Option<String>,
    pub zone: Option<String>,
}

/// Each value replaces that part of the option `retry`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[allow(missing_docs, reason = "the attribute documents its options")]
pub struct RetrySettings {
    pub attempts: Option<u32>,
    pub delay: Option<Duration>,
    pub multiplier: Option<f64>,
    pub max_delay: Option<Duration>,
    pub timeout: Option<Duration>,
}

impl FunctionSettings {
    /// The keys that are set, with their values.
    pub fn entries(&self) -> Vec<(&'static str, String)> {
        fn shown(value: Option<impl std::fmt::Debug>) -> Option<String> {
            value.map(|value| format!("{value:?}"))
        }
        let time = |time: Option<Duration>| {
            time.map(
                |time| if time == Duration::MAX { "never".into() } else { format!("{time:?}") },
            )
        };
        let count = |count: Option<usize>| {
            count.map(|n| if n == usize::MAX { "unbounded".into() } else { n.to_string() })
        };
        let all = [
            ("priority", shown(self.priority)),
            ("limit", count(self.limit)),
            ("rate", shown(self.rate)),
            ("max-waiting", count(self.max_waiting)),
            ("delay", time(self.delay)),
            ("timeout", time(self.timeout)),
            ("retry.attempts", shown(self.retry.attempts)),
            ("retry.delay", time(self.retry.delay)),
            ("retry.multiplier", shown(self.retry.multiplier)),
            ("retry.max-delay", time(self.retry.max_delay)),
            ("retry.timeout", time(self.retry.timeout)),
            ("fixed-rate", time(self.fixed_rate)),
            ("fixed-delay", time(self.fixed_delay)),
            ("initial-delay", time(self.initial_delay)),
            ("cron", self.cron.clone()),
            ("zone", self.zone.clone()),
        ];
        all.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
    }
}
