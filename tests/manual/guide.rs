//! The guide's service. Its own tests run here, because cargo builds an example either as a program
//! or as a test, and the program is needed too.

#[allow(dead_code, reason = "only the service's `main` uses some of it")]
#[path = "../../examples/signup/mail.rs"]
pub mod mail;
#[path = "../../examples/signup/passwords.rs"]
pub mod passwords;
#[allow(dead_code, reason = "only the service's `main` uses some of it")]
#[path = "../../examples/signup/signups.rs"]
pub mod signups;
#[path = "../../examples/signup/tests.rs"]
mod tests;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use async_exec::prelude::*;
use axum::extract::{Path, State};
use axum::response::IntoResponse;

use crate::support::*;

/// The whole response, with its status line.
fn request(address: &str, method: &str, path: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let request = format!("{method} {path} HTTP/1.0\r\nContent-Length: 6\r\n\r\nsecret");
    stream.write_all(request.as_bytes()).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn the_service_follows_its_file_gives_metrics_and_finishes_its_retries_after_sigterm() {
    let folder = tempfile::tempdir().unwrap();
    let (file, settings) =
        (folder.path().join("pools.toml"), include_str!("../../examples/signup/pools.toml"));
    std::fs::write(&file, settings).unwrap();
    let mut service = crate::command("signup")
        .arg("127.0.0.1:0")
        .current_dir(folder.path())
        .env("NO_COLOR", "1")
        .stdout(Stdio::piped())
        .spawn()
        .expect("`cargo build --all-features --examples` makes it");
    let pid = service.id().to_string();
    let terminate =
        OnDrop::new(move || _ = Command::new("sh").args(["-c", "kill $0", &pid]).status());
    let (log, stdout) = (Log::default(), BufReader::new(service.stdout.take().unwrap()));
    let writer = log.clone();
    let reader = std::thread::spawn(move || stdout.lines().for_each(|l| writer.push(l.unwrap())));
    let line_with = |text: &str| {
        let find = || log.entries().into_iter().find(|line| line.contains(text));
        eventually(text, || find().is_some());
        find().unwrap()
    };
    let address = line_with("listening on").split_once("http://").unwrap().1.to_owned();
    line_with("0 sign-ups are pending");

    let metrics = || request(&address, "GET", "/admin/metrics");
    assert_says(metrics(), &["executor_pool_max_threads{name=\"cpu\"} 4"]);
    std::fs::write(&file, settings.replace("threads = 4", "threads = 6")).unwrap();
    eventually("the file is applied", || metrics().contains("max_threads{name=\"cpu\"} 6"));

    for email in ["ann@example.com", "bob@example.invalid"] {
        assert_says(request(&address, "POST", &format!("/signups/{email}")), &["201 Created"]);
    }
    drop(terminate);
    line_with("all tasks finished");
    assert_eq!(service.wait().unwrap().code(), Some(0));
    reader.join().unwrap();
    assert_says(line_with("Welcome!"), &["sign_up{email=\"ann@example.com\"}"]);
    assert_says(line_with("attempt 2 of 3"), &["WARN", "bob@example.invalid"]);
    assert_says(line_with("ERROR"), &["bob@example.invalid", "the mail server does not answer"]);
    assert!(!log.entries().concat().contains("secret"));
}

#[test]
fn the_eleventh_sign_up_at_once_gets_503() {
    let cpu = async_exec::lookup("cpu").unwrap();
    let gate = occupy(cpu.as_pool().unwrap(), 2);
    (0..8).for_each(|_| cpu.spawn(|| ()).unwrap());
    let mailer = std::sync::Arc::new(mail::MockMailer::new());
    let state = State(signups::Signups { mailer, pending: Default::default() });
    let response = signups::sign_up(state, Path("ann@example.com".into()), "secret".into());
    let response = futures::executor::block_on(response).into_response();
    gate.open();
    assert_eq!(response.status(), 503);
    assert_eq!(response.headers()["retry-after"], "1");
}
