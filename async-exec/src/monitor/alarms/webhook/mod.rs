//! Alarms by HTTP. `vendor` knows what each service wants, and `rate_limiter` how often.

mod rate_limiter;
mod vendor;

use std::fmt;
use std::time::{Duration, SystemTime};

use backon::{BackoffBuilder, ExponentialBuilder};
use ureq::http::Uri;
use ureq::{Proxy, ProxyProtocol};

use super::alarm::Alarm;
use crate::trust::{self, Trust};
use vendor::{FailureKind, RequestInput, Vendor};

const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
const RETRIES: usize = 3;
/// Enough to outlast the ten minutes for which DingTalk bars a robot.
const RETRIES_WHEN_THROTTLED: usize = 11;
const ANSWER_BYTES: u64 = 64 << 10;
const QUOTED_CHARACTERS: usize = 400;

/// A [`Sink`](super::Sink) that posts each alarm to a URL. Needs the feature `webhooks`.
///
/// It keeps to the service's rate limit, and tries again with growing pauses. The URL is a
/// credential, so it shows in no log, error or `Debug`.
///
/// ```
/// use async_exec::monitor::{Alarms, Webhook};
///
/// let url = "https://oapi.dingtalk.com/robot/send?access_token=example";
/// let ops = Webhook::dingtalk(url).secret("SECexample").prefix("[shop]").mention("13800000000");
/// Alarms::new().sink("ops", ops).install()?;
/// # Ok::<(), async_exec::Error>(())
/// ```
#[derive(Clone, PartialEq)]
#[must_use]
pub struct Webhook {
    pub(super) vendor: Vendor,
    url: String,
    secret: Option<String>,
    prefix: String,
    mentions: Vec<String>,
    timeout: Duration,
    trust: Trust,
}

impl Webhook {
    fn new(vendor: Vendor, url: impl Into<String>) -> Self {
        let (secret, prefix, mentions, trust) = Default::default();
        let url = url.into().trim().into();
        Self { vendor, url, secret, prefix, mentions, timeout: Duration::from_secs(5), trust }
    }

    /// Posts the alarm and its figures as a JSON object. Any status from 200 to 299 is success.
    pub fn json(url: impl Into<String>) -> Self {
        Self::new(Vendor::Json, url)
    }

    /// A Slack incoming webhook.
    pub fn slack(url: impl Into<String>) -> Self {
        Self::new(Vendor::Slack, url)
    }

    /// A DingTalk robot. The URL includes its `access_token`.
    pub fn dingtalk(url: impl Into<String>) -> Self {
        Self::new(Vendor::DingTalk, url)
    }

    /// A WeCom group robot. The URL includes its `key`.
    pub fn wecom(url: impl Into<String>) -> Self {
        Self::new(Vendor::WeCom, url)
    }

    /// A Lark or Feishu bot.
    pub fn lark(url: impl Into<String>) -> Self {
        Self::new(Vendor::Lark, url)
    }

    /// Signs each request. Slack and WeCom have no signatures.
    pub fn secret(self, secret: impl Into<String>) -> Self {
        Self { secret: Some(secret.into()), ..self }
    }

    /// Puts this before each text: the service's name, or a keyword that a robot demands.
    pub fn prefix(self, prefix: impl Into<String>) -> Self {
        Self { prefix: prefix.into(), ..self }
    }

    /// Mentions someone in each alarm: a user's id, for DingTalk and WeCom also a mobile number, or
    /// `all`.
    pub fn mention(mut self, who: impl Into<String>) -> Self {
        self.mentions.push(who.into());
        self
    }

