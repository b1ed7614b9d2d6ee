//! From what either dialect says to a checked rule or sink.

use std::time::Duration;

use crate::Error;
use crate::monitor::{AlarmKind, Alarms, Rule, Sink};
use crate::settings::keys::{Key, Section};

/// Each is evaluated ten times a second.
const MAX_RULES: usize = 10_000;
/// Each takes a thread when it has work.
const MAX_SINKS: usize = 100;

/// The kind that the key `name` of `item` must give.
pub(super) fn kind(item: &Key<'_>, name: &str) -> Result<AlarmKind, Error> {
    let kind = item.at(name).choice(&AlarmKind::ALL.map(|kind| (kind.name(), kind)))?;
    kind.ok_or_else(|| item.fault(&format!("has no `{name}`. Give it one, such as `capacity`")))
}

/// Finishes an item of one of dynamic-tp's lists.
pub(super) fn finish_item(section: Section<'_>) -> Result<(), Error> {
    if section.is_all_unknown() { section.finish_strictly() } else { section.finish() }
}

/// What `read` gives for a key of dynamic-tp's alarms. A fault there must not stop the pools.
pub(super) fn or_ignored<'a, T: Default>(
    key: &Key<'a>,
    read: impl FnOnce(&Key<'a>) -> Result<T, Error>,
) -> T {
    key.tolerate(read(key), "The key is ignored").unwrap_or_default()
}

pub(super) fn refuse(key: &Key<'_>, problem: Option<String>) -> Result<(), Error> {
    problem.map_or(Ok(()), |problem| Err(key.fault(&format!("will not do: {problem}"))))
}

pub(super) fn add_rule(key: &Key<'_>, rule: Rule, alarms: &mut Alarms) -> Result<(), Error> {
    let sinks: Vec<_> = alarms.sinks.iter().map(|(name, _)| name.as_str()).collect();
    let too_many = || format!("a file may have {MAX_RULES} alarms; remove some");
    refuse(key, (alarms.rules.len() >= MAX_RULES).then(too_many).or(rule.problem(&sinks)))?;
    alarms.rules.push(rule);
    Ok(())
}

pub(super) fn add_sink(
    key: &Key<'_>,
    name: &str,
    sink: Sink,
    to: &mut Alarms,
) -> Result<(), Error> {
    let too_many = || format!("a file may have {MAX_SINKS} sinks; remove some");
    refuse(key, (to.sinks.len() >= MAX_SINKS).then(too_many).or(sink.problem()))?;
    to.sinks.push((name.into(), sink));
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Service {
    Json,
    Slack,
    DingTalk,
    WeCom,
    Lark,
}

/// A webhook as a file has it, whether or not this program can call one.
#[cfg_attr(not(feature = "webhooks"), expect(dead_code))]
pub(super) struct WebhookSettings {
    pub(super) service: Service,
    pub(super) url: String,
    pub(super) secret: Option<String>,
    pub(super) prefix: String,
    pub(super) mentions: Vec<String>,
    pub(super) timeout: Option<Duration>,
    pub(super) trust: Option<String>,
}

impl WebhookSettings {
    #[cfg(feature = "webhooks")]
    pub(super) fn into_sink(self, _: &Key<'_>) -> Sink {
        use crate::monitor::Webhook;

        let webhook = match self.service {
            Service::Json => Webhook::json(self.url),
            Service::Slack => Webhook::slack(self.url),
            Service::DingTalk => Webhook::dingtalk(self.url),
            Service::WeCom => Webhook::wecom(self.url),
            Service::Lark => Webhook::lark(self.url),
        };
        let webhook = self.secret.into_iter().fold(webhook.prefix(self.prefix), Webhook::secret);
        let webhook = self.timeout.into_iter().fold(webhook, Webhook::timeout);
        let webhook = self.trust.into_iter().fold(webhook, Webhook::trust);
        self.mentions.into_iter().fold(webhook, Webhook::mention).into()
    }

    #[cfg(not(feature = "webhooks"))]
    pub(super) fn into_sink(self, key: &Key<'_>) -> Sink {
        key.warn("writes its alarms to the log, because async-exec was built without the feature `webhooks`");
        Sink::log()
    }
}
