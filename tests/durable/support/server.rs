//! The tests' broker, as seen without the library.

#[cfg(feature = "rabbitmq")]
#[path = "amqp.rs"]
mod amqp;

use std::path::PathBuf;
use std::process::Command;

use async_exec::durable::Broker;

#[cfg(feature = "rabbitmq")]
pub use self::amqp::*;
#[allow(unused_imports, reason = "each suite uses its own part")]
pub use crate::process::{again_as, alone, await_dead, passes, role, start, work_on};

pub fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("no {name}: run .ci/services.d/rabbitmq"))
}

pub fn file(name: &str) -> PathBuf {
    PathBuf::from(variable("RABBITMQ_TEST_DIR")).join(name)
}

pub fn broker() -> Broker {
    Broker::new(variable("AMQP_URL"))
}

/// `start`, `stop`, `kill`, or a command of `rabbitmqctl`.
pub fn control(args: &[&str]) -> String {
    let output = Command::new(file("control")).args(args).output().unwrap();
    assert!(output.status.success(), "{args:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// A change to the whole broker, which is undone when this drops.
pub struct Override(Vec<String>);

impl Override {
    pub fn new(change: &[&str], undo: &[&str]) -> Self {
        control(change);
        Self(undo.iter().map(ToString::to_string).collect())
    }

    /// Keys of `rabbitmq.conf` that a channel reads as it opens.
    pub fn settings(settings: &[(&str, u32)]) -> Self {
        let pairs: Vec<_> = settings.iter().map(|(key, to)| format!("{{{key}, {to}}}")).collect();
        let change = format!(
            "persistent_term:put(earlier, application:get_all_env(rabbit)), \
             application:set_env([{{rabbit, [{}]}}]).",
            pairs.join(", ")
        );
        let undo = "application:set_env([{rabbit, persistent_term:get(earlier)}]).";
        Self::new(&["eval", &change], &["eval", undo])
    }
}

impl Drop for Override {
    fn drop(&mut self) {
        control(&self.0.iter().map(String::as_str).collect::<Vec<_>>());
    }
}

/// Sets a policy on all the queues of a function.
pub fn limit_deliveries(name: &str, limit: u32) {
    let (queues, policy) = (format!(r"\.{name}$"), format!(r#"{{"delivery-limit":{limit}}}"#));
    control(&["set_policy", name, &queues, &policy]);
}
