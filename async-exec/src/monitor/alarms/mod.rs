//! Alarms. The `evaluator` reads the figures, a `trigger` decides by its `rule`, and the `alarm`
//! waits in a `sink_queue` for its `sink`.

mod alarm;
mod attribution;
mod evaluator;
mod plan;
mod rule;
mod sink;
mod sink_queue;
mod trigger;
#[cfg(feature = "webhooks")]
mod webhook;

use async_exec_runtime::Error;
use async_exec_runtime::integration::error;

pub use alarm::Alarm;
#[cfg(feature = "admin")]
pub(super) use evaluator::{firing, recent};
pub use rule::{AlarmKind, Rule};
pub use sink::Sink;
#[cfg(feature = "webhooks")]
pub use webhook::Webhook;

use super::origin::Origin;

/// When to raise an alarm, and whom to tell. Needs the feature `alarms`.
///
/// While any rule is installed, a thread looks at every registered executor ten times a second.
///
/// ```
/// use async_exec::monitor::{AlarmKind, Alarms, Rule, Sink};
/// use async_exec::prelude::*;
///
/// async_exec::register("mail", ThreadPool::single().queue_capacity(4))?;
/// let (alarms, heard) = std::sync::mpsc::channel();
/// Alarms::new()
///     .rule(Rule::new(AlarmKind::Capacity).threshold(75))
///     .sink("pager", Sink::from_fn(move |alarm| _ = alarms.send(alarm.to_string())))
///     .install()?;
///
/// let mail = async_exec::lookup("mail")?;
/// mail.as_pool().unwrap().pause();
/// (0..3).try_for_each(|_| mail.spawn(|| ()))?;
/// assert!(heard.recv()?.contains("the queue is 75% full"));
/// # mail.as_pool().unwrap().resume();
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use = "alarms do nothing until they are installed"]
pub struct Alarms {
    pub(crate) rules: Vec<Rule>,
    pub(crate) sinks: Vec<(String, Sink)>,
}

impl Alarms {
    /// With no rule and no sink.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a rule. Rules that name an executor replace, for it, those of their kind that name
    /// none.
    pub fn rule(mut self, rule: Rule) -> Self {
        self.rules.push(rule);
        self
    }

    /// Adds a sink, under a name for [`Rule::to`] and for the log. While there is no sink at all,
    /// alarms go to the log.
    pub fn sink(mut self, name: impl Into<String>, sink: impl Into<Sink>) -> Self {
        self.sinks.push((name.into(), sink.into()));
        self
    }

    /// Puts these in force, in place of any that code installed before. Those of a settings file
    /// stay. `Alarms::new().install()` removes the code's.
    ///
    /// # Errors
    ///
    /// If a threshold is out of range, a rule names an unknown sink, two sinks have one name, or a
    /// webhook's URL or certificate is not one. An unknown executor is an error at
    /// [`start`](crate::start).
    pub fn install(self) -> Result<(), Error> {
        self.check()?;
        self.install_from(Origin::Code)
    }

    pub(crate) fn install_from(self, origin: Origin) -> Result<(), Error> {
        evaluator::install(origin, self.rules, self.sinks)
    }

    fn check(&self) -> Result<(), Error> {
        let names: Vec<_> = self.sinks.iter().map(|(name, _)| name.as_str()).collect();
        for (index, (name, sink)) in self.sinks.iter().enumerate() {
            let twice = || "the name is used twice; rename one".into();
            if let Some(problem) = names[..index].contains(&&**name).then(twice).or(sink.problem())
            {
                return Err(error(format!("alarm sink `{}`: {problem}", name.escape_debug())));
            }
        }
        self.rules.iter().try_for_each(|rule| match rule.problem(&names) {
            Some(problem) => Err(error(format!("alarm `{}`: {problem}", rule.kind))),
            None => Ok(()),
        })
    }
}
