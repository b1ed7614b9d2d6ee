//! What calls do in place of being metered, without the feature `monitor`: nothing.

use std::sync::Arc;

use crate::failure::{Function, Outcome};

#[derive(Default)]
pub(crate) struct Meter(());

pub(crate) enum Sample {}

impl Sample {
    pub(crate) fn start(self, _: &Arc<Meter>) -> Stopwatch {
        match self {}
    }
}

pub(crate) enum Stopwatch {}

impl Stopwatch {
    pub(crate) fn skip_wait(&mut self) {}

    pub(crate) fn lap(&mut self) -> &Self {
        self
    }
}

pub(crate) struct BusyTimer;

impl BusyTimer {
    pub(crate) fn new(_: &Arc<Meter>) -> Self {
        Self
    }

    pub(crate) fn start(&self) {}

    pub(crate) fn stop(&self) {}
}

#[inline]
pub(crate) fn called(_: &'static Function) -> Option<Sample> {
    None
}

#[inline]
pub(crate) fn ended(_: &'static Function, _: Outcome) {}

pub(crate) fn retried(_: &'static Function) {}

pub(crate) fn attempted(_: &'static Function) -> Option<Sample> {
    None
}

pub(crate) fn attempt_ended(_: &'static Function) {}
