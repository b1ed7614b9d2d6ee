//! The names of the options that a URL may have.

/// libpq's options, each with the environment variable that stands in for it.
pub const OPTIONS: &[(&str, Option<&str>)] = &[
    ("host", Some("PGHOST")),
    ("hostaddr", Some("PGHOSTADDR")),
    ("port", Some("PGPORT")),
    ("dbname", Some("PGDATABASE")),
    ("user", Some("PGUSER")),
    ("password", Some("PGPASSWORD")),
    ("passfile", Some("PGPASSFILE")),
    ("service", Some("PGSERVICE")),
    ("options", Some("PGOPTIONS")),
    ("application_name", Some("PGAPPNAME")),
    ("fallback_application_name", None),
    ("connect_timeout", Some("PGCONNECT_TIMEOUT")),
    ("target_session_attrs", Some("PGTARGETSESSIONATTRS")),
    ("load_balance_hosts", Some("PGLOADBALANCEHOSTS")),
    ("keepalives", None),
    ("keepalives_idle", None),
    ("keepalives_interval", None),
    ("keepalives_count", None),
    ("tcp_user_timeout", None),
    ("channel_binding", Some("PGCHANNELBINDING")),
    ("sslmode", Some("PGSSLMODE")),
    ("sslnegotiation", Some("PGSSLNEGOTIATION")),
    ("sslrootcert", Some("PGSSLROOTCERT")),
    ("sslcert", Some("PGSSLCERT")),
    ("sslkey", Some("PGSSLKEY")),
    ("sslcertmode", Some("PGSSLCERTMODE")),
    ("sslsni", Some("PGSSLSNI")),
    ("ssl_min_protocol_version", Some("PGSSLMINPROTOCOLVERSION")),
    ("ssl_max_protocol_version", Some("PGSSLMAXPROTOCOLVERSION")),
    // `UNSUPPORTED` limits these.
    ("gssencmode", Some("PGGSSENCMODE")),
    ("require_auth", Some("PGREQUIREAUTH")),
    ("requirepeer", Some("PGREQUIREPEER")),
    ("sslcrl", Some("PGSSLCRL")),
    ("sslcrldir", Some("PGSSLCRLDIR")),
    ("replication", None),
    // These change nothing here. The library's own text is always UTF-8, it prepares no named
    // statement, and it uses neither GSSAPI nor an encrypted key.
    ("client_encoding", None),
    ("statement-cache-capacity", None),
    ("gssdelegation", None),
    ("gsslib", None),
    ("krbsrvname", None),
    ("max_protocol_version", None),
    ("min_protocol_version", None),
    ("sslcompression", None),
    ("sslkeylogfile", None),
    ("sslpassword", None),
];

/// Options that ask for something which the library cannot do, unless they have one of these values.
pub const UNSUPPORTED: &[(&str, &[&str])] = &[
    ("gssencmode", &["disable", "prefer"]),
    ("replication", &["0", "false", "no", "off"]),
    ("require_auth", &[]),
    ("requirepeer", &[]),
    ("sslcertmode", &["allow", "disable"]),
    ("sslcrl", &[]),
    ("sslcrldir", &[]),
];

/// The spellings of sqlx and of tokio-postgres.
const ALIASES: &[(&str, &str)] = &[
    ("ssl-mode", "sslmode"),
    ("ssl-root-cert", "sslrootcert"),
    ("ssl-ca", "sslrootcert"),
    ("ssl-cert", "sslcert"),
    ("ssl-key", "sslkey"),
    ("keepalives_retries", "keepalives_count"),
];

/// Hosting services put these in their URLs for other clients, and sqlx passes over them. Any other
/// unknown name is an error, as in psql, because it may be a mistyped safeguard.
const FOREIGN: &[&str] = &[
    "connection_limit",
    "currentSchema",
    "pgbouncer",
    "pool_max_conns",
    "pool_min_conns",
    "pool_timeout",
    "schema",
    "search_path",
    "socket_timeout",
    "statement_cache_size",
    "supa",
    "TimeZone",
    "timezone",
];

pub enum Meaning<'a> {
    /// One of `OPTIONS`.
    Option(&'static str),
    /// sqlx's `options[NAME]`, which sets one of the server's parameters.
    Setting(&'a str),
    /// `ssl` or `requiressl`, which are older than `sslmode`.
    TlsSwitch,
    /// One of `FOREIGN`.
    Foreign(&'static str),
}

pub fn meaning(key: &str) -> Option<Meaning<'_>> {
    if let Some(name) = key.strip_prefix("options[").and_then(|rest| rest.strip_suffix(']')) {
        return Some(Meaning::Setting(name));
    }
    if matches!(key, "ssl" | "requiressl") {
        return Some(Meaning::TlsSwitch);
    }
    if let Some(name) = FOREIGN.iter().find(|name| **name == key) {
        return Some(Meaning::Foreign(name));
    }
    let key = ALIASES.iter().find(|(alias, _)| *alias == key).map_or(key, |(_, name)| name);
    OPTIONS.iter().find(|(name, _)| *name == key).map(|(name, _)| Meaning::Option(name))
}
