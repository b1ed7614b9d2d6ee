//! One call of a durable function, on the caller's thread.

use std::time::Duration;

use async_exec_runtime::integration::{Promise, contain, remote};
use async_exec_runtime::{ErrorKind, JoinHandle, UncaughtError};
use serde::Serialize;
use serde::de::DeserializeOwned;
use uuid::Uuid;

use super::backend::NewCall;
use super::error::StoreError;
use super::format::envelope::{Options, Writer, millis, unique_key};
use super::function::{Durable, Shown};
use super::session::CALL_OVERHEAD;
use super::store::Store;
use super::{installed, prepare};

/// A call whose arguments are being stored.
#[must_use]
pub struct Outgoing {
    function: &'static Durable,
    on_error: Option<fn(&UncaughtError)>,
    /// Or why the call is refused.
    draft: Result<Draft, String>,
    options: Options,
    /// For the report, should the call fail.
    pub shown: Shown,
}

struct Draft {
    destination: Destination,
    id: String,
    writer: Writer,
}

enum Destination {
    Store(std::sync::Arc<Store>),
    #[cfg(feature = "testing")]
    Scope(std::sync::Arc<super::scope::Calls>),
}

impl Draft {
    fn new(function: &Durable) -> Result<Self, StoreError> {
        let draft = |destination, id: Uuid, limit| {
            let id = id.to_string();
            Self { destination, writer: Writer::new(&id, function.name, limit), id }
        };
        #[cfg(feature = "testing")]
        if let Some(scope) = super::scope::current().filter(|_| !prepare::is_preparing()) {
            let limit = installed::max_message_bytes();
            return Ok(draft(Destination::Scope(scope), Uuid::new_v4(), limit));
        }
        let store = installed::current()?;
        // A program need not call `start()`, which says the same.
        function.needs_database.map(|what| store.database_for(what)).transpose()?;
        // Ids in order of time keep a database's writes together at the end of its index.
        let id = if store.database.is_some() { Uuid::now_v7() } else { Uuid::new_v4() };
        let limit = store.session.settings.max_message_bytes;
        Ok(draft(Destination::Store(store), id, limit))
    }

    fn finish(
        self,
        function: &Durable,
        options: Options,
    ) -> Result<(Destination, NewCall), String> {
        let hook = match &self.destination {
            Destination::Store(store) => store.session.settings.trace_context.as_deref(),
            #[cfg(feature = "testing")]
            Destination::Scope(_) => None,
        };
        let trace = hook.and_then(|hook| contain("`Broker::trace_context`", hook)?);
        let envelope = self.writer.finish(&options, trace.as_ref())?.into();
        Ok((self.destination, NewCall { function: function.name, id: self.id, envelope, options }))
    }
}

impl Outgoing {
    /// Begins a call.
    pub fn new(function: &'static Durable, on_error: Option<fn(&UncaughtError)>) -> Self {
        let (options, shown) = Default::default();
        let draft = Draft::new(function).map_err(|error| error.to_string());
        Self { function, on_error, draft, options, shown }
    }

    pub(super) fn add<Read: DeserializeOwned>(
        &mut self,
        name: &str,
        value: &(impl Serialize + ?Sized),
    ) {
        if let Ok(draft) = &mut self.draft
            && let Err(refusal) = draft.writer.add::<Read>(name, value)
        {
            self.draft = Err(refusal);
        }
    }

    /// The option `priority`.
    pub fn priority(&mut self, declared: i32) {
        self.options.priority = Some(remote::priority(self.function.site, declared));
    }

    /// The option `delay`.
    pub fn delay(&mut self, declared: Duration) {
        self.options.delay_ms = Some(millis(remote::delay(self.function.site, declared)));
    }

    /// The option `unique`.
    pub fn unique(&mut self, value: &(impl Serialize + ?Sized)) {
        match unique_key(value) {
            Ok(key) => self.options.unique = Some(key),
            Err(refusal) => self.draft = Err(refusal),
        }
    }

    /// Hands the call over, and does not wait.
    pub fn send(self) -> JoinHandle<()> {
        let Self { function, on_error, draft, options, shown } = self;
        let finished = draft.and_then(|draft| draft.finish(function, options));
        let (promise, handle) = Promise::new(function.site, shown.0.clone(), on_error);
        if prepare::is_preparing() {
            remote::count_call(function.site);
            // `prepare` returns any failure, so the error handler must not hear of it too.
            prepare::capture(function, finished.map(|(_, call)| call));
            promise.keep();
            return handle;
        }
        match finished {
            Ok((Destination::Store(store), call)) => {
                remote::count_call(function.site);
                admit(&store, call, promise);
            }
            // The scope counts what it accepts.
            #[cfg(feature = "testing")]
            Ok((Destination::Scope(scope), call)) => match scope.run(function, call, shown.0) {
                Ok(()) => drop(promise.keep()),
                Err(refusal) => reject(function, promise, refusal),
            },
            Err(refusal) => reject(function, promise, refusal),
        }
        handle
    }
}

fn reject(function: &Durable, promise: Promise, refusal: String) {
    remote::count_call(function.site);
    promise.fail(ErrorKind::Rejected, refusal);
}

/// Sends a call, unless too many wait already.
fn admit(store: &Store, call: NewCall, promise: Promise) {
    let (session, size) = (&store.session, call.envelope.len() + CALL_OVERHEAD);
    let limit = session.settings.max_pending_bytes;
    match session.pending_bytes.add_within(size, limit) {
        Some(memory) => store.backend.send(call, promise, memory),
        None => {
            let text = format!(
                "calls that wait for the broker's confirm fill `max_pending_bytes`, which is \
                 {limit}. Check the broker, wait for earlier calls, or raise the limit"
            );
            promise.fail(ErrorKind::Rejected, text);
        }
    }
}

impl std::fmt::Debug for Outgoing {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Outgoing").field(&self.function.name).finish()
    }
}
