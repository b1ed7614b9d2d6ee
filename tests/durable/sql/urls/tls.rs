//! TLS. The server lets the user `secure` in only with it, `plain` only without it, and `certified`
//! only with a certificate. Further pgbouncers show the certificates that rustls would refuse.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ServerConfig, ServerConnection, SupportedProtocolVersion};

use super::probe::{Probe, assert_no_warning, probe, probing};
use super::server::{Database, path, pem};
use crate::support::assert_says;

const SELF_SIGNED: u8 = 2;
const VERSION_1_SELF_SIGNED: u8 = 3;
const VERSION_1_ON_TLS_12: u8 = 4;
const NO_COMMON_CIPHER: u8 = 5;

/// One of the pgbouncers, under this name. Their certificates are for `db.test`.
fn front(database: &Database, number: u8, host: &str, query: &str) -> Probe {
    let url = database.url_at(&format!("{host}:{}", database.pooled_port));
    probe(format!("{url}hostaddr=127.0.0.{number}&{query}"))
}

fn rooted(mode: &str, file: &str) -> String {
    format!("sslmode={mode}&sslrootcert={}", path(file))
}

#[test]
#[ignore = "needs PostgreSQL"]
fn prefer_and_allow_fall_back_to_what_the_server_takes() {
    probing(|| {
        let database = Database::new();
        for user in ["secure", "plain"] {
            for query in ["", "sslmode=allow"] {
                database.assert_both_reach(&probe(database.url_as(user) + query));
            }
        }
        database.assert_stores(&front(&database, NO_COMMON_CIPHER, "db.test", ""));
        database.assert_both_reach(&front(&database, SELF_SIGNED, "db.test", "sslmode=allow"));

        // Where the server takes both, each mode gets its first choice.
        let encrypted = "(SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid())";
        database.demand(encrypted);
        database.assert_stores(&probe(database.url()));
        database.demand(&format!("NOT {encrypted}"));
        database.assert_stores(&probe(database.url() + "sslmode=allow"));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_other_modes_never_fall_back() {
    probing(|| {
        let database = Database::new();
        probe(database.url_as("secure") + "sslmode=disable").assert_rejected(&["pg_hba.conf"]);
        probe(database.url_as("plain") + "sslmode=no-verify").assert_rejected(&["pg_hba.conf"]);
        front(&database, NO_COMMON_CIPHER, "db.test", "sslmode=no-verify")
            .assert_rejected(&["TLS handshake"]);
        let without_tls = database.url_at(&format!("127.0.0.1:{}", database.pooled_port));
        probe(without_tls).env("PGSSLMODE", "require").assert_rejected(&["does not support TLS"]);
        front(&database, VERSION_1_ON_TLS_12, "db.test", "sslmode=no-verify")
            .env("PGSSLMINPROTOCOLVERSION", "TLSv1.3")
            .assert_rejected(&["TLS handshake"]);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_required_certificate_is_checked_and_the_refusal_names_the_cures() {
    probing(|| {
        let database = Database::new();
        let secure = |query: &str| probe(database.url_as("secure") + query);
        let refusal = ["UnknownIssuer", "`sslrootcert`", "`trust`", "`sslmode=no-verify`"];
        for mode in ["require", "verify-ca", "verify-full"] {
            let query = format!("sslmode={mode}");
            secure(&query).assert_rejected(&refusal);
            secure(&rooted(mode, "self-signed.pem")).assert_rejected(&refusal);
            database.assert_stores(&secure(&query).trust(pem("authority.pem")));
            database.assert_both_reach(&secure(&rooted(mode, "authority.pem")));
        }
        secure("ssl=true").assert_rejected(&refusal);
        secure("sslrootcert=system").assert_rejected(&refusal);
        assert_no_warning(&database.assert_stores(&secure("sslmode=no-verify")));
        let as_for_sqlx = format!("ssl-mode=verify-full&ssl-ca={}", path("authority.pem"));
        database.assert_stores(&secure(&as_for_sqlx));
        let at_home =
            secure("sslmode=verify-full").file(".postgresql/root.crt", &pem("authority.pem"));
        database.assert_both_reach(&at_home);

        // A file takes the place of the system's authorities.
        let known = |query: &str| secure(query).env("SSL_CERT_FILE", path("authority.pem"));
        database.assert_stores(&known("sslmode=verify-full"));
        known(&rooted("verify-full", "self-signed.pem")).assert_rejected(&refusal);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_variables_for_tls_are_read() {
    probing(|| {
        let database = Database::new();
        let secure = |mode| probe(database.url_as("secure")).env("PGSSLMODE", mode);
        secure("verify-full").assert_rejected(&["UnknownIssuer"]);
        database
            .assert_both_reach(&secure("verify-full").env("PGSSLROOTCERT", path("authority.pem")));
        database.assert_stores(&secure("verify-full").env("PGSSLROOTCERT", pem("authority.pem")));
        assert_says(database.assert_both_reach(&secure("require")), &["is not checked"]);
        secure("require")
            .env("PGSSLROOTCERT", path("self-signed.pem"))
            .assert_rejected(&["UnknownIssuer"]);
        let at_home = |file| secure("require").file(".postgresql/root.crt", &pem(file));
        assert_no_warning(&database.assert_both_reach(&at_home("authority.pem")));
        at_home("self-signed.pem").assert_rejected(&["UnknownIssuer"]);
        let revoking = at_home("authority.pem").file(".postgresql/root.crl", "");
        assert_says(database.assert_stores(&revoking), &["root.crl", "does not read"]);
        let unchecked = secure("prefer").env("PGSSLROOTCERT", path("self-signed.pem"));
        assert_says(database.assert_stores(&unchecked), &["`PGSSLROOTCERT`", "checks no"]);
        database.assert_stores(&secure("disable").trust(pem("authority.pem")));
        let in_url = probe(database.url_as("secure") + "sslmode=prefer");
        database.assert_both_reach(&in_url.env("PGSSLMODE", "verify-full"));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn only_a_file_of_authorities_excuses_another_name() {
    probing(|| {
        let database = Database::new();
        let url = database.url_at(&format!("other.test:{}", database.port)) + "hostaddr=127.0.0.1&";
        let misnamed = |query: &str| probe(format!("{url}{query}"));
        let refusal = ["not valid for name", "`sslmode=verify-ca`"];
        misnamed("sslmode=prefer").trust(pem("authority.pem")).assert_rejected(&refusal);
        misnamed("sslmode=verify-ca")
            .env("SSL_CERT_FILE", path("authority.pem"))
            .assert_rejected(&refusal);
        misnamed(&rooted("verify-full", "authority.pem")).assert_rejected(&refusal);
        for mode in ["require", "verify-ca"] {
            database.assert_both_reach(&misnamed(&rooted(mode, "authority.pem")));
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn self_signed_and_version_1_certificates_are_checked_as_psql_checks_them() {
    probing(|| {
        let database = Database::new();
        let servers = [
            (SELF_SIGNED, "self-signed.pem"),
            (VERSION_1_SELF_SIGNED, "version-1-self-signed.pem"),
            (VERSION_1_ON_TLS_12, "authority.pem"),
        ];
        for (number, root) in servers {
            let named = |query: &str| front(&database, number, "db.test", query);
            database.assert_both_reach(&named("sslmode=prefer"));
            database.assert_both_reach(&named(&rooted("verify-full", root)));
            database.assert_stores(&named("").trust(pem(root)));
            named("sslmode=require").assert_rejected(&["`sslrootcert`", "`sslmode=no-verify`"]);

            // The twin has the server's name, and another key.
            let twin =
                if number == SELF_SIGNED { "version-1-self-signed.pem" } else { "self-signed.pem" };
            let misnamed = front(&database, number, "other.test", &rooted("verify-full", root));
            for refused in [named(&rooted("verify-ca", twin)), misnamed] {
                refused.assert_rejected(&["invalid peer certificate"]);
                assert_eq!(refused.psql("SELECT 1"), None);
            }
        }
        let by_another_name = front(&database, SELF_SIGNED, "other.test", "");
        database.assert_stores(&by_another_name.trust(pem("self-signed.pem")));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_client_shows_its_certificate() {
    probing(|| {
        let database = Database::new();
        let certified = |query: &str| probe(database.url_as("certified") + query);
        let files = |name: &str| [path(&format!("{name}.pem")), path(&format!("{name}.key"))];
        certified("").assert_rejected(&["client certificate"]);
        for name in ["certified", "version-1-client"] {
            let [certificate, key] = files(name);
            database.assert_stores(&certified(&format!("sslcert={certificate}&sslkey={key}")));
            database
                .assert_stores(&certified("").env("PGSSLCERT", certificate).env("PGSSLKEY", key));
        }
        let trusting = certified("").trust(pem("authority.pem"));
        database.assert_stores(&trusting.identity(pem("certified.pem"), pem("certified.key")));

        let ([certificate, _], [_, key]) = (files("certified"), files("server"));
        let output = certified(&format!("sslcert={certificate}&sslkey={key}")).install();
        assert_says(&output, &["not installed", "`sslkey`", "not that of the first certificate"]);
        assert!(!output.contains(pem("server.key").lines().nth(1).unwrap()), "{output}");
    });
}

/// The URL of a server that makes a handshake with this certificate and key, and then hangs up.
fn mock(certificate: &str, key: &str, version: &'static SupportedProtocolVersion) -> String {
    #[allow(deprecated, reason = "it is the provider that the feature `postgres` brings")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap();
    let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()];
    let identity = CertifiedKey::new(chain, provider.key_provider.load_private_key(key).unwrap());
    let config = ServerConfig::builder_with_provider(provider).with_protocol_versions(&[version]);
    let config = config.unwrap().with_no_client_auth();
    let config = Arc::new(config.with_cert_resolver(Arc::new(SingleCertAndKey::from(identity))));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("postgres://ann@{}/shop", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            if socket.read_exact(&mut [0; 8]).and_then(|()| socket.write_all(b"S")).is_ok() {
                drop(ServerConnection::new(Arc::clone(&config)).unwrap().complete_io(&mut socket));
            }
        }
    });
    url
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_given_certificate_is_refused_from_a_server_that_lacks_its_key() {
    probing(|| {
        let certificate = pem("version-1-self-signed.pem");
        for version in rustls::ALL_VERSIONS {
            let url = mock(&certificate, &pem("self-signed.key"), version);
            probe(url).trust(certificate.clone()).assert_rejected(&["BadSignature"]);
        }
    });
}

#[test]
fn a_given_certificate_is_refused_once_it_has_expired() {
    probing(|| {
        let key = rcgen::KeyPair::generate().unwrap();
        let mut params = rcgen::CertificateParams::new(["127.0.0.1".into()]).unwrap();
        params.not_after = rcgen::date_time_ymd(2001, 1, 1);
        let certificate = params.self_signed(&key).unwrap().pem();
        let url = mock(&certificate, &key.serialize_pem(), &rustls::version::TLS13);
        probe(url).trust(certificate).assert_rejected(&["Expired", "renew"]);
    });
}
