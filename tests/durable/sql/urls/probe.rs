//! Trying one URL in a process of its own, which has only the variables that the test gives it.
#![allow(dead_code, reason = "SQLite's tests use only a part")]

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use async_exec::durable::Broker;
use tempfile::TempDir;

use crate::note;
use crate::process::{again_as, passes, role};
use crate::support::{assert_says, result};

/// The level of a warning, as a probe prints it.
pub const WARNING: &str = "WARN";

/// Runs a test that makes probes. Each probe runs the test's function again, and ends up here.
pub fn probing(test: impl FnOnce()) {
    let Some(role) = role() else { return test() };
    tracing_subscriber::fmt().init();
    let variable = |name| std::env::var(name).ok();
    let mut broker = Broker::new(variable("PROBE_URL").unwrap());
    if let Some(pem) = variable("PROBE_TRUST") {
        broker = broker.trust(pem);
    }
    if let Some((certificates, key)) = variable("PROBE_CERTIFICATES").zip(variable("PROBE_KEY")) {
        broker = broker.identity(certificates, key);
    }
    if let Some(seconds) = variable("PROBE_CONFIRM_SECONDS") {
        broker = broker.confirm_timeout(Duration::from_secs(seconds.parse().unwrap()));
    }
    println!("{broker:?}");
    if let Err(error) = broker.install() {
        return println!("not installed: {error} {error:?}");
    }
    println!("was installed");
    if let Ok(count) = role.parse() {
        let _guard = async_exec::start().unwrap();
        for _ in 0..count {
            match result(note("")) {
                Ok(()) => println!("was confirmed"),
                Err(error) => println!("failed as {:?}: {error} {error:?}", error.kind()),
            }
        }
    }
}

pub struct Probe {
    url: String,
    variables: Vec<(String, String)>,
    /// Its home, and its working folder.
    home: TempDir,
}

pub fn probe(url: impl Into<String>) -> Probe {
    Probe { url: url.into(), variables: Vec::new(), home: tempfile::tempdir().unwrap() }
}

impl Probe {
    pub fn env(mut self, name: &str, value: impl ToString) -> Self {
        self.variables.push((name.into(), value.to_string()));
        self
    }

    pub fn trust(self, pem: String) -> Self {
        self.env("PROBE_TRUST", pem)
    }

    pub fn identity(self, certificates: String, key: String) -> Self {
        self.env("PROBE_CERTIFICATES", certificates).env("PROBE_KEY", key)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().canonicalize().unwrap().join(name)
    }

    /// Writes a file in its home, for no other user to read.
    pub fn file(self, name: &str, text: &str) -> Self {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, text).unwrap();
        set_mode(&path, 0o600);
        self
    }

    fn prepare<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        let names = std::env::vars_os().map(|(name, _)| name);
        for name in names.filter(|name| name.as_encoded_bytes().starts_with(b"PG")) {
            command.env_remove(name);
        }
        command.env("HOME", self.home.path()).current_dir(self.home.path());
        command.envs(self.variables.iter().cloned())
    }

    fn run(&self, role: &str) -> String {
        passes(self.prepare(&mut again_as(role)).env("PROBE_URL", &self.url))
    }

    /// Installs the broker, which connects to no server, and gives all that is printed.
    pub fn install(&self) -> String {
        self.run("install")
    }

    /// Also makes so many calls, one after another.
    pub fn send(&self, count: usize) -> String {
        self.run(&count.to_string())
    }

    #[track_caller]
    pub fn assert_names(&self, address: &str) -> String {
        let output = self.install();
        assert_says(&output, &[&format!("address: Some({address:?})"), "was installed"]);
        output
    }

    #[track_caller]
    pub fn assert_confirmed(&self) -> String {
        let output = self.send(1);
        assert_says(&output, &["was confirmed"]);
        output
    }

    #[track_caller]
    pub fn assert_rejected(&self, parts: &[&str]) -> String {
        let output = self.send(1);
        assert_says(&output, &["failed as Rejected"]);
        assert_says(&output, parts);
        output
    }

    /// What psql answers to a query, with the same URL, variables and files. `None` if it fails.
    pub fn psql(&self, query: &str) -> Option<String> {
        let mut psql = Command::new("psql");
        let output = self.prepare(&mut psql).args(["-XAtw", "-c", query, &self.url]).output();
        let output = output.unwrap();
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
    }
}

pub fn set_mode(path: &Path, mode: u32) {
    #[cfg(unix)]
    std::fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode)).unwrap();
}

#[track_caller]
pub fn assert_no_warning(output: &str) {
    assert!(!output.contains(WARNING), "{output}");
}
