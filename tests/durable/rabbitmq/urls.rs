//! The options in a URL.

use async_exec::async_exec;
use async_exec::durable::{Broker, dead_calls};

use crate::server::{self, alone, start, variable};
use crate::support::{assert_says, value};

#[async_exec(durable = "urls-certified")]
fn certified() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn the_files_that_a_url_names_are_used() {
    alone(|| {
        let path = |name| server::file(name).display().to_string();
        let (certificate, key) = (path("client.pem"), path("client.key").replace('/', "%2F"));
        let url = format!("{}?certfile={certificate}&keyfile={key}", variable("AMQPS_URL"));
        let started = start(Broker::new(&url));
        assert_says(
            dead_calls("urls-certified", 1).unwrap_err(),
            &["UnknownIssuer", "`cacertfile`"],
        );
        drop(started);
        let _started = start(Broker::new(format!("{url}&cacertfile={}", path("authority.pem"))));
        value(certified());
    });
}

#[test]
fn a_file_that_cannot_be_used_is_an_error_at_install() {
    let folder = tempfile::tempdir().unwrap();
    let identity = rcgen::generate_simple_self_signed(["client".into()]).unwrap();
    let key = identity.signing_key.serialize_pem();
    std::fs::write(folder.path().join("key"), &key).unwrap();
    std::fs::write(folder.path().join("certificate"), identity.cert.pem()).unwrap();
    let cases = [
        ("cacertfile=/absent", ["`cacertfile`", "cannot be read"]),
        ("cacertfile=/key", ["`cacertfile`", "no certificate"]),
        ("certfile=/certificate", ["no usable key", "`keyfile`"]),
        ("certfile=/certificate&keyfile=/certificate", ["`keyfile` in", "no usable key"]),
        ("keyfile=/key", ["`keyfile`", "no `certfile`"]),
    ];
    for (query, parts) in cases {
        let query = query.replace('/', &format!("{}/", folder.path().display()));
        let error = Broker::new(format!("amqps://broker.test?{query}")).install().unwrap_err();
        assert_says(&error, &parts);
        assert!(!error.to_string().contains(key.lines().nth(1).unwrap()), "{error}");
    }
}

#[test]
fn an_option_that_is_not_applied_gives_a_warning() {
    let log = alone(|| {
        for url in [
            "amqp://broker.test?cacertfile=a.pem",
            "amqps://broker.test?verify=verify_none&server_name_indication=other.test",
            "amqps://broker.test?verify=verify_peer&server_name_indication=broker.test",
        ] {
            Broker::new(url).install().unwrap();
        }
    });
    if let Some(log) = log {
        for name in ["cacertfile", "verify", "server_name_indication"] {
            let warning = format!("`{name}` in the broker's URL is ignored");
            assert_eq!(log.matches(&warning).count(), 1, "{log}");
        }
    }
}

#[test]
fn an_option_that_is_no_number_is_named() {
    for (query, name) in [
        ("heartbeat=x", "`heartbeat`"),
        ("heartbeat=5&channel_max=65536", "`channel_max`"),
        ("frame_max=-1", "`frame_max`"),
        ("connection_timeout=5s", "`connection_timeout`"),
    ] {
        let error = Broker::new(format!("amqp://broker.test?{query}")).install().unwrap_err();
        assert_says(error, &[name, "whole number"]);
    }
}
