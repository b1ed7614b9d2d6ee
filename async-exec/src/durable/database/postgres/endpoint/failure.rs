//! Why a try to connect failed, and what cures it.

use std::error::Error as _;
use std::sync::Arc;

use rustls::CertificateError;

use super::super::error::with_source;
use crate::durable::error::{StoreError, StoreErrorKind};

const CHECK_LOGIN: &str = "Check the URL's user name and password, and the server's `pg_hba.conf`";

/// pgbouncer gives this code to all its errors, so their text has to tell them apart.
const POOLER_CODE: &str = "08P01";

#[derive(Clone)]
pub struct Failure {
    reason: Reason,
    cause: String,
    cure: Option<&'static str>,
    source: Option<Arc<tokio_postgres::Error>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Reason {
    /// The network failed, or the server is not the wanted kind.
    Unavailable,
    /// The server cannot take a connection now, as while it starts.
    NotReady,
    Full,
    /// TLS could not be set up.
    Handshake,
    /// The server's rules refuse this connection, and may allow one with or without TLS.
    Rules,
    /// A pooler could not log in to the server, because that lacks the database.
    PooledDatabase,
    /// Any other refusal.
    Refused,
}

impl Failure {
    pub fn unavailable(cause: impl Into<String>) -> Self {
        Self { reason: Reason::Unavailable, cause: cause.into(), cure: None, source: None }
    }

    pub fn new(error: tokio_postgres::Error) -> Self {
        let (cause, (reason, cure)) = match error.as_db_error() {
            Some(answer) => {
                (answer.message().into(), classify_answer(answer.code().code(), answer.message()))
            }
            None => (with_source(&error), classify_other(&error)),
        };
        Self { reason, cause, cure, source: Some(Arc::new(error)) }
    }

    fn kind(&self) -> StoreErrorKind {
        match self.reason {
            Reason::Unavailable | Reason::NotReady => StoreErrorKind::Transient,
            Reason::Full => StoreErrorKind::TooManyConnections,
            Reason::Handshake | Reason::Rules | Reason::PooledDatabase | Reason::Refused => {
                StoreErrorKind::Refused
            }
        }
    }

    /// Whether the server might take a connection with TLS, after it failed one without.
    pub fn may_need_tls(&self) -> bool {
        self.reason == Reason::Rules
    }

    /// Whether the server might take a connection without TLS, after it failed one with.
    pub fn may_be_due_to_tls(&self) -> bool {
        matches!(self.reason, Reason::Rules | Reason::Handshake | Reason::Unavailable)
    }

    pub fn is_pooled_database(&self) -> bool {
        self.reason == Reason::PooledDatabase
    }

    /// Joins the failure of the second way to connect, which `way` names, to this one of the first.
    pub fn then(self, way: &str, second: Self) -> Self {
        if self.cause == second.cause {
            return self;
        }
        let cause = format!("{}; and {way}: {}", self.cause, second.cause);
        // A server that allows only the first way says nothing new by refusing the second.
        match second.reason {
            Reason::Rules => Self { cause, ..self },
            _ => Self { cause, ..second },
        }
    }

    pub fn at(self, place: impl std::fmt::Display) -> Self {
        Self { cause: format!("{place}: {}", self.cause), ..self }
    }

    /// One failure for those of several hosts or addresses. A server's answer says more than
    /// another's absence, so it gives the kind and the cure.
    pub fn of_all(failures: Vec<Self>) -> Self {
        let mut causes: Vec<_> = failures.iter().map(|failure| &*failure.cause).collect();
        causes.dedup();
        let cause = causes.join("; ");
        let weight = |failure: &Self| match failure.kind() {
            StoreErrorKind::TooManyConnections => 2,
            StoreErrorKind::Refused => 1,
            _ => 0,
        };
        match failures.into_iter().max_by_key(weight) {
            Some(failure) => Self { cause, ..failure },
            None => Self::unavailable("the host's name has no address"),
        }
    }

