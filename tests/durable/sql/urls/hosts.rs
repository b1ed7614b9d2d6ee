//! Which of the URL's hosts gets the calls.

use std::net::TcpListener;
use std::process::Command;

use super::probe::{probe, probing};
use super::server::{Database, path};
use crate::support::assert_says;

/// It takes connections, and says nothing.
fn silent_server() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

fn connections_to(listener: &TcpListener) -> usize {
    listener.incoming().map_while(Result::ok).count()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_query_overrides_the_authority() {
    probing(|| {
        let (database, (listener, silent)) = (Database::new(), silent_server());
        let port = &database.port;
        for query in [format!("port={port}"), format!("host=127.0.0.1&port={port}")] {
            database.assert_both_reach(&probe(database.url_at(&silent) + &query));
        }
        assert_eq!(connections_to(&listener), 0);
        let by_address = database.url_at(&format!("db.test:{port}")) + "hostaddr=127.0.0.1";
        database.assert_both_reach(&probe(by_address));
        let no_host = database.url_at("") + &format!("hostaddr=127.0.0.1&port={port}");
        database.assert_both_reach(&probe(no_host));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_silent_first_host_is_left_after_connect_timeout() {
    probing(|| {
        let (database, (listener, silent)) = (Database::new(), silent_server());
        let url = database.url_at(&format!("{silent},127.0.0.1:{}", database.port));
        database.assert_stores(&probe(format!("{url}connect_timeout=2")));
        assert!(connections_to(&listener) > 0);

        // The error has what each host did, and the kind of the one that answered.
        probe(url.replace('?', "_typo"))
            .env("PGCONNECT_TIMEOUT", 3)
            .assert_rejected(&[&format!("{silent}: no answer in 3s"), "does not exist"]);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_standby_is_passed_over() {
    probing(|| {
        let database = Database::new();
        let started = Command::new(path("control")).args(["standby", &database.name]).status();
        assert!(started.unwrap().success());
        let url = database.url_at(&format!("127.0.0.2:{0},127.0.0.1:{0}", database.port));
        assert_eq!(probe(&url).psql("SELECT pg_is_in_recovery()").unwrap(), "t");
        for wanted in ["primary", "read-write", "any", "prefer-standby"] {
            database.assert_stores(&probe(format!("{url}target_session_attrs={wanted}")));
        }
        database.assert_stores(&probe(format!("{url}load_balance_hosts=random")));
        let output = probe(url.replace("127.0.0.2", "127.0.0.1") + "target_session_attrs=standby")
            .env("PROBE_CONFIRM_SECONDS", 5)
            .send(1);
        assert_says(output, &["failed as TimedOut", "it is no standby"]);
    });
}
