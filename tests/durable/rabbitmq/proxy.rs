//! A proxy that gives the tests' broker the `consumer_timeout` of RabbitMQ 4.3.
//!
//! There the queue takes the delivery back and counts that only in `x-acquired-count`. A consumer
//! is cancelled and its channel stays open. The channel of a `basic.get` is closed.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::server::variable;

const METHOD_FRAME: u8 = 1;
const HEADER_FRAME: u8 = 2;
const FRAME_END: u8 = 0xce;

/// A class and a method.
type Method = [u8; 4];
const CHANNEL_CLOSE: Method = [0, 20, 0, 40];
const BASIC_CANCEL: Method = [0, 60, 0, 30];
const BASIC_DELIVER: Method = [0, 60, 0, 60];
const BASIC_GET_OK: Method = [0, 60, 0, 71];
const BASIC_ACK: Method = [0, 60, 0, 80];
const BASIC_NACK: Method = [0, 60, 0, 120];

struct Frame {
    kind: u8,
    channel: u16,
    payload: Vec<u8>,
}

impl Frame {
    fn method(channel: u16, method: Method, arguments: &[&[u8]]) -> Self {
        Self { kind: METHOD_FRAME, channel, payload: [&method[..], &arguments.concat()].concat() }
    }

    fn arguments_of(&self, method: Method) -> Option<&[u8]> {
        self.payload.strip_prefix(&method).filter(|_| self.kind == METHOD_FRAME)
    }

    fn read(mut from: &TcpStream) -> io::Result<Self> {
        let mut head = [0; 7];
        from.read_exact(&mut head)?;
        let [kind, high, low, size @ ..] = head;
        let mut payload = vec![0; u32::from_be_bytes(size) as usize + 1];
        from.read_exact(&mut payload)?;
        assert_eq!(payload.pop(), Some(FRAME_END));
        Ok(Self { kind, channel: u16::from_be_bytes([high, low]), payload })
    }

    fn write(&self, mut to: &TcpStream) -> io::Result<()> {
        let (channel, size) =
            (self.channel.to_be_bytes(), (self.payload.len() as u32).to_be_bytes());
        to.write_all(&[&[self.kind][..], &channel, &size, &self.payload, &[FRAME_END]].concat())
    }
}

struct Sockets {
    client: TcpStream,
    broker: TcpStream,
}

struct Delivery {
    sockets: Arc<Sockets>,
    channel: u16,
    /// The consumer's tag with its length, and the delivery's tag. `None` for a `basic.get`.
    tags: Option<(Vec<u8>, Vec<u8>)>,
}

/// Frames are written under its lock, so that they do not mix.
#[derive(Default)]
struct State {
    last_delivery: Option<Delivery>,
    cancelled: usize,
    still_open: Vec<(Arc<Sockets>, u16)>,
}

pub struct Version43 {
    url: String,
    state: Arc<Mutex<State>>,
}

impl Version43 {
    pub fn start() -> Self {
        let (url, listener) = (variable("AMQP_URL"), TcpListener::bind("127.0.0.1:0").unwrap());
        let (login, broker) = url.split_once('@').unwrap();
        let url = format!("{login}@{}", listener.local_addr().unwrap());
        let (broker, state) = (broker.to_owned(), Arc::<Mutex<State>>::default());
        let shared = Arc::clone(&state);
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let broker = TcpStream::connect(&broker).unwrap();
                let sockets = Arc::new(Sockets { client, broker });
                for relay in [relay_to_broker, relay_to_client] {
                    let (sockets, state) = (Arc::clone(&sockets), Arc::clone(&shared));
                    std::thread::spawn(move || {
                        drop(relay(&sockets, &state));
                        drop(sockets.client.shutdown(Shutdown::Both));
                        drop(sockets.broker.shutdown(Shutdown::Both));
                    });
                }
            }
        });
        Self { url, state }
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn time_out_last_delivery(&self) {
        let mut state = self.state.lock().unwrap();
        let Delivery { sockets, channel, tags } = state.last_delivery.take().unwrap();
        let Some((consumer, delivery)) = tags else {
            // An unknown tag makes the broker close the channel, with the code of a timeout.
            let ack = Frame::method(channel, BASIC_ACK, &[&u64::MAX.to_be_bytes(), &[0]]);
            return ack.write(&sockets.broker).unwrap();
        };
        let (no_wait, requeue) = ([1], [2]);
        let cancel = Frame::method(channel, BASIC_CANCEL, &[&consumer, &no_wait]);
        cancel.write(&sockets.broker).unwrap();
        Frame::method(channel, BASIC_NACK, &[&delivery, &requeue]).write(&sockets.broker).unwrap();
        cancel.write(&sockets.client).unwrap();
        state.cancelled += 1;
        state.still_open.push((sockets, channel));
    }

    pub fn cancelled_consumers(&self) -> usize {
        self.state.lock().unwrap().cancelled
    }

    pub fn cancelled_channels_still_open(&self) -> usize {
        self.state.lock().unwrap().still_open.len()
    }
}

fn relay_to_broker(sockets: &Arc<Sockets>, state: &Mutex<State>) -> io::Result<()> {
    let mut protocol_header = [0; 8];
    (&sockets.client).read_exact(&mut protocol_header)?;
    (&sockets.broker).write_all(&protocol_header)?;
    loop {
        let frame = Frame::read(&sockets.client)?;
        let mut state = state.lock().unwrap();
        if frame.arguments_of(CHANNEL_CLOSE).is_some() {
            let closed = (Arc::as_ptr(sockets), frame.channel);
            state
                .still_open
                .retain(|(sockets, channel)| (Arc::as_ptr(sockets), *channel) != closed);
        }
        frame.write(&sockets.broker)?;
    }
}

fn relay_to_client(sockets: &Arc<Sockets>, state: &Mutex<State>) -> io::Result<()> {
    loop {
        let mut frame = Frame::read(&sockets.broker)?;
        let mut state = state.lock().unwrap();
        let delivery =
            |tags| Delivery { sockets: Arc::clone(sockets), channel: frame.channel, tags };
        if let Some(arguments) = frame.arguments_of(BASIC_DELIVER) {
            let (consumer, rest) = arguments.split_at(1 + usize::from(arguments[0]));
            state.last_delivery = Some(delivery(Some((consumer.into(), rest[..8].into()))));
        } else if frame.arguments_of(BASIC_GET_OK).is_some() {
            state.last_delivery = Some(delivery(None));
        } else if frame.kind == HEADER_FRAME {
            let (old, new) = (b"x-delivery-count", b"x-acquired-count");
            if let Some(at) = frame.payload.windows(old.len()).position(|name| name == old) {
                frame.payload[at..at + new.len()].copy_from_slice(new);
            }
        }
        frame.write(&sockets.client)?;
    }
}
