//! The rules of `reserve`.

use std::pin::{Pin, pin};
use std::task::Context;

use super::*;

fn poll<F: Future>(future: Pin<&mut F>, waker: &Waker) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(waker))
}

/// Sleeps between polls, so a lost wake is a deadlock.
fn wait<F: Future>(mut future: Pin<&mut F>) -> F::Output {
    let signal = Arc::new(Signal::default());
    loop {
        if let Poll::Ready(output) = poll(future.as_mut(), &Arc::clone(&signal).into()) {
            return output;
        }
        signal.wait(Deadline::NEVER);
    }
}

/// A1 and A3: the last place goes to one of the two.
#[test]
fn reserve_against_submit() {
    explore(3, || {
        with_pool(ThreadPool::single().queue_capacity(0).prestart(true), |pool| {
            let done = Arc::new(Signal::default());
            let (other, waiting) = (pool.clone(), Arc::clone(&done));
            grant_credit(pool);
            let racing =
                spawn(move || other.spawn(move || _ = waiting.wait(Deadline::NEVER)).is_ok());
            let permit = poll(pin!(pool.reserve()), Waker::noop());
            assert_ne!(permit.is_ready(), racing.join().unwrap());
            loom::stop_exploring();
            done.raise();
        });
    });
}

/// A2, for a reserver.
#[test]
fn reserve_against_finish() {
    explore(3, || {
        with_pool(ThreadPool::single().queue_capacity(1), |pool| {
            let got_in = Arc::new(Signal::default());
            let waiting = Arc::clone(&got_in);
            pool.spawn(|| ()).unwrap();
            pool.spawn(move || _ = waiting.wait(Deadline::NEVER)).unwrap();
            wait(pin!(pool.reserve())).unwrap().call(|| pool.spawn(|| ())).unwrap();
            got_in.raise();
        });
    });
}

/// A3: the place reaches the second in line, whether or not the first was given it.
#[test]
fn dropped_reserver_against_its_turn() {
    explore(4, || {
        let stats = with_pool(ThreadPool::single().queue_capacity(0), |pool| {
            let held = wait(pin!(pool.reserve())).unwrap();
            let (mut first, mut second) = (Box::pin(pool.reserve()), pin!(pool.reserve()));
            assert!(poll(first.as_mut(), Waker::noop()).is_pending());
            assert!(poll(second.as_mut(), Waker::noop()).is_pending());
            let releasing = spawn(move || drop(held));
            drop(first);
            drop(wait(second).unwrap());
            releasing.join().unwrap();
        });
        assert_eq!(stats.reserved, 0);
    });
}

/// S1, for a reserver.
#[test]
fn reserve_against_shutdown() {
    explore(4, || {
        with_pool(ThreadPool::single().queue_capacity(0), |pool| {
            let (_held, other) = (wait(pin!(pool.reserve())).unwrap(), pool.clone());
            let stopping = spawn(move || other.shutdown());
            assert!(wait(pin!(pool.reserve())).is_err());
            stopping.join().unwrap();
        });
    });
}
