//! Choosing the functions that this process works on.

use std::fmt;
use std::sync::Arc;

use async_exec_runtime::Error;
use async_exec_runtime::integration::{Offloaded, error, lock, remote, timeout_problem};

use super::function::{self, Durable, Method, Stored};
use super::installed;
use super::session::Session;
use super::work::{Body, Consumer, SpanHook};

/// Runs durable calls in this process, from [`start`](Self::start) until the guard drops.
///
/// It takes only the calls of the functions that it is given, runs each on its function's executor,
/// and acknowledges it after success. The guard's drain finishes the calls that are running, and
/// returns the rest to the broker.
///
/// ```no_run,standalone_crate
/// use async_exec::durable::{Broker, Worker, method};
/// use async_exec::prelude::*;
///
/// #[async_exec(durable = "resize")]
/// fn resize(photo: u64) {}
///
/// struct Mailer {
///     from: String,
/// }
///
/// impl Mailer {
///     #[async_exec(durable = "send-mail")]
///     fn send(&self, to: &str) {
///         println!("{} -> {to}", self.from);
///     }
/// }
///
/// Broker::new("sqlite:calls.db").install()?;
/// let _guard = async_exec::start()?;
/// let mailer = Mailer { from: "shop@example.com".into() };
/// Worker::new().function("resize").method(method!(Mailer::send), mailer).start()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Default)]
#[must_use = "a worker takes no calls until `start`"]
pub struct Worker {
    chosen: Vec<Choice>,
    takes_all: bool,
    prefetch: Option<u16>,
    span: SpanHook,
}

struct Choice {
    name: String,
    method: Option<Body>,
}

impl Worker {
    /// A worker with no functions yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes the calls of every durable function in the program that is not a method.
    pub fn all_functions(self) -> Self {
        Self { takes_all: true, ..self }
    }

    /// Takes the calls of the function with this durable name.
    pub fn function(mut self, name: &str) -> Self {
        self.chosen.push(Choice { name: name.into(), method: None });
        self
    }

