//! What needs no broker: mistakes, limits, and a broker that never answers.

use std::collections::HashMap;
use std::net::TcpListener;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use async_exec::durable::{Broker, Worker, dead_calls, method};
use async_exec::{ErrorKind, UncaughtError, async_exec};

use crate::server::{alone, start};
use crate::support::{Reports, assert_says, failure, next};

const PASSWORD: &str = "not-a-real-password";

#[async_exec(durable = "offline-note", args(page))]
fn note(page: u32, _text: &str) {}

#[async_exec(durable = "offline-measure")]
fn measure(_value: f64, _by_place: HashMap<(u8, u8), u8>) {}

static OWN: LazyLock<Reports> = LazyLock::new(Reports::default);

fn own_handler(error: &UncaughtError) {
    OWN.handler()(error);
}

#[async_exec(durable = "offline-handled", on_error = own_handler)]
fn handled() {}

struct Till;

impl Till {
    #[async_exec(durable = "offline-till")]
    fn open(&self) {}
}

/// A server of ours that hangs up on everyone.
fn unreachable_broker() -> Broker {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("amqp://shop:{PASSWORD}@{}", listener.local_addr().unwrap());
    std::thread::spawn(move || listener.incoming().for_each(drop));
    Broker::new(url)
}

#[test]
fn with_no_broker_start_fails_and_a_call_is_rejected() {
    alone(|| {
        let error = async_exec::start().unwrap_err();
        assert_says(error, &["no broker", "offline::note", "offline.rs:16", "Broker::new"]);
        let error = failure(note(1, ""));
        assert_eq!(error.kind(), ErrorKind::Rejected);
        assert_says(error, &["offline::note(page = 1)", "no broker"]);
        assert_says(Worker::new().all_functions().start().unwrap_err(), &["no broker"]);
        assert_says(dead_calls("offline-note", 1).unwrap_err(), &["no broker"]);
    });
}

#[test]
fn a_wrong_setting_is_refused_without_its_secret() {
    let plain = || Broker::new(format!("amqp://shop:{PASSWORD}@127.0.0.1"));
    let cases = [
        (Broker::new(format!("shop:{PASSWORD}@127.0.0.1")), "no `://`"),
        (Broker::new(format!("http://shop:{PASSWORD}@127.0.0.1")), "scheme"),
        (Broker::new(format!("amqp://shop:{PASSWORD}")), "port"),
        (Broker::new(format!("amqp://shop:12/{PASSWORD}@127.0.0.1")), "percent-encoded"),
        (plain().identity("certificate", PASSWORD), "amqps://"),
        (Broker::new("amqps://127.0.0.1").trust("authority.pem"), "no certificate"),
        (plain().confirm_timeout(Duration::ZERO), "confirm_timeout"),
        (plain().max_message_bytes(usize::MAX), "max_message_bytes"),
        (plain().max_pending_bytes(1), "max_pending_bytes"),
    ];
    for (broker, part) in cases {
        let text = format!("{broker:?} {}", broker.clone().install().unwrap_err());
        assert_says(broker.install().unwrap_err(), &[part]);
        assert!(!text.contains(PASSWORD), "{text}");
    }
}

#[test]
fn a_worker_that_cannot_work_says_why() {
    alone(|| {
        let (guard, _) = start(unreachable_broker());
        let refusal = |worker: Worker| worker.start().unwrap_err();
        let notes = || Worker::new().function("offline-note");
        assert_says(refusal(Worker::new()), &["no function"]);
        assert_says(refusal(notes().function("nope")), &["\"nope\"", "offline-note"]);
        assert_says(refusal(Worker::new().function("offline-till")), &["Till::open", "instance"]);
        assert_says(refusal(notes().prefetch(0)), &["prefetch"]);
        assert_says(refusal(notes().function("offline-note")), &["already"]);
        notes().method(method!(Till::open), Till).start().unwrap();
        assert_says(refusal(notes()), &["already"]);
        assert_says(unreachable_broker().install().unwrap_err(), &["in use"]);
        drop(guard);
        assert_says(refusal(notes()), &["guard was dropped"]);
    });
}

