//! What stands for a runtime without the feature `tokio`: nothing.

#[derive(Clone, Default)]
pub(crate) struct RuntimeRef(());

impl RuntimeRef {
    pub(crate) fn current() -> Self {
        Self(())
    }

    pub(crate) fn unless_ended(&self) -> Self {
        Self(())
    }

    pub(crate) fn enter<R>(&self, f: impl FnOnce() -> R) -> R {
        f()
    }
}

pub(crate) struct EnteredRuntime;

impl EnteredRuntime {
    pub(crate) fn enter<R>(_: RuntimeRef, f: impl FnOnce(&mut Self) -> R) -> R {
        f(&mut Self)
    }

    pub(crate) fn is(&self, _: &RuntimeRef) -> bool {
        true
    }

    pub(crate) fn release(&mut self, _: RuntimeRef) {}
}

#[derive(Default)]
pub(crate) struct Runtimes(());

impl Runtimes {
    pub(crate) fn configure(&self, _: &RuntimeChoice) {}

    pub(crate) fn close(&self) {}

    pub(crate) fn for_block_on(_: impl FnOnce() -> Option<RuntimeRef>) -> RuntimeRef {
        RuntimeRef(())
    }

    pub(crate) fn choose_for(&self, callers: impl FnOnce() -> RuntimeRef, _: bool) -> RuntimeRef {
        callers()
    }

    pub(crate) fn choose(&self, _: bool) -> RuntimeRef {
        RuntimeRef(())
    }

    pub(crate) fn without_caller(&self, _: bool) -> RuntimeRef {
        RuntimeRef(())
    }
}

/// There is nothing to choose.
#[derive(Clone, Debug, Default)]
pub struct RuntimeChoice(());

pub(crate) mod blocking {
    pub(crate) use {run as wait, run as without_budget};

    pub(crate) fn guard_wake(_: impl FnOnce() -> std::task::Waker) {}

    pub(crate) fn is_scheduler_thread() -> bool {
        false
    }

    pub(crate) fn run<R>(f: impl FnOnce() -> R) -> R {
        f()
    }
}
