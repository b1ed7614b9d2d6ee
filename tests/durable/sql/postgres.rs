//! What only a server has: logins, TLS, and transactions that stay open beside ours.

use std::path::PathBuf;
use std::process::Command;

use async_exec::durable::{Broker, Status};
use async_exec::{ErrorKind, async_exec};

use crate::process::{start, work_on};
use crate::store::{Sql, broker, on_store, url};
use crate::support::{assert_says, eventually, result, value};
use crate::{SEEN, await_status, note};

fn file(name: &str) -> PathBuf {
    let folder = std::env::var("POSTGRES_TEST_DIR").expect("run .ci/services.d/postgres");
    PathBuf::from(folder).join(name)
}

fn pem(name: &str) -> String {
    std::fs::read_to_string(file(name)).unwrap()
}

/// `restart` or `crash`.
pub fn control(command: &str) {
    assert!(Command::new(file("control")).arg(command).status().unwrap().success());
}

/// The test's database, with another user and password.
fn url_as(login: &str) -> String {
    format!("postgres://{login}@{}", url().split_once('@').unwrap().1)
}

fn send_with(broker: Broker) -> Result<(), String> {
    let _started = start(broker);
    result(note("")).map_err(|error| {
        assert_eq!(error.kind(), ErrorKind::Rejected, "{error}");
        error.to_string()
    })
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_wrong_login_rejects_calls_without_its_password() {
    const PASSWORD: &str = "not-the-password";
    let log = on_store(|| {
        let refusal = |url| send_with(Broker::new(url)).unwrap_err();
        let wrong = refusal(url_as(&format!("tester:{PASSWORD}")));
        assert_says(&wrong, &["authentication failed", "Check the URL's user name"]);
        eprintln!("{wrong}");
        assert_says(refusal(url_as("tester")), &["password missing"]);
        assert_says(refusal(url() + "_absent"), &["does not exist", "Create it"]);
    });
    assert!(log.is_none_or(|log| !log.contains(PASSWORD)));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_user_who_may_not_create_the_tables_can_use_those_made_by_hand() {
    on_store(|| {
        let (sql, user) = (Sql::new(), format!("user_{}", fastrand::u32(..)));
        sql.run(&format!("CREATE USER {user} PASSWORD '{user}'"));
        let limited = || Broker::new(url_as(&format!("{user}:{user}")));
        assert_says(send_with(limited()).unwrap_err(), &["permission denied", "`Broker::schema`"]);
        sql.run(broker().schema().unwrap());
        sql.run(&format!(
            "GRANT USAGE ON SCHEMA async_exec TO {user};
             GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA async_exec TO {user}"
        ));
        let _started = start(limited());
        work_on("note");
        value(note(""));
        eventually("it succeeds", || sql.count("state = 'succeeded'") == 1);
    });
}

/// The server lets the user `secure` in only over TLS, and `certified` only with a certificate.
#[test]
#[ignore = "needs PostgreSQL"]
fn tls_is_preferred_and_is_verified_when_it_is_required() {
    on_store(|| {
        let secure = |options: &str| Broker::new(url_as("secure") + options);
        let trusting = |broker: Broker| broker.trust(pem("authority.pem"));
        assert_eq!(send_with(secure("")), Ok(()));
        assert_says(send_with(secure("?sslmode=disable")).unwrap_err(), &["pg_hba.conf"]);
        for mode in ["?sslmode=require", "?sslmode=verify-full"] {
            assert_says(send_with(secure(mode)).unwrap_err(), &["UnknownIssuer", "`trust`"]);
            assert_eq!(send_with(trusting(secure(mode))), Ok(()));
        }
        let misnamed = Broker::new(
            url_as("secure").replace("127.0.0.1", "other.test") + "?hostaddr=127.0.0.1",
        );
        assert_says(send_with(trusting(misnamed)).unwrap_err(), &["not valid for name"]);

        let certified = || trusting(Broker::new(url_as("certified")));
        assert_says(send_with(certified()).unwrap_err(), &["client certificate"]);
        assert_eq!(
            send_with(certified().identity(pem("certified.pem"), pem("certified.key"))),
            Ok(())
        );
    });
}

#[async_exec(durable = "empty")]
fn empty() {}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_long_open_transaction_neither_stops_calls_nor_loses_its_own() {
    on_store(|| {
        let (_started, open, sql) = (start(broker()), Sql::new(), Sql::new());
        open.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
        // It is due before all the others, and is committed after them.
        let oldest = open.add(empty);
        work_on("empty");
        for _ in 0..30 {
            (0..1000).map(|_| empty()).collect::<Vec<_>>().into_iter().for_each(value);
        }
        crate::process::at_last("they succeed", || sql.count("state = 'succeeded'") == 30_000);
        open.run("COMMIT");
        await_status(oldest.id(), Some(Status::Succeeded));
    });
}

#[async_exec(durable = "once", unique = number)]
fn once(number: u8) {}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_unique_call_that_waits_for_an_open_transaction_holds_up_no_plain_call() {
    on_store(|| {
        let (_started, open) = (start(broker()), Sql::new());
        open.run("BEGIN");
        open.add(|| once(1));
        let twin = once(1);
        value(note(""));
        assert!(!twin.is_finished());
        open.run("ROLLBACK");
        value(twin);
        assert_eq!(open.count("name = 'once'"), 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn workers_listen_again_after_a_cut_and_find_calls_with_no_notification() {
    on_store(|| {
        let (_started, sql) = (start(broker()), Sql::new());
        work_on("note");
        let ours = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'async-exec'";
        let listener =
            format!("SELECT coalesce(max(pid), 0)::bigint {ours} AND query = 'LISTEN async_exec'");
        eventually("it listens", || sql.number(&listener) != 0);
        let first = sql.number(&listener);
        sql.run(&format!("SELECT pg_terminate_backend(pid) {ours}"));
        eventually("it listens again", || ![0, first].contains(&sql.number(&listener)));

        // A transaction that has notified could not be prepared.
        sql.run("BEGIN; SET LOCAL async_exec.notify = off");
        sql.add(|| note("quiet"));
        sql.run("PREPARE TRANSACTION 'quiet'");
        sql.run("COMMIT PREPARED 'quiet'");
        assert_eq!(SEEN.await_len(1), ["quiet"]);
    });
}
