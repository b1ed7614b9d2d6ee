//! What each service wants to be sent, and what its answers mean.
//!
//! Chats get plain text, so that a name cannot become markup.

use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use sha2::Sha256;

use super::super::alarm::Alarm;
use super::rate_limiter::Rate;

const SECOND: Duration = Duration::from_secs(1);
const MINUTE: Duration = Duration::from_secs(60);
const ELLIPSIS: &str = "…";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::monitor::alarms) enum Vendor {
    Json,
    Slack,
    DingTalk,
    WeCom,
    Lark,
}

/// All that a request is made from.
pub(super) struct RequestInput<'a> {
    pub(super) alarm: &'a Alarm,
    pub(super) url: &'a str,
    pub(super) secret: Option<&'a str>,
    pub(super) prefix: &'a str,
    pub(super) mentions: &'a [String],
}

pub(super) struct Request {
    pub(super) url: String,
    pub(super) headers: Vec<(&'static str, String)>,
    pub(super) body: String,
}

pub(super) enum FailureKind {
    /// With the pause that was asked for.
    Throttled(Duration),
    Transient,
    /// Another try would get the same answer.
    Permanent,
}

impl Vendor {
    pub(super) fn rates(self) -> &'static [Rate] {
        match self {
            Self::Json => &[(20, SECOND)],
            Self::Slack => &[(1, SECOND)],
            Self::DingTalk | Self::WeCom => &[(20, MINUTE)],
            Self::Lark => &[(5, SECOND), (100, MINUTE)],
        }
    }

    pub(super) fn request(self, input: &RequestInput, now: SystemTime) -> Request {
        let now = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let mut body = self.body(input);
        let (mut url, mut headers) = (input.url.to_owned(), Vec::new());
        match (self, input.secret) {
            (Self::DingTalk, Some(secret)) => {
                let separator = if url.contains('?') { '&' } else { '?' };
                let sign = dingtalk_signature(secret, now);
                let sign = utf8_percent_encode(&sign, NON_ALPHANUMERIC);
                url += &format!("{separator}timestamp={}&sign={sign}", now.as_millis());
            }
            (Self::Lark, Some(secret)) => {
                body["timestamp"] = now.as_secs().to_string().into();
                body["sign"] = lark_signature(secret, now).into();
            }
            (Self::Json, Some(secret)) => {
                let sign = hmac(secret, &format!("{}.{body}", now.as_secs()));
                headers.push(("x-async-exec-timestamp", now.as_secs().to_string()));
                headers.push(("x-async-exec-signature", sign));
            }
            _ => {}
        }
        Request { url, headers, body: body.to_string() }
    }

    fn body(self, input: &RequestInput) -> Value {
        // Good news wakes no one.
        let mentions = if input.alarm.recovered { &[] } else { input.mentions };
        let (all, named): (Vec<_>, Vec<_>) = mentions.iter().partition(|who| is_everyone(who));
        let (mobiles, ids): (Vec<&String>, Vec<_>) = named.iter().partition(|who| is_mobile(who));
        let text = self.text(input, mentions);
        match self {
            Self::Json => {
                let mut body = input.alarm.to_json();
                body["text"] = format!("{} {}", input.prefix, input.alarm).trim_start().into();
                body["mentions"] = mentions.into();
                body
            }
            Self::Slack => json!({ "text": text }),
            Self::DingTalk => json!({
                "msgtype": "text",
                "text": { "content": text },
                "at": { "atMobiles": mobiles, "atUserIds": ids, "isAtAll": !all.is_empty() },
            }),
            Self::WeCom => {
                let ids = ids.iter().map(|id| id.as_str()).chain(all.first().map(|_| "@all"));
                let ids: Vec<_> = ids.collect();
                let text = json!({
                    "content": text, "mentioned_list": ids, "mentioned_mobile_list": mobiles,
                });
                json!({ "msgtype": "text", "text": text })
            }
            Self::Lark => json!({ "msg_type": "text", "content": { "text": text } }),
        }
    }

    /// The prefix, the alarm and the mentions, within the service's limit.
    fn text(self, input: &RequestInput, mentions: &[String]) -> String {
        let limit: usize = match self {
            Self::WeCom => 2048,
            Self::Slack => 4000,
            // Their limit of 20,000 is on the whole body, where JSON may double a character.
            _ => 8000,
        };
        let mut tail = String::new();
        for mention in mentions.iter().filter_map(|who| self.mention(who)) {
            if tail.len() + mention.len() < limit / 2 {
                tail.push(if tail.is_empty() { '\n' } else { ' ' });
                tail += &mention;
            }
        }
        let mut lines = input.alarm.sentences();
        lines[0] = format!("{} {}", input.prefix, lines[0]).trim_start().into();
        let pieces = lines.iter().enumerate().flat_map(|(index, line)| {
            (index > 0).then(|| "\n".into()).into_iter().chain(line.chars().map(|c| self.escape(c)))
        });
        let mut text = String::new();
        for piece in pieces {
            if text.len() + piece.len() + ELLIPSIS.len() + tail.len() > limit {
                text += ELLIPSIS;
                break;
            }
            text += &piece;
        }
        text + &tail
    }

