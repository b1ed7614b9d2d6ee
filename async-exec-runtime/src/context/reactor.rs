//! The runtime that an executor gives to an async body whose caller has no suitable one.

use std::sync::LazyLock;

use tokio::runtime::Builder;

use super::runtime::RuntimeRef;
use crate::base::log;

/// Chooses the runtime of each task of one executor.
#[derive(Default)]
pub(crate) struct Runtimes(());

impl Runtimes {
    #[inline]
    pub(crate) fn choose(&self, is_async: bool) -> RuntimeRef {
        let callers = RuntimeRef::current();
        if is_async && !callers.drives_itself() { self.without_caller(true) } else { callers }
    }

    pub(crate) fn without_caller(&self, is_async: bool) -> RuntimeRef {
        static SHARED: LazyLock<RuntimeRef> = LazyLock::new(|| {
            let failed =
                |error| log::error(&format!("async bodies run without tokio's reactor: {error}"));
            start().map_err(failed).unwrap_or_default()
        });
        if is_async { SHARED.clone() } else { RuntimeRef::default() }
    }
}

fn start() -> std::io::Result<RuntimeRef> {
    // This enables whichever drivers the application has compiled into tokio.
    let runtime = Builder::new_current_thread().enable_all().build()?;
    // A runtime must not be dropped inside another, as it would be if the thread were refused.
    let runtime = &*Box::leak(Box::new(runtime));
    std::thread::Builder::new()
        .name("async-exec-reactor".into())
        .spawn(|| runtime.block_on(std::future::pending::<()>()))?;
    Ok(RuntimeRef::new(runtime.handle().clone()))
}
