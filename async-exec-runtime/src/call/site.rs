//! One call of an annotated function. Generated code starts here.

use std::fmt;
use std::hash::Hash;
use std::time::Duration;

use super::body::{self, Body};
use super::bounds::Sent;
use super::retry::Retry;
use super::submit::{NewTask, guard_against_loop};
use super::tunable::Tunable;
use crate::context::{SpanMode, SpanOptions};
use crate::executor::Managed;
use crate::failure::{Cause, Classify, Function, UncaughtError};
use crate::gate::{Key, OptionGate, Options};
use crate::join::{JoinHandle, Recover, TaskFuture};
use crate::meter;
use crate::registry::ExecutorRef;
use crate::registry::cache::Qualifier;
use crate::registry::table::Unresolved;
use crate::task::{Claim, Job, Metadata, Unit};

/// One `#[async_exec]` in the program.
#[derive(Debug)]
pub struct Site {
    pub(crate) function: Function,
    pub(crate) executor: Qualifier,
    pub(crate) tunable: Option<&'static Tunable>,
}

/// Puts a site on the list that `start()` checks.
#[derive(Debug)]
pub struct Listed(pub &'static Site);

inventory::collect!(Listed);

impl Site {
    /// For the function in whose body `Marker` is declared.
    #[track_caller]
    pub const fn new<Marker>(executor: &'static str, tunable: Option<&'static Tunable>) -> Self {
        Self { function: Function::around::<Marker>(), executor: Qualifier::new(executor), tunable }
    }

    /// The option `retry`, as the settings have it.
    #[inline]
    pub fn retry(&self, declared: Retry) -> Retry {
        self.tunable.map_or(declared, |tunable| tunable.tune_retry(declared))
    }

    pub(crate) fn resolve(&self) -> Result<ExecutorRef, Unresolved> {
        #[cfg(feature = "testing")]
        if let Some(scope) = crate::testing::executor() {
            return Ok(scope);
        }
        self.executor.resolve()
    }

    /// This and `call_cell` do not know the body's type, so that each annotated function adds little
    /// code.
    fn call_unit(&'static self, unit: &mut Unit) {
        self.call(unit);
    }

    fn call_cell(&'static self, claim: Claim, span: SpanOptions) {
        self.call((claim, span));
    }

    /// Dropping a rejection ends the task with it.
    #[inline]
    fn call(&'static self, task: impl NewTask) {
        let mut task = Some(task);
        #[cfg(feature = "testing")]
        if crate::testing::is_in_scope() {
            return task.into_iter().for_each(|task| self.resolve_and_call(task));
        }
        self.executor.with_cached(|executor| {
            task.take().map(|task| drop(task.submit(executor, executor.key_space())))
        });
        if let Some(task) = task {
            self.resolve_and_call(task);
        }
    }

    #[inline(never)]
    fn resolve_and_call(&'static self, task: impl NewTask) {
        match self.resolve() {
            Ok(executor) => drop(task.submit(&executor, executor.key_space())),
            Err(unresolved) => self.refuse(task, unresolved.into_cause(), None),
        }
    }

    #[cold]
    fn refuse(&'static self, task: impl NewTask, cause: Cause, executor: Option<ExecutorRef>) {
        let claim = task.into_unsubmitted();
        meter::called(&self.function);
        guard_against_loop(&claim);
        claim.abort(cause, executor.map(|executor| executor.info()));
    }
}

/// A call with no option.
#[derive(Debug)]
#[must_use]
pub struct Call(&'static Site);

/// A call with options. Each option has a method of its name.
#[must_use]
pub struct CallWithOptions {
    site: &'static Site,
    options: Options,
    metadata: Metadata,
    span: Option<SpanMode>,
    /// What is wrong with a computed option.
    refusal: Option<Cause>,
}

impl Call {
    /// Starts a call of the site's function.
    #[inline]
    pub fn new(site: &'static Site) -> Self {
        Self(site)
    }

    /// Makes room for options, which only the calls that have some pay for.
    #[inline]
    pub fn with_options(self) -> CallWithOptions {
        CallWithOptions {
            site: self.0,
            options: Options::default(),
            metadata: Metadata::default(),
            span: None,
            refusal: None,
        }
    }

    /// Submits the body, and leaves its failure to the error handler. `site` gives the same site,
    /// and takes no space in the task.
    #[inline]
    pub fn detach<B: Body, C: Classify<B::Value>>(
        self,
        body: B,
        _: C,
        site: impl Fn() -> &'static Site + Send + 'static,
    ) {
        match body.into_job::<C>(move || &site().function).0 {
            Job::Unit(ref mut unit) => self.0.call_unit(unit),
            Job::Cell(claim) => self.0.call_cell(claim, SpanOptions::default()),
        }
    }

    #[inline]
    fn submit<T>(self, cell: impl FnOnce(&'static Function, ()) -> (T, Claim)) -> T {
        let (handle, claim) = cell(&self.0.function, ());
        self.0.call_cell(claim, SpanOptions::default());
        handle
    }
}

#[allow(missing_docs, reason = "the attribute documents its options")]
impl CallWithOptions {
    #[inline]
    pub fn on_error(mut self, handler: fn(&UncaughtError)) -> Self {
        self.metadata.on_error = Some(handler);
        self
    }

    #[inline]
    pub fn span(mut self, mode: SpanMode) -> Self {
        self.span = Some(mode);
        self
    }

    pub fn arg(mut self, name: &str, value: &dyn fmt::Debug) -> Self {
        show_argument(&mut self.metadata.args, name, value);
        self
    }

    /// The option `args`, as `show_argument` has put it together.
    pub fn shown(mut self, args: Option<String>) -> Self {
        self.metadata.args = args;
        self
    }

    #[inline]
    pub fn priority(mut self, priority: i32) -> Self {
        self.options.priority = priority;
        self
    }

    #[inline]
    pub fn key(mut self, key: impl Hash + Eq + Send + 'static) -> Self {
        self.options.key = Some(Key::new(key));
        self
    }

    #[inline]
    pub fn per(mut self, value: impl Hash + Eq + Send + 'static) -> Self {
        self.options.per = Some(Key::new(value));
        self
    }

    #[inline]
    pub fn delay(mut self, delay: Duration) -> Self {
        self.options.delay = Some(delay);
        self
    }

    #[inline]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.options.timeout = Some(timeout);
        self
    }

    /// Follows the options, and puts the settings over them. Computed durations and settings may not
    /// fit together, whereas the attribute checks literals itself.
    #[inline]
    pub fn tuned(mut self) -> Self {
        self.site.tunable.inspect(|tunable| tunable.tune(&mut self.options));
        let Options { delay, timeout, .. } = self.options;
        self.refusal = timeout_problem(delay, timeout).map(Cause::rejected);
        self
    }

    /// For a `retry` with computed durations.
    #[inline]
    pub fn check_retry(mut self, retry: &Retry) -> Self {
        self.refusal = self.refusal.or_else(|| retry.problem().map(Cause::rejected));
        self
    }

    /// As [`Call::detach`].
    #[inline]
    pub fn detach<B: Body, C: Classify<B::Value>>(
        self,
        body: B,
        _: C,
        _: impl Fn() -> &'static Site,
    ) {
        self.submit(|function, gate| ((), body::detached::<B, C>(body, function, gate)));
    }

    #[inline]
    fn submit<T>(self, cell: impl FnOnce(&'static Function, OptionGate) -> (T, Claim)) -> T {
        let span = SpanOptions { mode: self.span, delay: self.options.delay };
        let (handle, claim) = cell(&self.site.function, self.options.into());
        claim.header().set_metadata(self.metadata);
        match self.refusal {
            None => self.site.call_cell(claim, span),
            Some(cause) => self.site.refuse((claim, span), cause, self.site.resolve().ok()),
        }
        handle
    }
}

macro_rules! submit_with_handle {
    ($($call:ident),*) => {$(
        impl $call {
            /// Submits the body.
            #[inline]
            pub fn handle<B: Body<Value: Sent>, C: Classify<B::Value>>(self, body: B, _: C) -> JoinHandle<B::Value> {
                self.submit(|function, gate| body::with_handle::<B, C>(body, function, gate))
            }

            /// Submits the body.
            #[inline]
            pub fn future<B: Body<Value: Sent>, C: Classify<B::Value>>(
                self,
                body: B,
                classifier: C,
                recover: Recover<B::Value>,
            ) -> TaskFuture<B::Value> {
                TaskFuture::new(self.handle(body, classifier), recover)
            }
        }
    )*};
}
submit_with_handle!(Call, CallWithOptions);

impl fmt::Debug for CallWithOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CallWithOptions").field(self.site).finish()
    }
}

/// Why a body could never start within this `timeout`.
pub fn timeout_problem(delay: Option<Duration>, timeout: Option<Duration>) -> Option<String> {
    match (delay, timeout?) {
        (_, Duration::ZERO) => Some("its `timeout` is zero; make it longer".into()),
        (Some(delay), timeout) if timeout <= delay && timeout != Duration::MAX => Some(format!(
            "its `timeout` of {timeout:?} counts from the call, so the body would never start; \
             make it longer than its `delay` of {delay:?}"
        )),
        _ => None,
    }
}

/// Adds one to the arguments that a failure's report shows.
pub fn show_argument(shown: &mut Option<String>, name: &str, value: &dyn fmt::Debug) {
    let earlier = shown.take().map(|earlier| earlier + ", ").unwrap_or_default();
    *shown = Some(format!("{earlier}{name} = {value:?}"));
}