#[test]
fn a_call_that_no_message_can_hold_is_rejected_at_once() {
    alone(|| {
        let _started = start(unreachable_broker());
        let cases = [
            (note(1, &"x".repeat(1 << 20)), "`text` takes its message over 1048576 bytes"),
            (measure(f64::NAN, HashMap::new()), "`value` cannot be read back"),
            (measure(0.0, HashMap::from([((1, 2), 3)])), "`by_place` cannot be written"),
        ];
        for (call, part) in cases {
            assert!(call.is_finished());
            let error = failure(call);
            assert_eq!(error.kind(), ErrorKind::Rejected);
            assert_says(error, &[part]);
        }
    });
}

#[test]
fn in_an_outage_a_call_waits_and_then_fails_aloud_once() {
    let log = alone(|| {
        let timeout = Duration::from_millis(300);
        let (guard, reports) = start(unreachable_broker().confirm_timeout(timeout));
        let called = Instant::now();
        let awaited = note(1, "private");
        note(2, "private");
        handled();
        let error = failure(awaited);
        assert!(called.elapsed() >= timeout);
        assert_eq!(error.kind(), ErrorKind::TimedOut);
        assert_says(&error, &["confirm_timeout", "amqp://127.0.0.1:", "never sent"]);
        eprintln!("{error} {error:?}");
        drop(guard);
        assert_eq!([reports.kinds(), OWN.kinds()], [[ErrorKind::TimedOut]; 2]);
        assert_says(&reports.entries()[0].1, &["note(page = 2)"]);
    });
    assert!(log.is_none_or(|log| !log.contains(PASSWORD) && !log.contains("private")));
}

#[test]
fn waiting_calls_have_bounded_memory_and_can_be_cancelled() {
    alone(|| {
        let broker = unreachable_broker().confirm_timeout(Duration::MAX);
        let (guard, reports) = start(broker.max_message_bytes(1024).max_pending_bytes(2000));
        let text = "x".repeat(800);
        let first = note(1, &text);
        assert_says(failure(note(2, &text)), &["rejected", "max_pending_bytes"]);
        first.cancel();
        assert_eq!(failure(first).kind(), ErrorKind::Cancelled);
        let third = note(3, &text);
        assert!(!third.is_finished());
        third.cancel();
        drop((third, guard));
        assert_eq!(reports.kinds(), []);
    });
}

#[test]
fn a_callback_that_blocks_holds_up_no_later_call() {
    alone(|| {
        let _started = start(unreachable_broker().confirm_timeout(Duration::from_millis(100)));
        let (done, inner) = std::sync::mpsc::channel();
        note(1, "").on_complete(move |_| done.send(note(2, "").join()).unwrap());
        assert_eq!(next(&inner).unwrap_err().kind(), ErrorKind::TimedOut);
    });
}

#[test]
fn the_drain_reports_what_was_never_confirmed_and_rejects_later_calls() {
    alone(|| {
        let (guard, reports) = start(unreachable_broker().confirm_timeout(Duration::MAX));
        async_exec::set_shutdown_timeout(Duration::ZERO);
        note(1, "");
        drop(guard);
        assert_eq!(reports.kinds(), [ErrorKind::Cancelled]);
        assert_says(&reports.entries()[0].1, &["shutdown timeout", "never sent"]);
        assert_says(failure(note(2, "")), &["rejected", "guard was dropped"]);
    });
}

#[test]
fn exiting_with_no_guard_tells_of_unconfirmed_calls() {
    let log = alone(|| {
        unreachable_broker().install().unwrap();
        note(1, "");
    });
    if let Some(log) = log {
        assert_says(log, &["exits with 1 unfinished task"]);
    }
}

#[test]
fn a_worker_refuses_a_bad_computed_duration() {
    fn seconds(n: u64) -> Duration {
        Duration::from_secs(n)
    }
    struct Clock;
    impl Clock {
        #[async_exec(durable = "offline-hasty", timeout = seconds(0))]
        fn hasty(&self) {}
        #[async_exec(durable = "offline-capped", retry(attempts = 2, delay = seconds(2), max_delay = "1s"))]
        fn capped(&self) -> Result<(), String> {
            Ok(())
        }
        #[async_exec(durable = "offline-timely", timeout = seconds(1))]
        fn timely(&self) {}
    }

    alone(|| {
        let _started = start(unreachable_broker());
        let with = |method| Worker::new().method(method, Clock).start();
        assert_says(with(method!(Clock::hasty)).unwrap_err(), &["hasty", "`timeout` is zero"]);
        assert_says(with(method!(Clock::capped)).unwrap_err(), &["capped", "`max_delay`"]);
        with(method!(Clock::timely)).unwrap();
    });
}
