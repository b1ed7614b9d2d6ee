//! The tasks that a store runs once it has a worker.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use async_exec_runtime::integration::lock;

use super::driver::Wakeup;
use super::leases::Leases;
use super::link::{Link, News};
use super::outcomes::Outcomes;
use super::receive::{self, ReceiverHandle};
use super::run::Runner;
use super::sweep;
use crate::durable::session::{Counter, Phase};
use crate::durable::work::Consumer;

pub struct Working {
    link: Arc<Link>,
    leases: Arc<Leases>,
    outcomes: Arc<Outcomes>,
    held_bytes: Counter,
    /// By the name of their executor.
    receivers: Mutex<HashMap<String, ReceiverHandle>>,
}

impl Working {
    pub fn start(link: &Arc<Link>) -> Self {
        let (session, watching) = (&link.session, Arc::clone(link));
        session.spawn(Phase::Draining, async move {
            watching.driver.watch(&|wakeup: Wakeup<'_>| watching.wake(wakeup)).await;
        });
        session.spawn(Phase::Draining, sweep::run(Arc::clone(link)));
        session.spawn(Phase::Draining, sweep::purge(Arc::clone(link)));
        let leases = Leases::start(Arc::clone(link));
        Self {
            link: Arc::clone(link),
            outcomes: Outcomes::start(Arc::clone(link), Arc::clone(&leases)),
            leases,
            held_bytes: Counter::default(),
            receivers: Mutex::default(),
        }
    }

    pub fn add(&self, consumer: Arc<Consumer>) {
        let receiver = lock(&self.receivers)
            .entry(consumer.executor.name().into())
            .or_insert_with(|| receive::start(&self.link))
            .clone();
        let (has_calls, has_suspects) = Default::default();
        let news = Arc::new(News { has_calls, has_suspects, receiver: receiver.news });
        lock(&self.link.news).insert(consumer.function.name, Arc::clone(&news));
        let runner = Runner {
            link: Arc::clone(&self.link),
            leases: Arc::clone(&self.leases),
            outcomes: Arc::clone(&self.outcomes),
            held_bytes: self.held_bytes.clone(),
            consumer,
            news,
        };
        // The receiver has ended only if the drain has begun.
        drop(receiver.functions.send(Arc::new(runner)));
        self.link.sweep_now.notify_one();
    }
}
