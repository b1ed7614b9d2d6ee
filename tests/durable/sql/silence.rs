//! A network that stops carrying bytes, and tells no one.

use std::thread::sleep;
use std::time::Duration;

use async_exec::durable::{Broker, Status, Worker};

use crate::await_status;
use crate::link::Link;
use crate::process::{start, work_on};
use crate::store::{Sql, broker, on_store, url};
use crate::support::value;
use crate::workers::{await_runs, hold, release, runs, serve, spawn_worker, worker_broker};

#[test]
#[ignore = "needs PostgreSQL"]
fn a_worker_whose_network_is_silent_for_half_a_lease_keeps_its_call() {
    const LEASE: Duration = Duration::from_secs(15);
    if let Some(broker) = worker_broker() {
        return serve(broker.lease(LEASE), Worker::new().function("hold"));
    }
    on_store(|| {
        let (_started, link) = (start(broker().lease(LEASE)), Link::to(&url()));
        let call = Sql::new().add(|| hold("kept"));
        let _holder = spawn_worker(link.url());
        await_runs("kept", 1);
        work_on("hold");
        // The holder renews once, so the silence finds it with all its connections made.
        sleep(LEASE / 6);

        link.go_silent();
        sleep(LEASE * 8 / 15);
        link.abandon_and_resume();
        // A lease that was not renewed would have ended by then.
        sleep(LEASE * 2 / 3);
        release();
        await_status(call.id(), Some(Status::Succeeded));
        assert_eq!(runs("kept"), [1]);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_worker_keeps_its_call_when_the_server_is_silent_for_all_for_longer_than_a_lease() {
    const LEASE: Duration = Duration::from_secs(9);
    if let Some(broker) = worker_broker() {
        return serve(broker.lease(LEASE), Worker::new().function("hold"));
    }
    on_store(|| {
        let (holders_link, rivals_link) = (Link::to(&url()), Link::to(&url()));
        let _started = start(Broker::new(rivals_link.url()).lease(LEASE));
        let call = Sql::new().add(|| hold("kept"));
        let _holder = spawn_worker(holders_link.url());
        await_runs("kept", 1);
        work_on("hold");
        // The holder renews once, so the silence finds it with all its connections made.
        sleep(LEASE / 6);

        holders_link.go_silent();
        rivals_link.go_silent();
        sleep(LEASE + Duration::from_secs(1));
        // The worst order: the rival is back at once, and the holder has to connect again.
        rivals_link.resume();
        holders_link.abandon_and_resume();
        sleep(LEASE * 2 / 3);
        release();
        await_status(call.id(), Some(Status::Succeeded));
        assert_eq!(runs("kept"), [1]);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_drain_that_cannot_reach_the_server_warns_of_the_outcomes_that_it_drops() {
    let log = on_store(|| {
        let link = Link::to(&url());
        let (guard, _) = start(Broker::new(link.url()));
        async_exec::set_shutdown_timeout(Duration::from_secs(2));
        (0..3).for_each(|_| value(hold("unrecorded")));
        work_on("hold");
        await_runs("unrecorded", 3);
        link.go_silent();
        release();
        drop(guard);
        assert_eq!(Sql::new().count("state = 'running'"), 3);
    });
    if let Some(log) = log {
        let is_the_warning =
            |line: &str| ["warning: ", "outcomes", " 3 "].iter().all(|part| line.contains(part));
        assert!(log.lines().any(is_the_warning), "{log}");
    }
}
