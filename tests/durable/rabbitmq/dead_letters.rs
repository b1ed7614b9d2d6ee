//! Messages that only RabbitMQ can hold, and calls that it gives up by itself.

use std::sync::LazyLock;

use async_exec::async_exec;
use async_exec::durable::{dead_calls, resend};

use crate::server::{self, alone, await_calls, await_dead, broker, start, work_on};
use crate::support::{Log, assert_says, eventually, value};

static RUNS: LazyLock<Log<()>> = LazyLock::new(Log::default);

#[async_exec(durable = "fail-decode")]
fn decode(_number: u8) {
    RUNS.push(());
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_message_that_cannot_be_read_is_kept_whole_and_blocks_nothing() {
    alone(|| {
        let (guard, reports) = start(broker());
        work_on("fail-decode");
        await_calls("fail-decode", 0, 1);
        let cases: [(&[u8], _); 5] = [
            (b"", "not a call's envelope"),
            (b"\xff\x00", "not a call's envelope"),
            (br#"{"version":2}"#, "has version 2"),
            (br#"{"version":1,"id":"a","call":"fail-decode","args":{}}"#, "no argument `number`"),
            (br#"{"version":1,"id":"b","call":"fail-decode","args":{"number":256}}"#, "as `u8`"),
        ];
        for (count, (body, _)) in cases.iter().enumerate() {
            server::publish("fail-decode", body);
            reports.await_len(count + 1);
        }
        value(decode(1));
        RUNS.await_len(1);

        // Listing loses none, however often.
        for _ in 0..25 {
            assert_eq!(dead_calls("fail-decode", 2).unwrap().len(), 2);
            assert_eq!(dead_calls("fail-decode", 9).unwrap().len(), 5);
        }
        let dead = await_dead("fail-decode", 5);
        let find = |body| dead.iter().find(|call| call.message() == body).unwrap();
        for (report, (body, part)) in reports.entries().into_iter().zip(cases) {
            assert_says(find(body).reason(), &[part]);
            assert_says(report.1, &["dead_letters::decode", part]);
        }
        assert_eq!(resend([find(cases[2].0)]).unwrap(), 1);
        assert_says(&reports.await_len(6)[5].1, &[cases[2].1]);
        await_dead("fail-decode", 5);
        assert_says(dead_calls("fail-decod", 1).unwrap_err(), &["fail-decod`", "NOT_FOUND"]);
        assert_says(dead_calls(&"x".repeat(300), 1).unwrap_err(), &["no function can have"]);
        drop(guard);
    });
}

#[async_exec(durable = "fail-unseen")]
fn unseen() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn the_broker_buries_a_call_that_no_worker_lives_to_see() {
    alone(|| {
        let _started = start(broker());
        value(unseen());
        let mut losses = 0;
        eventually("the broker gives up", || {
            losses += u32::from(server::lose_a_delivery("calls", "fail-unseen"));
            losses == 21
        });
        assert_says(await_dead("fail-unseen", 1)[0].reason(), &["delivery_limit"]);
    });
}
