//! The library never aborts a transaction of the application, and its locks hold up only the calls
//! that they are on.

use std::thread::{self, sleep};
use std::time::Duration;

use async_exec::async_exec;
use async_exec::durable::{Status, resend, status};

use crate::await_status;
use crate::process::{at_last, await_dead, role, start, work_on};
use crate::store::{Sql, append, broker, on_store, read, spawn};
use crate::support::value;
use crate::workers::{LEASE, await_runs, hold, release, run_until_released, runs};

/// A session looks for a deadlock once, a second after it began to wait. After that, a deadlock
/// aborts the transaction that joins it.
const PAST_DEADLOCK_CHECK: Duration = Duration::from_millis(1500);

#[async_exec(durable = "reindex", unique = shop)]
fn reindex(shop: &str) {
    run_until_released(shop);
}

#[async_exec(durable = "audit", unique = shop)]
fn audit(shop: &str) -> Result<(), &'static str> {
    Err("the books are closed")
}

#[test]
#[ignore = "needs PostgreSQL"]
fn plain_calls_do_not_deadlock_with_a_transaction_that_prepares_their_unique_values() {
    on_store(|| {
        let (_started, open) = (start(broker()), Sql::new());
        // Both orders, so that no order of the values inside a batch gets through by luck.
        for (held, wanted) in [("a", "b"), ("d", "c")] {
            open.run("BEGIN");
            open.add(|| reindex(held));
            let calls = [reindex(wanted), reindex(held)];
            sleep(PAST_DEADLOCK_CHECK);
            open.add(|| reindex(wanted));
            open.run("COMMIT");
            calls.into_iter().for_each(value);
        }
        assert_eq!(open.count("state = 'waiting'"), 4);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn resend_does_not_deadlock_with_a_transaction_that_prepares_the_same_unique_values() {
    on_store(|| {
        let (guard, _) = start(broker());
        work_on("audit");
        for (count, shop) in [(1, "a"), (2, "b")] {
            value(audit(shop));
            await_dead("audit", count);
        }
        drop(guard);

        let (_guard, open) = (async_exec::start().unwrap(), Sql::new());
        let dead = await_dead("audit", 2);
        open.run("BEGIN");
        open.add(|| audit("b"));
        let resending = thread::spawn(move || resend(&dead));
        sleep(PAST_DEADLOCK_CHECK);
        open.add(|| audit("a"));
        open.run("COMMIT");
        let resent = resending.join().unwrap().unwrap() as i64;
        assert_eq!(
            (open.count("state = 'waiting'"), open.count("state = 'dead'")),
            (2, 2 - resent)
        );
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn two_senders_with_unique_values_in_opposite_orders_do_not_deadlock() {
    const ROUNDS: usize = 4;
    const VALUES: usize = 900;
    if let Some(order) = role().filter(|role| role != "test") {
        let _started = start(broker());
        for round in 0..ROUNDS {
            let mut shops: Vec<_> = (0..VALUES).map(|shop| format!("{round}-{shop}")).collect();
            if order == "backwards" {
                shops.reverse();
            }
            at_last("the round begins", || read("rounds").len() > round);
            let calls: Vec<_> = shops.iter().map(|shop| reindex(shop)).collect();
            append("sent", &order);
            calls.into_iter().for_each(value);
            append("confirmed", &order);
        }
        return;
    }
    on_store(|| {
        let ((guard, _), sql) = (start(broker()), Sql::new());
        assert_eq!(status("makes the tables").unwrap(), None);
        drop(guard);
        let mut senders = [spawn("forwards"), spawn("backwards")];
        for round in 1..=ROUNDS {
            // The lock makes both senders' batches start at the same moment.
            sql.run("BEGIN; LOCK TABLE async_exec.calls IN SHARE MODE");
            append("rounds", round);
            at_last("both have made their calls", || read("sent").len() == 2 * round);
            sql.run("COMMIT");
            // The next round's lock would hold up the duplicates of the slower sender.
            at_last("both have their confirms", || read("confirmed").len() == 2 * round);
            assert_eq!(sql.count("true"), (round * VALUES) as i64);
        }
        for sender in &mut senders {
            assert!(sender.0.wait().unwrap().success());
        }
        sql.await_counts();
        let deadlocks = "SELECT deadlocks FROM pg_stat_database WHERE datname = current_database()";
        assert_eq!(sql.number(deadlocks), 0);
    });
}

/// A transaction at each level that has a snapshot, with the snapshot taken.
fn snapshots() -> [Sql; 2] {
    ["REPEATABLE READ", "SERIALIZABLE"].map(|level| {
        let open = Sql::new();
        open.run(&format!("BEGIN ISOLATION LEVEL {level}; SELECT 1"));
        open
    })
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_transaction_with_a_snapshot_can_prepare_the_unique_value_of_a_running_call() {
    on_store(|| {
        let _started = start(broker().lease(LEASE));
        value(reindex("a"));
        work_on("reindex");
        await_runs("a", 1);
        let transactions = snapshots();
        // The worker renews its lease meanwhile.
        sleep(LEASE / 2);
        for open in transactions {
            let twin = open.add(|| reindex("a"));
            open.run("COMMIT");
            assert_eq!(status(twin.id()).unwrap(), None);
        }
        release();
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_transaction_can_prepare_a_unique_value_that_was_stored_after_its_snapshot() {
    on_store(|| {
        let _started = start(broker());
        value(reindex("makes the tables"));
        let transactions = snapshots();
        value(reindex("a"));
        for open in transactions {
            let twin = open.add(|| reindex("a"));
            open.run("COMMIT");
            assert_eq!(status(twin.id()).unwrap(), None);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_row_that_is_kept_locked_holds_up_the_renewal_and_the_outcome_of_no_other_call() {
    on_store(|| {
        let (_started, locker) = (start(broker().lease(LEASE)), Sql::new());
        let [before, locked, after] =
            ["before", "locked", "after"].map(|it| locker.add(|| hold(it)));
        work_on("hold");
        locker.await_count("state = 'running'", 3);

        locker.run(&format!(
            "BEGIN; SELECT FROM async_exec.calls WHERE id = '{}' FOR UPDATE",
            locked.id()
        ));
        sleep(LEASE * 2);
        assert_eq!([runs("before"), runs("after")], [[1], [1]]);
        release();
        await_status(before.id(), Some(Status::Succeeded));
        await_status(after.id(), Some(Status::Succeeded));
        locker.run("COMMIT");
        await_status(locked.id(), Some(Status::Succeeded));
        assert_eq!([runs("before"), runs("after")], [[1], [1]]);
    });
}