    /// Takes the calls of a method, and runs them all on `instance`: a `T` or an `Arc<T>`. The
    /// caller's own `self` is not sent.
    pub fn method<T: Send + Sync + 'static>(
        mut self,
        method: Method<T>,
        instance: impl Into<Arc<T>>,
    ) -> Self {
        let Method { name, open, retry, on_error } = method;
        let instance: Offloaded<Arc<T>> = Offloaded::new(instance.into());
        let open = Box::new(move |stored: &mut Stored<'_>| open(Arc::clone(&instance), stored));
        self.chosen
            .push(Choice { name: name.into(), method: Some(Body { open, retry, on_error }) });
        self
    }

    /// Holds up to `n` calls of each function at once.
    ///
    /// The default follows the executor, with at most two for each thread. From a database it takes
    /// more while bodies are very short. Raise it for async bodies that mostly wait. On RabbitMQ,
    /// also raise it for long `retry` delays, and for bodies that are faster than the network.
    pub fn prefetch(self, n: u16) -> Self {
        Self { prefetch: Some(n), ..self }
    }

    /// Runs each attempt inside the span that `make` gives, and with it the log's lines and the error
    /// handler if it fails. That is the place to continue the caller's trace, from
    /// [`Delivery::trace_context`](super::Delivery::trace_context). Needs the feature
    /// `tracing`.
    ///
    /// ```
    /// let worker = async_exec::durable::Worker::new().span(|call| {
    ///     let parent = call.trace_context().map(|context| context.traceparent());
    ///     tracing::info_span!("durable call", id = call.id(), parent)
    /// });
    /// ```
    #[cfg(feature = "tracing")]
    pub fn span(
        self,
        make: impl Fn(&super::Delivery) -> tracing::Span + Send + Sync + 'static,
    ) -> Self {
        let make = Offloaded::new(make);
        Self { span: SpanHook(Some(Arc::new(move |call| (*make)(call)))), ..self }
    }

    /// Begins to work, and returns at once. While the broker is out of reach, the worker logs why
    /// and keeps trying.
    ///
    /// # Errors
    ///
    /// If no broker is installed, or the guard was dropped. If there is no function, or one is
    /// unknown, is worked on already, has no executor, or is a method with no instance.
    pub fn start(self) -> Result<(), Error> {
        self.begin().map_err(|cause| error(format!("the worker cannot start: {cause}")))
    }

    fn begin(mut self) -> Result<(), String> {
        #[cfg(feature = "testing")]
        if let Some(scope) = super::scope::current() {
            self.bodies()?.into_iter().for_each(|(function, body)| scope.register(function, body));
            return Ok(());
        }
        let store = installed::current().map_err(|error| error.to_string())?;
        let bodies = self.bodies()?;
        let assign = |(function, body): (&'static Durable, Body)| {
            let executor =
                remote::executor(function.site).map_err(|error| format!("{function}: {error}"))?;
            let executor = Offloaded::new(executor);
            let (session, span) = (Arc::clone(&store.session), self.span.clone());
            Ok(Consumer { session, function, executor, body, prefetch: self.prefetch, span })
        };
        let consumers = bodies.into_iter().map(assign).collect::<Result<Vec<_>, String>>()?;
        register(&store.session, &consumers)?;
        consumers
            .into_iter()
            .for_each(|consumer| Arc::clone(&store.backend).work(Arc::new(consumer)));
        Ok(())
    }

    fn bodies(&mut self) -> Result<Vec<(&'static Durable, Body)>, String> {
        if let Some(clash) = function::names_used_twice().first() {
            return Err(clash.to_string());
        }
        if self.prefetch == Some(0) {
            return Err("`prefetch` is 0, so it would take no call. Make it at least 1".into());
        }
        let all = function::all();
        for function in all.iter().filter(|function| self.takes_all && function.open.is_some()) {
            if self.chosen.iter().all(|choice| choice.name != function.name) {
                self.chosen.push(Choice { name: function.name.into(), method: None });
            }
        }
        if self.chosen.is_empty() {
            return Err("it has no function. Give it one with `function` or `method`".into());
        }
        self.chosen.drain(..).map(|choice| choice.into_body(&all)).collect()
    }
}

/// Lists all of them, or none.
fn register(session: &Session, consumers: &[Consumer]) -> Result<(), String> {
    let mut listed = lock(&session.consumers);
    let before = listed.len();
    for Consumer { function, executor, .. } in consumers {
        if listed.iter().any(|(name, _)| *name == function.name) {
            listed.truncate(before);
            return Err(format!("`{}` is worked on already. Give it once", function.name));
        }
        listed.push((function.name, executor.name().into()));
    }
    Ok(())
}

impl Choice {
    fn into_body(self, all: &[&'static Durable]) -> Result<(&'static Durable, Body), String> {
        let Some(&function) = all.iter().find(|function| function.name == self.name) else {
            let known: Vec<_> = all.iter().map(|function| function.name).collect();
            return Err(format!(
                "no function has `durable = {:?}`; the program has {known:?}. If another crate \
                 declares it, link that with `use that_crate as _;`",
                self.name
            ));
        };
        let body = self.method.or_else(|| Body::of(function)).ok_or_else(|| {
            format!("{function} is a method. Give it an instance with `Worker::method`")
        })?;
        if let Some(problem) =
            timeout_problem(None, *function.timeout).or_else(|| body.retry?.problem())
        {
            return Err(format!("{function}: {problem}"));
        }
        Ok((function, body))
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let chosen: Vec<_> = self.chosen.iter().map(|choice| &choice.name).collect();
        f.debug_struct("Worker")
            .field("chosen", &chosen)
            .field("all_functions", &self.takes_all)
            .field("prefetch", &self.prefetch)
            .finish()
    }
}
