//! Where PostgreSQL is, and connecting to it.
//!
//! A URL means what it means to psql and sqlx. `url` reads its syntax, `options` adds the service
//! file and the environment, and `hosts`, `login` and `tls` each take their part of the result.

mod connect;
mod earlier;
mod failure;
mod hosts;
mod login;
mod names;
mod options;
mod passfile;
mod pooler;
mod servers;
mod service;
mod tls;
mod url;
mod user_files;

use tokio_postgres::Config;

pub use self::connect::Connected;
use self::hosts::Hosts;
use self::options::Options;
use self::passfile::Passfile;
use self::pooler::Pooler;
use self::tls::Tls;
use self::url::Url;

/// It has no `Debug`, because it holds secrets.
pub struct Endpoint {
    hosts: Hosts,
    login: Config,
    passfile: Option<Passfile>,
    tls: Tls,
    pooler: Pooler,
    pub address: String,
    /// For `install` to log. An endpoint is also made for `Debug` output, which must log nothing.
    pub warnings: Vec<String>,
}

impl Endpoint {
    /// The authorities, and the identity's certificates and key, are PEM text.
    pub fn new(
        url: &str,
        authorities: &[String],
        identity: Option<&(String, String)>,
    ) -> Result<Self, String> {
        let parsed = Url::parse(url).map_err(|cause| {
            format!(
                "the broker's URL is wrong: {cause}. Write \
                 `postgres://user:password@host:port/database?option=value`, with `/`, `?`, `&` and \
                 `@` in any part percent-encoded"
            )
        })?;
        let mut options = Options::gather(parsed)?;
        let hosts = Hosts::new(&options)?;
        let login = login::config(&options)?;
        let database = login.get_dbname().unwrap_or_default();
        let passfile = Passfile::new(&mut options, database, login.get_user().unwrap_or_default());
        let has_tcp_host = hosts.servers.iter().any(|server| server.socket_folder().is_none());
        let tls = Tls::new(&mut options, authorities, identity, has_tcp_host)?;
        let mut warnings = options.warnings;
        warnings.extend(earlier::warning(url, &hosts.servers, database));
        let address = servers::address(&hosts.servers, database);
        Ok(Self { hosts, login, passfile, tls, pooler: Pooler::new(), address, warnings })
    }
}