    pub fn into_error(self, address: &str) -> StoreError {
        let mut error = StoreError::of_database(self.kind(), address, &self.cause);
        if let Some(cure) = self.cure {
            error = error.with_cure(cure);
        }
        match self.source {
            Some(source) => error.with_source(source),
            None => error,
        }
    }
}

fn classify_answer(code: &str, message: &str) -> (Reason, Option<&'static str>) {
    const CREATE: &str = "Create it, or check the URL";
    const OPTIONS: &str = "Check the URL's `options`, and the variable `PGOPTIONS`";
    const FULL: &str = "Raise that limit, or close other connections";
    let says = |words| message.contains(words);
    let is_full = says("no more connections allowed")
        || says("too many connections")
        || says("too many clients")
        || says("connection slots are reserved");
    let (reason, cure) = match code {
        "53300" => (Reason::Full, FULL),
        "28000" => (Reason::Rules, CHECK_LOGIN),
        _ if code.starts_with("28") || says("authentication failed") => {
            (Reason::Refused, CHECK_LOGIN)
        }
        "3D000" => (Reason::Refused, CREATE),
        "42501" if says("parameter") => (Reason::Refused, OPTIONS),
        "42501" => (Reason::Refused, "Grant the user `CONNECT` on the database"),
        _ if code.starts_with("22") || code.starts_with("42") || code == "55P02" => {
            (Reason::Refused, OPTIONS)
        }
        POOLER_CODE if is_full => (Reason::Full, FULL),
        POOLER_CODE if says("SSL required") => (Reason::Rules, "Check the URL's `sslmode`"),
        POOLER_CODE if says("no such database") => {
            (Reason::Refused, "Add it to the pooler's databases, or check the URL")
        }
        POOLER_CODE if says("database \"") && says("does not exist") => {
            (Reason::PooledDatabase, CREATE)
        }
        POOLER_CODE if says("no such user") || says("login rejected") => {
            (Reason::Refused, CHECK_LOGIN)
        }
        POOLER_CODE if says("unsupported startup parameter") => (Reason::Refused, OPTIONS),
        _ => return (Reason::NotReady, None),
    };
    (reason, Some(cure))
}

/// tokio-postgres keeps the kind of its errors private, so some are known only by their text.
fn classify_other(error: &tokio_postgres::Error) -> (Reason, Option<&'static str>) {
    let io = error.source().and_then(|source| source.downcast_ref::<std::io::Error>());
    if let Some(tls) = io.and_then(|io| io.get_ref()?.downcast_ref::<rustls::Error>()) {
        return (Reason::Handshake, Some(cure_for_tls(tls)));
    }
    let text = with_source(error);
    let (reason, cure) = if text.contains("does not support TLS") {
        (
            Reason::Rules,
            "Turn TLS on there, or check the URL's `sslmode` and the variable `PGSSLMODE`",
        )
    } else if text.contains("invalid dns name") {
        (Reason::Handshake, "Give the host a name that a certificate can have")
    } else if text.contains("password missing") {
        (Reason::Refused, "Add it to the URL, to the variable `PGPASSWORD` or to `~/.pgpass`")
    } else if text.contains("did not use channel binding") {
        (Reason::Refused, "Use TLS and a SCRAM password, or remove `channel_binding=require`")
    } else if text.contains("unsupported authentication") || text.contains("unsupported SASL") {
        (Reason::Refused, "Let the user log in by password or certificate in `pg_hba.conf`")
    } else {
        return (Reason::Unavailable, None);
    };
    (reason, Some(cure))
}

fn cure_for_tls(error: &rustls::Error) -> &'static str {
    use CertificateError::{
        Expired, ExpiredContext, NotValidForName, NotValidForNameContext, NotValidYet,
        NotValidYetContext,
    };
    match error {
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => {
            "Use a host that the certificate names. To check less, use `sslrootcert` with \
             `sslmode=verify-ca`, or `sslmode=no-verify`"
        }
        rustls::Error::InvalidCertificate(
            Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. },
        ) => {
            "Check this machine's clock, or renew the certificate and any copy in `sslrootcert` or \
             `trust`. `sslmode=no-verify` encrypts with no check"
        }
        rustls::Error::InvalidCertificate(_) => {
            "Name the file of the server's authority, or of its own certificate, in the URL's \
             `sslrootcert`, or pass its text to `trust`. `sslmode=no-verify` encrypts with no check"
        }
        _ => "Check the URL's host and `sslmode`, and the certificate in `sslcert` or `identity`",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(code: &str, message: &str) -> Failure {
        let (reason, cure) = classify_answer(code, message);
        Failure { reason, cause: message.into(), cure, source: None }
    }

    #[test]
    fn a_full_server_or_pooler_is_told_from_a_refusal_and_an_outage() {
        use StoreErrorKind::{Refused, TooManyConnections, Transient};
        let cases = [
            ("53300", "too many connections for role \"shop\"", TooManyConnections),
            ("08P01", "no more connections allowed (max_client_conn)", TooManyConnections),
            ("08P01", "sorry, too many clients already", TooManyConnections),
            ("08P01", "no such database: shpo", Refused),
            ("08P01", "database \"shpo\" does not exist", Refused),
            ("08P01", "pgbouncer cannot connect to server", Transient),
            ("57P03", "the database system is starting up", Transient),
        ];
        for (code, message, kind) in cases {
            assert_eq!(answer(code, message).kind(), kind, "{message}");
        }
    }

    #[test]
    fn a_cut_handshake_is_an_outage_though_the_server_refuses_plain_text() {
        let cut = || Failure::unavailable("connection reset");
        let rules = answer("28000", "no pg_hba.conf entry, no encryption");
        assert_eq!(cut().then("without TLS", rules).kind(), StoreErrorKind::Transient);
        let password = answer("28P01", "password authentication failed");
        assert_eq!(cut().then("without TLS", password).kind(), StoreErrorKind::Refused);
    }
}
