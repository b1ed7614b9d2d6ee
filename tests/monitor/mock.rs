//! An HTTP server on loopback that answers as it is told.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};
use std::time::Instant;

use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use serde_json::Value;

use crate::tls::Acceptor;

#[derive(Debug)]
pub struct Request {
    pub at: Instant,
    pub target: String,
    pub headers: HashMap<String, String>,
    pub body: String,
}

impl Request {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    pub fn parameter(&self, name: &str) -> Option<String> {
        let mut pairs = self.target.split(['?', '&']).filter_map(|pair| pair.split_once('='));
        // As a form decoder would, so that a bare `+` spoils a signature.
        let value = pairs.find(|pair| pair.0 == name)?.1.replace('+', " ");
        Some(value.replace("%2B", "+").replace("%2F", "/").replace("%3D", "="))
    }
}

/// The status with any further header lines, and the body. `None` is no answer at all.
pub type Answer = Option<(&'static str, String)>;

pub fn ok(body: &str) -> Answer {
    Some(("200 OK", body.into()))
}

/// Gives its URL and the requests. `answer` is told how many have come before.
pub fn serve(
    answer: impl Fn(&Request, usize) -> Answer + Send + 'static,
) -> (String, Receiver<Request>) {
    serve_with(Acceptor::Plain, answer)
}

pub fn serve_with(
    acceptor: Acceptor,
    answer: impl Fn(&Request, usize) -> Answer + Send + 'static,
) -> (String, Receiver<Request>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("{}://{}", acceptor.scheme(), listener.local_addr().unwrap());
    let (requests, received) = channel();
    std::thread::spawn(move || {
        let mut unanswered = Vec::new();
        let streams = listener.incoming().flatten().map(|socket| acceptor.accept(socket));
        let arrivals = streams.filter_map(|mut stream| Some((read(&mut stream)?, stream)));
        for (index, (request, mut stream)) in arrivals.enumerate() {
            if let Some((head, body)) = answer(&request, index) {
                let length = body.len();
                _ = write!(stream, "HTTP/1.1 {head}\r\ncontent-length: {length}\r\n\r\n{body}");
            } else {
                unanswered.push(stream);
            }
            _ = requests.send(request);
        }
    });
    (url, received)
}

fn read(stream: impl Read) -> Option<Request> {
    let mut reader = BufReader::new(stream);
    let mut head =
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let target = head.next()?.strip_prefix("POST ")?.split(' ').next()?.into();
    let header = |line: String| line.split_once(": ").map(|(k, v)| (k.to_lowercase(), v.into()));
    let headers: HashMap<_, String> = head.filter_map(header).collect();
    let mut body = vec![0; headers.get("content-length")?.parse().ok()?];
    reader.read_exact(&mut body).ok()?;
    let body = String::from_utf8(body).ok()?;
    Some(Request { at: Instant::now(), target, headers, body })
}

pub fn hmac(key: &str, message: &str) -> String {
    let mac = Hmac::<sha2::Sha256>::new_from_slice(key.as_bytes()).unwrap();
    BASE64_STANDARD.encode(mac.chain_update(message).finalize().into_bytes())
}
