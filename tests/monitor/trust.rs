//! Webhooks over TLS, to servers with private authorities.

use std::sync::Mutex;

use async_exec::monitor::{AlarmKind, Alarms, Rule, Webhook};
use async_exec::prelude::*;
use async_exec::settings::{self, FileSource};

use crate::mock::{ok, serve_with};
use crate::shop::*;
use crate::support::*;
use crate::tls::{Authority, with_own_store};

fn raise_alarm(webhooks: impl IntoIterator<Item = Webhook>) {
    let mail = pool("mail", ThreadPool::single());
    let alarms = Alarms::new().rule(Rule::new(AlarmKind::Change));
    let add = |alarms: Alarms, (index, webhook)| alarms.sink(format!("hook{index}"), webhook);
    webhooks.into_iter().enumerate().fold(alarms, add).install().unwrap();
    resize(&mail, 2);
}

#[test]
fn the_systems_store_counts_with_and_without_added_authorities() {
    with_own_store(|store| {
        let (ours, other) = (Authority::new("ours"), Authority::new("other"));
        std::fs::write(store, ours.pem()).unwrap();
        let (url, requests) = serve_with(ours.issue("127.0.0.1"), |_, _| ok(""));
        raise_alarm([Webhook::json(&url), Webhook::json(&url).trust(other.pem())]);
        (0..2).for_each(|_| assert_eq!(next(&requests).json()["kind"], "change"));
    });
}

#[test]
fn added_authorities_count_on_a_system_with_no_certificates() {
    with_own_store(|_| {
        let (ours, other) = (Authority::new("ours"), Authority::new("other").pem());
        let (url, requests) = serve_with(ours.issue("127.0.0.1"), |_, _| ok(""));
        let pasted = format!("\u{feff}{}", ours.pem().replace('\n', "\r\n    "));
        raise_alarm([
            Webhook::json(&url).trust(ours.pem()).trust(&other),
            Webhook::json(&url).trust(format!("{other}# Ours\n{}", ours.pem())),
            Webhook::json(&url).trust(pasted),
        ]);
        (0..3).for_each(|_| assert_eq!(next(&requests).json()["kind"], "change"));
    });
}

#[test]
fn an_unknown_authority_gets_no_alarm_though_another_sink_trusts_it() {
    with_own_store(|store| {
        let log = Log::default();
        tracing_subscriber::fmt().with_writer(Mutex::new(Lines(log.clone()))).init();
        std::fs::write(store, "").unwrap();
        let ours = Authority::new("ours");
        let (url, requests) = serve_with(ours.issue("127.0.0.1"), |_, _| ok(""));
        let trusting = Webhook::json(format!("{url}/trusting")).trust(ours.pem());
        raise_alarm([trusting, Webhook::json(format!("{url}/hush"))]);
        assert_eq!(next(&requests).target, "/trusting");
        let failure = || log.entries().into_iter().find(|line| line.contains("Not delivered"));
        eventually("the failure is logged", || failure().is_some());
        let failure = failure().unwrap();
        assert_says(&failure, &["`hook1`", "unknown authority", "`trust`", "system's store"]);
        assert!(!failure.contains("hush") && requests.try_recv().is_err(), "{failure}");
    });
}

struct Lines(Log<String>);

impl std::io::Write for Lines {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        self.0.push(String::from_utf8_lossy(line).into_owned());
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_mistake_in_trust_shows_at_install() {
    let error = |url, pem: &str| {
        let webhook = Webhook::json(url).trust(Authority::new("good").pem()).trust(pem);
        Alarms::new().sink("ops", webhook).install().unwrap_err()
    };
    let (url, pem) = ("https://127.0.0.1:1", Authority::new("ours").pem());
    let key = rcgen::KeyPair::generate().unwrap().serialize_pem();
    for none in ["", "/etc/ssl/ours.pem", &key] {
        assert_says(error(url, none), &["`ops`", "no certificate", "the text of a PEM file"]);
    }
    let mut lines: Vec<_> = pem.lines().collect();
    lines.remove(2);
    for damaged in [&pem[..pem.len() / 2], &lines.join("\n")] {
        assert_says(error(url, damaged), &["`ops`", "damaged"]);
    }
    assert_says(error("http://127.0.0.1:1", &pem), &["`ops`", "no TLS", "`https://`"]);
}

#[test]
fn a_settings_file_can_give_a_sink_its_authority() {
    with_own_store(|store| {
        let ours = Authority::new("ours");
        let (url, requests) = serve_with(ours.issue("127.0.0.1"), |_, _| ok(""));
        let file = store.with_file_name("pools.toml");
        let text = format!(
            "monitor.alarms = [{{ kind = 'change' }}]
             monitor.sinks.hook = {{ type = 'json', url = '{url}', trust = '''{}''' }}",
            ours.pem()
        );
        std::fs::write(&file, text).unwrap();
        let mail = pool("mail", ThreadPool::single());
        let _watch = settings::watch(FileSource::new(&file)).unwrap();
        resize(&mail, 2);
        assert_eq!(next(&requests).json()["kind"], "change");
    });
}
