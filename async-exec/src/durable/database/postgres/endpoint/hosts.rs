//! Which of several hosts is tried first, for how long, and which is accepted.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::login::positive;
use super::options::Options;
use super::servers::{self, Server};

/// For each address of a host, unless `connect_timeout` says otherwise.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// How long a silent host is tried last, so that not every new connection waits for it.
const PENALTY: Duration = Duration::from_secs(30);

/// A try that its caller gives up sooner than this says nothing about the host.
const SILENCE: Duration = Duration::from_secs(1);

/// `target_session_attrs`.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Any,
    /// Any, but one that can be written to is better, because calls are stored by writing.
    PreferWritable,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
}

impl Wanted {
    /// What is wrong with such a server.
    pub fn objection(self, is_standby: bool, is_read_only: bool) -> Option<&'static str> {
        match self {
            Self::PreferWritable | Self::ReadWrite if is_read_only => Some("it is read-only"),
            Self::ReadOnly if !is_read_only => Some("it is not read-only"),
            Self::Primary if is_standby => Some("it is a standby"),
            Self::Standby if !is_standby => Some("it is no standby"),
            _ => None,
        }
    }
}

pub struct Hosts {
    pub servers: Vec<Server>,
    pub timeout: Duration,
    pub wanted: Wanted,
    is_random: bool,
    /// When each server was last silent.
    silences: Mutex<Vec<Option<Instant>>>,
}

impl Hosts {
    pub fn new(options: &Options) -> Result<Self, String> {
        let servers = servers::list(options)?;
        let any = if servers.len() > 1 { Wanted::PreferWritable } else { Wanted::Any };
        let kinds = [
            ("any", any),
            ("read-write", Wanted::ReadWrite),
            ("read-only", Wanted::ReadOnly),
            ("primary", Wanted::Primary),
            ("standby", Wanted::Standby),
            // It allows a primary, and a standby could store no call.
            ("prefer-standby", any),
        ];
        let orders = [("disable", false), ("random", true)];
        let seconds = positive(options, "connect_timeout")?;
        Ok(Self {
            timeout: seconds.map_or(DEFAULT_TIMEOUT, |it| Duration::from_secs(it.into())),
            wanted: options.choice("target_session_attrs", &kinds)?.unwrap_or(any),
            is_random: options.choice("load_balance_hosts", &orders)?.unwrap_or(false),
            silences: Mutex::new(vec![None; servers.len()]),
            servers,
        })
    }

    /// The indices of the servers, in the order in which to try them.
    pub fn order(&self) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.servers.len()).collect();
        self.balance(&mut order);
        let silences = self.silences.lock().unwrap_or_else(PoisonError::into_inner);
        order.sort_by_cached_key(|&index| silences[index].filter(|at| at.elapsed() < PENALTY));
        order
    }

    /// Shuffles hosts or addresses, if `load_balance_hosts` asks for it.
    pub fn balance<T>(&self, items: &mut [T]) {
        if self.is_random {
            items.sort_by_cached_key(|_| uuid::Uuid::new_v4());
        }
    }

    pub fn begin_try(&self, index: usize) -> Try<'_> {
        Try { hosts: self, index, began: Instant::now(), has_connected: false }
    }
}

/// Notes a host's silence as it drops. A caller with less patience than `connect_timeout` then
/// reaches the next host with its next connection.
pub struct Try<'a> {
    hosts: &'a Hosts,
    index: usize,
    began: Instant,
    has_connected: bool,
}

impl Try<'_> {
    pub fn succeed(mut self) {
        self.has_connected = true;
    }
}

impl Drop for Try<'_> {
    fn drop(&mut self) {
        let was_silent = !self.has_connected && self.began.elapsed() >= SILENCE;
        let mut silences = self.hosts.silences.lock().unwrap_or_else(PoisonError::into_inner);
        silences[self.index] = was_silent.then(Instant::now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_that_was_silent_is_tried_last_until_it_answers_or_its_penalty_ends() {
        let server = Server { host: "db.test".into(), hostaddr: None, port: 1 };
        let hosts = Hosts {
            servers: vec![server; 3],
            timeout: DEFAULT_TIMEOUT,
            wanted: Wanted::Any,
            is_random: false,
            silences: Mutex::new(vec![None; 3]),
        };
        let slow_try = |index| {
            let mut attempt = hosts.begin_try(index);
            attempt.began -= SILENCE;
            attempt
        };
        drop(slow_try(0));
        assert_eq!(hosts.order(), [1, 2, 0]);
        slow_try(0).succeed();
        assert_eq!(hosts.order(), [0, 1, 2]);
        hosts.silences.lock().unwrap()[0] = Instant::now().checked_sub(PENALTY);
        assert_eq!(hosts.order(), [0, 1, 2]);
    }
}
