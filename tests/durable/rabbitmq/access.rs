//! URLs, permissions and certificate stores that differ from the usual.

use std::sync::LazyLock;
use std::time::Duration;

use async_exec::durable::{Broker, dead_calls};
use async_exec::{ErrorKind, async_exec};

use crate::server::{self, alone, await_dead, broker, control, queue, start, variable, work_on};
use crate::support::{Log, assert_says, failure, result, value};

static SEEN: LazyLock<Log<u32>> = LazyLock::new(Log::default);

/// Its calls never time out, so an error proves that they did not wait.
fn patient(url: &str) -> Broker {
    Broker::new(url).confirm_timeout(Duration::MAX)
}

#[async_exec(durable = "access-slash")]
fn slash() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_url_that_ends_in_a_slash_names_the_default_virtual_host() {
    alone(|| {
        for (end, count) in [("/", 1), ("/?heartbeat=5", 2), ("/%2f", 3)] {
            let _started = start(Broker::new(variable("AMQP_URL") + end));
            value(slash());
            assert_eq!(queue("calls", "access-slash"), Some((count, 0)));
        }
    });
}

#[async_exec(durable = "access-refused")]
fn refused() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_login_that_is_refused_rejects_calls_at_once() {
    alone(|| {
        control(&["add_vhost", "private"]);
        let url = variable("AMQP_URL");
        let cases = [
            (url.replace('@', "-wrong@"), ["ACCESS_REFUSED", "user name and password"]),
            (format!("{url}/absent"), ["vhost absent not found", "virtual host"]),
            (format!("{url}/private"), ["refused for user 'tester'", "virtual host"]),
            (variable("AMQPS_URL"), ["UnknownIssuer", "`trust`"]),
        ];
        for (url, parts) in cases {
            let _started = start(patient(&url));
            for error in [refused(), refused()].map(failure) {
                assert_eq!(error.kind(), ErrorKind::Rejected);
                assert_says(error, &parts);
            }
        }
    });
}

#[async_exec(durable = "access-limited")]
fn limited(number: u32) -> Result<(), &'static str> {
    SEEN.push(number);
    if number == 0 { Err("no stock") } else { Ok(()) }
}

#[async_exec(durable = "access-undeclared")]
fn undeclared() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_user_who_may_not_publish_is_told_at_once_and_loses_nothing() {
    alone(|| {
        let started = start(broker());
        (0..10).for_each(|number| value(limited(number)));
        drop(started);
        let (ours, all) = (r"^async-exec\.", ".*");
        control(&["add_user", "limited", "not-a-real-password"]);
        control(&["set_permissions", "limited", all, ours, all]);
        let host = variable("AMQP_URL").split_once('@').unwrap().1.to_owned();
        let (guard, reports) =
            start(patient(&format!("amqp://limited:not-a-real-password@{host}")));
        let parts = ["amq.default", "user 'limited'", "write permission"];
        for error in [limited(10), limited(11), undeclared()].map(failure) {
            assert_eq!(error.kind(), ErrorKind::Rejected);
            assert_says(error, &parts);
        }

        // The worker cannot copy the call that fails, so it has the broker move it.
        work_on("access-limited");
        assert_eq!(SEEN.await_len(10).len(), 10);
        assert_says(&reports.await_len(1)[0].1, &["no stock"]);
        // The broker's refusal races with the client's next request, and either may win.
        for _ in 0..200 {
            assert_says(dead_calls("access-limited", 1).unwrap_err(), &parts);
        }

        control(&["set_permissions", "limited", all, all, all]);
        value(undeclared());
        assert_says(await_dead("access-limited", 1)[0].reason(), &["rejected"]);

        control(&["set_permissions", "limited", all, ours, all]);
        // A channel remembers its permissions until it hibernates, after some seconds of quiet.
        let after_pause = |seconds| {
            std::thread::sleep(Duration::from_secs(seconds));
            result(undeclared()).err()
        };
        let error = [3, 6, 12, 24].into_iter().find_map(after_pause).unwrap();
        assert_eq!(error.kind(), ErrorKind::Rejected);
        assert_says(error, &parts);
        drop(guard);
        assert_eq!(SEEN.entries().len(), 10);
    });
}

#[async_exec(durable = "access-bare")]
fn bare() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn trust_is_enough_on_a_system_with_no_certificates() {
    if server::role().is_none() {
        let empty = tempfile::tempdir().unwrap();
        for file in ["/dev/null".into(), empty.path().join("absent.pem")] {
            let mut test = server::again_as("test");
            server::passes(test.env("SSL_CERT_FILE", file).env("SSL_CERT_DIR", empty.path()));
        }
        return;
    }
    let read = |name| std::fs::read_to_string(server::file(name)).unwrap();
    let known = Broker::new(variable("AMQPS_URL")).identity(read("client.pem"), read("client.key"));
    let started = start(known.clone().trust(read("authority.pem")));
    value(bare());
    drop(started);
    let _started = start(known);
    let error = failure(bare());
    assert_eq!(error.kind(), ErrorKind::Rejected);
    assert_says(error, &["no certificate authorities", "`trust`"]);
}
