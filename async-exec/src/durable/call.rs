//! One call of a durable function, on the caller's thread.

use std::sync::Arc;

use async_exec_runtime::integration::Promise;
use async_exec_runtime::{ErrorKind, JoinHandle, UncaughtError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::client::{self, Client};
use super::format::envelope::Writer;
use super::format::message::Message;
use super::function::{Durable, Shown};

/// A call whose arguments are being stored.
#[must_use]
pub struct Outgoing {
    function: &'static Durable,
    on_error: Option<fn(&UncaughtError)>,
    /// Or why the call is refused.
    draft: Result<Draft, String>,
    /// For the report, should the call fail.
    pub shown: Shown,
}

struct Draft {
    client: Arc<Client>,
    id: String,
    writer: Writer,
}

impl Outgoing {
    /// Begins a call.
    pub fn new(function: &'static Durable, on_error: Option<fn(&UncaughtError)>) -> Self {
        let draft = client::current().map(|client| {
            let id = uuid::Uuid::new_v4().to_string();
            let writer = Writer::new(&id, function.name, client.settings.max_message_bytes);
            Draft { client, id, writer }
        });
        Self { function, on_error, draft, shown: Shown::default() }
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

    /// Hands the call over, and does not wait.
    pub fn send(self) -> JoinHandle<()> {
        let (promise, handle) = Promise::new(self.function.site, self.shown.0, self.on_error);
        match self.draft {
            Ok(Draft { client, id, writer }) => {
                let message = Message::new(id, writer.finish().into());
                client.publishers.call(self.function.name, message, promise);
            }
            Err(refusal) => promise.fail(ErrorKind::Rejected, refusal),
        }
        handle
    }
}

impl std::fmt::Debug for Outgoing {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Outgoing").field(&self.function.name).finish()
    }
}
