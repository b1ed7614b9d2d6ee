//! The option `fallback`, and the warning about functions that lack it.

use std::panic::{AssertUnwindSafe, catch_unwind};

use async_exec::prelude::*;
use async_exec::{ErrorKind, PoolBuilder, TaskFuture};
use futures::executor::block_on;
use futures::future::BoxFuture;
use http::StatusCode;

use crate::support::*;

#[test]
fn it_gives_the_value_of_a_rejected_call_in_every_bare_form() {
    #[async_exec("closed", fallback = |_| Err(StatusCode::SERVICE_UNAVAILABLE))]
    async fn handler() -> Result<u8, StatusCode> {
        Ok(1)
    }
    #[async_exec("closed", fallback = move |error| format!("{n} {:?}", error.kind()))]
    fn opaque(n: u8) -> impl Future<Output = String> + Send {
        async { String::new() }
    }
    #[async_exec("closed", fallback = |_| Ok(9))]
    fn boxed() -> BoxFuture<'static, std::io::Result<u8>> {
        Box::pin(async { Ok(1) })
    }

    assert_eq!(block_on(handler()), Err(StatusCode::SERVICE_UNAVAILABLE));
    assert_eq!(block_on(opaque(3)), "3 Rejected");
    assert_eq!(block_on(boxed()).unwrap(), 9);
    assert_eq!(failure(handler().into_handle()).kind(), ErrorKind::Rejected);
}

#[test]
fn it_covers_a_timeout_but_neither_a_value_nor_a_panic() {
    #[async_exec(timeout = "1ms", fallback = |error| error.kind())]
    async fn stuck() -> ErrorKind {
        std::future::pending().await
    }
    #[async_exec(fallback = |_| 0)]
    async fn divide(by: u8) -> u8 {
        8 / by
    }
    fn has_auto_traits<T: Send + Sync + Unpin + std::panic::UnwindSafe>() {}

    has_auto_traits::<TaskFuture<u8>>();
    assert_eq!((block_on(stuck()), block_on(divide(2))), (ErrorKind::TimedOut, 4));
    assert!(catch_unwind(AssertUnwindSafe(|| block_on(divide(0)))).is_err());
}

#[executor]
fn bounded() -> PoolBuilder {
    ThreadPool::single().queue_capacity(8)
}

#[allow(dead_code, reason = "`start()` looks at them without a call")]
mod judged {
    use super::*;

    pub struct Invoice;
    pub struct Store<T>(pub T);
    type Reply = anyhow::Result<u8>;

    #[async_exec("bounded")]
    async fn loud_number() -> u32 {
        1
    }
    #[async_exec(timeout = "1h")]
    async fn loud_struct() -> Invoice {
        Invoice
    }
    #[async_exec("bounded")]
    async fn loud_text() -> Result<u8, String> {
        Ok(1)
    }
    #[async_exec(retry(attempts = 2, timeout = "1h"))]
    async fn loud_status() -> Result<u8, StatusCode> {
        Ok(1)
    }
    #[async_exec("bounded")]
    async fn quiet_alias() -> Reply {
        Ok(1)
    }
    #[async_exec("bounded")]
    async fn quiet_io() -> std::io::Result<u8> {
        Ok(1)
    }
    #[async_exec("bounded")]
    async fn quiet_handle() -> JoinHandle<u8> {
        1
    }
    #[async_exec("bounded", fallback = |_| 0)]
    async fn quiet_fallback() -> u8 {
        1
    }
    #[async_exec]
    async fn quiet_unbounded() -> u8 {
        1
    }

    // The parameter has the name of a type in this module.
    impl<Invoice: Send + 'static> Store<Invoice> {
        #[async_exec("bounded")]
        pub async fn late_generic(self) -> Invoice {
            self.0
        }
        #[async_exec("bounded")]
        pub async fn quiet_generic(self) -> anyhow::Result<Invoice> {
            Ok(self.0)
        }
        #[async_exec("bounded")]
        async fn loud_method(self) -> Result<u8, StatusCode> {
            Ok(1)
        }
    }

    macro_rules! in_generic_impl {
        ($($item:tt)*) => { impl<T: Send + 'static> Store<T> { $($item)* } };
    }
    in_generic_impl! {
        #[async_exec("bounded")]
        pub async fn late_in_macro(self) -> T { self.0 }
    }
}

#[test]
fn start_warns_once_of_callers_that_would_panic_and_the_first_call_tells_the_rest() {
    let Some(log) = in_own_process(|| {
        let _guard = async_exec::start().unwrap();
        for _ in 0..2 {
            assert_eq!(block_on(judged::Store(1).late_generic()), 1);
            assert_eq!(block_on(judged::Store(1).late_in_macro()), 1);
            assert_eq!(block_on(judged::Store(1).quiet_generic()).unwrap(), 1);
        }
    }) else {
        return;
    };
    let warnings: Vec<_> = log.lines().filter(|line| line.contains("`fallback`")).collect();
    let [at_start, first, second] = warnings[..] else { panic!("{log}") };
    assert_says(
        at_start,
        &["loud_number", "loud_struct", "loud_text", "loud_status", "loud_method", "`bounded`"],
    );
    assert_says(first, &["late_generic"]);
    assert_says(second, &["late_in_macro"]);
    assert!(!log.contains("quiet_") && !at_start.contains("late_"), "{log}");
}
