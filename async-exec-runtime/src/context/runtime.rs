//! The tokio runtime that a body runs in: its caller's, or one that we share out.

use std::sync::LazyLock;

use tokio::runtime::{Builder, EnterGuard, Handle, RuntimeFlavor};

use crate::base::log;

#[derive(Default)]
pub(crate) struct Runtime(Option<Handle>);

impl Runtime {
    #[inline]
    pub(crate) fn is_entered() -> bool {
        Handle::try_current().is_ok()
    }

    #[inline]
    pub(crate) fn capture(is_async: bool) -> Self {
        // A current-thread runtime drives no timer or socket while its thread waits for us.
        let drives_itself =
            |handle: &Handle| handle.runtime_flavor() != RuntimeFlavor::CurrentThread;
        Self(Handle::try_current().ok().filter(|handle| !is_async || drives_itself(handle)))
    }

    #[inline]
    pub(crate) fn is_none(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub(crate) fn enter(&self, is_async: bool) -> Option<EnterGuard<'_>> {
        let handle = self.0.as_ref().or_else(|| if is_async { SHARED.as_ref() } else { None })?;
        // Entering would panic in a thread-local's destructor that runs after tokio's.
        let is_ending = Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed());
        (!is_ending).then(|| handle.enter())
    }
}

static SHARED: LazyLock<Option<Handle>> = LazyLock::new(|| {
    let failed = |error| log::error(&format!("async bodies run without tokio's reactor: {error}"));
    start().map_err(failed).ok()
});

fn start() -> std::io::Result<Handle> {
    // This enables whichever drivers the application has compiled into tokio.
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    // A runtime must not be dropped inside another, as it would be if the thread were refused.
    let runtime = &*Box::leak(Box::new(runtime));
    std::thread::Builder::new()
        .name("async-exec-reactor".into())
        .spawn(|| runtime.block_on(std::future::pending::<()>()))?;
    Ok(handle)
}
