//! dynamic-tp's `platforms` and `notifyItems`.

use std::time::Duration;

use super::entries::{self, Service, WebhookSettings};
use crate::Error;
use crate::monitor::{AlarmKind, Alarms, Rule};
use crate::settings::keys::{Key, Section};

struct Platform {
    /// Its `platform` and its `platformId`. An item may name it by either.
    names: Vec<String>,
    /// `None` if nothing can be sent to it.
    sink: Option<String>,
}

pub(in crate::settings::dialect) struct Platforms {
    all: Vec<Platform>,
    /// How often dynamic-tp would look at a percentage.
    interval: Duration,
}

impl Platforms {
    pub(in crate::settings::dialect) fn read(
        list: &Key<'_>,
        interval: Duration,
        alarms: &mut Alarms,
    ) -> Result<Self, Error> {
        let all = list.items()?.into_iter().map(|item| platform(&item, alarms));
        Ok(Self { all: all.collect::<Result<_, _>>()?, interval })
    }

    /// The keys are the pool's `notifyEnabled`, `platformIds` and `notifyItems`.
    pub(in crate::settings::dialect) fn read_pool(
        &self,
        pool: &str,
        [enabled, platforms, items]: [Key<'_>; 3],
        alarms: &mut Alarms,
    ) -> Result<(), Error> {
        let (enabled, sinks) = (enabled.switch()?, self.sinks(&platforms)?);
        let listed = items.items()?;
        // With nothing to send and nowhere to send it, the code's rules stay in charge.
        if listed.is_empty() && self.all.is_empty() && enabled != Some(false) {
            return Ok(());
        }
        let is_enabled = enabled.unwrap_or(true);
        let default = |kind| Rule { sinks: sinks.clone(), ..Rule::new(kind) };
        let default = |kind| default(kind).executor(pool).enabled(is_enabled);
        let mut unlisted = Vec::from(AlarmKind::ALL);
        for item in &listed {
            let rule = self.rule(item, default)?;
            unlisted.retain(|&kind| kind != rule.kind);
            entries::add_rule(item, rule, alarms)?;
        }
        alarms.rules.extend(unlisted.into_iter().map(default));
        Ok(())
    }

    fn rule(&self, item: &Key<'_>, default: impl Fn(AlarmKind) -> Rule) -> Result<Rule, Error> {
        let mut section = Section::open(item.clone())?;
        let [threshold, count, period, silence, interval] =
            ["threshold", "count", "period", "silencePeriod", "interval"]
                .map(|name| section.key(name).count(0));
        let [_, enabled, receivers, by_name, by_id] =
            ["type", "enabled", "receivers", "platforms", "platformIds"]
                .map(|name| section.key(name));
        section.ignore(&["clusterLimit"]);
        section.finish()?;

        let mut rule = default(entries::kind(item, "type")?);
        // To Java, 0 is a number that was never set.
        let [threshold, count, period] =
            [threshold?, count?, period?].map(|n| n.filter(|&n| n > 0).map(|n| n as u64));
        if rule.kind.is_level() {
            rule.threshold = threshold.unwrap_or(rule.threshold);
            // As long as it would take dynamic-tp to see it `count` times.
            let further_checks = u32::try_from(count.unwrap_or(1) - 1).unwrap_or(u32::MAX);
            rule.window = self.interval.saturating_mul(further_checks);
        } else if rule.kind != AlarmKind::Change {
            rule.threshold = count.or(threshold).unwrap_or(rule.threshold);
            rule.window = period.map_or(rule.window, Duration::from_secs);
        }
        rule.silence =
            silence?.or(interval?).map_or(rule.silence, |n| Duration::from_secs(n as u64));
        rule.is_enabled &= enabled.switch()?.unwrap_or(true);
        rule.mentions = receivers.words()?;
        let own = [self.sinks(&by_id)?, self.sinks(&by_name)?].into_iter().find(|s| !s.is_empty());
        Ok(Rule { sinks: own.unwrap_or(rule.sinks), ..rule })
    }

    /// The sinks of the platforms that `key` lists.
    fn sinks(&self, key: &Key<'_>) -> Result<Vec<String>, Error> {
        let mut sinks = Vec::new();
        for word in key.words()? {
            let is_named = |platform: &&Platform| {
                platform.names.iter().any(|name| name.eq_ignore_ascii_case(&word))
            };
            if !self.all.is_empty() && !self.all.iter().any(|platform| is_named(&platform)) {
                key.warn("names a platform that `platforms` does not have, which is ignored");
            }
            sinks.extend(self.all.iter().filter(is_named).filter_map(|each| each.sink.clone()));
        }
        Ok(sinks)
    }
}

fn platform(item: &Key<'_>, alarms: &mut Alarms) -> Result<Platform, Error> {
    let mut section = Section::open(item.clone())?;
    let word = |key: Key<'_>| key.parsed("text", |word| Some(word.to_owned()));
    let [kind, id, url_key, secret, webhook] =
        ["platform", "platformId", "urlKey", "secret", "webhook"].map(|key| word(section.key(key)));
    let mentions = section.key("receivers").words()?;
    let timeout = section.key("timeout").count(1)?.map(|n| Duration::from_millis(n as u64));
    section.ignore(&["proxyType", "proxyHost", "proxyPort"]);
    section.finish()?;

    let kind = kind?.ok_or_else(|| item.fault("has no `platform`. Give it one, such as `ding`"))?;
    let (kind, secret, url_key, webhook) = (kind.to_lowercase(), secret?, url_key?, webhook?);
    let names = id?.into_iter().chain([kind.clone()]).collect();
    let ignored = |why: &str, names| {
        item.warn(&format!("is ignored: {why}"));
        Ok(Platform { names, sink: None })
    };
    let (service, secret) = match &*kind {
        "ding" => (Service::DingTalk, secret),
        "lark" => (Service::Lark, secret),
        "wechat" => (Service::WeCom, None),
        _ => return ignored("alarms can go to `ding`, `wechat` and `lark`", names),
    };
    let Some(url) = url(service, webhook, url_key) else {
        return ignored("it has no `urlKey` and no `webhook`", names);
    };
    let settings =
        WebhookSettings { service, url, secret, prefix: String::new(), mentions, timeout };
    let name = format!("{kind}[{}]", alarms.sinks.len());
    entries::add_sink(item, &name, settings.into_sink(item), alarms)?;
    Ok(Platform { names, sink: Some(name) })
}

/// The `webhook`, or else the service's own address, with the key unless it has one.
fn url(service: Service, webhook: Option<String>, key: Option<String>) -> Option<String> {
    let Some(key) = key else { return webhook };
    let (address, parameter) = match service {
        Service::DingTalk => ("https://oapi.dingtalk.com/robot/send", Some("access_token=")),
        Service::WeCom => ("https://qyapi.weixin.qq.com/cgi-bin/webhook/send", Some("key=")),
        _ => ("https://open.feishu.cn/open-apis/bot/v2/hook", None),
    };
    let base = webhook.as_deref().unwrap_or(address);
    Some(match parameter {
        Some(name) if base.ends_with(name) => format!("{base}{key}"),
        Some(name) if base.split(['?', '&']).any(|pair| pair.starts_with(name)) => base.into(),
        Some(name) => format!("{base}{}{name}{key}", if base.contains('?') { '&' } else { '?' }),
        None if base.ends_with(&format!("/{key}")) => base.into(),
        None => format!("{}/{key}", base.trim_end_matches('/')),
    })
}

#[cfg(test)]
mod tests {
    use super::Service::{DingTalk, Lark, WeCom};
    use super::*;

    #[test]
    fn the_key_joins_the_address_once() {
        for (service, webhook, expected) in [
            (DingTalk, None, "https://oapi.dingtalk.com/robot/send?access_token=K"),
            (WeCom, None, "https://qyapi.weixin.qq.com/cgi-bin/webhook/send?key=K"),
            (Lark, None, "https://open.feishu.cn/open-apis/bot/v2/hook/K"),
            (DingTalk, Some("h/?access_token="), "h/?access_token=K"),
            (DingTalk, Some("h/?access_token=own"), "h/?access_token=own"),
            (WeCom, Some("h/?debug=1"), "h/?debug=1&key=K"),
            (Lark, Some("h/hook/"), "h/hook/K"),
            (Lark, Some("h/hook/K"), "h/hook/K"),
        ] {
            assert_eq!(
                url(service, webhook.map(String::from), Some("K".into())).unwrap(),
                expected
            );
        }
    }
}
