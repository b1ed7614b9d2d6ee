//! The warning for a URL that named another database in earlier releases.
//!
//! Those gave the URL to tokio-postgres, which reads no variable, and adds `?host=` and `?port=` to
//! the authority where libpq replaces it. Calls may still wait in the database that they used.

use tokio_postgres::Config;
use tokio_postgres::config::Host;

use super::servers::{DEFAULT_PORT, Server, address};

/// `servers` and `database` are what the URL names now.
pub fn warning(url: &str, servers: &[Server], database: &str) -> Option<String> {
    let config = parse(url)?;
    let used = servers_of(&config)?;
    let user = config.get_user().map(String::from).or_else(|| whoami::username().ok());
    let used_database = config.get_dbname().map(String::from).or(user)?;
    let place = |server: &Server| match server.hostaddr {
        Some(address) => (address.to_string(), server.port),
        None => (server.host.clone(), server.port),
    };
    let is_left = |server: &&Server| servers.iter().all(|now| place(now) != place(server));
    let left: Vec<_> = used.iter().filter(is_left).cloned().collect();
    let earlier = match used_database == database {
        true if left.is_empty() => return None,
        true => address(&left, database),
        false => address(&used, &used_database),
    };
    Some(format!(
        "the broker's URL names {}, as it does for psql, but earlier releases of `async-exec` \
         read it as {earlier}. If one of them used this URL, calls may be waiting there: run a \
         worker on that database until they are done. To end this warning, write the host, port \
         and database that you mean before the URL's `?`, and none after it",
        address(servers, database),
    ))
}

/// `None` if those releases refused the URL.
fn parse(url: &str) -> Option<Config> {
    let (_, rest) = url.split_once("://")?;
    let (authority, tail) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    if tail.contains('@') || authority.matches('@').count() > 1 || url.ends_with(['\r', '\n']) {
        return None;
    }
    let (path, query) = tail.split_once('?').unwrap_or((tail, ""));
    let is_kept =
        |option: &&str| !matches!(*option, "" | "sslmode=verify-ca" | "sslmode=verify-full");
    let options: Vec<_> = query.split('&').filter(is_kept).collect();
    format!("postgres://{authority}{path}?{}", options.join("&")).parse().ok()
}

/// `None` if they could not connect to any.
fn servers_of(config: &Config) -> Option<Vec<Server>> {
    let (hosts, addresses, ports) =
        (config.get_hosts(), config.get_hostaddrs(), config.get_ports());
    let count = hosts.len().max(addresses.len());
    let fits = |length: usize| length == 0 || length == count;
    if !fits(hosts.len()) || !fits(addresses.len()) || (ports.len() > 1 && ports.len() != count) {
        return None;
    }
    let servers = (0..count).map(|index| Server {
        host: match hosts.get(index) {
            Some(Host::Tcp(host)) => host.clone(),
            #[cfg(unix)]
            Some(Host::Unix(folder)) => folder.display().to_string(),
            None => String::new(),
        },
        hostaddr: addresses.get(index).copied(),
        port: ports.get(index).or(ports.first()).copied().unwrap_or(DEFAULT_PORT),
    });
    // These names could not be looked up.
    let is_usable = |name: &str| !name.is_empty() && !name.contains([',', '@']);
    let servers: Vec<_> = servers.filter(|server| is_usable(&server.name())).collect();
    (!servers.is_empty()).then_some(servers)
}
