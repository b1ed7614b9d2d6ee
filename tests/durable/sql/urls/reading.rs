//! What a PostgreSQL URL is read as. Nothing here connects.

use super::probe::{WARNING, assert_no_warning, probe, probing, set_mode};
use crate::support::assert_says;

const PASSWORD: &str = "not-a-real-password";

#[test]
fn each_form_names_its_servers_and_database() {
    probing(|| {
        let cases = [
            ("ann@db.test/shop", "db.test:5432/shop"),
            ("ann@db.test", "db.test:5432/ann"),
            ("ann@[::1]:7/my%20shop", "[::1]:7/my shop"),
            ("ann@a.test:1,b.test,[::1]:3/shop", "a.test:1,b.test:5432,[::1]:3/shop"),
            ("ann@/shop?host=a.test,b.test&port=7", "a.test:7,b.test:7/shop"),
            ("ann@%2Frun%2Fdb:7/shop", "/run/db:7/shop"),
            ("ann@:7/shop?host=/cloudsql/a:b:c", "/cloudsql/a:b:c:7/shop"),
            ("?hostaddr=192.0.2.1&dbname=shop", "192.0.2.1:5432/shop"),
            ("ann@db.test:1/old?port=2&dbname=shop", "db.test:2/shop"),
            ("db.test/shop?user=ann@db", "db.test:5432/shop"),
            ("db.test?user=ann@db", "db.test:5432/ann@db"),
            ("ann@db.test/shop\n", "db.test:5432/shop"),
            // No socket has this port, so the default host is the one for TCP.
            ("ann@:1/shop", "localhost:1/shop"),
        ];
        for (rest, address) in cases {
            let probe = probe(format!("postgresql://{rest}"));
            assert_no_warning(&probe.assert_names(&format!("postgres://{address}")));
        }
    });
}

#[test]
fn a_bare_sign_in_a_password_stays_in_the_password() {
    probing(|| {
        for sign in ["@", "?", "#", ":", "?a=", "&"] {
            let url = format!("postgres://ann:{PASSWORD}{sign}{PASSWORD}@db.test/shop?sslsni=0");
            let output = probe(url).assert_names("postgres://db.test:5432/shop");
            assert!(!output.contains(PASSWORD), "{output}");
        }
    });
}

#[test]
fn the_url_wins_over_a_service_which_wins_over_the_environment() {
    probing(|| {
        let with_all = |url: &str| {
            probe(url)
                .env("PGHOST", "variable.test")
                .env("PGPORT", 1)
                .env("PGDATABASE", "variable")
                .file(
                    ".pg_service.conf",
                    "[a]\nport=9\n[b]\n# Ours.\nport=2\ndbname=b\n[c]\nhost=c",
                )
        };
        with_all("postgres://").assert_names("postgres://variable.test:1/variable");
        with_all("postgres://?service=b").assert_names("postgres://variable.test:2/b");
        with_all("postgres:///url")
            .env("PGSERVICE", "b")
            .assert_names("postgres://variable.test:2/url");
        let output = with_all("postgres://url.test:3/url")
            .env("PGHOSTADDR", "192.0.2.1")
            .assert_names("postgres://url.test:3/url");
        assert_no_warning(&output);
        probe("postgres://db.test")
            .env("PGUSER", "ann")
            .assert_names("postgres://db.test:5432/ann");
    });
}

#[test]
fn a_url_that_names_another_database_than_it_did_gives_one_warning_with_both() {
    probing(|| {
        let cases = [
            (
                probe("postgres://ann@a.test/shop?host=b.test"),
                "a.test:5432/shop",
                "b.test:5432/shop",
            ),
            (
                probe("postgres://ann@a.test/shop?host=b.test&port=7"),
                "a.test:5432/shop",
                "b.test:7/shop",
            ),
            (
                probe("postgres://ann@a.test/shop").env("PGPORT", 7),
                "a.test:5432/shop",
                "a.test:7/shop",
            ),
            (
                probe("postgres://ann@a.test").env("PGDATABASE", "shop"),
                "a.test:5432/ann",
                "a.test:5432/shop",
            ),
        ];
        for (probe, earlier, now) in cases {
            let output = probe.assert_names(&format!("postgres://{now}"));
            let both = [&*format!("names postgres://{now},"), &format!("as postgres://{earlier}.")];
            assert_says(&output, &both);
            assert_eq!(output.matches("calls may be waiting there").count(), 1, "{output}");
        }
        let same = probe("postgres://ann@a.test/shop?host=a.test").env("PGPORT", 5432);
        assert_no_warning(&same.assert_names("postgres://a.test:5432/shop"));
    });
}

#[test]
fn a_wrong_url_is_refused_with_its_cure_and_without_its_secret() {
    probing(|| {
        let cases: [(&str, &[&str]); 16] = [
            ("db.test?sslmode=always", &["`sslmode` in the broker's URL", "`no-verify`"]),
            ("db.test?sslmod=require", &["unknown option `sslmod`"]),
            ("db.test?sslmode", &["no `=`"]),
            ("db.test?password=a&not-a-real-password=b", &["unknown option after the password"]),
            ("db.test?a=b@not-a-real-password", &["percent-encoded"]),
            ("db.test:65536", &["`port`", "65535"]),
            ("[::1", &["IPv6"]),
            ("a.test,b.test?port=1,2,3", &["3 ports for 2 host"]),
            ("a.test,b.test?hostaddr=192.0.2.1", &["one address for each host"]),
            ("db.test?connect_timeout=soon", &["`connect_timeout`", "whole number"]),
            ("db.test?gssencmode=require", &["`gssencmode`", "cannot do"]),
            ("db.test?service=absent", &["`service`", "no file has"]),
            ("db.test?sslnegotiation=direct", &["Add `sslmode=require`"]),
            ("db.test?sslmode=require&sslrootcert=a.pem", &["`sslrootcert`", "cannot be read"]),
            ("db.test?sslcert=a.pem", &["Add `sslkey`"]),
            ("db.test?ssl_max_protocol_version=TLSv1.1", &["too low"]),
        ];
        for (rest, parts) in cases {
            let output = probe(format!("postgres://ann:{PASSWORD}@{rest}")).install();
            assert_says(&output, &["not installed"]);
            assert_says(&output, parts);
            assert!(!output.contains(PASSWORD), "{output}");
        }
        let output = probe("postgres://db.test").env("PGSSLMODE", "verify_full").install();
        assert_says(output, &["not installed", "the variable `PGSSLMODE`", "`verify-full`"]);
    });
}

#[test]
fn what_is_passed_over_is_named_in_a_warning() {
    probing(|| {
        let with = |query: &str| probe(format!("postgres://ann@db.test/shop?{query}"));
        let open_file = with("").file(".pgpass", &format!("*:*:*:*:{PASSWORD}"));
        set_mode(&open_file.path(".pgpass"), 0o644);
        let cases = [
            (with("schema=public"), "`schema` in the broker's URL is another client's"),
            (with("sslrootcert=a.pem"), "checks no certificate"),
            (with("").env("PGSSLCRL", "a.crl"), "`PGSSLCRL` asks for what"),
            (with("").env("PGSERVICE", "absent"), "`PGSERVICE` names a service"),
            (
                with("").env("PGSSLCERT", "a.pem").env("PGSSLKEY", PASSWORD),
                "`PGSSLCERT` names a file",
            ),
            (open_file, "mode 0600"),
        ];
        for (probe, part) in cases {
            let output = probe.assert_names("postgres://db.test:5432/shop");
            assert_says(&output, &[WARNING, part]);
            assert!(!output.contains(PASSWORD), "{output}");
        }
    });
}