    fn escape(self, c: char) -> String {
        match (self, c) {
            (Self::Slack, '&') => "&amp;".into(),
            (Self::Slack, '<') => "&lt;".into(),
            (Self::Slack, '>') => "&gt;".into(),
            // Their plain text has tags but no entities.
            (Self::WeCom | Self::Lark, '<') => "＜".into(),
            _ if c.is_control() => c.escape_default().collect(),
            _ => c.into(),
        }
    }

    fn mention(self, who: &str) -> Option<String> {
        let id: String = who.chars().filter(|&c| c != '"').map(|c| self.escape(c)).collect();
        match (self, is_everyone(who)) {
            (Self::Slack, true) => Some("<!channel>".into()),
            (Self::Slack, false) => Some(format!("<@{id}>")),
            (Self::Lark, true) => Some("<at user_id=\"all\"></at>".into()),
            (Self::Lark, false) => Some(format!("<at user_id=\"{id}\"></at>")),
            (Self::DingTalk, false) => Some(format!("@{id}")),
            _ => None,
        }
    }

    pub(super) fn classify(
        self,
        status: u16,
        retry_after: Duration,
        body: &str,
    ) -> Result<(), (FailureKind, String)> {
        let answer: Value = serde_json::from_str(body).unwrap_or_default();
        let code = self.code(&answer);
        let kind = match (status, code) {
            (200..300, Some(0)) => return Ok(()),
            _ if status == 429 || self.is_throttled(code, &answer) => {
                FailureKind::Throttled(retry_after)
            }
            // -1 is "the system is busy".
            (408 | 500.., _) | (_, Some(-1)) => FailureKind::Transient,
            _ => FailureKind::Permanent,
        };
        Err((kind, format!("it answered with status {status} and `{}`", body.trim())))
    }

    /// The service's own result, where 0 is success.
    fn code(self, answer: &Value) -> Option<i64> {
        let code = match self {
            Self::Json | Self::Slack => return Some(0),
            Self::DingTalk | Self::WeCom => &answer["errcode"],
            Self::Lark => &answer["code"],
        };
        // DingTalk's manual shows it both as a number and as text.
        code.as_i64().or_else(|| code.as_str()?.parse().ok())
    }

    fn is_throttled(self, code: Option<i64>, answer: &Value) -> bool {
        match (self, code) {
            (Self::DingTalk, Some(130_101 | 410_100 | 660_026))
            | (Self::WeCom, Some(45_009 | 45_033))
            | (Self::Lark, Some(11_232 | 11_233 | 99_991_400)) => true,
            // Its gateway bars a busy address for five minutes, and gives no code.
            (Self::DingTalk, None) => answer["punish"] == "deny",
            // The same code also stands for a malformed request.
            (Self::Lark, Some(9499)) => answer["msg"]
                .as_str()
                .is_some_and(|text| text.to_ascii_lowercase().contains("too many request")),
            _ => false,
        }
    }
}

fn is_everyone(who: &str) -> bool {
    who.trim_start_matches('@').eq_ignore_ascii_case("all")
}

fn is_mobile(who: &str) -> bool {
    who.starts_with('+') || who.len() == 11 && who.bytes().all(|byte| byte.is_ascii_digit())
}

/// HMAC-SHA256, in Base64.
fn hmac(key: &str, message: &str) -> String {
    let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).expect("HMAC takes any key");
    BASE64_STANDARD.encode(mac.chain_update(message).finalize().into_bytes())
}

fn dingtalk_signature(secret: &str, now: Duration) -> String {
    hmac(secret, &format!("{}\n{secret}", now.as_millis()))
}

fn lark_signature(secret: &str, now: Duration) -> String {
    hmac(&format!("{}\n{secret}", now.as_secs()), "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signatures_match_known_values() {
        let now = Duration::from_secs(1_700_000_000);
        assert_eq!(
            dingtalk_signature("SECexample-not-a-real-secret", now),
            "BRMjOYw9X0IsZ1XX86Gi+/3VU0O2qKzJxbO4Fooc+eg="
        );
        assert_eq!(
            lark_signature("example-not-a-real-secret", now),
            "jrbFlS3QhzGGgChMtBt5xPqeHAo2GZROocTkTEZMISg="
        );
    }
}
