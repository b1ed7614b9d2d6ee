//! Telling the error handler of a dead call.

use std::sync::Arc;
use std::time::Duration;

use async_exec_runtime::integration::{Cause, log, remote};

use super::consumer::Consumer;
use super::current::CallContext;

/// How long a report waits for the call's earlier lines, so that the log tells its story in order.
const LOG_TIMEOUT: Duration = Duration::from_millis(250);

/// It is sent at the latest when it is dropped, so a store that closes loses no report.
#[must_use]
pub struct Report(Option<Box<Death>>);

pub struct Death {
    pub consumer: Arc<Consumer>,
    pub context: Arc<CallContext>,
    pub shown: Option<String>,
    pub cause: Cause,
}

impl Report {
    pub fn new(death: Death) -> Self {
        Self(Some(Box::new(death)))
    }

    /// Has a spare thread call the handler, unless that was done before. The drain waits for it.
    pub fn send(&mut self) {
        let Some(death) = self.0.take() else { return };
        let (site, unfinished) =
            (death.consumer.function.site, death.consumer.session.unfinished.add(1));
        remote::on_spare_thread("report", Some(site), move || {
            let Death { consumer, context, shown, cause } = *death;
            log::flush(LOG_TIMEOUT);
            let on_error = consumer.body.on_error;
            remote::report_failure(site, &consumer.executor, shown, on_error, context, cause);
            drop((consumer, unfinished));
        });
    }
}

impl Drop for Report {
    fn drop(&mut self) {
        self.send();
    }
}
