//! One call of an annotated function. Generated code starts here.

use std::fmt;
use std::hash::Hash;
use std::time::Duration;

use super::body::{self, Body, Kind};
use super::submit::{self, Options};
use crate::executor::semaphore::{Key, Limit};
use crate::expansion::checks::Sent;
use crate::failure::{Classify, Function, UncaughtError};
use crate::join::{JoinHandle, Recover, TaskFuture};
use crate::meter;
use crate::pool::ThreadPool;
use crate::registry::ExecutorRef;
use crate::registry::cache::Qualifier;
use crate::registry::table::Unresolved;
use crate::task::Unit;
use crate::task::cell::Claim;
use crate::task::state::HANDLE;

/// One `#[async_exec]` in the program.
#[derive(Debug)]
pub struct Site {
    pub(crate) function: Function,
    pub(crate) executor: Qualifier,
}

/// Puts a site on the list that `start()` checks.
#[derive(Debug)]
pub struct Listed(pub &'static Site);

inventory::collect!(Listed);

impl Site {
    /// For the function in whose body `Marker` is declared.
    #[track_caller]
    pub const fn new<Marker>(executor: &'static str) -> Self {
        Self { function: Function::around::<Marker>(), executor: Qualifier::new(executor) }
    }

    pub(crate) fn resolve(&self) -> Result<ExecutorRef, Unresolved> {
        #[cfg(feature = "testing")]
        if let Some(scope) = crate::testing::executor() {
            return Ok(scope);
        }
        self.executor.resolve()
    }
}

/// A call and its options. Each option has a method of its name.
#[must_use]
pub struct Call {
    site: &'static Site,
    extra: Option<Box<Extra>>,
}

#[derive(Default)]
struct Extra {
    options: Options,
    key: Option<Box<dyn Key>>,
}

#[allow(missing_docs, reason = "the attribute documents its options")]
impl Call {
    #[inline]
    pub fn new(site: &'static Site) -> Self {
        Self { site, extra: None }
    }

    fn with(mut self, set: impl FnOnce(&mut Extra)) -> Self {
        set(self.extra.get_or_insert_default());
        self
    }

    pub fn on_error(self, handler: fn(&UncaughtError)) -> Self {
        self.with(|extra| extra.options.notes.on_error = Some(handler))
    }

    pub fn arg(self, name: &str, value: &dyn fmt::Debug) -> Self {
        self.with(|extra| show_argument(&mut extra.options.notes.args, name, value))
    }

    pub fn priority(self, priority: i32) -> Self {
        if priority == 0 {
            self
        } else {
            self.with(|extra| extra.options.notes.priority = priority)
        }
    }

    pub fn key(self, key: impl Hash + Eq + Send + 'static) -> Self {
        self.with(|extra| extra.key = Some(Box::new(key)))
    }

    pub fn limit(self, limit: &'static Limit) -> Self {
        self.with(|extra| extra.options.limit = Some(limit))
    }

    pub fn delay(self, delay: Duration) -> Self {
        self.with(|extra| extra.options.delay = Some(delay))
    }

    pub fn timeout(self, timeout: Duration) -> Self {
        self.with(|extra| extra.options.timeout = Some(timeout))
    }

    /// Submits the body, and leaves its failure to the error handler.
    #[inline]
    pub fn detach<B: Body, J: Classify<B::Value>>(self, body: B, _: J) {
        match body.detached::<J>(&self.site.function).0 {
            Kind::Unit(mut unit) => self.send_unit(&mut unit),
            Kind::Cell(claim) => self.send_cell(claim),
        }
    }

    /// Submits the body.
    #[inline]
    pub fn handle<B: Body<Value: Sent>, J: Classify<B::Value>>(
        self,
        body: B,
        _: J,
    ) -> JoinHandle<B::Value> {
        let (claim, cell) = body::into_cell::<B, J>(body, &self.site.function, HANDLE).shared();
        let handle = JoinHandle::new(cell);
        self.send_cell(claim);
        handle
    }

    /// Submits the body.
    #[inline]
    pub fn future<B: Body<Value: Sent>, J: Classify<B::Value>>(
        self,
        body: B,
        classifier: J,
        recover: Recover<B::Value>,
    ) -> TaskFuture<B::Value> {
        TaskFuture::new(self.handle(body, classifier), recover)
    }

    /// This and `send_cell` are not generic, so that each annotated function adds little code.
    /// Dropping a rejection ends the task with it.
    fn send_unit(self, unit: &mut Unit) {
        if self.with_pool(|pool| drop(submit::unit(pool, unit))).is_none() {
            self.send_with_care(unit.take().into_cell());
        }
    }

    fn send_cell(self, claim: Claim) {
        let mut claim = Some(claim);
        self.with_pool(|pool| drop(claim.take().map(|claim| submit::cell(pool, claim))));
        if let Some(claim) = claim {
            self.send_with_care(claim);
        }
    }

    /// Calls `f` if the call has no option and its executor is a pool that is at hand.
    #[inline]
    fn with_pool(&self, f: impl FnOnce(&ThreadPool)) -> Option<()> {
        #[cfg(feature = "testing")]
        if crate::testing::is_in_scope() {
            return None;
        }
        if self.extra.is_some() { None } else { self.site.executor.with_pool(f) }
    }

    #[inline(never)]
    fn send_with_care(self, claim: Claim) {
        match (self.site.resolve(), self.extra) {
            (Ok(executor), None) => drop(submit::cell(&executor, claim)),
            (Ok(executor), Some(extra)) => {
                let Extra { mut options, key } = *extra;
                options.key = key.map(|key| executor.keys().join(key));
                drop(submit::with_options(&executor, claim, options));
            }
            (Err(unresolved), extra) => {
                meter::called(&self.site.function);
                submit::set_metadata(&claim, extra.unwrap_or_default().options.notes);
                claim.abort(unresolved.into_cause(), None);
            }
        }
    }
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Call").field(self.site).finish()
    }
}

/// Adds one to the arguments that a failure's report shows.
pub fn show_argument(shown: &mut Option<String>, name: &str, value: &dyn fmt::Debug) {
    let earlier = shown.take().map(|earlier| earlier + ", ").unwrap_or_default();
    *shown = Some(format!("{earlier}{name} = {value:?}"));
}
