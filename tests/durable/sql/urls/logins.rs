//! Logging in to a real server, with psql as the judge of what a URL means.

use super::probe::{probe, probing};
use super::server::{Database, folder};

#[test]
#[ignore = "needs PostgreSQL"]
fn the_environment_and_the_users_files_fill_in_what_the_url_lacks() {
    probing(|| {
        let database = Database::new();
        let Database { name, password, port, .. } = &database;
        let bare = || {
            probe("postgres://").env("PGPORT", port).env("PGDATABASE", name).env("PGUSER", "tester")
        };
        database.assert_both_reach(&bare().env("PGHOST", "127.0.0.1").env("PGPASSWORD", password));
        database
            .assert_both_reach(&bare().env("PGHOSTADDR", "127.0.0.1").env("PGPASSWORD", password));

        let passwords = format!(
            "# Ours.\n127.0.0.1:1:*:*:wrong\n\\*:*:*:*:wrong\n*:*:*:other:wrong\n\
             127.0.0.1:{port}:*:tester:\\{password}\n*:*:*:*:wrong\n"
        );
        let without_password = || probe(database.url_as("tester"));
        database.assert_both_reach(&without_password().file(".pgpass", &passwords));
        database
            .assert_both_reach(&without_password().file("a", &passwords).env("PGPASSFILE", "a"));
        database.assert_both_reach(&probe(database.url()).env("PGPASSWORD", "wrong"));

        let service = format!(
            "[shop]\nhost=127.0.0.1\nport={port}\ndbname={name}\nuser=tester\npassword={password}\n"
        );
        database.assert_both_reach(
            &probe("postgres://?service=shop").file(".pg_service.conf", &service),
        );
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_options_of_psql_and_sqlx_are_taken() {
    probing(|| {
        let database = Database::new();
        for query in [
            "gssencmode=disable&client_encoding=LATIN1&sslsni=0&sslcompression=0&krbsrvname=a",
            "keepalives=1&keepalives_idle=9&keepalives_interval=3&keepalives_count=2",
            "tcp_user_timeout=60000&connect_timeout=0&target_session_attrs=primary",
            "sslmode=allow&target_session_attrs=read-write",
            "channel_binding=require&ssl_max_protocol_version=TLSv1.2",
        ] {
            database.assert_both_reach(&probe(database.url() + query));
        }
        for query in
            ["statement-cache-capacity=0&ssl-mode=DISABLE", "keepalives_retries=2&pgbouncer=true"]
        {
            database.assert_stores(&probe(database.url() + query));
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn settings_reach_the_session() {
    probing(|| {
        let database = Database::new();
        let with = |query: &str| probe(database.url() + query);
        database.assert_stores(&with(""));
        database
            .demand("current_setting('shop.a', true) || current_setting('shop.b', true) = 'x yz'");
        with("").assert_rejected(&["not as demanded"]);
        database.assert_both_reach(&with("options=-c%20shop.a%3Dx%5C%20y%20-c%20shop.b%3Dz"));
        database.assert_both_reach(&with("").env("PGOPTIONS", r"-c shop.a=x\ y -c shop.b=z"));
        database.assert_stores(&with("options=-c+shop.a%3Dx%5C+y&options=-c+shop.b%3Dz"));
        database.assert_stores(&with("options[shop.a]=x+y&options%5Bshop.b%5D=z"));
        database.assert_stores(&with("options[shop.b]=z").env("PGOPTIONS", r"-c shop.a=x\ y"));
        with("options[no_such_setting]=1").assert_rejected(&["no_such_setting", "`PGOPTIONS`"]);

        database.demand("current_setting('application_name') = 'a+b'");
        database.assert_stores(&with("application_name=a+b").env("PGAPPNAME", "other"));
        database.assert_stores(&with("fallback_application_name=other").env("PGAPPNAME", "a+b"));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_unix_socket_takes_any_sslmode() {
    probing(|| {
        let database = Database::new();
        let url = database.url_at(&format!("{}:{}", folder().replace('/', "%2F"), database.port));
        for mode in ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] {
            database.assert_both_reach(&probe(format!("{url}sslmode={mode}&sslrootcert=absent")));
        }
        database.demand("inet_client_addr() IS NULL");
        database.assert_both_reach(&probe(format!("{}host={}", database.url(), folder())));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_mistyped_database_behind_pgbouncer_rejects_every_call() {
    probing(|| {
        let database = Database::new();
        let url = database.url_at(&format!("127.0.0.1:{}", database.pooled_port));
        // pgbouncer answers only the first connection, and holds the next ones.
        let output = probe(url.replace('?', "_typo")).send(3);
        let rejections = output.lines().filter(|line| {
            line.contains("failed as Rejected")
                && line.contains("_typo\" does not exist. Create it")
        });
        assert_eq!(rejections.count(), 3, "{output}");
        assert!(!output.contains("no answer"), "{output}");
        probe(url + "options[shop.a]=1").assert_rejected(&["unsupported startup", "`options`"]);
    });
}
