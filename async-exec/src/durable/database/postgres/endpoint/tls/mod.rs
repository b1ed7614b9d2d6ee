//! What the options ask of TLS: whether it is used, whom it trusts, and who the client is.

mod certificate;
mod connector;
mod pem;
mod verifier;

use rustls::SupportedProtocolVersion;
use rustls::version::{TLS12, TLS13};
use tokio_postgres::config::SslNegotiation;

pub use self::connector::Watched;
use self::pem::Pem;
use self::verifier::NameCheck;
use super::options::{Options, Origin};
use super::user_files;
use crate::trust::Trust;

/// `sslmode`.
#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Disable,
    Allow,
    Prefer,
    NoVerify,
    Require,
    VerifyCa,
    VerifyFull,
}

const MODES: [(&str, Mode); 7] = [
    ("disable", Mode::Disable),
    ("allow", Mode::Allow),
    ("prefer", Mode::Prefer),
    ("no-verify", Mode::NoVerify),
    ("require", Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full", Mode::VerifyFull),
];

/// Whether a connection by TCP uses TLS.
#[derive(Clone, Copy, PartialEq)]
pub enum Use {
    Never,
    /// Only if the server refuses a plain connection.
    Second,
    /// Unless the server lacks it or refuses it.
    First,
    Always,
}

/// It has no `Debug`, because it holds a key.
#[derive(Clone)]
pub struct Tls {
    pub usage: Use,
    pub negotiation: SslNegotiation,
    /// `None` unless TLS is required. An attacker could otherwise turn it off, so checking the server
    /// would add nothing, and would refuse the self-signed certificate of a stock installation.
    verification: Option<Verification>,
    /// The certificates and the key.
    identity: Option<(Pem, Pem)>,
    versions: Vec<&'static SupportedProtocolVersion>,
    sends_name: bool,
}

#[derive(Clone)]
struct Verification {
    trust: Trust,
    /// `sslrootcert`, which takes the place of the public authorities.
    root_file: Option<Pem>,
    default_file: Option<Pem>,
    name: NameCheck,
}

impl Tls {
    /// The authorities, and the identity's certificates and key, are PEM text from the program.
    pub fn new(
        options: &mut Options,
        authorities: &[String],
        identity: Option<&(String, String)>,
        has_tcp_host: bool,
    ) -> Result<Self, String> {
        let mut trust = Trust::default();
        for pem in authorities {
            trust.add(pem.clone());
        }
        let mode = mode(options, !authorities.is_empty(), identity.is_some())?;
        if let Some(damage) = trust.damage() {
            return Err(damage.into());
        }
        let usage = match mode {
            _ if !has_tcp_host => Use::Never,
            Mode::Disable => Use::Never,
            Mode::Allow => Use::Second,
            Mode::Prefer => Use::First,
            Mode::NoVerify | Mode::Require | Mode::VerifyCa | Mode::VerifyFull => Use::Always,
        };
        let negotiations =
            [("postgres", SslNegotiation::Postgres), ("direct", SslNegotiation::Direct)];
        let negotiation = options.choice("sslnegotiation", &negotiations)?;
        if negotiation == Some(SslNegotiation::Direct) && matches!(usage, Use::First | Use::Second)
        {
            let problem = "`sslnegotiation=direct` needs TLS to be required. Add `sslmode=require`";
            options.reject("sslnegotiation", problem.into())?;
        }
        let mut tls = Self {
            usage,
            negotiation: negotiation.filter(|_| usage == Use::Always).unwrap_or_default(),
            verification: None,
            identity: identity.map(|(certificates, key)| {
                (Pem::text("`identity`", certificates), Pem::text("`identity`", key))
            }),
            versions: versions(options)?,
            sends_name: options.number::<i64>("sslsni")? != Some(0),
        };
        if usage != Use::Never {
            tls.verification = verification(options, mode, trust)?;
            if tls.identity.is_none() {
                tls.identity = identity_files(options)?;
            }
        }
        tls.connector(Vec::new)?;
        Ok(tls)
    }
}

/// `trust` and `identity` make TLS required. They win over the environment, but not over the URL.
fn mode(options: &mut Options, has_trust: bool, has_identity: bool) -> Result<Mode, String> {
    let given = options.choice("sslmode", &MODES)?.unwrap_or(Mode::Prefer);
    let origin = options.get("sslmode").map(|value| value.origin);
    let is_in_url = origin.is_some_and(|origin| origin.is_url());
    let has_certificates = has_trust || has_identity;
    // With this file, psql's `require` checks the authority.
    let default_roots = user_files::authorities().filter(|path| path.exists());
    if let Some(origin) =
        origin.filter(|_| given == Mode::Require && !is_in_url && !has_certificates)
    {
        options.fill("sslrootcert", default_roots.map(|path| path.display().to_string()), origin);
    }
    let has_roots = options.get("sslrootcert").is_some();
    Ok(match given {
        Mode::Disable if has_certificates && is_in_url => {
            return Err(
                "the broker has certificates, but its URL has `sslmode=disable`. Remove that"
                    .into(),
            );
        }
        Mode::NoVerify if has_trust && is_in_url => {
            return Err("the broker has `trust`, but its URL has `sslmode=no-verify`. Remove one \
                        of them"
                .into());
        }
        Mode::NoVerify if has_trust => Mode::Require,
        Mode::Disable | Mode::Allow | Mode::Prefer if has_certificates => Mode::Require,
        Mode::Allow | Mode::Prefer if options.text("sslrootcert") == Some("system") => {
            Mode::VerifyFull
        }
        // psql and sqlx share this setting, and it asks them for no check. They would also refuse
        // the `no-verify` that could say so.
        Mode::Require if !is_in_url && !has_certificates && !has_roots => {
            options.warnings.extend(origin.map(|origin| {
                format!(
                    "{origin} requires TLS, but the database's certificate is not checked, as in \
                     psql. Add `sslmode=verify-full` or `sslmode=no-verify` to the broker's URL"
                )
            }));
            Mode::NoVerify
        }
        given => given,
    })
}

fn verification(
    options: &mut Options,
    mode: Mode,
    trust: Trust,
) -> Result<Option<Verification>, String> {
    let roots = options.get("sslrootcert");
    if !matches!(mode, Mode::Require | Mode::VerifyCa | Mode::VerifyFull) {
        // The environment's file may be for other programs, if this one was told not to check.
        let is_expected = |origin: &Origin| origin.is_url() || mode != Mode::NoVerify;
        if let Some(origin) = roots.map(|value| value.origin).filter(is_expected) {
            options.warnings.push(format!(
                "{origin} names authorities, but the `sslmode` checks no certificate. Use \
                 `sslmode=verify-full`"
            ));
        }
        return Ok(None);
    }
    let mut root_file = roots.filter(|value| value.text != "system").map(Pem::of_option);
    if let Some(Err(problem)) = root_file.as_ref().map(Pem::certificates) {
        // Other authorities must not stand in for those that a strict mode was told to use.
        if mode != Mode::Require {
            return Err(problem);
        }
        options.reject("sslrootcert", problem)?;
        root_file = None;
    }
    if let Some(path) = user_files::revocations().filter(|path| path.exists()) {
        options.warnings.push(format!(
            "psql refuses the certificates that {path:?} revokes, but `async-exec` does not read \
             that file. Stop trusting any authority that has signed one"
        ));
    }
    let name = match mode {
        Mode::VerifyFull => NameCheck::Always,
        // Anyone can get a certificate from a public authority, so only with a file is no name safe.
        _ if root_file.is_some() => NameCheck::Never,
        _ => NameCheck::UnlessGiven,
    };
    let default_file = user_files::authorities();
    let default_file = default_file.map(|path| Pem::file("`root.crt`".into(), path));
    Ok(Some(Verification { trust, root_file, default_file, name }))
}

fn identity_files(options: &mut Options) -> Result<Option<(Pem, Pem)>, String> {
    let is_wanted = options.text("sslcertmode") != Some("disable");
    let Some(certificates) = options.get("sslcert").filter(|_| is_wanted) else { return Ok(None) };
    let key = options.get("sslkey").map(Pem::of_option).or_else(|| {
        let path = user_files::key()?;
        path.exists().then(|| Pem::file(path.display().to_string(), path))
    });
    let problem = match key {
        None => format!("{} has no key. Add `sslkey`", certificates.origin),
        Some(key) => {
            let certificates = Pem::of_option(certificates);
            match certificates.certified(&key, &connector::provider()) {
                Ok(_) => return Ok(Some((certificates, key))),
                Err(problem) => problem,
            }
        }
    };
    options.reject("sslcert", problem).map(|()| None)
}

fn versions(options: &Options) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let minors = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];
    let least = options.choice("ssl_min_protocol_version", &minors)?.unwrap_or(0);
    let most = options.choice("ssl_max_protocol_version", &minors)?.unwrap_or(3);
    let versions: Vec<_> = [(3, &TLS13), (2, &TLS12)]
        .into_iter()
        .filter_map(|(minor, version)| (least..=most).contains(&minor).then_some(version))
        .collect();
    if versions.is_empty() {
        return Err(
            "the broker's `ssl_max_protocol_version` is too low. Allow TLSv1.2 or TLSv1.3, \
                    and no less than `ssl_min_protocol_version`"
                .into(),
        );
    }
    Ok(versions)
}
