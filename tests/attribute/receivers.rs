use std::sync::Arc;

use async_exec::prelude::*;
use futures::executor::block_on;
use futures::future::BoxFuture;

use crate::support::*;

#[derive(Clone, Debug)]
struct Service {
    name: String,
}

fn service() -> Service {
    Service { name: "shop".into() }
}

fn stamp(name: &str) -> String {
    format!("{name}@{}", thread_name().split('-').next().unwrap())
}

#[allow(clippy::boxed_local, clippy::needless_arbitrary_self_type)]
impl Service {
    #[async_exec]
    fn by_ref(&self) -> JoinHandle<String> {
        stamp(&self.name)
    }

    #[async_exec]
    fn by_typed_ref(self: &Self) -> JoinHandle<String> {
        stamp(&self.name)
    }

    #[async_exec]
    fn by_static_ref(&'static self) -> JoinHandle<&'static Self> {
        self
    }

    #[async_exec]
    fn by_value(self) -> JoinHandle<String> {
        stamp(&self.name)
    }

    #[async_exec]
    async fn by_mut_value(mut self) -> Self {
        self.name = stamp(&self.name);
        self
    }

    #[async_exec]
    fn by_box(self: Box<Self>) -> JoinHandle<String> {
        stamp(&self.name)
    }

    #[async_exec]
    fn borrowed_by_future(&self, suffix: &str) -> BoxFuture<'_, String> {
        let suffix = suffix.to_owned();
        Box::pin(async move { stamp(&self.name) + &suffix })
    }

    #[async_exec("one")]
    fn through_self(&self) -> JoinHandle<[String; 2]> {
        [stamp(&self.name), self.by_ref().join().unwrap()]
    }

    #[async_exec]
    fn associated(name: &str) -> JoinHandle<Self> {
        Self { name: stamp(name) }
    }
}

#[test]
fn every_receiver_reaches_the_executor() {
    for handle in [
        service().by_ref(),
        service().by_typed_ref(),
        service().by_value(),
        Box::new(service()).by_box(),
    ] {
        assert_eq!(value(handle), "shop@work");
    }
    assert_eq!(block_on(service().by_mut_value()).name, "shop@work");
    assert_eq!(block_on(service().borrowed_by_future("!")), "shop@work!");
    assert_eq!(value(Service::associated("new")).name, "new@work");
}

#[test]
fn a_static_receiver_passes_as_it_is() {
    static SERVICE: Service = Service { name: String::new() };
    let seen: &Service = value(SERVICE.by_static_ref());
    assert!(std::ptr::eq(seen, &SERVICE));
}

#[test]
fn a_call_through_self_is_dispatched() {
    assert_eq!(value(service().through_self()), ["shop@one", "shop@work"]);
}

#[test]
fn an_arc_receiver_is_shared_and_needs_no_clone() {
    struct Unique;
    impl Unique {
        #[async_exec]
        fn borrowed(self: &Arc<Self>) -> JoinHandle<Arc<Self>> {
            Arc::clone(self)
        }
        #[async_exec]
        async fn owned(self: Arc<Self>) -> Arc<Self> {
            self
        }
    }

    let unique = Arc::new(Unique);
    assert!(Arc::ptr_eq(&value(unique.borrowed()), &unique));
    assert!(Arc::ptr_eq(&block_on(unique.clone().owned()), &unique));
    assert_eq!(Arc::strong_count(&unique), 1);
}

trait Greeter: Clone + Send + Sync + 'static {
    fn name(&self) -> String;
    fn required(&self) -> JoinHandle<String>;
    async fn required_async(&self, suffix: &str) -> String;

    #[async_exec]
    fn provided(&self) -> JoinHandle<String> {
        stamp(&self.name())
    }

    #[async_exec]
    async fn provided_async(&self) -> String {
        stamp(&self.name())
    }

    #[async_exec]
    fn open(&self) -> impl Future<Output = String> + Send {
        async { stamp(&self.name()) }
    }
}

impl Greeter for Service {
    fn name(&self) -> String {
        self.name.clone()
    }

    #[async_exec]
    fn required(&self) -> JoinHandle<String> {
        stamp(&self.name)
    }

    #[async_exec]
    async fn required_async(&self, suffix: &str) -> String {
        stamp(&self.name) + suffix
    }
}

#[test]
fn trait_impls_and_default_methods_are_dispatched() {
    assert_eq!(value(service().required()), "shop@work");
    assert_eq!(block_on(service().required_async("!")), "shop@work!");
    assert_eq!(value(service().provided()), "shop@work");
    assert_eq!(block_on(service().provided_async()), "shop@work");
    assert_eq!(block_on(service().open()), "shop@work");
}

#[test]
fn on_an_impl_block_it_covers_methods_that_do_not_say_otherwise() {
    #[derive(Clone)]
    struct Block<T>(T);

    #[async_exec("one")]
    impl<T: ToString + Clone + Send + 'static> Block<T> {
        const PREFIX: &str = "#";

        fn new(value: T) -> (Self, String) {
            (Self(value), thread_name())
        }
        fn covered(&self) -> JoinHandle<String> {
            stamp(&(Self::PREFIX.to_owned() + &self.0.to_string()))
        }
        #[async_exec]
        fn bare(&self) -> JoinHandle<String> {
            stamp("bare")
        }
        #[cfg_attr(test, async_exec(skip))]
        fn skipped_in_tests(&self) -> u8 {
            7
        }
        #[cfg_attr(not(test), async_exec(skip))]
        fn covered_in_tests(&self) -> JoinHandle<u8> {
            7
        }
        #[async_exec(skip)]
        fn skipped(&mut self) -> String {
            thread_name()
        }
    }

    let (mut block, made_on) = Block::new(7);
    assert_eq!([made_on, block.skipped()], [thread_name(), thread_name()]);
    assert_eq!(block.skipped_in_tests(), value(block.covered_in_tests()));
    assert_eq!(value(block.covered()), "#7@one");
    assert_eq!(value(block.bare()), "bare@work");
}

#[test]
fn a_static_mutable_receiver_can_lend_its_field_for_good() {
    struct Leaked(u8);
    impl Leaked {
        #[async_exec]
        fn field(&'static mut self) -> JoinHandle<&'static mut u8> {
            &mut self.0
        }
    }

    assert_eq!(*value(Box::leak(Box::new(Leaked(7))).field()), 7);
}
