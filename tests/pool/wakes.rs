//! A worker polls the body that it has just woken next. That must cost no order, bound or count.

use std::time::Duration;

use async_exec::prelude::*;
use futures::channel::{mpsc, oneshot};
use futures::{SinkExt, StreamExt};

use crate::support::*;

/// Two bodies that wake each other until they are cancelled.
fn rally(pool: &ThreadPool) -> [JoinHandle<()>; 2] {
    let [(mut ping, pinged), (pong, ponged)] = [1, 1].map(mpsc::channel::<()>);
    ping.try_send(()).unwrap();
    [(pong, pinged), (ping, ponged)].map(|(mut to, mut from)| {
        pool.submit_async(async move {
            while from.next().await.is_some() && to.send(()).await.is_ok() {}
        })
    })
}

#[test]
fn a_woken_body_does_not_wait_behind_the_task_that_woke_it() {
    let pool = ThreadPool::fixed(2).build().unwrap();
    for _ in 0..200 {
        let (wake, woken) = oneshot::channel();
        let body = pool.submit_async(woken);
        eventually("it suspends", || pool.stats().suspended == 1);
        let other_worker = occupy(&pool, 1);
        assert!(value(pool.submit(move || {
            wake.send(()).unwrap();
            other_worker.open();
            body.wait_timeout(PATIENCE)
        })));
    }
}

#[test]
fn bodies_that_wake_each_other_let_others_run_and_obey_a_pause() {
    let pool = ThreadPool::single().build().unwrap();
    let bodies = rally(&pool);
    for _ in 0..100 {
        value(pool.submit(|| ()));
        pool.pause();
        eventually("one is queued and one is suspended", || {
            let stats = pool.stats();
            (stats.active, stats.queued, stats.suspended) == (0, 1, 1)
        });
        let at_rest = pool.stats();
        std::thread::sleep(Duration::from_micros(200));
        assert_eq!(pool.stats(), at_rest);
        assert_balanced(&at_rest);
        pool.resume();
    }
    bodies.iter().for_each(JoinHandle::cancel);
    assert_eq!(finish(&pool).submitted, 102);
}

#[test]
fn a_body_that_its_worker_keeps_takes_room_in_the_queue() {
    let pool = ThreadPool::single().queue_capacity(3).max_in_flight(100).build().unwrap();
    let (wake, woken) = oneshot::channel();
    let body = pool.submit_async(woken);
    eventually("it suspends", || pool.stats().suspended == 1);
    let own = pool.clone();
    let accepted = pool.submit(move || {
        wake.send(()).unwrap();
        (own.stats().queued, (0..10).filter(|_| own.spawn(|| ()).is_ok()).count())
    });
    assert_eq!((value(accepted), value(body)), ((1, 2), Ok(())));
}

#[test]
fn wakes_do_not_count_as_submissions_or_loosen_the_bound() {
    let pool = ThreadPool::fixed(2).max_in_flight(10).build().unwrap();
    let bodies = [rally(&pool), rally(&pool)];
    for round in 1..=50 {
        let held: Vec<_> = (0..10).map(|_| pool.submit_after(Duration::MAX, || ())).collect();
        assert_eq!(held.iter().filter(|handle| !handle.is_finished()).count(), 6);
        assert_eq!(pool.stats().submitted, 4 + round * 10);
        held.into_iter().for_each(|handle| drop((handle.cancel(), result(handle))));
    }
    bodies.iter().flatten().for_each(JoinHandle::cancel);
    finish(&pool);
}
