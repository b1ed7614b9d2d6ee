//! A handle that an integration resolves, with no executor and no thread behind it.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use super::remote;
use super::site::Site;
use super::submit::{NewTask, guard_against_loop};
use crate::base::offloaded::Offloaded;
use crate::base::urgent::is_urgent;
use crate::executor::Managed;
use crate::executor::exit::{self, Unfinished};
use crate::failure::{Cause, ErrorKind, Opaque, Outcome, UncaughtError};
use crate::join::JoinHandle;
use crate::meter;
use crate::registry::table;
use crate::task::cell::NewCell;
use crate::task::raw::take_last_context;
use crate::task::state::{CANCEL, HANDLE, VALUE, WATCHED};
use crate::task::{Claim, Metadata, TaskRef, complete};

/// The other end of a `JoinHandle<()>`. Resolving it runs no callback and no error handler: those
/// are left to its [`Aftermath`].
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
    /// For a call of the site's function, with its options `args` and `on_error`. The function's
    /// counts hear of it only if it fails, because a call that is stored has not ended.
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
        OPEN.0.fetch_add(1, Relaxed);
        (Self { site, claim: Some(claim) }, JoinHandle::new(cell))
    }

    /// Whether the handle's `cancel` was called.
    pub fn is_cancelled(&self) -> bool {
        self.claim.as_ref().is_some_and(|claim| claim.header().state.load().has(CANCEL))
    }

    /// The handle gives `Ok`, even if it was cancelled meanwhile.
    pub fn keep(mut self) -> Aftermath {
        self.resolve(None)
    }

    /// The handle gives this error. If the handle is gone, the error handler gets it.
    pub fn fail(mut self, kind: ErrorKind, text: String) -> Aftermath {
        self.resolve(Some(Cause::new(kind, text)))
    }

    /// Grants the handle's `cancel`.
    pub fn cancel(mut self) -> Aftermath {
        self.resolve(Some(complete::cancellation(false)))
    }

    fn resolve(&mut self, cause: Option<Cause>) -> Aftermath {
        let Some(claim) = self.claim.take() else { return Aftermath::default() };
        OPEN.0.fetch_sub(1, Relaxed);
        if let Some(cause) = &cause {
            meter::ended(&self.site.function, Outcome::of(Some(cause.kind())));
            // With no executor at all, resolving would start the fallback and warn of it.
            let has_executor = !table::executors().is_empty() || remote::durable_scope().is_some();
            if has_executor && let Ok(executor) = self.site.resolve() {
                claim.header().set_executor(executor.info());
            }
        }
        let has_user_values = claim.context().has_user_values();
        let Some((task, must_deliver)) = claim.resolve(cause) else { return Aftermath::default() };
        let state = task.header().state.load();
        let has_callback = must_deliver && state.has(WATCHED);
        let has_report = must_deliver && !state.has(VALUE);
        let has_work = has_callback || has_report || has_user_values;
        Aftermath { task: has_work.then_some(task), must_deliver, has_callback }
    }
}

impl Drop for Promise {
    fn drop(&mut self) {
        if self.claim.is_none() {
            return;
        }
        if is_urgent() {
            return drop(Offloaded::new(Self { site: self.site, claim: self.claim.take() }));
        }
        self.resolve(Some(Cause::rejected("it was dropped before it had an answer")));
    }
}

/// The user code that follows the resolution of a [`Promise`]: a callback, an error handler, and the
/// release of the caller's span and carried values. Dropping this runs it.
#[derive(Default)]
pub struct Aftermath {
    task: Option<TaskRef>,
    must_deliver: bool,
    has_callback: bool,
}

impl Aftermath {
    /// Whether dropping it does nothing.
    pub fn is_empty(&self) -> bool {
        self.task.is_none()
    }

    /// Whether someone waits for the result through `on_complete`.
    pub fn has_callback(&self) -> bool {
        self.has_callback
    }
}

impl Drop for Aftermath {
    fn drop(&mut self) {
        let Some(task) = self.task.take() else { return };
        if self.must_deliver {
            complete::deliver(&*task);
        }
        // After a failure, the handler may yet need the context.
        if task.header().state.load().has(VALUE) {
            drop(take_last_context(&*task));
        }
    }
}

impl std::fmt::Debug for Aftermath {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Aftermath").finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Promise {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Promise").field(&self.site.function.name()).finish()
    }
}
