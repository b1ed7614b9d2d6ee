//! TLS, the password, and a connection that goes silent.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use async_exec::async_exec;
use async_exec::durable::{Broker, dead_calls};

use crate::server::{self, alone, start, variable, work_on};
use crate::support::{Log, assert_says, failure, value};

static SEEN: LazyLock<Log<u32>> = LazyLock::new(Log::default);

#[async_exec(durable = "transport-tls")]
fn secured(number: u32) {
    SEEN.push(number);
}

fn password() -> String {
    variable("AMQP_URL").split([':', '@']).nth(2).unwrap().into()
}

#[test]
#[ignore = "needs RabbitMQ"]
fn tls_checks_both_sides_and_no_log_has_the_password() {
    let log = alone(|| {
        tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE).init();
        let read = |name| std::fs::read_to_string(server::file(name)).unwrap();
        let url = variable("AMQPS_URL");
        let trusting = |url: &str| Broker::new(url).trust(read("authority.pem"));
        let known = |broker: Broker| broker.identity(read("client.pem"), read("client.key"));
        let refused = [
            (known(Broker::new(&url)), "UnknownIssuer"),
            (known(trusting(&url.replace("127.0.0.1", "localhost"))), "not valid for name"),
            // The broker's alert races with its reset.
            (trusting(&url), "IO error"),
            (known(trusting(&url.replace('@', "-wrong@"))), "ACCESS_REFUSED"),
        ];
        for (broker, part) in refused {
            let _started = start(broker);
            let error = dead_calls("transport-tls", 1).unwrap_err();
            println!("{error}");
            assert_says(error, &["amqps://", part]);
        }
        let _started = start(known(trusting(&url)));
        work_on("transport-tls");
        value(secured(7));
        assert_eq!(SEEN.await_len(1), [7]);
    });
    if let Some(log) = log {
        let as_bytes = format!("{:?}", password().as_bytes());
        assert_says(&log, &["TRACE", "lapin"]);
        assert!(!log.contains(&password()) && !log.contains(as_bytes.trim_matches(['[', ']'])));
    }
}

/// Relays to the broker. Raising the number makes every connection so far drop its bytes.
fn relay() -> (String, Arc<AtomicUsize>) {
    let (url, listener) = (variable("AMQP_URL"), TcpListener::bind("127.0.0.1:0").unwrap());
    let (login, broker) = url.split_once('@').unwrap();
    let relayed = format!("{login}@{}?heartbeat=2", listener.local_addr().unwrap());
    let (broker, era) = (broker.to_owned(), Arc::new(AtomicUsize::new(0)));
    let shared = Arc::clone(&era);
    let pump = move |mut from: TcpStream, mut to: TcpStream| {
        let (era, born) = (Arc::clone(&shared), shared.load(SeqCst));
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = from.read(&mut bytes) {
                if era.load(SeqCst) == born && to.write_all(&bytes[..count]).is_err() {
                    break;
                }
            }
            // Closing it would tell the other side.
            std::mem::forget(to);
        });
    };
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let server = TcpStream::connect(&broker).unwrap();
            pump(client.try_clone().unwrap(), server.try_clone().unwrap());
            pump(server, client);
        }
    });
    (relayed, era)
}

#[async_exec(durable = "transport-silent")]
fn relayed(number: u32) {
    SEEN.push(number);
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_connection_that_goes_silent_is_replaced() {
    alone(|| {
        let (url, era) = relay();
        let _started = start(Broker::new(url));
        work_on("transport-silent");
        value(relayed(1));
        SEEN.await_len(1);
        era.fetch_add(1, SeqCst);
        value(relayed(2));
        crate::support::eventually("the call runs", || SEEN.entries().contains(&2));
    });
}

#[async_exec(durable = "transport-unsure")]
fn unsure() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_call_that_was_sent_but_not_confirmed_says_that_it_may_run() {
    alone(|| {
        let (url, era) = relay();
        let url = url.replace("heartbeat=2", "heartbeat=60");
        let _started = start(Broker::new(url).confirm_timeout(Duration::from_secs(3)));
        async_exec::set_shutdown_timeout(Duration::ZERO);
        value(unsure());
        era.fetch_add(1, SeqCst);
        assert_says(failure(unsure()), &["timed out", "It may still run"]);
    });
}
