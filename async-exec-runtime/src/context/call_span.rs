//! The span that a call gets for itself in the modes `Child` and `Linked`.

use std::time::Duration;

use tracing::callsite::{DefaultCallsite, Identifier};
use tracing::field::{Field, FieldSet, Value};
use tracing::metadata::Kind;
use tracing::span::{Attributes, Record};
use tracing::{Dispatch, Id, Level, Metadata};

const FIELDS: &[&str] = &["function", "executor", "otel.name", "queue_wait_ms"];

static CALLSITE: DefaultCallsite = DefaultCallsite::new(&METADATA);
static METADATA: Metadata<'static> = Metadata::new(
    "call",
    "async_exec",
    Level::INFO,
    None,
    None,
    None,
    FieldSet::new(FIELDS, Identifier(&CALLSITE)),
    Kind::SPAN,
);

fn fields() -> [Field; FIELDS.len()] {
    let mut fields = METADATA.fields().iter();
    std::array::from_fn(|_| fields.next().expect("the set is made of `FIELDS`"))
}

/// Opens a span below this thread's current one, `caller`, or a root that follows from it.
///
/// The filter is asked only if there is no `caller`. Otherwise one such as `myapp=debug` would cut
/// the body off from its request. That is why this does not use `span!`.
pub(super) fn open(
    subscriber: &Dispatch,
    caller: Option<&Id>,
    is_root: bool,
    function: &str,
    executor: Option<&str>,
) -> Option<Id> {
    let interest = CALLSITE.interest();
    if caller.is_none() && (interest.is_never() || !subscriber.enabled(&METADATA)) {
        return None;
    }
    let [function_field, executor_field, name_field, _] = fields();
    let values = [
        (&function_field, Some(&function as &dyn Value)),
        (&executor_field, executor.as_ref().map(|name| name as &dyn Value)),
        (&name_field, Some(&function as &dyn Value)),
    ];
    let values = METADATA.fields().value_set(&values);
    if !is_root {
        return Some(subscriber.new_span(&Attributes::new(&METADATA, &values)));
    }
    let id = subscriber.new_span(&Attributes::new_root(&METADATA, &values));
    caller.inspect(|caller| subscriber.record_follows_from(&id, caller));
    Some(id)
}

pub(super) fn record_queue_wait(subscriber: &Dispatch, id: &Id, wait: Duration) {
    let ([.., field], milliseconds) = (fields(), wait.as_micros() as f64 / 1e3);
    let values = [(&field, Some(&milliseconds as &dyn Value))];
    subscriber.record(id, &Record::new(&METADATA.fields().value_set(&values)));
}
