//! A namespace of Apollo, over its HTTP interface.

use std::collections::BTreeMap;
use std::fmt;
use std::time::{Duration, Instant, SystemTime};

use async_exec_runtime::integration::log;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use ureq::http::Uri;

use super::interface::{Failure, Source};
use super::remote::{self, BackOff, REQUEST_TIMEOUT};
use crate::settings::syntax::{Document, Format};
use crate::trust::{self, Trust};

/// The server holds a poll for 60 seconds.
const POLL_TIMEOUT: Duration = Duration::from_secs(90);
/// Spares a server that answers every poll at once.
const SHORTEST_POLL: Duration = Duration::from_millis(250);

/// A namespace of the config centre Apollo. Changes come by long polling, and the namespace is read
/// again after every poll, so at least every 90 seconds.
///
/// Needs the feature `apollo`.
///
/// ```
/// use async_exec::settings::{ApolloSource, Source};
///
/// let source = ApolloSource::new("http://apollo:8080", "shop", "pools.yaml")
///     .cluster("eu")
///     .access_key("the secret");
/// assert_eq!(source.name(), "Apollo shop/eu/pools.yaml at apollo:8080");
/// // let _watch = async_exec::settings::watch(source)?;
/// ```
pub struct ApolloSource {
    url: String,
    app_id: String,
    cluster: String,
    namespace: String,
    /// Empty is none.
    label: String,
    access_key: Option<String>,
    trust: Trust,
    /// The release key and the content that were read last.
    release: Option<(String, Document)>,
    /// The last notification whose release has been read.
    notification_id: i64,
    /// A notification whose release has not.
    pending_id: Option<i64>,
    /// The latest notification of each place that a release may come from. Every reading carries
    /// them, so that a server whose cache is behind does not answer with an older release.
    messages: BTreeMap<String, i64>,
    is_readable: bool,
    failed_polls: u32,
    back_off: BackOff,
}

impl ApolloSource {
    /// `url` is that of a config service. A `namespace` holds properties, unless it ends in
    /// `.yaml`, `.yml` or `.json`.
    pub fn new(
        url: impl Into<String>,
        app_id: impl Into<String>,
        namespace: impl Into<String>,
    ) -> Self {
        let namespace = namespace.into();
        Self {
            url: url.into().trim().trim_end_matches('/').into(),
            app_id: app_id.into(),
            cluster: "default".into(),
            // The server knows such a namespace by its bare name.
            namespace: namespace.strip_suffix(".properties").unwrap_or(&namespace).into(),
            label: String::new(),
            access_key: None,
            trust: Trust::default(),
            release: None,
            notification_id: -1,
            pending_id: None,
            messages: BTreeMap::new(),
            is_readable: true,
            failed_polls: 0,
            back_off: BackOff::default(),
        }
    }

    /// The cluster, if it is not `default`.
    #[must_use]
    pub fn cluster(self, cluster: impl Into<String>) -> Self {
        Self { cluster: cluster.into(), ..self }
    }

    /// The label by which the rules of a gray release choose this instance. An empty one is none.
    ///
    /// ```
    /// use async_exec::settings::ApolloSource;
    ///
    /// let label = std::env::var("APOLLO_LABEL").unwrap_or_default();
    /// let source = ApolloSource::new("http://apollo:8080", "shop", "application").label(label);
    /// ```
    #[must_use]
    pub fn label(self, label: impl Into<String>) -> Self {
        Self { label: label.into(), ..self }
    }

    /// The secret of the application's access key, which signs every request.
    #[must_use]
    pub fn access_key(self, secret: impl Into<String>) -> Self {
        Self { access_key: Some(secret.into()), ..self }
    }

    /// Trusts the certificate authorities in this PEM text, besides those of the system and the
    /// public ones that are built in. Further calls add more.
    ///
    /// ```no_run
    /// use async_exec::settings::ApolloSource;
    ///
    /// let source = ApolloSource::new("https://apollo.internal", "shop", "application")
    ///     .trust(std::fs::read_to_string("company-ca.pem")?);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    #[must_use]
    pub fn trust(mut self, pem: impl Into<String>) -> Self {
        self.trust.add(pem.into());
        self
    }

    fn base(&self) -> Option<Uri> {
        let base: Uri = self.url.parse().ok()?;
        let is_plain = !self.url.contains(['@', '?', '#']) && base.host().is_some();
        (is_plain && matches!(base.scheme_str(), Some("http" | "https"))).then_some(base)
    }

    /// `None` means that nothing has changed.
    fn get(&self, target: &str, timeout: Duration) -> Result<Option<Value>, Failure> {
        let base =
            self.base().ok_or("its address must be like `http://host:8080`, with no login")?;
        let is_https = base.scheme_str() == Some("https");
        if let Some(problem) = self.trust.problem(is_https) {
            return Err(problem.into());
        }
        let tls = if is_https { self.trust.tls_config() } else { Default::default() };
        let mut request = remote::agent(timeout, tls).get(format!("{}{target}", self.url));
        if let Some(secret) = &self.access_key {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis();
            let path = base.path().trim_end_matches('/');
            let signature = signature(secret, now, &format!("{path}{target}"));
            request = request
                .header("Timestamp", now.to_string())
                .header("Authorization", format!("Apollo {}:{signature}", self.app_id));
        }
        let response = request.call().map_err(|cause| match trust::explain(&cause) {
            Some(explanation) => explanation.into(),
            None => remote::unreachable(cause),
        })?;
        let problem = match response.status().as_u16() {
            200 => return remote::json(response).map(Some),
            304 => return Ok(None),
            401 => "the server refused it (401). Check the access key, and this machine's clock",
            404 => "the server has no release of it (404). Check the names, or publish it",
            _ => &format!("the server answered {}", response.status()),
        };
        Err(problem.into())
    }

