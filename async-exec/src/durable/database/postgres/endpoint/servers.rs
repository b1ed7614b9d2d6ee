//! The servers that `host`, `hostaddr` and `port` name.

use std::fmt;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use super::options::Options;

pub const DEFAULT_PORT: u16 = 5432;

/// Where Debian, macOS and PostgreSQL's own build put the server's socket.
const SOCKET_FOLDERS: [&str; 3] = ["/var/run/postgresql", "/private/tmp", "/tmp"];

#[derive(Clone)]
pub struct Server {
    /// A name, an IP address or a socket's folder. It is empty if only `hostaddr` is given.
    pub host: String,
    /// Where to connect, in place of looking up the host.
    pub hostaddr: Option<IpAddr>,
    pub port: u16,
}

impl Server {
    /// The name that its certificate and its line in a password file must have.
    pub fn name(&self) -> String {
        match self.hostaddr {
            Some(address) if self.host.is_empty() => address.to_string(),
            _ => self.host.clone(),
        }
    }

    /// The folder of its Unix socket, unless it is reached by TCP.
    pub fn socket_folder(&self) -> Option<PathBuf> {
        if self.hostaddr.is_some() || cfg!(not(unix)) {
            return None;
        }
        match self.host.strip_prefix('@') {
            // A name in Linux's abstract namespace.
            Some(name) => Some(format!("\0{name}").into()),
            None => self.host.starts_with('/').then(|| self.host.clone().into()),
        }
    }

    pub fn is_default_socket(&self) -> bool {
        SOCKET_FOLDERS.contains(&&*self.host)
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, port) = (self.name(), self.port);
        match name.contains(':') && self.socket_folder().is_none() {
            true => write!(f, "[{name}]:{port}"),
            false => write!(f, "{name}:{port}"),
        }
    }
}

/// The database as messages name it.
pub fn address(servers: &[Server], database: &str) -> String {
    let servers: Vec<_> = servers.iter().map(ToString::to_string).collect();
    format!("postgres://{}/{database}", servers.join(","))
}

/// There is at least one.
pub fn list(options: &Options) -> Result<Vec<Server>, String> {
    let hosts: Vec<String> = entries(options, "host", "a host")?.into_iter().flatten().collect();
    let addresses = entries::<IpAddr>(options, "hostaddr", "an IP address")?;
    let ports = entries::<u16>(options, "port", "a number up to 65535")?;
    let count = hosts.len().max(addresses.len()).max(1);
    if !hosts.is_empty() && !addresses.is_empty() && hosts.len() != addresses.len() {
        return Err("the broker's `host` and `hostaddr` differ in length. Give one address for \
                    each host"
            .into());
    }
    if ports.len() > 1 && ports.len() != count {
        return Err(format!(
            "the broker has {} ports for {count} host(s). Give one port, or one for each host",
            ports.len()
        ));
    }
    let servers = (0..count).map(|index| {
        let port = ports.get(index).or(ports.first()).copied().flatten().unwrap_or(DEFAULT_PORT);
        let hostaddr = addresses.get(index).copied().flatten();
        let mut host = hosts.get(index).cloned().unwrap_or_default();
        if host.is_empty() && hostaddr.is_none() {
            host = default_host(port).into();
        }
        Server { host, hostaddr, port }
    });
    Ok(servers.collect())
}

/// The entries of a list with commas. An empty one is `None`, unless it is a valid `T`.
fn entries<T: std::str::FromStr>(
    options: &Options,
    name: &str,
    wanted: &str,
) -> Result<Vec<Option<T>>, String> {
    let Some(value) = options.get(name) else { return Ok(Vec::new()) };
    let entries = value.text.split(',').map(|entry| match entry.trim().parse() {
        Ok(entry) => Ok(Some(entry)),
        Err(_) if entry.is_empty() => Ok(None),
        Err(_) => Err(format!("{} is wrong. Make it {wanted}", value.origin)),
    });
    entries.collect()
}

fn default_host(port: u16) -> &'static str {
    let has_socket = |folder: &&str| Path::new(folder).join(format!(".s.PGSQL.{port}")).exists();
    SOCKET_FOLDERS.into_iter().find(has_socket).unwrap_or("localhost")
}
