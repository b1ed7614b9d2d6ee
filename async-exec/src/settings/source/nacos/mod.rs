//! A configuration of Nacos, over gRPC.
//!
//! It is asked for once a second. The client's listener would hide an outage and a deletion, take
//! up to a minute to subscribe again after a restart, and copy the content, secrets too, to disk.

mod client;

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nacos_sdk::api::error::Error as ClientError;
use tokio::runtime::Handle;

use super::interface::{Failure, Source};
use super::remote::{self, BackOff, REQUEST_TIMEOUT};
use crate::settings::syntax::{Document, Format};
use client::{Client, Token};

const INTERVAL: Duration = Duration::from_secs(1);

/// A configuration in the config centre Nacos, 2.0 or later. It is read once a second.
///
/// Needs the feature `nacos`.
///
/// ```
/// use async_exec::settings::{NacosSource, Source};
///
/// let source = NacosSource::new("nacos:8848", "pools.yaml")
///     .group("SHOP")
///     .namespace("prod")
///     .login("shop", "the password");
/// assert_eq!(source.name(), "Nacos SHOP/pools.yaml at nacos:8848");
/// // let _watch = async_exec::settings::watch(source)?;
/// ```
pub struct NacosSource {
    servers: Vec<String>,
    data_id: String,
    group: String,
    namespace: String,
    format: Option<Format>,
    login: Option<(String, String)>,
    token: Arc<Token>,
    client: Option<Client>,
    is_down: bool,
    back_off: BackOff,
}

impl NacosSource {
    /// `servers` is `host:port`, or several with commas between. The port is the main one, 8848 by
    /// default; gRPC is 1000 above it.
    pub fn new(servers: impl Into<String>, data_id: impl Into<String>) -> Self {
        let with_port = |server: &str| {
            let server = server.trim().trim_start_matches("http://").trim_end_matches('/');
            if server.contains(':') { server.into() } else { format!("{server}:8848") }
        };
        Self {
            servers: servers.into().split(',').map(with_port).collect(),
            data_id: data_id.into(),
            group: "DEFAULT_GROUP".into(),
            namespace: String::new(),
            format: None,
            login: None,
            token: Arc::default(),
            client: None,
            is_down: false,
            back_off: BackOff::default(),
        }
    }

    /// The group, if it is not `DEFAULT_GROUP`.
    #[must_use]
    pub fn group(self, group: impl Into<String>) -> Self {
        Self { group: group.into(), ..self }
    }

    /// The id of the namespace, if it is not the public one.
    #[must_use]
    pub fn namespace(self, id: impl Into<String>) -> Self {
        Self { namespace: id.into(), ..self }
    }

    /// The format. By default the data id's extension gives it, or else the type on the server.
    #[must_use]
    pub fn format(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    /// Logs in as this user, and again before the token expires.
    #[must_use]
    pub fn login(self, user: impl Into<String>, password: impl Into<String>) -> Self {
        Self { login: Some((user.into(), password.into())), ..self }
    }

    fn has_valid_servers(&self) -> bool {
        self.servers.iter().filter_map(|server| server.split_once(':')).all(|(host, port)| {
            let is_host = host.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
            is_host && !host.is_empty() && port.parse::<u16>().is_ok_and(|p| p <= u16::MAX - 1000)
        })
    }

    fn fetch(&mut self) -> Result<Document, Failure> {
        if !self.has_valid_servers() {
            return Err("its servers must be like `host:8848,other:8848`".into());
        }
        self.renew_token()?;
        let client = match &mut self.client {
            Some(client) => client,
            None => {
                self.client.insert(Client::connect(&self.servers, &self.namespace, &self.token)?)
            }
        };
        let format = self.format.or_else(|| Format::of(self.data_id.rsplit_once('.')?.1));
        let answer = client.get(&self.data_id, &self.group, format.is_none())?;
        let answer = answer.map_err(|cause| self.explain(cause))?;
        let format = format.or_else(|| Format::of(answer.content_type.as_deref()?)).ok_or(
            "neither its data id nor its type on the server tells its format. Publish it with the \
             type `yaml`, `json`, `toml` or `properties`, or call `NacosSource::format`",
        )?;
        Ok(Document::new(format, answer.content))
    }

    fn explain(&self, cause: ClientError) -> Failure {
        match cause {
            ClientError::ConfigNotFound(_) => {
                "the server does not have it. Check the names, or publish it".into()
            }
            ClientError::ErrResult(_) | ClientError::ErrResponse(..) => {
                // A server that has restarted may have forgotten the token.
                *self.token.lock() = None;
                format!("the server refused it. Check the login and its rights ({cause})").into()
            }
            _ => remote::unreachable(cause),
        }
    }

    /// The client's own login would put the password in a URL, and in its log.
    fn renew_token(&mut self) -> Result<(), Failure> {
        let is_fresh = self.token.lock().as_ref().is_some_and(|(_, due)| Instant::now() < *due);
        let Some((user, password)) = self.login.as_ref().filter(|_| !is_fresh) else {
            return Ok(());
        };
        let mut token = Err("it has no server".into());
        for server in &self.servers {
            token = token.or_else(|_| log_in(server, user, password));
        }
        *self.token.lock() = Some(token?);
        Ok(())
    }
}

/// Gives a token, and when to renew it.
fn log_in(server: &str, user: &str, password: &str) -> Result<(String, Instant), Failure> {
    let post = |path| {
        let agent = remote::agent(REQUEST_TIMEOUT, Default::default());
        let request = agent.post(format!("http://{server}/nacos/{path}"));
        request.send_form([("username", user), ("password", password)]).map_err(remote::unreachable)
    };
    let mut response = post("v1/auth/login")?;
    if matches!(response.status().as_u16(), 404 | 410 | 501) {
        response = post("v3/auth/user/login")?;
    }
    if !response.status().is_success() {
        let status = response.status();
        return Err(format!("the login failed ({status}). Check the user and password").into());
    }
    let answer = remote::json(response)?;
    let token = answer["accessToken"].as_str().ok_or("the login gave no token")?;
    let lifetime = Duration::from_secs(answer["tokenTtl"].as_u64().unwrap_or(60).min(86_400));
    Ok((token.into(), Instant::now() + lifetime / 2))
}

impl Source for NacosSource {
    fn name(&self) -> String {
        // What is not an address may hold a credential.
        let servers = self.has_valid_servers().then(|| format!(" at {}", self.servers.join(",")));
        format!("Nacos {}/{}{}", self.group, self.data_id, servers.unwrap_or_default())
    }

    fn read(&mut self) -> Result<Document, Failure> {
        // A runtime cannot be driven from inside another, as in an async `main`.
        let read = if Handle::try_current().is_ok() {
            let joined = std::thread::scope(|scope| scope.spawn(|| self.fetch()).join());
            joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        } else {
            self.fetch()
        };
        self.is_down = read.is_err();
        read
    }

    fn wait(&mut self) {
        if self.is_down {
            return self.back_off.sleep();
        }
        self.back_off.reset();
        std::thread::sleep(INTERVAL);
    }
}

impl fmt::Debug for NacosSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("NacosSource").field(&self.name()).finish()
    }
}
