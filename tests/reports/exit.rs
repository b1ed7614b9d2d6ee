//! The line about unfinished tasks at exit.

use async_exec::prelude::*;

use crate::support::{assert_says, in_own_process, occupy};

#[test]
fn a_pool_can_stay_out_of_the_line_at_exit() {
    let stderr = in_own_process(|| {
        occupy(&ThreadPool::fixed(2).warn_at_exit(false).build().unwrap(), 2);
        occupy(&ThreadPool::single().build().unwrap(), 1);
    });
    stderr.inspect(|text| assert_says(text, &["exits with 1 unfinished task."]));
}
