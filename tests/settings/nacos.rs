//! Nacos, against `rnacos` and a mock. `.ci/services.d/nacos` runs these, in a network of their own.

#[path = "../support/nacos.rs"]
mod mock;

use std::fs::{self, File};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use async_exec::settings::{Document, Format, NacosSource, Settings, Source, watch};
use serde_json::Value;

use crate::observe::{Lines, await_core, size};
use crate::support::{PATIENCE, assert_says, in_own_process};
use mock::Mock;

const ADDRESS: &str = "127.0.0.1:8848";
const PASSWORD: &str = "a-password-for-this-test";
const KEPT: &str = "The last good settings";

/// Each starts with no data, because one that is killed can lose its last writes.
struct Server {
    data: tempfile::TempDir,
    process: Child,
}

impl Server {
    /// Now and then a new one never lets its first user log in, and has to be replaced.
    fn start() -> Self {
        let launch = || Self::launch().await_login();
        launch().or_else(|_| launch()).unwrap_or_else(|why| panic!("rnacos is unusable: {why}"))
    }

    fn launch() -> Self {
        drop(TcpListener::bind(ADDRESS).expect("the port is free"));
        let data = tempfile::tempdir().unwrap();
        let mut command =
            Command::new(std::env::var_os("RNACOS").expect("RNACOS names the server"));
        let log = File::create(data.path().join("log")).unwrap();
        command.current_dir(&data).stdout(Stdio::null()).stderr(log);
        command.env("RNACOS_DATA_DIR", data.path()).envs([
            ("RNACOS_SDK_HOST", "127.0.0.1"),
            ("RNACOS_HTTP_PORT", "8848"),
            ("RNACOS_HTTP_CONSOLE_PORT", "0"),
            ("RNACOS_ENABLE_OPEN_API_AUTH", "true"),
            ("RNACOS_API_LOGIN_ONE_MINUTE_LIMIT", "10000"),
            ("RNACOS_INIT_ADMIN_USERNAME", "shop"),
            ("RNACOS_INIT_ADMIN_PASSWORD", PASSWORD),
        ]);
        Self { data, process: command.spawn().unwrap() }
    }

    fn await_login(self) -> Result<Self, String> {
        let deadline = Instant::now() + PATIENCE / 3;
        while let Err(why) = self.token() {
            if Instant::now() > deadline {
                let log = fs::read_to_string(self.data.path().join("log")).unwrap();
                return Err(format!("{why}\n{log}"));
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        Ok(self)
    }

    fn url(&self, path: &str) -> String {
        format!("http://{ADDRESS}/nacos/v1/{path}")
    }

    fn token(&self) -> Result<String, Box<dyn std::error::Error>> {
        let login = ureq::post(self.url("auth/login")).config().http_status_as_error(false).build();
        let answer = login.send_form([("username", "shop"), ("password", PASSWORD)])?;
        let text = answer.into_body().read_to_string()?;
        let answer: Value = serde_json::from_str(&text).unwrap_or_default();
        Ok(answer["accessToken"].as_str().ok_or(text)?.into())
    }

    fn configuration(&self) -> String {
        let token = self.token().unwrap();
        self.url(&format!("cs/configs?dataId=pools&group=SHOP&tenant=eu&accessToken={token}"))
    }

    fn publish(&self, core: &str) {
        let content = format!("db.password: {PASSWORD}\nexecutors.mail.core-threads: {core}");
        let form = [("content", &*content), ("type", "yaml")];
        ureq::post(self.configuration()).send_form(form).unwrap();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

fn source() -> NacosSource {
    NacosSource::new("127.0.0.1", "pools").group("SHOP").namespace("eu")
}

#[test]
#[ignore = "needs rnacos, and a network with only loopback"]
fn the_pools_follow_a_configuration_through_changes_and_a_restart() {
    let log = Lines::capture();
    let _story = log.shown_on_failure();
    let error = |source| Settings::fetch(source).unwrap_err();
    assert_says(error(source()), &["Nacos SHOP/pools at 127.0.0.1:8848", "cannot be reached"]);
    let server = Server::start();
    assert_says(error(source().login("shop", PASSWORD)), &["does not have it"]);
    server.publish("1");
    assert_says(error(source()), &["Check the login"]);
    assert_says(error(source().login("shop", "wrong")), &["the login failed"]);

    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(async { Settings::fetch(source().login("shop", PASSWORD)).unwrap() });
    let _watch = runtime.block_on(async { watch(source().login("shop", PASSWORD)).unwrap() });
    assert_eq!(size("mail").0, 1);
    server.publish("2");
    await_core("mail", 2);
    server.publish("many");
    log.await_count(KEPT, 1);
    ureq::delete(server.configuration()).call().unwrap();
    log.await_count(KEPT, 2);
    server.publish("4");
    await_core("mail", 4);

    drop(server);
    log.await_count(KEPT, 3);
    assert_eq!(size("mail").0, 4);
    // The new one knows neither the client nor its token.
    let server = Server::start();
    server.publish("5");
    await_core("mail", 5);
    assert_eq!((log.count(KEPT), log.count(PASSWORD)), (3, 0));
}

#[test]
fn what_is_no_address_is_refused_and_not_shown() {
    let source = NacosSource::new("me:hush@127.0.0.1:1", "pools.yaml").login("shop", PASSWORD);
    let shown = format!("{source:?}") + &Settings::fetch(source).unwrap_err().to_string();
    assert_says(&shown, &["`host:8848"]);
    assert!(!shown.contains("hush") && !shown.contains(PASSWORD), "{shown}");
}

#[test]
#[ignore = "needs a network with only loopback"]
fn an_untyped_configuration_is_followed_with_no_panic_if_its_format_is_known() {
    let stderr = in_own_process(|| {
        let mock = Mock::start();
        let source = |data_id| NacosSource::new(&mock.address, data_id);
        assert_says(Settings::fetch(source("pools.yaml")).unwrap_err(), &["does not have it"]);
        let yaml = |core| format!("executors.mail.core-threads: {core}");
        mock.publish(&yaml(1), None);
        let read = source("pools").format(Format::Yaml).read().unwrap();
        assert_eq!(read, Document::new(Format::Yaml, yaml(1)));

        let _watch = watch(source("pools.yaml")).unwrap();
        assert_eq!(size("mail").0, 1);
        for (core, content_type) in [(2, Some("text")), (4, None)] {
            mock.publish(&yaml(core), content_type);
            await_core("mail", core);
        }
    });
    stderr.inspect(|text| assert!(!text.contains("panicked") && !text.contains(KEPT), "{text}"));
}

#[test]
#[ignore = "needs a network with only loopback"]
fn a_configuration_of_no_known_format_names_the_cure_and_is_read_once_it_has_a_type() {
    let mock = Mock::start();
    let mut source = NacosSource::new(&mock.address, "pools");
    for content_type in [None, Some("text"), None] {
        mock.publish("{}", content_type);
        assert_says(source.read().unwrap_err(), &["type on the server", "`NacosSource::format`"]);
        mock.publish("{}", Some("json"));
        assert_eq!(source.read().unwrap(), Document::new(Format::Json, "{}"));
    }
}
