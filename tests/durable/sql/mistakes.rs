//! What needs no database: wrong URLs, RabbitMQ's limits, and a server that never answers.

use std::net::TcpListener;
use std::time::Duration;

use async_exec::ErrorKind;
use async_exec::durable::{Broker, prepare, status};

use crate::note;
use crate::process::{alone, start};
use crate::support::{assert_says, failure};

const PASSWORD: &str = "not-a-real-password";

#[test]
fn a_wrong_setting_is_refused_without_its_secret() {
    let postgres = |rest: &str| Broker::new(format!("postgres://shop:{PASSWORD}{rest}"));
    let cases = [
        (Broker::new("sqlite:"), "need a file"),
        (Broker::new("sqlite::memory:"), "need a file"),
        (Broker::new("sqlite://shop.db?mode=ro"), "need a file"),
        (Broker::new("sqlite:shop.db").trust("authority"), "no TLS"),
        (Broker::new("shop.db"), "`sqlite:`"),
        (Broker::new(format!("mysql://shop:{PASSWORD}@127.0.0.1")), "unknown scheme"),
        (Broker::new(format!("postgres://shop:1/{PASSWORD}@127.0.0.1")), "percent-encoded"),
        (Broker::new(format!("postgres://shop:a@b/{PASSWORD}@127.0.0.1")), "percent-encoded"),
        (Broker::new(format!("postgres://shop@127.0.0.1/shop&password={PASSWORD}")), "no `?`"),
        (Broker::new(format!("postgres://127.0.0.1;Password={PASSWORD}")), "no `?`"),
        (postgres(""), "port"),
        (postgres("@127.0.0.1?sslmode=always"), "sslmode"),
        (postgres("@127.0.0.1?sslmode=no-verify").trust("authority"), "sslmode=no-verify"),
        (postgres("@127.0.0.1?sslmode=disable").trust("authority"), "sslmode=disable"),
        (postgres("@127.0.0.1").trust("authority.pem"), "no certificate"),
        (postgres("@127.0.0.1").identity("certificate", PASSWORD), "`identity`"),
        (postgres("@127.0.0.1").lease(Duration::from_millis(999)), "`lease`"),
    ];
    for (broker, part) in cases {
        let text = format!("{broker:?} {}", broker.clone().install().unwrap_err());
        assert_says(&text, &[part]);
        assert!(!text.contains(PASSWORD), "{text}");
    }
}

/// It accepts connections, and says nothing.
fn silent_server() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("shop:{PASSWORD}@{}", listener.local_addr().unwrap());
    (listener, address)
}

#[cfg(feature = "rabbitmq")]
#[test]
fn on_rabbitmq_whatever_needs_a_database_says_so() {
    #[async_exec::async_exec(durable = "late", delay = "1s")]
    fn late() {}

    alone(|| {
        let (_listener, address) = silent_server();
        let broker = Broker::new(format!("amqp://{address}"));
        assert_eq!(broker.schema(), None);
        broker.install().unwrap();
        let error = async_exec::start().unwrap_err();
        for what in ["`delay`", "`priority`", "`unique`", "a durable schedule"] {
            assert_says(&error, &[&format!("{what} needs a database"), "options.rs:", "sqlite:"]);
        }
        assert_says(failure(late()), &["rejected", "`delay` needs a database"]);
        assert_says(prepare(|| note("")).unwrap_err(), &["`prepare` needs a database"]);
        assert_says(status("a").unwrap_err(), &["`status` needs a database"]);
        let refusal = async_exec::durable::cancel("a").unwrap_err();
        assert_says(refusal, &["`cancel` needs a database"]);
    });
}

#[test]
fn with_a_database_that_is_down_a_call_fails_with_the_cause() {
    let log = alone(|| {
        let (listener, address) = silent_server();
        std::thread::spawn(move || listener.incoming().for_each(drop));
        let broker = Broker::new(format!("postgresql://{address}/shop"));
        let _started = start(broker.confirm_timeout(Duration::from_millis(500)));
        let error = failure(note("private"));
        assert_eq!(error.kind(), ErrorKind::TimedOut);
        assert_says(&error, &["postgres://127.0.0.1:", "/shop", "never sent"]);
        let refusal = prepare(|| note("private")).unwrap_err();
        assert_says(&refusal, &["postgres://127.0.0.1:"]);
        #[cfg(feature = "prometheus")]
        crate::process::at_last("the metrics tell", || {
            let text = async_exec::monitor::Metrics::new().render();
            assert!(!text.contains("executor_durable_waiting_calls"));
            text.contains(r#"executor_durable_up{name="note"} 0"#)
        });
        eprintln!("{error:?} {refusal:?} {:?}", status("a").unwrap_err());
    });
    assert!(log.is_none_or(|log| !log.contains(PASSWORD) && !log.contains("private")));
}

#[test]
fn while_the_server_is_silent_a_call_can_be_cancelled_and_the_drain_reports_the_rest() {
    alone(|| {
        let (_listener, address) = silent_server();
        let broker = Broker::new(format!("postgres://{address}")).confirm_timeout(Duration::MAX);
        let (guard, reports) = start(broker);
        let call = note("");
        call.cancel();
        assert_eq!(failure(call).kind(), ErrorKind::Cancelled);
        async_exec::set_shutdown_timeout(Duration::ZERO);
        note("");
        drop(guard);
        assert_eq!(reports.kinds(), [ErrorKind::Cancelled]);
        assert_says(&reports.entries()[0].1, &["shutdown timeout", "never sent"]);
    });
}