    /// The most that one try may take. The default is 5 seconds.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Trusts the certificate authorities in this PEM text, besides those of the system and the
    /// public ones that are built in. Further calls add more.
    ///
    /// ```no_run
    /// use async_exec::monitor::{Alarms, Webhook};
    ///
    /// let authority = std::fs::read_to_string("company-ca.pem")?;
    /// let pager = Webhook::json("https://pager.internal/alarms").trust(authority);
    /// Alarms::new().sink("pager", pager).install()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn trust(mut self, pem: impl Into<String>) -> Self {
        self.trust.add(pem.into());
        self
    }

    fn is_https(&self) -> bool {
        self.url.parse().is_ok_and(|uri: Uri| uri.scheme_str() == Some("https"))
    }

    fn host(&self) -> Option<String> {
        let uri: Uri = self.url.parse().ok()?;
        let is_http = matches!(uri.scheme_str(), Some("http" | "https"));
        uri.host().filter(|host| is_http && !host.is_empty()).map(String::from)
    }

    pub(super) fn problem(&self) -> Option<String> {
        let problem = if self.host().is_none() {
            "its URL is not a valid one that begins with `https://` or `http://`; copy it whole"
        } else if self.secret.is_some() && matches!(self.vendor, Vendor::Slack | Vendor::WeCom) {
            "Slack and WeCom check no signature, so `secret` would do nothing; remove it"
        } else if self.secret.as_deref() == Some("") {
            "`secret` is empty; give the one that the receiver has, or remove it"
        } else if self.timeout.is_zero() {
            "`timeout` is 0, so nothing would be sent; make it longer"
        } else {
            self.trust.problem(self.is_https())?
        };
        Some(problem.into())
    }

    pub(super) fn deliver(&self, alarm: &Alarm, mentions: &[String]) -> Result<(), String> {
        let input = RequestInput {
            alarm,
            url: &self.url,
            secret: self.secret.as_deref(),
            prefix: &self.prefix,
            mentions: if mentions.is_empty() { &self.mentions } else { mentions },
        };
        let pauses = ExponentialBuilder::new().with_jitter().with_min_delay(FIRST_PAUSE);
        let pauses = pauses.with_max_delay(LONGEST_PAUSE).with_max_times(RETRIES_WHEN_THROTTLED);
        let (mut pauses, mut tries) = (pauses.build(), 0);
        loop {
            let sent = rate_limiter::send_when_allowed(&self.url, self.vendor.rates(), || {
                self.post(&input)
            });
            let Err((kind, cause)) = sent else { return Ok(()) };
            tries += 1;
            let pause = pauses.next().and_then(|pause| match kind {
                FailureKind::Throttled(asked) => Some(pause.max(asked.min(LONGEST_PAUSE))),
                FailureKind::Transient => (tries <= RETRIES).then_some(pause),
                FailureKind::Permanent => None,
            });
            let give_up = || format!("{}, on try {tries}", self.redact(&cause));
            std::thread::sleep(pause.ok_or_else(give_up)?);
        }
    }

    fn post(&self, input: &RequestInput) -> Result<(), (FailureKind, String)> {
        let request = self.vendor.request(input, SystemTime::now());
        let failed = |cause: ureq::Error| {
            (FailureKind::Transient, trust::explain(&cause).unwrap_or_else(|| cause.to_string()))
        };
        let mut post = self.agent().post(&request.url).content_type("application/json");
        for (name, value) in &request.headers {
            post = post.header(*name, value);
        }
        let mut response = post.send(&request.body).map_err(failed)?;
        let retry_after = response.headers().get("retry-after");
        let seconds = retry_after.and_then(|value| value.to_str().ok()?.trim().parse().ok());
        // If the status says that it arrived, a body that does not is no reason to send it again.
        let body = response.body_mut().with_config().limit(ANSWER_BYTES).read_to_vec();
        let (status, body) = (response.status().as_u16(), body.unwrap_or_default());
        let retry_after = Duration::from_secs(seconds.unwrap_or(0));
        self.vendor.classify(status, retry_after, &String::from_utf8_lossy(&body))
    }

    fn agent(&self) -> ureq::Agent {
        let host = self.host().unwrap_or_default();
        let address = host.trim_matches(['[', ']']).parse::<std::net::IpAddr>();
        let is_local = host == "localhost" || address.is_ok_and(|address| address.is_loopback());
        let proxy = Proxy::try_from_env().filter(|_| !is_local);
        let uses_tls = self.is_https()
            || proxy.as_ref().is_some_and(|proxy| proxy.protocol() == ProxyProtocol::Https);
        let config = ureq::Agent::config_builder()
            .proxy(proxy)
            // Longer ones overflow an `Instant`.
            .timeout_global(Some(self.timeout.min(Duration::from_secs(u32::MAX.into()))))
            .http_status_as_error(false)
            // A redirect would turn the POST into a GET, or take the alarm to a stranger.
            .max_redirects(0);
        if uses_tls { config.tls_config(self.trust.tls_config()) } else { config }.build().into()
    }

    /// An answer or an error may quote the request.
    fn redact(&self, text: &str) -> String {
        let after_scheme = self.url.split_once("://").map_or(&*self.url, |(_, rest)| rest);
        let (authority, rest) = after_scheme.split_once(['/', '?']).unwrap_or((after_scheme, ""));
        let login = authority.rsplit_once('@').map(|(login, _)| login);
        let mut parts: Vec<_> = rest.split(['/', '?', '&', '=']).collect();
        // The key comes last. Of the other parts, short ones are words such as `send`.
        let key = parts.pop();
        parts.retain(|part| part.len() >= 8);
        parts.extend([key, login, self.secret.as_deref()].into_iter().flatten());
        parts.retain(|part| !part.is_empty());
        parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
        let text = parts.into_iter().fold(text.to_owned(), |text, part| text.replace(part, "***"));
        text.chars().take(QUOTED_CHARACTERS).collect()
    }
}

impl fmt::Debug for Webhook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Webhook").field("vendor", &self.vendor).finish_non_exhaustive()
    }
}
