//! One of dynamic-tp's `platforms`.

use std::time::Duration;

use super::entries::{self, Service, WebhookSettings};
use crate::Error;
use crate::monitor::{Alarms, Sink};
use crate::settings::keys::{Key, Section};

pub(super) struct Platform {
    /// Its `platform` and its `platformId`, in lower case. An item may name it by either.
    pub(super) names: Vec<String>,
    /// `None` if nothing can be sent to it.
    pub(super) sink: Option<String>,
}

/// Java starts with a platform that it cannot reach, so what is wrong with one is a warning.
pub(super) fn read(item: &Key<'_>, alarms: &mut Alarms) -> Result<Platform, Error> {
    let mut section = Section::open(item.clone())?;
    let [kind, id, url_key, secret, webhook, receivers, timeout] =
        ["platform", "platformId", "urlKey", "secret", "webhook", "receivers", "timeout"]
            .map(|name| section.key(name));
    section.ignore(&["proxyType", "proxyHost", "proxyPort"]);
    entries::finish_item(section)?;

    let name =
        |key| entries::or_ignored(key, |key| key.parsed("text", |word| Some(word.to_lowercase())));
    let kind = name(&kind);
    let names = name(&id).into_iter().chain(kind.clone()).collect();
    let kind = kind.unwrap_or_default();
    let mentions = match receivers.is_present() {
        true => entries::or_ignored(&receivers, Key::words),
        false => vec!["all".into()],
    };
    let timeout = entries::or_ignored(&timeout, Key::count_or_zero).filter(|&n| n > 0);
    let sink = || -> Result<Sink, Error> {
        let service = match &*kind {
            "ding" => Service::DingTalk,
            "lark" => Service::Lark,
            "wechat" => Service::WeCom,
            _ => return Err(item.fault("is none of the platforms `ding`, `wechat` and `lark`")),
        };
        let url = url(service, webhook.word()?, url_key.word()?);
        let url = url.ok_or_else(|| item.fault("has no `urlKey` and no `webhook`"))?;
        let secret = if service == Service::WeCom { None } else { secret.word()? };
        let (prefix, timeout) = (String::new(), timeout.map(Duration::from_millis));
        let sink = WebhookSettings { service, url, secret, prefix, mentions, timeout, trust: None }
            .into_sink(item);
        entries::refuse(item, sink.problem()).map(|()| sink)
    };
    let consequence = "The platform is ignored, and alarms that go only to it are logged";
    let Some(sink) = item.tolerate(sink(), consequence) else {
        return Ok(Platform { names, sink: None });
    };
    let name = format!("{kind}[{}]", alarms.sinks.len());
    entries::add_sink(item, &name, sink, alarms)?;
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