    /// `None` means that the release is still the one of `known_key`.
    fn get_release(&self, known_key: Option<&str>) -> Result<Option<Value>, Failure> {
        let messages = json!({ "details": self.messages }).to_string();
        let parameters = [
            ("releaseKey", known_key),
            ("messages", (!self.messages.is_empty()).then_some(&*messages)),
            ("label", (!self.label.is_empty()).then_some(&*self.label)),
        ];
        let pair = |(name, value): (_, Option<_>)| Some(format!("{name}={}", encoded(value?)));
        let query: Vec<_> = parameters.into_iter().filter_map(pair).collect();
        let path = [&self.app_id, &self.cluster, &self.namespace].map(|name| encoded(name));
        let target = format!("/configs/{}?{}", path.join("/"), query.join("&"));
        self.get(target.trim_end_matches('?'), REQUEST_TIMEOUT)
    }

    fn read_release(&mut self) -> Result<Document, Failure> {
        let known_key = self.release.as_ref().map(|(key, _)| key.as_str());
        let mut answer = self.get_release(known_key)?;
        // With incremental sync, a server answers a key that it knows with only the changes. Asked
        // with no key it gives everything, so there is no copy here that could drift from its own.
        if known_key.is_some() && answer.as_ref().is_some_and(|it| it["configurations"].is_null()) {
            answer = self.get_release(None)?;
        }
        if let Some(answer) = answer {
            let key = answer["releaseKey"].as_str().unwrap_or_default();
            self.release = Some((key.into(), self.document(&answer)?));
        }
        let (_, document) = self
            .release
            .as_ref()
            .ok_or("the server answered 304 before it had sent any release. Check the address")?;
        self.notification_id = self.pending_id.take().unwrap_or(self.notification_id);
        Ok(document.clone())
    }

    fn document(&self, answer: &Value) -> Result<Document, Failure> {
        let values = answer["configurations"].as_object();
        let values = values.ok_or("the answer has no `configurations`. Check the address")?;
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        // `team.yaml` has a format, and `team.pools` is the name of a public namespace.
        let suffix = self.namespace.rsplit_once('.').map(|(_, suffix)| suffix);
        Ok(match suffix.and_then(Format::of).filter(|&format| format != Format::Toml) {
            Some(format) => {
                Document::new(format, values.get("content").map(text).unwrap_or_default())
            }
            None => Document::of_pairs(values.iter().map(|(k, v)| (k.clone(), text(v))).collect()),
        })
    }

    fn poll(&mut self) -> Result<(), Failure> {
        let known =
            json!([{ "namespaceName": self.namespace, "notificationId": self.notification_id }]);
        let [app_id, cluster, known] =
            [&self.app_id, &self.cluster, &known.to_string()].map(|text| encoded(text));
        let target =
            format!("/notifications/v2?appId={app_id}&cluster={cluster}&notifications={known}");
        if let Some(answer) = self.get(&target, POLL_TIMEOUT)? {
            self.record_notification(&answer[0])?;
        }
        Ok(())
    }

    fn record_notification(&mut self, notification: &Value) -> Result<(), Failure> {
        let id = notification["notificationId"].as_i64();
        let id = id.ok_or("the answer has no `notificationId`")?;
        self.pending_id = Some(id);
        // Only the server knows that a release is of the default cluster or of a public namespace.
        let messages = match notification["messages"]["details"].as_object() {
            Some(details) => {
                details.iter().filter_map(|(key, id)| Some((key.clone(), id.as_i64()?))).collect()
            }
            None => vec![(format!("{}+{}+{}", self.app_id, self.cluster, self.namespace), id)],
        };
        for (key, id) in messages {
            self.messages.entry(key).and_modify(|known| *known = id.max(*known)).or_insert(id);
        }
        Ok(())
    }
}

impl Source for ApolloSource {
    fn name(&self) -> String {
        let server = self.base().and_then(|base| Some(format!(" at {}", base.authority()?)));
        let Self { app_id, cluster, namespace, .. } = self;
        format!("Apollo {app_id}/{cluster}/{namespace}{}", server.unwrap_or_default())
    }

    fn read(&mut self) -> Result<Document, Failure> {
        let read = self.read_release();
        self.is_readable = read.is_ok();
        read
    }

    fn wait(&mut self) {
        if !self.is_readable {
            self.failed_polls = 0;
            return self.back_off.sleep();
        }
        let started = Instant::now();
        match self.poll() {
            Ok(()) => {
                self.failed_polls = 0;
                self.back_off.reset();
                std::thread::sleep(SHORTEST_POLL.saturating_sub(started.elapsed()));
            }
            Err(cause) => {
                self.failed_polls += 1;
                // A server that is down fails the reading in between, and is reported for that.
                if self.failed_polls == 3 {
                    let name = self.name();
                    log::warn(&format!("{name}: polling fails, so changes come late: {cause}"));
                }
                self.back_off.sleep();
            }
        }
    }
}

impl fmt::Debug for ApolloSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ApolloSource").field(&self.name()).finish()
    }
}

fn encoded(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, RESERVED).to_string()
}

fn signature(secret: &str, millis: u128, target: &str) -> String {
    let mac = Hmac::<sha1::Sha1>::new_from_slice(secret.as_bytes());
    let mac = mac.expect("HMAC takes a key of any length");
    STANDARD.encode(mac.chain_update(format!("{millis}\n{target}")).finalize().into_bytes())
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_signature_is_the_one_that_apollo_expects() {
        let target = "/configs/demo/default/application?releaseKey=abc";
        let signature = super::signature("example-not-a-real-secret", 1_700_000_000_000, target);
        assert_eq!(signature, "KRDYANzmfg/fbucrFaCQFzhplwo=");
    }
}
