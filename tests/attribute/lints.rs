//! The expansion neither raises these lints nor allows them, which `forbid` would refuse.

use async_exec::ErrorKind;

use crate::support::*;

#[forbid(unreachable_code, clippy::pedantic)]
pub mod strict {
    use std::convert::Infallible;

    use async_exec::prelude::*;

    #[derive(Clone, Debug)]
    pub struct Counter(pub u8);

    impl Counter {
        #[async_exec(retry(attempts = 2))]
        pub fn get(&self, _unused: u8, text: &str) -> JoinHandle<Result<usize, ()>> {
            Ok(usize::from(self.0) + text.len())
        }
    }

    #[async_exec]
    pub(crate) fn diverges() -> JoinHandle<u8> {
        panic!("no value")
    }

    #[async_exec(timeout = "1ms")]
    pub async fn for_ever() -> Infallible {
        loop {
            std::future::pending::<()>().await;
        }
    }
}

#[test]
fn functions_under_forbid_run() {
    assert_eq!(value(strict::Counter(1).get(0, "ab")), Ok(3));
    assert_eq!(failure(strict::diverges()).kind(), ErrorKind::Panicked);
    assert_eq!(failure(strict::for_ever().into_handle()).kind(), ErrorKind::TimedOut);
}
