use std::{io, sync::Arc};

use async_exec::{PoolBuilder, prelude::*};

#[cfg_attr(test, mockall::automock)]
pub trait Mailer: Send + Sync {
    fn send(&self, to: &str, text: &str) -> io::Result<()>;
}

/// Stands in for an SMTP client. It fails for addresses that end in `.invalid`.
pub struct LogMailer;

impl Mailer for LogMailer {
    fn send(&self, to: &str, text: &str) -> io::Result<()> {
        if to.ends_with(".invalid") {
            return Err(io::Error::other("the mail server does not answer"));
        }
        tracing::info!("sent {text:?}");
        Ok(())
    }
}

#[executor]
fn mail() -> PoolBuilder {
    ThreadPool::fixed(4).queue_capacity(1000)
}

#[async_exec("mail", detach, retry(attempts = 3, delay = "1s", multiplier = 2.0))]
pub fn welcome(mailer: Arc<dyn Mailer>, to: &str) -> io::Result<()> {
    mailer.send(to, "Welcome! Please confirm within an hour.")
}
