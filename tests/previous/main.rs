//! A worker and a caller of the previous release, for `tests/durable/sql/previous_release.rs`.
//!
//! The arguments are a role, the store's URL, and the folder that it shares with the test. A worker
//! or a caller goes on until its standard input closes.

use std::error::Error;
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use async_exec::durable::{Broker, Worker, delivery};
use async_exec::{PoolBuilder, prelude::*};

const PAUSE: Duration = Duration::from_millis(20);

#[executor(default)]
fn workers() -> PoolBuilder {
    ThreadPool::fixed(4)
}

/// The test has a function like this one. Every fifth number needs a second attempt.
#[async_exec(durable = "rolling", unique = number, retry(attempts = 2, delay = "50ms"))]
fn rolling(number: u32) -> Result<(), &'static str> {
    if number.is_multiple_of(5) && delivery().unwrap().attempt() == 1 {
        return Err("not yet");
    }
    append("run-by-old", number);
    Ok(())
}

/// It runs until the test lets it go.
#[async_exec(durable = "straddling")]
fn straddling() {
    append("straddling", delivery().unwrap().attempt());
    while !file("let-go").exists() {
        thread::sleep(PAUSE);
    }
}

fn argument(position: usize) -> String {
    std::env::args().nth(position).expect("the arguments are a role, a URL and a folder")
}

fn file(name: &str) -> PathBuf {
    PathBuf::from(argument(3)).join(name)
}

fn append(name: &str, number: u32) {
    let mut file = File::options().create(true).append(true).open(file(name)).unwrap();
    file.write_all(format!("{number}\n").as_bytes()).unwrap();
}

fn main() -> Result<(), Box<dyn Error>> {
    let (role, broker) = (argument(1), Broker::new(argument(2)));
    if role == "schema" {
        print!("{}", broker.schema().ok_or("the URL names no database")?);
        return Ok(());
    }
    broker.install()?;
    let _guard = async_exec::start()?;
    let input = thread::spawn(|| std::io::stdin().read_line(&mut String::new()));
    match &*role {
        "worker" => Worker::new().all_functions().start()?,
        "caller" => {
            for number in (0..).take_while(|_| !input.is_finished()) {
                rolling(number).join()?;
                append("confirmed", number);
                thread::sleep(PAUSE);
            }
        }
        _ => return Err(format!("the role {role:?} is unknown").into()),
    }
    input.join().unwrap()?;
    Ok(())
}
