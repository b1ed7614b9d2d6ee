//! `prepare`, `status` and `cancel`, and envelopes from SQL.

use std::sync::LazyLock;

use async_exec::async_exec;
use async_exec::durable::{Status, cancel, delivery, prepare, status};

use crate::process::{await_dead, start, work_on};
use crate::store::{Sql, broker, on_store};
use crate::support::{Gate, assert_says, value};
use crate::{SEEN, await_status, note};

/// The driver's own transaction, with the statement written as the manual has it.
#[allow(clippy::needless_borrows_for_generic_args)]
fn place_order(text: &str, commits: bool) -> String {
    let insert = "INSERT INTO orders VALUES (1)";
    match Sql::new() {
        Sql::Sqlite(mut connection) => {
            let transaction = connection.transaction().unwrap();
            transaction.execute(insert, []).unwrap();
            let call = prepare(|| note(text)).unwrap();
            transaction.execute(call.sql(), &[&call.json()]).unwrap();
            assert_eq!(status(call.id()).unwrap(), None);
            if commits { transaction.commit() } else { transaction.rollback() }.unwrap();
            call.id().into()
        }
        Sql::Postgres(mut client, runtime) => runtime.block_on(async {
            let transaction = client.transaction().await.unwrap();
            transaction.execute(insert, &[]).await.unwrap();
            let call = prepare(|| note(text)).unwrap();
            assert_eq!(call.sql(), "SELECT async_exec.enqueue($1::text)");
            transaction.execute(call.sql(), &[&call.json()]).await.unwrap();
            assert_eq!(status(call.id()).unwrap(), None);
            let ended =
                if commits { transaction.commit().await } else { transaction.rollback().await };
            ended.unwrap();
            call.id().into()
        }),
    }
}

#[test]
fn a_prepared_call_runs_only_if_its_transaction_commits() {
    on_store(|| {
        Sql::new().run("CREATE TABLE orders (number integer)");
        // The very first use of the library's tables is inside a transaction that has written.
        broker().install().unwrap();
        let rolled_back = place_order("rolled back", false);
        let _guard = async_exec::start().unwrap();
        work_on("note");
        await_status(&place_order("committed", true), Some(Status::Succeeded));
        assert_eq!(SEEN.entries(), ["committed"]);
        assert_eq!(status(&rolled_back).unwrap(), None);
        assert_eq!(Sql::new().number("SELECT count(*) FROM orders"), 1);
    });
}

#[test]
fn arguments_stay_text_on_both_ways_in() {
    on_store(|| {
        let _started = start(broker());
        let text = "'); DROP TABLE async_exec.calls; -- $1 ?1 \0 \\u0000 \\\0 \" é 🦀";
        let call = Sql::new().add(|| note(text));
        Sql::new().enqueue(call.sql(), call.json()).unwrap();
        value(note(text));
        assert_eq!(Sql::new().count("state = 'waiting'"), 2);
        work_on("note");
        assert_eq!(SEEN.await_len(2), [text; 2]);
        assert_eq!((status(text).unwrap(), cancel(text).unwrap()), (None, false));
        assert!(!format!("{call:?}").contains("DROP"));
    });
}

static GATE: LazyLock<Gate> = LazyLock::new(Gate::default);

#[async_exec(durable = "gated")]
fn gated(succeeds: bool) -> Result<(), &'static str> {
    SEEN.push(delivery().unwrap().id().into());
    GATE.pass();
    succeeds.then_some(()).ok_or("no\0stock")
}

#[test]
fn status_follows_a_call_and_only_a_waiting_one_can_be_cancelled() {
    on_store(|| {
        let _started = start(broker());
        let calls = [true, true, false].map(|succeeds| Sql::new().add(|| gated(succeeds)));
        let [first, second, third] = calls.each_ref().map(|call| call.id());
        assert_eq!(status(first).unwrap(), Some(Status::Waiting));
        work_on("gated");
        GATE.await_arrivals(1);
        assert_eq!(status(first).unwrap(), Some(Status::Running));
        assert_eq!([first, second, second].map(|id| cancel(id).unwrap()), [false, true, false]);
        GATE.open();
        await_status(first, Some(Status::Succeeded));
        await_status(third, Some(Status::Dead));
        assert_eq!([first, third].map(|id| cancel(id).unwrap()), [false; 2]);
        assert_eq!(
            (status(second).unwrap(), SEEN.entries()),
            (None, vec![first.into(), third.into()])
        );
        assert_eq!(await_dead("gated", 1)[0].reason(), "failed: no\u{fffd}stock");
    });
}

