//! Calls that make calls keep few spans open.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{Sender, channel};

use async_exec::prelude::*;
use async_exec::{SpanMode, register, set_span_mode};
use tracing::span::{Attributes, Id};
use tracing::{Span, Subscriber, info_span, instrument};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::{LookupSpan, Registry};

use crate::support::{eventually, in_own_process, next};

static OPEN: AtomicUsize = AtomicUsize::new(0);
static MOST_OPEN: AtomicUsize = AtomicUsize::new(0);

struct CountOpen;

impl<S: Subscriber> Layer<S> for CountOpen {
    fn on_new_span(&self, _: &Attributes<'_>, _: &Id, _: Context<'_, S>) {
        MOST_OPEN.fetch_max(OPEN.fetch_add(1, SeqCst) + 1, SeqCst);
    }

    fn on_close(&self, _: Id, _: Context<'_, S>) {
        OPEN.fetch_sub(1, SeqCst);
    }
}

/// Gets the names of the last link's spans, from the root down.
type Done = Sender<Vec<&'static str>>;

fn go_on(left: u32, done: Done, link: fn(u32, Done)) {
    if left > 1 {
        return link(left - 1, done);
    }
    let names = Span::current().with_subscriber(|(id, subscriber)| {
        let span = subscriber.downcast_ref::<Registry>().unwrap().span(id).unwrap();
        span.scope().from_root().map(|span| span.name()).collect()
    });
    done.send(names.unwrap_or_default()).unwrap();
}

#[instrument(name = "page", skip_all)]
#[async_exec]
fn above(left: u32, done: Done) {
    go_on(left, done, above);
}

#[async_exec]
#[instrument(name = "page", skip_all)]
fn below(left: u32, done: Done) {
    go_on(left, done, below);
}

#[instrument(name = "page", skip_all)]
#[async_exec(detach)]
async fn polled(left: u32, done: Done) {
    go_on(left, done, polled);
}

fn run(link: fn(u32, Done), links: u32) -> Vec<&'static str> {
    let (done, ended) = channel();
    info_span!("request").in_scope(|| link(links, done));
    let names = next(&ended);
    eventually("every span closes", || OPEN.load(SeqCst) == 0);
    names
}

fn stays_bounded(mode: SpanMode, parents_of_second_link: &[&str]) {
    in_own_process(|| {
        let subscriber = || tracing_subscriber::registry().with(CountOpen);
        tracing::subscriber::set_global_default(subscriber()).unwrap();
        register("pages", ThreadPool::single()).unwrap();
        set_span_mode(mode);
        assert_eq!(run(above, 2), parents_of_second_link);
        if mode == SpanMode::Caller {
            assert_eq!(run(above, 60).len(), 61);
        }
        run(above, 100_000);
        run(below, 2_000);
        run(polled, 2_000);
        tracing::subscriber::with_default(subscriber(), || run(above, 2_000));
        assert!(MOST_OPEN.load(SeqCst) <= 70, "{MOST_OPEN:?}");
    });
}

#[test]
fn a_chain_in_the_callers_spans_is_bounded() {
    stays_bounded(SpanMode::Caller, &["request", "page", "page"]);
}

#[test]
fn a_chain_of_child_spans_is_bounded() {
    stays_bounded(SpanMode::Child, &["request", "call", "page", "call", "page"]);
}

#[test]
fn a_chain_of_linked_spans_is_bounded() {
    stays_bounded(SpanMode::Linked, &["call", "page"]);
}

#[test]
fn a_chain_with_no_span_is_bounded() {
    stays_bounded(SpanMode::None, &["page"]);
}

#[test]
fn a_chain_that_opens_no_span_stays_in_its_request() {
    #[async_exec]
    fn plain(left: u32, done: Done) {
        go_on(left, done, plain);
    }
    in_own_process(|| {
        tracing_subscriber::registry().with(CountOpen).init();
        register("pages", ThreadPool::single()).unwrap();
        assert_eq!(run(plain, 1_000), ["request"]);
    });
}
