//! Every form that a durable function may take, expanded under strict lints and run.
#![deny(clippy::pedantic, unfulfilled_lint_expectations)]
#![forbid(unsafe_code)]

use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use async_exec::durable::{Worker, method};
use async_exec::{UncaughtError, async_exec};

use crate::process::start;
use crate::store::{broker, on_store};
use crate::support::{Log, value};

static SEEN: LazyLock<Log<String>> = LazyLock::new(Log::default);

#[async_exec(durable = "shape-bare")]
pub fn bare() {
    SEEN.push("bare".into());
}

#[async_exec(durable = "shape-borrows", args(r#type))]
fn borrows<'a>(r#type: &'a str, bytes: &'a [u8], path: &Path, #[cfg(any())] absent: Absent) {
    SEEN.push(format!("borrows {} {bytes:?} {}", r#type, path.display()));
}

#[async_exec(durable = "shape-owned", retry(attempts = 2), timeout = "1h")]
async fn owned(mut list: Vec<u8>, extra: Option<u8>, _unused: String) -> anyhow::Result<()> {
    tokio::time::sleep(Duration::from_millis(1)).await;
    list.extend(extra);
    SEEN.push(format!("owned {list:?} {}", "7".parse::<u8>()?));
    Ok(())
}

/// The expansion neither raises these lints nor allows them, which `forbid` would refuse.
#[forbid(clippy::pedantic)]
pub mod strict {
    use async_exec::async_exec;

    pub struct Till(pub u8);

    impl Till {
        #[async_exec(durable = "shape-strict")]
        pub fn ring(&self, _unused: u8, _borrowed: &str) {
            println!("{}", self.0);
        }
    }
}

pub struct Shop<T> {
    name: T,
}

impl<T: std::fmt::Display + Send + Sync + 'static> Shop<T> {
    #[async_exec(durable = "shape-generic-self")]
    pub fn greet(&self, who: &str) {
        SEEN.push(format!("{} greets {who}", self.name));
    }
}

#[derive(Debug)]
struct Desk(u8);

impl Desk {
    const ATTEMPTS: u32 = 2;

    fn is_transient(error: &str) -> bool {
        error.is_empty()
    }

    fn handler(error: &UncaughtError) {
        SEEN.push(format!("handled {}", error.function()));
    }

    #[async_exec(
        durable = "shape-self-options",
        retry(attempts = Self::ATTEMPTS, when = Self::is_transient),
        on_error = Self::handler
    )]
    fn fail(&self) -> Result<(), String> {
        SEEN.push(format!("{self:?} fails"));
        Err(String::new())
    }

    #[async_exec(durable = "shape-arc-borrowed")]
    async fn borrowed(self: &Arc<Self>) {
        tokio::task::yield_now().await;
        SEEN.push(format!("borrowed {}", self.0));
    }

    #[expect(unused_variables)]
    #[async_exec(durable = "shape-arc")]
    fn shared(self: Arc<Self>, unused: u8) {
        SEEN.push(format!("shared {}", self.0));
    }
}

#[test]
fn every_shape_runs_with_its_arguments_and_the_workers_instance() {
    on_store(|| {
        let (guard, reports) = start(broker());
        let (callers, workers) = (Arc::new(Desk(1)), Arc::new(Desk(2)));
        let calls = [
            bare(),
            borrows("é\"\n", &[0, 255], Path::new("/a")),
            owned(vec![1], Some(2), String::new()),
            Shop { name: "caller" }.greet("ann"),
            callers.fail(),
            callers.borrowed(),
            callers.shared(0),
        ];
        calls.into_iter().for_each(value);
        let worker = ["shape-bare", "shape-borrows", "shape-owned"]
            .into_iter()
            .fold(Worker::new(), Worker::function)
            .method(method!(Shop::<&str>::greet), Shop { name: "worker" })
            .method(method!(Desk::fail), Desk(3))
            .method(method!(Desk::borrowed), Arc::clone(&workers))
            .method(method!(Desk::shared), workers);
        worker.start().unwrap();
        let mut seen = SEEN.await_len(9);
        seen.sort();
        let expected = [
            "Desk(3) fails",
            "Desk(3) fails",
            "bare",
            "borrowed 2",
            "borrows é\"\n [0, 255] /a",
            "handled durable_conformance::shapes::Desk::fail",
            "owned [1, 2] 7",
            "shared 2",
            "worker greets ann",
        ];
        assert_eq!(seen, expected);
        drop(guard);
        assert_eq!(reports.kinds(), []);
    });
}
