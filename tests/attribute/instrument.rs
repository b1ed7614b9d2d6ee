//! `#[tracing::instrument]` above and below ours, in every return form.

use std::fmt::Debug;
use std::sync::LazyLock;

use async_exec::prelude::*;
use futures::executor::block_on;
use futures::future::BoxFuture;
use tracing::instrument;
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

use crate::support::*;

/// Each event, after the name of its span.
static EVENTS: LazyLock<Log<String>> = LazyLock::new(Log::default);

struct Record;

impl<S: tracing::Subscriber + for<'a> LookupSpan<'a>> tracing_subscriber::Layer<S> for Record {
    fn on_event(&self, event: &tracing::Event<'_>, context: Context<'_, S>) {
        let span = context.event_span(event).map_or("none", |span| span.name());
        if event.metadata().target().starts_with("attribute") {
            event.record(&mut |field: &tracing::field::Field, value: &dyn Debug| {
                EVENTS.push(format!("{span}: {field}={value:?}"));
            });
        }
    }
}

type Checked<T = u8> = Result<T, String>;
type Pending = JoinHandle<Checked>;

fn check(text: &str) -> Checked {
    tracing::info!("body");
    text.parse().map_err(|_| format!("bad {text}"))
}

/// Calls with a good and a bad text.
fn assert_traced<R>(name: &str, returned: &str, call: impl Fn(&'static str) -> R) {
    let before = EVENTS.entries().len();
    call("7");
    EVENTS.await_len(before + 2);
    call("x");
    let expected = ["message=body", &format!("return={returned}"), "message=body", "error=bad x"];
    assert_eq!(
        EVENTS.await_len(before + 4)[before..],
        expected.map(|event| format!("{name}: {event}"))
    );
}

macro_rules! every_form {
    ($test:ident, $(#[$above:meta])? ours $(#[$below:meta])?) => {
        #[test]
        fn $test() {
            $(#[$above])? #[async_exec(detach)] $(#[$below])?
            fn detached(text: &str) -> Checked<()> { check(text).map(drop) }
            $(#[$above])? #[async_exec(detach)] $(#[$below])?
            async fn detached_async(text: &str) -> Checked<()> { check(text).map(drop) }
            $(#[$above])? #[async_exec] $(#[$below])?
            fn handle(text: &str) -> JoinHandle<Checked> { Ok(check(text)? + 1) }
            $(#[$above])? #[async_exec(retry(attempts = 1))] $(#[$below])?
            fn alias(text: &str) -> Pending { check(text) }
            $(#[$above])? #[async_exec] $(#[$below])?
            async fn handle_async(text: &str) -> JoinHandle<Checked> { yield_now().await; check(text) }
            $(#[$above])? #[async_exec] $(#[$below])?
            async fn bare(text: &str) -> Checked { yield_now().await; check(text) }
            $(#[$above])? #[async_exec] $(#[$below])?
            fn opaque(text: &str) -> impl Future<Output = Checked> + Send { async move { check(text) } }
            $(#[$above])? #[async_exec] $(#[$below])?
            fn boxed(text: &str) -> BoxFuture<'_, Checked> { Box::pin(async move { check(text) }) }

            in_own_process(|| {
                tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Record)).unwrap();
                assert_traced("detached", "()", detached);
                assert_traced("detached_async", "()", detached_async);
                assert_traced("handle", "8", |text| value(handle(text)));
                assert_traced("alias", "7", |text| value(alias(text)));
                assert_traced("handle_async", "7", |text| value(handle_async(text)));
                assert_traced("bare", "7", |text| block_on(bare(text)));
                assert_traced("opaque", "7", |text| block_on(opaque(text)));
                assert_traced("boxed", "7", |text| block_on(boxed(text)));
            });
        }
    };
}
every_form!(
    err_and_ret_work_above_ours,
    #[instrument(err, ret)]
    ours
);
every_form!(err_and_ret_work_below_ours, ours #[tracing::instrument(err, ret)]);

#[test]
fn they_work_in_an_annotated_impl_block_and_under_async_trait() {
    #[derive(Clone, Debug)]
    struct Parser(u8);

    #[async_exec("one")]
    impl Parser {
        #[instrument(err, ret, fields(base = self.0))]
        fn blocking(&self, text: &str) -> JoinHandle<Checked> {
            Ok(self.0 + check(text)?)
        }
        #[instrument(skip(self), err, ret)]
        async fn polled(&self, text: &str) -> Checked {
            Ok(self.0 + check(text)?)
        }
        #[instrument(ret)]
        fn unit(&self) {}
    }
    #[async_trait::async_trait]
    trait Parse {
        async fn parse(&self, text: &str) -> Checked;
    }
    #[async_trait::async_trait]
    impl Parse for Parser {
        #[async_exec]
        #[instrument(err, ret)]
        async fn parse(&self, text: &str) -> Checked {
            Ok(self.0 + check(text)?)
        }
    }

    in_own_process(|| {
        tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Record))
            .unwrap();
        Parser(1).unit();
        assert_eq!(EVENTS.await_len(1), ["unit: return=()"]);
        assert_traced("blocking", "8", |text| value(Parser(1).blocking(text)));
        assert_traced("polled", "8", |text| block_on(Parser(1).polled(text)));
        assert_traced("parse", "8", |text| block_on(Parser(1).parse(text)));
    });
}
