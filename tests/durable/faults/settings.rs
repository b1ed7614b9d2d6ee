//! What the environment says about a run.

use std::time::Duration;

use crate::history::Millis;

pub struct Settings {
    /// `FAULTS_SEED`, or a random one. It decides the calls and the faults, but not their timing.
    pub seed: u64,
    /// `FAULTS_SECONDS`: for how long new faults begin.
    pub duration: Duration,
    /// `FAULTS_LEASE_SECONDS`. The lengths of faults and of long bodies follow it.
    pub lease: Duration,
    /// `FAULTS_ONLY`: the kinds of fault to inject, with commas between them. By default, all.
    pub only: Option<String>,
    /// `DURABLE_TEST_URL`. With none, the store is SQLite.
    pub server: Option<String>,
}

impl Settings {
    pub fn from_environment() -> Self {
        Self {
            seed: number("FAULTS_SEED").unwrap_or_else(|| fastrand::u32(..).into()),
            duration: Duration::from_secs(number("FAULTS_SECONDS").unwrap_or(8)),
            lease: Duration::from_secs(number("FAULTS_LEASE_SECONDS").unwrap_or(3)),
            only: std::env::var("FAULTS_ONLY").ok(),
            server: std::env::var("DURABLE_TEST_URL").ok(),
        }
    }

    pub fn lease_ms(&self) -> Millis {
        self.lease.as_millis().try_into().unwrap()
    }
}

fn number(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} is {text:?}, and not a whole number")))
}
