//! This library, with its default settings and a pool of two threads.

use std::collections::VecDeque;

use async_exec::durable::{Broker, Worker, prepare};
use async_exec::{Guard, PoolBuilder, prelude::*};

use crate::application::Application;
use crate::{Queue, body};

#[executor(default)]
fn pair() -> PoolBuilder {
    ThreadPool::fixed(2)
}

#[async_exec(durable = "receipt")]
fn receipt(_order: usize, _to: &str) {
    body();
}

pub struct Ours {
    _guard: Guard,
}

impl Ours {
    pub fn new(application: &Application) -> Self {
        Self::through(application, application.url())
    }

    /// With empty tables, which it reaches by another way than the application does.
    pub fn through(application: &Application, url: String) -> Self {
        application.clear();
        Broker::new(url).install().unwrap();
        Self::resume()
    }

    /// On the tables as they are.
    pub fn resume() -> Self {
        Self { _guard: async_exec::start().unwrap() }
    }
}

impl Queue for Ours {
    fn send(&mut self, calls: usize) {
        let mut confirms = VecDeque::new();
        for order in 0..calls {
            confirms.push_back(receipt(order, "buyer@example.com"));
            if confirms.len() > 2000 {
                confirms.pop_front().unwrap().join().unwrap();
            }
        }
        confirms.into_iter().for_each(|confirm| confirm.join().unwrap());
    }

    fn start_worker(&mut self) {
        Worker::new().function("receipt").start().unwrap();
    }

    fn prepare(&self) -> (&'static str, String) {
        let call = prepare(|| receipt(7, "buyer@example.com")).unwrap();
        (call.sql(), call.json().into())
    }

    fn unfinished(&self) -> &'static str {
        "SELECT count(*) FROM async_exec.calls WHERE state = 'running'"
    }
}
