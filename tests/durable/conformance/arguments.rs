//! Arguments that cannot be read: at the call, or by a worker of another release.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use async_exec::durable::delivery;
use async_exec::{ErrorKind, async_exec};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{await_calls, dead, enqueue};
use crate::process::{at_last, await_dead, role, start, work_on};
use crate::store::{append, broker, on_store, read, spawn, stay};
use crate::support::{Log, assert_says, eventually, failure, value};

static RUNS: LazyLock<Log<String>> = LazyLock::new(Log::default);

#[derive(Serialize, Deserialize)]
struct Basket {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    items: Vec<u8>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String")]
struct Card(String);

impl TryFrom<String> for Card {
    type Error = String;

    fn try_from(number: String) -> Result<Self, String> {
        match &*number {
            "good" => Ok(Self(number)),
            "panic" => panic!("no such issuer"),
            _ => Err(format!("{number} is no card")),
        }
    }
}

#[async_exec(durable = "arguments-buy")]
fn buy(_basket: Basket, _card: &Card, notes: Value) {
    RUNS.push(notes.to_string());
}

fn nested(levels: usize) -> Value {
    (0..levels).fold(json!(1), |inner, _| json!([inner]))
}

#[test]
fn a_call_is_rejected_exactly_if_a_worker_could_not_read_it() {
    on_store(|| {
        let (guard, reports) = start(broker());
        let call = |items: &[u8], card: &str, levels| {
            buy(Basket { items: items.into() }, &Card(card.into()), nested(levels))
        };
        let refused = [
            (call(&[], "good", 0), "`basket`", "missing field `items`"),
            (call(&[1], "secret", 0), "`card`", "an unexpected value"),
            (call(&[1], "panic", 0), "`card`", "its `Deserialize` panicked"),
            (call(&[1], "good", 128), "`notes`", "recursion limit exceeded"),
        ];
        for (handle, argument, cause) in refused {
            let error = failure(handle);
            assert_eq!(error.kind(), ErrorKind::Rejected);
            assert_says(&error, &[argument, "cannot be read back", cause]);
            assert!(!error.to_string().contains("secret"));
        }

        work_on("arguments-buy");
        value(call(&[1], "good", 127));
        RUNS.await_len(1);
        drop(guard);
        assert_eq!((RUNS.entries(), reports.kinds()), (vec![nested(127).to_string()], vec![]));
        await_calls("arguments-buy", 0, 0);
        assert_eq!(dead("arguments-buy"), 0);
    });
}

/// Whether this process plays a release that lacks `Carrier::Drone`.
static IS_OLD: AtomicBool = AtomicBool::new(false);

#[derive(Serialize, Deserialize)]
#[serde(try_from = "String")]
enum Carrier {
    Drone,
}

impl TryFrom<String> for Carrier {
    type Error = &'static str;

    fn try_from(_: String) -> Result<Self, Self::Error> {
        if IS_OLD.load(SeqCst) {
            RUNS.push("unread".into());
            return Err("unknown variant");
        }
        Ok(Self::Drone)
    }
}

fn never(_: &String) -> bool {
    false
}

#[async_exec(durable = "arguments-ship",
    retry(attempts = 10000, delay = "20ms", max_delay = "20ms", when = never))]
fn ship(_by: Carrier) -> Result<(), String> {
    append("shipped", delivery().unwrap().attempt());
    Ok(())
}

#[test]
fn a_new_worker_gets_the_call_that_an_old_one_beside_it_cannot_read() {
    on_store(|| {
        let (_guard, reports) = start(broker());
        if role().as_deref() == Some("new") {
            work_on("arguments-ship");
            return stay();
        }
        value(ship(Carrier::Drone));
        IS_OLD.store(true, SeqCst);
        work_on("arguments-ship");
        RUNS.await_len(2);
        let _new = spawn("new");
        at_last("the new worker runs it", || !read("shipped").is_empty());
        assert!(read("shipped")[0].parse::<u32>().unwrap() > 2);
        assert_eq!((reports.kinds(), dead("arguments-ship")), (vec![], 0));
    });
}

#[async_exec(durable = "arguments-thrice", retry(attempts = 3, delay = "1ms", when = never))]
fn thrice(_by: Carrier) -> Result<(), String> {
    Ok(())
}

#[async_exec(durable = "arguments-once")]
fn once(_by: Carrier) {}

#[test]
fn a_call_that_no_worker_can_read_is_dead_after_its_attempts() {
    on_store(|| {
        let (_guard, reports) = start(broker());
        value(thrice(Carrier::Drone));
        value(once(Carrier::Drone));
        IS_OLD.store(true, SeqCst);
        for (name, attempts) in [("arguments-thrice", 3), ("arguments-once", 1)] {
            work_on(name);
            let dead = await_dead(name, 1);
            assert_eq!(dead[0].attempts(), attempts);
            assert_says(dead[0].reason(), &["its argument `by` cannot be read"]);
        }
        assert_eq!((reports.await_len(2).len(), RUNS.entries().len()), (2, 4));
    });
}

#[async_exec(durable = "arguments-greet")]
fn greet(to: &str, _title: Option<String>) {
    RUNS.push(to.into());
}

#[test]
fn an_unknown_argument_is_ignored_with_one_warning_and_only_so_many_warn() {
    let output = on_store(|| {
        let (_guard, _) = start(broker());
        work_on("arguments-greet");
        value(greet("ann", None));
        let store = |id: u32, args: Value| {
            let (id, call) = (id.to_string(), "arguments-greet");
            enqueue(call, &json!({"version": 1, "id": id, "call": call, "args": args}).to_string());
        };
        for id in 0..3 {
            store(id, json!({"to": "bob", "copy\nto": "secret"}));
        }
        RUNS.await_len(4);
        let mut many = json!({"to": "eve"});
        for number in 0..100 {
            many[format!("{number}{}", "x".repeat(1000))] = json!(0);
        }
        store(3, many);
        eventually("all have run", || RUNS.entries().len() == 5);
    });
    let Some(output) = output else { return };
    assert_eq!(output.matches(r#"has the argument "copy\nto", which"#).count(), 1, "{output}");
    assert_eq!(output.matches("which the function does not know").count(), 32, "{output}");
    assert!(!output.contains("secret") && !output.contains(&"x".repeat(65)), "{output}");
}
