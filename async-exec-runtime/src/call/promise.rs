//! A handle that an integration resolves, with no executor and no thread behind it.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use super::remote;
use super::site::Site;
use super::submit::{NewTask, guard_against_loop};
use crate::executor::Managed;
use crate::executor::exit::{self, Unfinished};
use crate::failure::{Cause, ErrorKind, Opaque, UncaughtError};
use crate::join::JoinHandle;
use crate::meter;
use crate::registry::table;
use crate::task::cell::NewCell;
use crate::task::scheduler::Uncounted;
use crate::task::state::{CANCEL, HANDLE};
use crate::task::{Claim, Metadata, complete};

/// The other end of a `JoinHandle<()>`. Resolving it may run a callback or an error handler.
pub struct Promise {
    site: &'static Site,
    claim: Option<Claim>,
}

struct Open(AtomicUsize);

impl Unfinished for Open {
    fn unfinished(&self) -> Option<usize> {
        Some(self.0.load(Relaxed))
    }
}

static OPEN: LazyLock<Arc<Open>> = LazyLock::new(|| {
    let open = Arc::new(Open(AtomicUsize::new(0)));
    exit::watch(Arc::<Open>::downgrade(&open));
    open
});

impl Promise {
    /// For a call of the site's function, with its options `args` and `on_error`.
    pub fn new(
        site: &'static Site,
        args: Option<String>,
        on_error: Option<fn(&UncaughtError)>,
    ) -> (Self, JoinHandle<()>) {
        let cell = NewCell::new::<_, Opaque>(&site.function, HANDLE, (), std::future::ready(()));
        let (cell, claim) = cell.shared();
        let claim = claim.into_unsubmitted();
        claim.header().set_metadata(Metadata { args, on_error });
        guard_against_loop(&claim);
        meter::called(&site.function);
        OPEN.0.fetch_add(1, Relaxed);
        (Self { site, claim: Some(claim) }, JoinHandle::new(cell))
    }

    /// Whether the handle's `cancel` was called.
    pub fn is_cancelled(&self) -> bool {
        self.claim.as_ref().is_some_and(|claim| claim.header().state.load().has(CANCEL))
    }

    /// The handle gives `Ok`.
    pub fn keep(mut self) {
        let Some(mut claim) = self.take() else { return };
        // A cancellation that comes now is too late.
        let std::task::Poll::Ready(ending) = claim.poll_inline() else {
            unreachable!("the future is ready");
        };
        claim.complete(ending, &Uncounted(None));
    }

    /// The handle gives this error. If the handle is gone, the error handler gets it.
    pub fn fail(mut self, kind: ErrorKind, text: String) {
        self.abort(Cause::new(kind, text));
    }

    /// Grants the handle's `cancel`.
    pub fn cancel(mut self) {
        self.abort(complete::cancellation(false));
    }

    fn take(&mut self) -> Option<Claim> {
        self.claim.take().inspect(|_| _ = OPEN.0.fetch_sub(1, Relaxed))
    }

    fn abort(&mut self, cause: Cause) {
        let Some(claim) = self.take() else { return };
        // With no executor at all, resolving would start the fallback and warn of it.
        let has_executor = !table::executors().is_empty() || remote::durable_scope().is_some();
        let executor = has_executor.then(|| self.site.resolve().ok()).flatten();
        claim.abort(cause, executor.map(|executor| executor.info()));
    }
}

impl Drop for Promise {
    fn drop(&mut self) {
        if self.claim.is_some() {
            self.abort(Cause::rejected("it was dropped before it had an answer"));
        }
    }
}

impl std::fmt::Debug for Promise {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Promise").field(&self.site.function.name()).finish()
    }
}
