//! Apollo, against a mock of its config service.

#[path = "../support/tls.rs"]
mod tls;

use std::collections::{BTreeSet, HashMap};
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::sync::{Arc, Condvar, Mutex};

use async_exec::settings::{ApolloSource, Document, Format, Settings, Source, watch};
use base64::Engine;
use hmac::{Hmac, KeyInit, Mac};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use crate::observe::{Lines, await_core, size};
use crate::support::{assert_says, eventually, in_own_process};
use tls::{Acceptor, Authority, Stream, with_own_store};

const SECRET: &str = "a-key-for-this-test";

#[derive(Default)]
struct State {
    release: i64,
    configurations: Value,
    /// By release key.
    history: HashMap<String, Value>,
    /// Whether a known release key is answered with only the changes.
    is_incremental: bool,
    /// The `app+cluster+namespace` that a notification names, if it names any.
    origin: Option<&'static str>,
    /// A label, and the configurations for it.
    gray: Option<(&'static str, Value)>,
    /// A release that a cache serves, unless `messages` has a later one for this origin.
    stale: Option<(&'static str, i64, Value)>,
    is_down: bool,
    /// Decoded.
    requests: Vec<String>,
}

#[derive(Clone)]
struct Mock {
    url: String,
    namespace: &'static str,
    state: Arc<(Mutex<State>, Condvar)>,
}

impl Mock {
    fn start(namespace: &'static str) -> Self {
        Self::start_with(Acceptor::Plain, namespace)
    }

    fn start_with(acceptor: Acceptor, namespace: &'static str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("{}://{}/apollo", acceptor.scheme(), listener.local_addr().unwrap());
        let mock = Self { url, namespace, state: Arc::default() };
        let server = mock.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming() {
                let (server, stream) = (server.clone(), acceptor.accept(stream.unwrap()));
                std::thread::spawn(move || server.serve(stream));
            }
        });
        mock
    }

    fn source(&self) -> ApolloSource {
        ApolloSource::new(&self.url, "shop", self.namespace).cluster("eu").access_key(SECRET)
    }

    fn with<T>(&self, f: impl FnOnce(&mut State) -> T) -> T {
        let result = f(&mut self.state.0.lock().unwrap());
        self.state.1.notify_all();
        result
    }

    fn publish(&self, configurations: Value) {
        self.with(|state| {
            state.release += 1;
            state.history.insert(format!("r{}", state.release), configurations.clone());
            state.configurations = configurations;
        });
    }

    fn count(&self, part: &str) -> usize {
        self.with(|state| state.requests.iter().filter(|request| request.contains(part)).count())
    }

    fn serve(&self, mut stream: Box<dyn Stream>) {
        let lines = BufReader::new(&mut stream).lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let Some(target) = head.first().and_then(|line| line.split(' ').nth(1)) else { return };
        let answer = if is_signed(target, &head) { self.answer(target) } else { Some((401, None)) };
        if let Some((status, body)) = answer {
            let body = body.map(|body| body.to_string()).unwrap_or_default();
            let head = format!("HTTP/1.1 {status} -\r\nContent-Length: {}", body.len());
            let _ = write!(stream, "{head}\r\nConnection: close\r\n\r\n{body}");
        }
    }

    /// `None` hangs up.
    fn answer(&self, target: &str) -> Option<(u16, Option<Value>)> {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let decoded = |text: &str| {
            percent_decode_str(&text.replace('+', " ")).decode_utf8().unwrap().into_owned()
        };
        let parameter = |name| query.split('&').find_map(|it| it.strip_prefix(name)).map(decoded);
        let json = |name| parameter(name).map(|text| text.parse::<Value>().unwrap());
        let mut state = self.state.0.lock().unwrap();
        state.requests.push(decoded(target));
        if path == "/apollo/notifications/v2" {
            let known = json("notifications=")?;
            let is_quiet = |s: &mut State| !s.is_down && known[0]["notificationId"] == s.release;
            let state = self.state.1.wait_while(state, is_quiet).unwrap();
            let mut news =
                json!({ "namespaceName": self.namespace, "notificationId": state.release });
            if let Some(origin) = state.origin {
                news["messages"] = json!({ "details": { origin: state.release } });
            }
            return (!state.is_down).then_some((200, Some(json!([news]))));
        }
        let messages = json("messages=").unwrap_or_default();
        let (key, configurations) = match (&state.gray, &state.stale) {
            (Some((label, gray)), _) if parameter("label=").as_deref() == Some(label) => {
                (format!("gray{}", state.release), gray)
            }
            (_, Some((origin, id, old))) if messages["details"][origin].as_i64() <= Some(*id) => {
                (format!("r{id}"), old)
            }
            _ => (format!("r{}", state.release), &state.configurations),
        };
        let is_ours = path == format!("/apollo/configs/shop/eu/{}", self.namespace);
        (!state.is_down).then(|| match parameter("releaseKey=") {
            _ if !is_ours || state.release == 0 => (404, None),
            Some(known) if known == key => (304, None),
            Some(known) if state.is_incremental => {
                let changes = changes(&state.history[&known], configurations);
                let answer = json!({
                    "configSyncType": "IncrementalSync",
                    "configurationChanges": changes,
                    "releaseKey": key,
                });
                (200, Some(answer))
            }
            _ => (200, Some(json!({ "configurations": configurations, "releaseKey": key }))),
        })
    }
}

