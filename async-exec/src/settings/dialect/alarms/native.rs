//! `monitor.alarms` and `monitor.sinks`, whose keys are named after the methods.

use super::entries::{self, Service, WebhookSettings};
use crate::Error;
use crate::monitor::{Alarms, Rule, Sink};
use crate::settings::keys::{BareNumber, Key, Section};

pub(in crate::settings::dialect) fn read(
    rules: &Key<'_>,
    sinks: &Key<'_>,
    alarms: &mut Alarms,
) -> Result<(), Error> {
    for (name, key) in sinks.named()? {
        entries::add_sink(&key, name, sink(&key)?, alarms)?;
    }
    rules.items()?.iter().try_for_each(|key| entries::add_rule(key, rule(key)?, alarms))
}

fn rule(key: &Key<'_>) -> Result<Rule, Error> {
    let mut section = Section::open(key.clone())?;
    let [_, executor, enabled, threshold, window, silence, to] =
        ["kind", "executor", "enabled", "threshold", "window", "silence", "to"]
            .map(|name| section.key(name));
    section.finish()?;
    let default = Rule::new(entries::kind(key, "kind")?);
    let name = |word: &str| (!word.is_empty()).then(|| word.to_owned());
    Ok(Rule {
        executor: executor.parsed("an executor's name", name)?,
        is_enabled: enabled.switch()?.unwrap_or(true),
        threshold: threshold.count(1)?.map_or(default.threshold, |n| n as u64),
        window: window.duration(BareNumber::Refused)?.unwrap_or(default.window),
        silence: silence.duration(BareNumber::Refused)?.unwrap_or(default.silence),
        sinks: to.words()?,
        ..default
    })
}

fn sink(key: &Key<'_>) -> Result<Sink, Error> {
    let mut section = Section::open(key.clone())?;
    let [kind, of_a_webhook @ ..] =
        ["type", "url", "secret", "prefix", "mention", "timeout", "trust"]
            .map(|name| section.key(name));
    section.finish()?;
    let service = kind.choice(&[
        ("log", None),
        ("json", Some(Service::Json)),
        ("slack", Some(Service::Slack)),
        ("dingtalk", Some(Service::DingTalk)),
        ("wecom", Some(Service::WeCom)),
        ("lark", Some(Service::Lark)),
    ])?;
    let no_type = || key.fault("has no `type`. Give it one, such as `log` or `slack`");
    let Some(service) = service.ok_or_else(no_type)? else {
        let extra = of_a_webhook.iter().find(|key| key.is_present());
        return extra.map_or(Ok(Sink::log()), |key| Err(key.fault("is not for a log. Remove it")));
    };
    let [url, secret, prefix, mention, timeout, trust] = of_a_webhook;
    let settings = WebhookSettings {
        service,
        url: url.text()?.ok_or_else(|| key.fault("has no `url`. Give it one"))?,
        secret: secret.text()?,
        prefix: prefix.text()?.unwrap_or_default(),
        mentions: mention.words()?,
        timeout: timeout.duration(BareNumber::Refused)?,
        trust: trust.text()?,
    };
    Ok(settings.into_sink(key))
}
