//! What stands for a runtime without the feature `tokio`: nothing.

#[derive(Clone, Default)]
pub(crate) struct RuntimeRef(());

impl RuntimeRef {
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
    pub(crate) fn choose(&self, _: bool) -> RuntimeRef {
        RuntimeRef(())
    }

    pub(crate) fn without_caller(&self, _: bool) -> RuntimeRef {
        RuntimeRef(())
    }
}
