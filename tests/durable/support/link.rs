//! The network between a process and its server: a TCP proxy on loopback that a test can silence,
//! cut, slow down and count.
#![allow(dead_code, reason = "each suite uses its own part")]

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, mpsc};
use std::thread;
use std::time::{Duration, Instant};

const CHUNK_BYTES: usize = 16 * 1024;

/// How many chunks may be on their way in one direction, before the sender has to wait.
const CHUNKS_IN_FLIGHT: usize = 16;

/// Dropping it closes all its connections.
pub struct Link {
    shared: Arc<Shared>,
    address: SocketAddr,
    url: String,
}

/// What has entered a link since it was made.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub connections: u64,
    /// How often a client began to speak. Requests that do not wait for an answer count as one.
    pub requests: u64,
    pub bytes_from_clients: u64,
    pub bytes_from_server: u64,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    connections: BTreeMap<u64, Connection>,
    traffic: Traffic,
    is_silent: bool,
    is_dropped: bool,
    latency: Duration,
    bytes_per_second: Option<u32>,
    /// When the bytes that were let through so far have used up their share of the bandwidth.
    busy_until: Option<Instant>,
    /// The value of `bytes_from_server` at which the link goes silent.
    silent_from: Option<u64>,
}

struct Connection {
    sockets: [TcpStream; 2],
    is_abandoned: bool,
    last_speaker: Side,
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Client,
    Server,
}

impl Link {
    /// A link to the server of a URL such as `postgres://user:password@127.0.0.1:5432/shop`.
    pub fn to(url: &str) -> Self {
        let authority = url.split('/').nth(2).expect("the URL has no host");
        let server = authority.rsplit('@').next().unwrap().to_owned();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let url = url.replacen(&server, &address.to_string(), 1);
        let shared = Arc::<Shared>::default();
        let accepting = Arc::clone(&shared);
        thread::spawn(move || accepting.accept(&listener, &server));
        Self { shared, address, url }
    }

    /// The URL that reaches the same server through this link.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn traffic(&self) -> Traffic {
        self.shared.lock().traffic
    }

    pub fn is_silent(&self) -> bool {
        self.shared.lock().is_silent
    }

    /// Holds the bytes of old and new connections. Neither side learns that the other has closed.
    pub fn go_silent(&self) {
        self.shared.change(|state| state.is_silent = true);
    }

    /// Goes silent, and so stops reading, once the server has sent this many more bytes.
    pub fn go_silent_after(&self, bytes: u64) {
        self.shared.change(|state| {
            state.silent_from = Some(state.traffic.bytes_from_server + bytes);
        });
    }

    /// Ends a silence, and delivers the bytes that were held.
    pub fn resume(&self) {
        self.shared.change(|state| state.is_silent = false);
    }

    /// Ends a silence for new connections only. The others stay open and silent for good, as when
    /// a router has forgotten them.
    pub fn abandon_and_resume(&self) {
        self.shared.change(|state| {
            for connection in state.connections.values_mut() {
                connection.is_abandoned = true;
            }
            state.is_silent = false;
        });
    }

    /// Closes every connection at both ends. New ones can still be made.
    pub fn cut(&self) {
        self.shared.change(|state| state.connections.clear());
    }

    /// All connections share the bandwidth, in both directions. `None` lifts the limit.
    pub fn set_bandwidth(&self, bytes_per_second: Option<u32>) {
        self.shared.change(|state| state.bytes_per_second = bytes_per_second);
    }

    /// Delays each direction, so a round trip takes twice this.
    pub fn set_latency(&self, latency: Duration) {
        self.shared.change(|state| state.latency = latency);
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.shared.change(|state| {
            state.is_dropped = true;
            state.connections.clear();
        });
        // The listener's thread looks at the state only when a connection arrives.
        drop(TcpStream::connect(self.address));
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        for socket in &self.sockets {
            drop(socket.shutdown(Shutdown::Both));
        }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.lock());
        self.changed.notify_all();
    }

    fn accept(self: Arc<Self>, listener: &TcpListener, server: &str) {
        for client in listener.incoming().flatten() {
            let server = TcpStream::connect(server);
            let mut state = self.lock();
            if state.is_dropped {
                return;
            }
            // While the server is down, a client sees its connection close.
            let Ok(server) = server else { continue };
            state.traffic.connections += 1;
            let id = state.traffic.connections;
            self.relay(id, Side::Client, &client, &server);
            self.relay(id, Side::Server, &server, &client);
            let sockets = [client, server];
            let connection =
                Connection { sockets, is_abandoned: false, last_speaker: Side::Server };
            state.connections.insert(id, connection);
        }
    }

    /// One thread reads and another writes, so that latency does not lower the bandwidth.
    fn relay(self: &Arc<Self>, id: u64, speaker: Side, from: &TcpStream, to: &TcpStream) {
        let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
        drop(to.set_nodelay(true));
        let (sender, chunks) = mpsc::sync_channel(CHUNKS_IN_FLIGHT);

        let shared = Arc::clone(self);
        thread::spawn(move || {
            let mut buffer = [0; CHUNK_BYTES];
            while shared.await_passage(id) {
                let Ok(length @ 1..) = from.read(&mut buffer) else { return };
                let arrival = shared.admit(id, speaker, length);
                if sender.send((arrival, buffer[..length].to_vec())).is_err() {
                    return;
                }
            }
        });

        let shared = Arc::clone(self);
        thread::spawn(move || {
            for (arrival, chunk) in chunks {
                thread::sleep(arrival.saturating_duration_since(Instant::now()));
                if !shared.await_passage(id) || to.write_all(&chunk).is_err() {
                    break;
                }
            }
            // A silence holds back the end of a connection too.
            shared.await_passage(id);
            shared.change(|state| drop(state.connections.remove(&id)));
        });
    }

    /// Waits until the connection may carry bytes. Gives false if it has been closed.
    fn await_passage(&self, id: u64) -> bool {
        let is_held = |state: &mut State| match state.connections.get(&id) {
            Some(connection) => state.is_silent || connection.is_abandoned,
            None => false,
        };
        self.changed.wait_while(self.lock(), is_held).unwrap().connections.contains_key(&id)
    }

    /// Counts a chunk, waits for its share of the bandwidth, and gives the time of its arrival.
    fn admit(&self, id: u64, speaker: Side, length: usize) -> Instant {
        let mut state = self.lock();
        state.count(id, speaker, length as u64);
        let now = Instant::now();
        let mut departure = now;
        if let Some(rate) = state.bytes_per_second {
            let start = state.busy_until.map_or(now, |busy_until| busy_until.max(now));
            departure = start + Duration::from_secs(length as u64) / rate;
            state.busy_until = Some(departure);
        }
        let arrival = departure + state.latency;
        drop(state);
        // Each connection books one chunk at a time, so a large answer does not starve the others.
        thread::sleep(departure - now);
        arrival
    }
}

impl State {
    fn count(&mut self, id: u64, speaker: Side, length: u64) {
        match speaker {
            Side::Client => self.traffic.bytes_from_clients += length,
            Side::Server => self.traffic.bytes_from_server += length,
        }
        if let Some(connection) = self.connections.get_mut(&id) {
            if speaker == Side::Client && connection.last_speaker == Side::Server {
                self.traffic.requests += 1;
            }
            connection.last_speaker = speaker;
        }
        if self.silent_from.is_some_and(|bytes| self.traffic.bytes_from_server >= bytes) {
            self.silent_from = None;
            self.is_silent = true;
        }
    }
}