fn changes(old: &Value, new: &Value) -> Value {
    let keys: BTreeSet<_> =
        [old, new].iter().flat_map(|it| it.as_object().unwrap().keys()).collect();
    let change = |key: &String| {
        let kind = match (old.get(key), new.get(key)) {
            (None, _) => "ADDED",
            (_, None) => "DELETED",
            _ => "MODIFIED",
        };
        json!({ "key": key, "newValue": new[key], "configurationChangeType": kind })
    };
    keys.into_iter().filter(|&key| old[key] != new[key]).map(change).collect()
}

fn is_signed(target: &str, head: &[String]) -> bool {
    let header = |wanted| {
        let mut headers = head.iter().filter_map(|line| line.split_once(": "));
        headers.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map_or("", |(_, value)| value)
    };
    let mac = Hmac::<sha1::Sha1>::new_from_slice(SECRET.as_bytes()).unwrap();
    let mac = mac.chain_update(format!("{}\n{target}", header("timestamp"))).finalize();
    let signature = base64::engine::general_purpose::STANDARD.encode(mac.into_bytes());
    header("authorization") == format!("Apollo shop:{signature}")
}

fn core(n: usize) -> Value {
    json!({ "server.port": "80", "executors.mail.core-threads": n.to_string() })
}

#[test]
fn a_release_comes_by_the_long_poll() {
    in_own_process(|| {
        let mock = Mock::start("application");
        mock.publish(core(1));
        let _watch = watch(mock.source()).unwrap();
        assert_eq!(size("mail").0, 1);
        eventually("the poll is held", || mock.count(r#""notificationId":1"#) == 1);
        mock.publish(core(2));
        await_core("mail", 2);
        assert_eq!(
            mock.count(r#"releaseKey=r1&messages={"details":{"shop+eu+application":2}}"#),
            1
        );
        eventually("the id advances", || mock.count(r#""notificationId":2"#) == 1);
    });
}

#[test]
fn an_outage_is_told_once_and_what_was_missed_is_caught_up_on() {
    in_own_process(|| {
        let (log, mock) = (Lines::capture(), Mock::start("pools.yaml"));
        let yaml = |n| json!({ "content": format!("executors:\n  mail:\n    core-threads: {n}") });
        mock.publish(yaml(1));
        let _watch = watch(mock.source()).unwrap();
        mock.with(|state| (state.is_down, state.requests) = (true, Vec::new()));
        mock.publish(yaml(4));
        eventually("it tries again", || mock.count("/configs/") >= 2);
        assert_eq!(size("mail").0, 1);
        mock.with(|state| state.is_down = false);
        await_core("mail", 4);
        assert_eq!((log.count("The last good settings"), log.count(SECRET)), (1, 0));
    });
}

#[test]
fn a_refusal_names_its_cure_and_no_secret() {
    let mock = Mock::start("application");
    let error = |source| Settings::fetch(source).unwrap_err().to_string();
    assert_says(error(mock.source()), &["Apollo shop/eu/application", "404", "publish"]);
    assert_says(error(mock.source().access_key("wrong")), &["401", "access key"]);
    mock.publish(json!({ "other": "x".repeat(4 << 20) }));
    assert_says(error(mock.source()), &["4 MiB"]);

    let with_login = ApolloSource::new(mock.url.replace("//", "//me:hush@"), "shop", "application");
    let shown = format!("{:?} {with_login:?}", mock.source()) + &error(with_login);
    assert_says(&shown, &["with no login"]);
    assert!(!shown.contains(SECRET) && !shown.contains("hush"), "{shown}");
}

#[test]
fn with_incremental_sync_keys_are_added_changed_and_deleted() {
    in_own_process(|| {
        let (log, mock) = (Lines::capture(), Mock::start("application"));
        mock.with(|state| state.is_incremental = true);
        mock.publish(core(1));
        let _watch = watch(mock.source()).unwrap();
        let max = json!({ "executors.mail.core-threads": "2", "executors.mail.max-threads": "9" });
        mock.publish(max);
        eventually("one key changes, and one is added", || size("mail") == (2, 9));
        mock.publish(core(2));
        eventually("the code's maximum is back", || size("mail") == (2, 5));
        assert_eq!(log.count("The last good settings"), 0);
    });
}

#[test]
fn with_incremental_sync_a_file_is_read_whole_and_only_when_it_has_changed() {
    let mock = Mock::start("pools.json");
    mock.with(|state| state.is_incremental = true);
    let mut source = mock.source();
    // The second release changes nothing, so its list of changes is empty.
    for text in ["{}", "{}", r#"{"default": "mail"}"#] {
        mock.publish(json!({ "content": text }));
        assert_eq!(source.read().unwrap(), Document::new(Format::Json, text));
    }
    mock.with(|state| state.requests.clear());
    source.read().unwrap();
    assert_eq!((mock.count("/configs/"), mock.count("releaseKey=r3")), (1, 1));
}

#[test]
fn the_servers_own_messages_get_past_a_stale_cache_on_every_later_reading() {
    const PUBLIC: &str = "platform+default+pools.json";
    let mock = Mock::start("pools.json");
    let content = |text| json!({ "content": text });
    let document = |text| Document::new(Format::Json, text);
    mock.publish(content("1"));
    mock.with(|state| {
        (state.origin, state.stale) = (Some(PUBLIC), Some((PUBLIC, 1, content("1"))))
    });
    mock.publish(content("2"));
    let mut source = mock.source();
    assert_eq!(source.read().unwrap(), document("1"));
    source.wait();
    for _ in 0..2 {
        assert_eq!(source.read().unwrap(), document("2"));
    }

    mock.with(|state| state.origin = Some("shop+eu+pools.json"));
    mock.publish(content("3"));
    source.wait();
    assert_eq!(source.read().unwrap(), document("3"));
    assert_eq!(mock.count(&format!(r#"{{"{PUBLIC}":2,"shop+eu+pools.json":3}}"#)), 1);
}

#[test]
fn a_label_chooses_the_gray_release_and_stays_text() {
    const LABEL: &str = "灰度 a+b&ip=1#?";
    let mock = Mock::start("pools.json");
    mock.publish(json!({ "content": "main" }));
    mock.with(|state| state.gray = Some((LABEL, json!({ "content": "gray" }))));
    for (label, text) in [(LABEL, "gray"), ("other", "main"), ("", "main")] {
        assert_eq!(mock.source().label(label).read().unwrap(), Document::new(Format::Json, text));
    }
    assert_eq!(mock.count("label="), 2);
}

#[test]
fn readings_and_polls_trust_an_added_authority_on_a_system_with_no_certificates() {
    with_own_store(|_| {
        let ours = Authority::new("ours");
        let mock = Mock::start_with(ours.issue("127.0.0.1"), "application");
        mock.publish(core(1));
        let source = mock.source().trust(ours.pem()).trust(Authority::new("other").pem());
        let _watch = watch(source).unwrap();
        eventually("the poll is held", || mock.count(r#""notificationId":1"#) == 1);
        mock.publish(core(2));
        await_core("mail", 2);
    });
}

#[test]
fn an_authority_counts_once_it_is_in_the_systems_store() {
    with_own_store(|store| {
        let ours = Authority::new("ours");
        let mock = Mock::start_with(ours.issue("127.0.0.1"), "pools.json");
        mock.publish(json!({ "content": "{}" }));
        let mut source = mock.source();
        let missing = ["unknown authority", "`trust`", "cannot be read", "store.pem"];
        assert_says(source.read().unwrap_err(), &missing);
        std::fs::write(store, ours.pem()).unwrap();
        assert_eq!(source.read().unwrap(), Document::new(Format::Json, "{}"));
    });
}

#[test]
fn a_server_that_is_not_the_trusted_one_is_asked_nothing() {
    let ours = Authority::new("ours");
    for (acceptor, says) in [
        (Authority::new("other").issue("127.0.0.1"), "unknown authority"),
        (Authority::new("ours").issue("127.0.0.1"), "unknown authority"),
        (ours.issue("apollo.invalid"), "Check the host's name"),
        (Acceptor::Plain, "Begin the URL with `https://`"),
    ] {
        let mock = Mock::start_with(acceptor, "application");
        let error = Settings::fetch(mock.source().trust(ours.pem())).unwrap_err();
        assert_says(error, &["Apollo shop/eu/application", says]);
        assert_eq!(mock.count("/"), 0);
    }
    let mock = Mock::start_with(ours.issue("127.0.0.1"), "application");
    assert_says(Settings::fetch(mock.source().trust("ours.pem")).unwrap_err(), &["no certificate"]);
}
