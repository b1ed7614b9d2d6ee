//! Where a scope's tasks run.

use std::collections::VecDeque;
use std::sync::Mutex;

#[cfg(feature = "tokio")]
use tokio::runtime::{Handle, RuntimeFlavor};

#[cfg(feature = "tokio")]
use crate::adapters::TokioBlocking;
use crate::base::sync::lock;
use crate::executor::{Executor, Rejected};
use crate::task::Task;
#[cfg(feature = "tokio")]
use crate::task::state::ASYNC;
use crate::task::state::Snapshot;

pub(super) enum Runner {
    Inline,
    Manual(Mutex<VecDeque<Task>>),
    #[cfg(feature = "tokio")]
    Tokio(Handle),
}

impl Runner {
    pub(super) fn is_manual(&self) -> bool {
        matches!(self, Self::Manual(_))
    }

    /// The next task that waits for the test to run it.
    pub(super) fn next(&self) -> Option<Task> {
        let Self::Manual(queue) = self else { return None };
        loop {
            let task = lock(queue).pop_front()?;
            if task.0.is_live() {
                return Some(task);
            }
        }
    }

    /// Whether this queued task will start even while the test's thread is blocked.
    #[cfg_attr(not(feature = "tokio"), allow(unused_variables))]
    pub(super) fn starts_elsewhere(&self, task: Snapshot) -> bool {
        match self {
            Self::Inline => true,
            Self::Manual(_) => false,
            #[cfg(feature = "tokio")]
            Self::Tokio(runtime) => {
                !task.has(ASYNC) || runtime.runtime_flavor() != RuntimeFlavor::CurrentThread
            }
        }
    }
}

impl Executor for Runner {
    fn execute(&self, task: Task) -> Result<(), Rejected> {
        match self {
            Self::Inline => super::nesting::run(task),
            Self::Manual(queue) => {
                let mut queue = lock(queue);
                let place = queue.partition_point(|other| other.0.priority() >= task.0.priority());
                queue.insert(place, task);
            }
            #[cfg(feature = "tokio")]
            Self::Tokio(runtime) if task.0.state().has(ASYNC) => runtime.execute(task)?,
            // There it cannot stall the test, and a paused clock stands still until it returns.
            #[cfg(feature = "tokio")]
            Self::Tokio(runtime) => TokioBlocking::new(runtime.clone()).execute(task)?,
        }
        Ok(())
    }

    #[cfg(feature = "tokio")]
    fn __has_lost_runtime(&self) -> bool {
        matches!(self, Self::Tokio(runtime) if runtime.__has_lost_runtime())
    }
}
