//! The syntax of a PostgreSQL URL, which is wider than that of other URLs: it may have several
//! hosts, or a user and no host.
//!
//! No error quotes a value, because a mistyped URL may have its password anywhere.

use percent_encoding::percent_decode_str;

use super::names::{self, Meaning};

/// It has no `Debug`, because it holds secrets.
#[derive(Default)]
pub struct Url {
    /// By libpq's names, in the order written. A later one overrides an earlier one.
    pub options: Vec<(&'static str, String)>,
    /// It need not be UTF-8.
    pub password: Option<Vec<u8>>,
    /// The server's arguments for sqlx's `options[NAME]=VALUE`.
    pub settings: Vec<String>,
    /// The options that belong to other clients.
    pub foreign: Vec<&'static str>,
}

impl Url {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (_, rest) = text.split_once("://").ok_or("it has no `://`")?;
        // A URL from a file or a secret store often ends with a line break.
        let (location, query) = split_query(rest.trim_end_matches(['\r', '\n']));
        let (authority, database) = location.split_once('/').unwrap_or((location, ""));
        let (login, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        // Part of a password would be read as a host or a database, which messages show.
        let hides_a_query = login.split_once('@').is_some_and(|(_, rest)| rest.contains('?'));
        if database.contains('@') || hides_a_query {
            return Err("it has an `@` after the host".into());
        }

        if [hosts, database].iter().any(|part| part.to_ascii_lowercase().contains("password=")) {
            return Err("it has no `?` before its options".into());
        }

        let mut url = Self::default();
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        url.set("user", user)?;
        url.set("password", password)?;
        url.read_hosts(hosts)?;
        url.set("dbname", database)?;
        for option in query.split('&').filter(|option| !option.is_empty()) {
            url.read_option(option, query)?;
        }
        Ok(url)
    }

    /// An empty value counts as none.
    fn set(&mut self, name: &'static str, encoded: &str) -> Result<(), String> {
        match name {
            _ if encoded.is_empty() => {}
            "password" => self.password = Some(percent_decode_str(encoded).collect()),
            _ => self.options.push((name, decode(name, encoded)?)),
        }
        Ok(())
    }

    fn read_hosts(&mut self, list: &str) -> Result<(), String> {
        let (mut hosts, mut ports) = (Vec::new(), Vec::new());
        for entry in list.split(',') {
            let (host, port) = match entry.strip_prefix('[') {
                Some(rest) => match rest.split_once(']') {
                    Some((host, "")) => (host, ""),
                    Some((host, port)) if port.starts_with(':') => (host, &port[1..]),
                    _ => return Err("an IPv6 host is not written as `[address]:port`".into()),
                },
                None => entry.split_once(':').unwrap_or((entry, "")),
            };
            hosts.push(host);
            ports.push(port);
        }
        self.set("host", &hosts.join(","))?;
        self.set("port", &ports.join(","))
    }

    fn read_option(&mut self, option: &str, query: &str) -> Result<(), String> {
        let (key, value) = option.split_once('=').ok_or("one of its options has no `=`")?;
        let key = percent_decode_str(key).decode_utf8_lossy();
        match names::meaning(&key) {
            Some(Meaning::Setting(name)) => {
                let setting = format!("{name}={}", decode("options", &value.replace('+', " "))?);
                let escaped = setting.replace('\\', r"\\").replace(' ', r"\ ");
                self.settings.push(format!("-c {escaped}"));
            }
            // A `+` is a space to sqlx, and itself to psql. After `-c` it can only be a space.
            Some(Meaning::Option("options")) if value.starts_with("-c+") => {
                self.set("options", &value.replace('+', " "))?;
            }
            Some(Meaning::Option(name)) => self.set(name, value)?,
            Some(Meaning::TlsSwitch) => match value {
                "true" | "1" => self.set("sslmode", "require")?,
                "false" | "0" => self.set("sslmode", "prefer")?,
                _ => return Err(format!("`{key}` is neither true nor false. Use `sslmode`")),
            },
            Some(Meaning::Foreign(name)) => self.foreign.push(name),
            None => {
                // The name may be the rest of a password that has a bare `&`.
                let mut earlier = query.split('&').take_while(|other| *other != option);
                return Err(match earlier.any(|other| other.contains("password=")) {
                    true => "it has an unknown option after the password".into(),
                    false => format!("it has the unknown option `{key}`"),
                });
            }
        }
        Ok(())
    }
}

/// psql takes a bare `?` in a password, and both it and sqlx take a bare `@` in an option's value.
/// So the query begins at the first `?` after which only known options have an `@`.
fn split_query(text: &str) -> (&str, &str) {
    let is_option = |option: &str| {
        let key = option.split_once('=').map_or(option, |(key, _)| key);
        !option.contains('@') || names::meaning(key).is_some()
    };
    let mut splits = text.match_indices('?').map(|(at, _)| (&text[..at], &text[at + 1..]));
    splits.find(|(_, query)| query.split('&').all(is_option)).unwrap_or((text, ""))
}

fn decode(name: &str, encoded: &str) -> Result<String, String> {
    match percent_decode_str(encoded).decode_utf8() {
        Ok(text) if !text.contains('\0') => Ok(text.into_owned()),
        _ => Err(format!("`{name}` has a `%` code that is not UTF-8 text")),
    }
}