#[test]
fn a_malformed_envelope_is_an_error_in_the_callers_transaction() {
    on_store(|| {
        let _started = start(broker());
        let (sql, statement) = (Sql::new(), prepare(|| note("")).unwrap().sql());
        let good = r#"{"version":1,"id":"a","call":"note","args":{"text":"secret"}}"#;
        let with = |field: &str| good.replace(r#""args""#, &format!(r#"{field},"args""#));
        let cases = [
            (String::new(), "not JSON"),
            (good[..good.len() - 1].into(), "not JSON"),
            ("[]".into(), "version"),
            ("null".into(), "version"),
            (good.replace(":1,", ":2,"), "version"),
            (good.replace(":1,", r#":"1","#), "version"),
            (good.replace(":1,", ":1.0,"), "version"),
            (good.replace(r#""a""#, "7"), r#""id""#),
            (good.replace(r#""a""#, r#""""#), r#""id""#),
            (good.replace(r#""a""#, &format!("{:?}", "a".repeat(256))), r#""id""#),
            (good.replace(r#""call":"note","#, ""), r#""call""#),
            (good.replace("note", "no te"), r#""call""#),
            (good.replace("note", "note\\n"), r#""call""#),
            (good.replace(r#"{"text":"secret"}"#, r#"["secret"]"#), r#""args""#),
            (with(r#""priority":2147483648"#), r#""priority""#),
            (with(r#""priority":"1""#), r#""priority""#),
            (with(r#""priority":1.5"#), r#""priority""#),
            (with(r#""delay_ms":-1"#), r#""delay_ms""#),
            (with(r#""delay_ms":99999999999999999999"#), r#""delay_ms""#),
            (with(r#""unique":7"#), r#""unique""#),
            (good.replace("secret", &"x".repeat(16 << 20)), "16 MiB"),
        ];
        for (envelope, part) in cases {
            sql.run("BEGIN");
            let error = sql.enqueue(statement, &envelope).expect_err(part);
            sql.run("ROLLBACK");
            assert_says(&error, &["async_exec: the envelope", part]);
            assert!(!error.contains("secret"), "{error}");
        }
        assert_eq!(sql.count("true"), 0);

        let lenient = with(r#""priority":-2147483648,"delay_ms":null,"unique":null,"later":[]"#);
        sql.enqueue(statement, &lenient).unwrap();
        sql.enqueue(statement, &good.replace(r#""a""#, r#""b""#).replace(r#""secret""#, "7"))
            .unwrap();
        work_on("note");
        await_status("a", Some(Status::Succeeded));
        assert_says(await_dead("note", 1)[0].reason(), &["`text` cannot be read"]);
    });
}

#[test]
fn prepare_wants_exactly_one_call_that_can_be_stored() {
    on_store(|| {
        let (guard, reports) = start(broker().max_message_bytes(1024));
        assert_says(prepare(|| ()).unwrap_err(), &["made 0 durable calls"]);
        assert_says(prepare(|| (note("a"), note("b"))).unwrap_err(), &["made 2 durable calls"]);
        assert_says(prepare(|| note(&"x".repeat(1024))).unwrap_err(), &["note", "over 1024 bytes"]);
        let outer = prepare(|| note(prepare(|| note("inner")).unwrap().id())).unwrap();
        assert!(!outer.json().contains("inner"));
        assert!(std::panic::catch_unwind(|| prepare(|| panic!("no order"))).is_err());
        // Only this one is sent.
        value(note("plain"));
        drop(guard);
        assert_eq!((Sql::new().count("true"), reports.kinds()), (1, vec![]));
    });
}
