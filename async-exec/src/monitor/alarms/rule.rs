//! What to watch for.

use std::fmt;
use std::time::Duration;

use async_exec_runtime::Error;
use async_exec_runtime::integration::{error, registered_name};

const TWO_MINUTES: Duration = Duration::from_secs(120);

/// What an alarm is about. It displays as its name in settings files, such as `run_timeout`.
///
/// Needs the feature `alarms`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AlarmKind {
    /// Active tasks, as a percentage of `max_threads`. The default threshold is 70.
    Liveness,
    /// Queued tasks, as a percentage of `queue_capacity`. The default threshold is 70.
    Capacity,
    /// Uses of the rejection policy, and tasks that waited past `max_queue_wait`, within the window.
    /// The default threshold is 1.
    Reject,
    /// Tasks past the pool's `run_timeout` within the window. The default threshold is 10.
    RunTimeout,
    /// Tasks past the pool's `queue_timeout` within the window. The default threshold is 10.
    QueueTimeout,
    /// A pool's settings changed.
    Change,
}

impl AlarmKind {
    pub(crate) const ALL: [Self; 6] = [
        Self::Liveness,
        Self::Capacity,
        Self::Reject,
        Self::RunTimeout,
        Self::QueueTimeout,
        Self::Change,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Liveness => "liveness",
            Self::Capacity => "capacity",
            Self::Reject => "reject",
            Self::RunTimeout => "run_timeout",
            Self::QueueTimeout => "queue_timeout",
            Self::Change => "change",
        }
    }

    /// Whether it watches a percentage, as opposed to counting events.
    pub(crate) fn is_level(self) -> bool {
        matches!(self, Self::Liveness | Self::Capacity)
    }
}

impl fmt::Display for AlarmKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// One kind of alarm, with its threshold, window and silence.
///
/// Needs the feature `alarms`.
///
/// ```
/// use async_exec::monitor::{AlarmKind, Alarms, Rule};
/// use std::time::Duration;
///
/// // A hundred rejections in a minute, on any executor but `previews`.
/// Alarms::new()
///     .rule(Rule::new(AlarmKind::Reject).threshold(100).window(Duration::from_secs(60)))
///     .rule(Rule::new(AlarmKind::Reject).executor("previews").enabled(false))
///     .install()?;
/// # Ok::<(), async_exec::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Rule {
    pub(crate) kind: AlarmKind,
    pub(crate) executor: Option<String>,
    pub(crate) is_enabled: bool,
    pub(crate) threshold: u64,
    pub(crate) window: Duration,
    pub(crate) silence: Duration,
    /// Empty is all.
    pub(crate) sinks: Vec<String>,
    /// In place of the sinks' own, unless it is empty.
    pub(crate) mentions: Vec<String>,
}

impl Rule {
    /// For every executor and every sink, with the defaults of its kind.
    pub fn new(kind: AlarmKind) -> Self {
        let (threshold, window, silence) = match kind {
            AlarmKind::Liveness | AlarmKind::Capacity => (70, Duration::ZERO, TWO_MINUTES),
            AlarmKind::Reject => (1, TWO_MINUTES, TWO_MINUTES),
            AlarmKind::RunTimeout | AlarmKind::QueueTimeout => (10, TWO_MINUTES, TWO_MINUTES),
            AlarmKind::Change => (1, Duration::ZERO, Duration::ZERO),
        };
        let (sinks, mentions) = (Vec::new(), Vec::new());
        Self { kind, executor: None, is_enabled: true, threshold, window, silence, sinks, mentions }
    }

    /// Only for the executor with this name or alias.
    pub fn executor(self, name: impl Into<String>) -> Self {
        Self { executor: Some(name.into()), ..self }
    }

    /// A disabled rule never fires, but still replaces more general ones.
    pub fn enabled(self, is_enabled: bool) -> Self {
        Self { is_enabled, ..self }
    }

    /// It fires at or over this percentage or count. See [`AlarmKind`].
    pub fn threshold(self, threshold: u64) -> Self {
        Self { threshold, ..self }
    }

    /// How far back events count; the default is 120 seconds. For a percentage, how long it must
    /// stay at the threshold; the default is no time.
    pub fn window(self, window: Duration) -> Self {
        Self { window, ..self }
    }

    /// How long after an alarm the rule keeps quiet about that executor. The default is 120
    /// seconds, and none for [`AlarmKind::Change`].
    pub fn silence(self, silence: Duration) -> Self {
        Self { silence, ..self }
    }

    /// Sends only to the sink of this name, and to those of further calls.
    pub fn to(mut self, sink: impl Into<String>) -> Self {
        self.sinks.push(sink.into());
        self
    }

    pub(crate) fn unknown_executor(&self) -> Option<Error> {
        let cause = registered_name(self.executor.as_ref()?).err()?;
        Some(error(format!("alarm `{}`: {cause}", self.kind)))
    }

    pub(crate) fn problem(&self, known_sinks: &[&str]) -> Option<String> {
        let Self { kind, threshold, window, .. } = *self;
        let is_change = kind == AlarmKind::Change;
        Some(if is_change && (threshold != 1 || !window.is_zero()) {
            "it fires on each change, so it has no `threshold` and no `window`; remove them".into()
        } else if kind.is_level() && !(1..=100).contains(&threshold) {
            format!("`threshold` ({threshold}) is a percentage; make it from 1 to 100")
        } else if threshold == 0 {
            "`threshold` is 0, so it would always fire; make it at least 1".into()
        } else if !kind.is_level() && !is_change && window.is_zero() {
            "`window` is 0, so nothing would be counted; make it longer".into()
        } else {
            let unknown = self.sinks.iter().find(|name| !known_sinks.contains(&name.as_str()))?;
            let cure = match known_sinks {
                [] => "add one".into(),
                known => format!("use one of `{}`", known.join("`, `")),
            };
            if unknown.contains("://") {
                return Some(format!("`to` takes the name of a sink, and not a URL; {cure}"));
            }
            format!("no sink is named `{}`; {cure}", unknown.escape_debug())
        })
    }
}
