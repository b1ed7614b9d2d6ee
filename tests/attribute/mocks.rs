//! Traits, `mockall`, and handles for mocks.

use std::sync::Arc;

use async_exec::prelude::*;
use async_exec::{ErrorKind, join_any};
use futures::executor::block_on;
use mockall::automock;

use crate::report;
use crate::support::*;

#[test]
fn a_failed_handle_gives_its_kind_to_every_way_of_waiting() {
    use ErrorKind::*;
    for kind in [Panicked, Failed, Rejected, Cancelled, TimedOut, NoExecutor] {
        let failed = || JoinHandle::<u8>::failed(kind);
        assert_eq!(block_on(failed()).unwrap_err().kind(), kind);
        assert_eq!(failure(failed()).into_panic().is_some(), kind == Panicked);
        let (sender, heard) = std::sync::mpsc::channel();
        failed().on_complete(move |result| sender.send(result.unwrap_err().kind()).unwrap());
        assert_eq!(next(&heard), kind);
    }
    let first = block_on(join_any([JoinHandle::failed(Rejected), JoinHandle::ready(7)]));
    assert!(format!("{first:?}").contains('7') && first.is_ok());
}

#[test]
fn automock_works_below_the_attribute_on_an_impl_block() {
    #[derive(Clone)]
    pub struct Mailer;

    #[async_exec]
    #[automock]
    impl Mailer {
        pub fn send(&self, to: &str) -> JoinHandle<usize> {
            to.len()
        }
        #[async_exec("one")]
        pub async fn thread(&self) -> JoinHandle<String> {
            thread_name()
        }
        #[async_exec(skip)]
        pub fn plain(&self) -> u8 {
            1
        }
    }

    assert_eq!(
        (value(Mailer.send("ann")), &*value(Mailer.thread()), Mailer.plain()),
        (3, "one-1", 1)
    );
    let mut mock = MockMailer::new();
    mock.expect_send().returning(|_| JoinHandle::failed(ErrorKind::Rejected));
    assert_eq!(failure(mock.send("ann")).kind(), ErrorKind::Rejected);
}

#[test]
fn a_dyn_trait_takes_self_in_an_arc_and_can_be_mocked() {
    #[automock]
    trait Count {
        fn count(self: Arc<Self>) -> JoinHandle<u8>;
    }
    struct NotClone(u8);
    impl Count for NotClone {
        #[async_exec]
        fn count(self: Arc<Self>) -> JoinHandle<u8> {
            self.0
        }
    }

    let mut mock = MockCount::new();
    mock.expect_count().returning(|| JoinHandle::ready(2));
    let both: [Arc<dyn Count>; 2] = [Arc::new(NotClone(1)), Arc::new(mock)];
    assert_eq!(both.map(|each| value(each.count())), [1, 2]);
}

#[test]
fn detach_under_async_trait_answers_at_once_and_reports_the_failure() {
    #[async_trait::async_trait]
    trait Audit {
        async fn record(&self, text: &str) -> Result<(), String>;
        async fn note(&self, log: &Log<u8>);
    }
    #[derive(Clone)]
    struct Slow(Gate);
    #[async_trait::async_trait]
    impl Audit for Slow {
        #[async_exec(detach)]
        async fn record(&self, text: &str) -> Result<(), String> {
            self.0.pass();
            Err(format!("lost {text}"))
        }
        #[async_exec(detach)]
        async fn note(&self, log: &Log<u8>) {
            self.0.pass();
            log.push(1);
        }
    }

    let (audit, log) = (Slow(Gate::default()), Log::default());
    assert_eq!(block_on(audit.record("the audit")), Ok(()));
    block_on(audit.note(&log));
    audit.0.open();
    assert_eq!((report("lost the audit").0, log.await_len(1)), (ErrorKind::Failed, vec![1]));
}

#[test]
fn a_detached_body_can_fail_where_its_trait_declares_no_value() {
    trait Notify<T> {
        fn send(&self, to: &str, pair: (T, T), done: std::sync::mpsc::Sender<String>);
    }
    trait Other {
        fn send(&self) -> u8 {
            7
        }
    }
    #[derive(Clone)]
    struct Mailer;
    impl Other for Mailer {}
    impl<T: Send + ToString + 'static> Notify<T> for Mailer {
        #[async_exec(detach, priority = i32::from(to.is_empty()))]
        fn send(
            &self,
            to: &str,
            (first, _): (T, T),
            mut done: std::sync::mpsc::Sender<String>,
        ) -> Result<(), std::sync::mpsc::SendError<String>> {
            done = done.clone();
            done.send(to.to_owned() + &first.to_string())
        }
    }

    let (done, sent) = std::sync::mpsc::channel();
    Notify::send(&Mailer, "ann", (1, 2), done);
    assert_eq!((crate::support::next(&sent), Other::send(&Mailer)), ("ann1".into(), 7));
}
