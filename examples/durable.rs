//! Calls that outlive their process. They are kept at the URL in `AMQP_URL` if that is set, else at
//! the one in `DATABASE_URL`, else in the SQLite file `durable.db` in the current folder.
//!
//! - `send N` sends calls 1 to N, and exits when all are confirmed.
//! - `work FILE` runs them, and appends each number to the file. Start several, and kill some.

use std::collections::VecDeque;
use std::error::Error;
use std::fs::File;
use std::io::{self, Write};
use std::sync::OnceLock;
use std::time::Duration;

use async_exec::durable::{Broker, Worker};
use async_exec::{PoolBuilder, prelude::*};

static OUTPUT: OnceLock<File> = OnceLock::new();

#[executor]
fn recorder() -> PoolBuilder {
    ThreadPool::fixed(4)
}

#[async_exec("recorder", durable = "record-number", retry(attempts = 3, delay = "100ms"))]
fn record(number: u64) -> io::Result<()> {
    std::thread::sleep(Duration::from_millis(5));
    let mut output = OUTPUT.get().ok_or_else(|| io::Error::other("no file is open"))?;
    // In one write, so that workers can share a file.
    output.write_all(format!("{number}\n").as_bytes())
}

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<_> = std::env::args().skip(1).collect();
    match &*args {
        [command, count] if command == "send" => {
            send(count.parse().map_err(|_| format!("N is a whole number, not {count}"))?)
        }
        [command, path] if command == "work" => work(path),
        _ => Err("usage: durable send N | durable work FILE".into()),
    }
}

fn start() -> Result<async_exec::Guard, Box<dyn Error>> {
    let variable = |name| std::env::var(name).ok().filter(|url| !url.is_empty());
    let url = variable("AMQP_URL").or_else(|| variable("DATABASE_URL"));
    Broker::new(url.as_deref().unwrap_or("sqlite:durable.db")).install()?;
    Ok(async_exec::start()?)
}

fn send(count: u64) -> Result<(), Box<dyn Error>> {
    let _guard = start()?;
    // Calls that wait for their confirm take memory and have a deadline, so only so many wait.
    let mut confirms = VecDeque::new();
    let sent = (1..=count).try_for_each(|number| {
        confirms.push_back(record(number));
        if confirms.len() > 1000 {
            confirms.pop_front().map_or(Ok(()), JoinHandle::join)
        } else {
            Ok(())
        }
    });
    // Joining them all, so that a failure is told once and not for each of them.
    confirms.into_iter().map(JoinHandle::join).fold(sent, Result::and)?;
    println!("{count} calls confirmed");
    Ok(())
}

fn work(path: &str) -> Result<(), Box<dyn Error>> {
    let file = File::options().create(true).append(true).open(path);
    let file = file.map_err(|error| format!("cannot open {path}: {error}"))?;
    OUTPUT.get_or_init(|| file);
    let guard = start()?;
    Worker::new().all_functions().start()?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(stop_signal())?;
    println!("{}", guard.shutdown());
    Ok(())
}

async fn stop_signal() -> io::Result<()> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let mut terminate = signal(SignalKind::terminate())?;
        tokio::select! {
            _ = terminate.recv() => Ok(()),
            interrupted = tokio::signal::ctrl_c() => interrupted,
        }
    }
    #[cfg(not(unix))]
    tokio::signal::ctrl_c().await
}
