//! Starting a thread, through the user's factory if there is one.

use std::sync::{Arc, Mutex};
use std::{fmt, io, thread};

use crate::base::priority;
use crate::base::sync::{self, lock};
use crate::base::thread_exit::ThreadExit;
use crate::base::unwind::catch;

pub(in crate::pool) type Factory = Arc<dyn Fn(NewThread) -> io::Result<()> + Send + Sync>;

/// A thread that a pool asks its [factory](crate::PoolBuilder::thread_factory) to start.
pub struct NewThread {
    name: String,
    stack_size: Option<usize>,
    body: Box<dyn FnOnce() + Send>,
    exit: Arc<ThreadExit>,
}

impl NewThread {
    /// The name that the pool would give it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A builder with the pool's name and stack size for it.
    pub fn builder(&self) -> thread::Builder {
        let builder = thread::Builder::new().name(self.name.clone());
        self.stack_size.into_iter().fold(builder, thread::Builder::stack_size)
    }

    /// The thread's whole work. Call it on the new thread.
    pub fn run(self) {
        (self.body)();
    }

    /// Starts the thread as the pool would have.
    ///
    /// # Errors
    ///
    /// If the system refuses it.
    pub fn spawn(self) -> io::Result<()> {
        let handle = sync::spawn(self.builder(), self.body)?;
        handle.into_iter().for_each(|handle| self.exit.set_handle(handle));
        Ok(())
    }
}

impl fmt::Debug for NewThread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("NewThread").field(&self.name).finish()
    }
}

/// Runs `body(work)` on a new thread, or gives `work` back. If a factory claims success and drops
/// the thread, `work` is dropped, and its destructor must put things right.
pub(in crate::pool) fn start<W: Send + 'static>(
    factory: Option<&Factory>,
    name: String,
    stack_size: Option<usize>,
    exit: Arc<ThreadExit>,
    work: W,
    body: fn(W),
) -> Result<(), (W, io::Error)> {
    let ours = Arc::new(Mutex::new(Some(work)));
    let (theirs, own_exit) = (Arc::clone(&ours), Arc::clone(&exit));
    let body = Box::new(move || {
        let work = lock(&theirs).take();
        if let Some(work) = work {
            if cfg!(async_exec_loom) { body(work) } else { own_exit.run(|| body(work)) }
        }
    });
    let thread = NewThread { name, stack_size, body, exit };
    let factory = factory.cloned();
    let started = priority::at_normal_priority(move || {
        let started = catch(move || match factory {
            Some(factory) => factory(thread),
            None => thread.spawn(),
        });
        started.unwrap_or_else(|panic| {
            Err(io::Error::other(format!("the thread factory panicked: {}", panic.text())))
        })
    });
    let Err(error) = started else { return Ok(()) };
    // A factory may fail after it has started the thread.
    let work = lock(&ours).take();
    work.map_or(Ok(()), |work| Err((work, error)))
}
