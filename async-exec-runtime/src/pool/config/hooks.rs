//! Users' code around a pool's threads and tasks.

use std::sync::Arc;

use crate::base::unwind::contain;
use crate::failure::{ErrorKind, Function};

pub(in crate::pool) type Hook = Arc<dyn Fn() + Send + Sync>;
pub(in crate::pool) type TaskHook = Arc<dyn Fn(&TaskInfo) + Send + Sync>;

/// What [`before_task`](crate::PoolBuilder::before_task) and
/// [`after_task`](crate::PoolBuilder::after_task) are told.
#[derive(Debug)]
pub struct TaskInfo {
    function: &'static Function,
    failure: Option<ErrorKind>,
}

impl TaskInfo {
    /// As [`UncaughtError::function`](crate::UncaughtError::function).
    pub fn function(&self) -> &str {
        self.function.name()
    }

    /// After a task, how it failed, if it did.
    pub fn failure(&self) -> Option<ErrorKind> {
        self.failure
    }
}

#[derive(Clone, Default)]
pub(in crate::pool) struct TaskHooks {
    pub(in crate::pool) before: Option<TaskHook>,
    pub(in crate::pool) after: Option<TaskHook>,
}

impl TaskHooks {
    #[inline]
    pub(in crate::pool) fn around<R>(
        &self,
        function: &'static Function,
        run: impl FnOnce() -> R,
        failure: impl FnOnce(&R) -> Option<ErrorKind>,
    ) -> R {
        if let Some(before) = &self.before {
            call_with("a `before_task` hook", before, &TaskInfo { function, failure: None });
        }
        let result = run();
        if let Some(after) = &self.after {
            let task = TaskInfo { function, failure: failure(&result) };
            call_with("an `after_task` hook", after, &task);
        }
        result
    }
}

#[inline(never)]
fn call_with(what: &str, hook: &TaskHook, task: &TaskInfo) {
    contain(what, || hook(task));
}

pub(in crate::pool) fn call(what: &str, hook: Option<&Hook>) {
    if let Some(hook) = hook {
        contain(what, || hook());
    }
}
