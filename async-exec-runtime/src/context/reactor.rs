//! Which runtime an executor's bodies get, and the runtimes that the library runs for them.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Acquire, Ordering::Release};
use std::sync::{Mutex, OnceLock, mpsc};

use futures::channel::oneshot;
use tokio::runtime::Builder;

use super::runtime::RuntimeRef;
use crate::base::sync::lock;
use crate::base::{log, priority};

/// Where the bodies of a pool get their runtime.
#[derive(Clone, Default)]
pub enum RuntimeChoice {
    /// From their callers.
    #[default]
    Caller,
    /// From the pool, which runs one.
    Own,
    /// From the user.
    Given(tokio::runtime::Handle),
}

impl fmt::Debug for RuntimeChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Caller => "caller",
            Self::Own => "own",
            Self::Given(_) => "given",
        })
    }
}

/// Chooses the runtime of each task of one executor.
#[derive(Default)]
pub(crate) struct Runtimes {
    ignores_callers: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Other executors share one reactor, because some of them live for a single call.
    is_pool: bool,
    is_closed: bool,
    given: Option<RuntimeRef>,
    own: Option<Reactor>,
    /// For async bodies whose caller has no suitable runtime. It goes to another pool afterwards.
    leased: Option<Reactor>,
}

/// Reactors that no live pool uses. They go on, for whatever bodies have left on them.
static UNUSED: Mutex<Vec<Reactor>> = Mutex::new(Vec::new());

impl Runtimes {
    /// For a pool, when it is built and whenever it is reconfigured.
    pub(crate) fn configure(&self, choice: &RuntimeChoice) {
        let given = match choice {
            RuntimeChoice::Given(handle) => Some(RuntimeRef::new(handle.clone())),
            _ => None,
        };
        let mut state = lock(&self.state);
        state.is_pool = true;
        let earlier = std::mem::replace(&mut state.given, given);
        self.ignores_callers.store(!matches!(choice, RuntimeChoice::Caller), Release);
        drop(state);
        drop(earlier);
    }

    /// For a call that this thread makes.
    #[inline]
    pub(crate) fn choose(&self, is_async: bool) -> RuntimeRef {
        self.choose_for(RuntimeRef::current, is_async)
    }

    #[inline]
    pub(crate) fn choose_for(
        &self,
        callers: impl FnOnce() -> RuntimeRef,
        is_async: bool,
    ) -> RuntimeRef {
        if self.ignores_callers.load(Acquire) {
            return self.without_caller(is_async);
        }
        let callers = callers();
        if is_async && !callers.drives_itself() { self.without_caller(true) } else { callers }
    }

    #[inline(never)]
    pub(crate) fn without_caller(&self, is_async: bool) -> RuntimeRef {
        static SHARED: OnceLock<Reactor> = OnceLock::new();
        let mut state = lock(&self.state);
        let State { is_pool, is_closed, given, own, leased } = &mut *state;
        let reactor = match given {
            Some(given) => return given.clone(),
            _ if *is_closed => return RuntimeRef::default(),
            _ if self.ignores_callers.load(Acquire) => started(own, Reactor::start),
            _ if !is_async => return RuntimeRef::default(),
            _ if *is_pool => {
                started(leased, || lock(&UNUSED).pop().map_or_else(Reactor::start, Ok))
            }
            _ => match SHARED.get() {
                Some(shared) => Ok(shared.runtime.clone()),
                None => Reactor::start().map(|new| SHARED.get_or_init(|| new).runtime.clone()),
            },
        };
        drop(state);
        reactor.unwrap_or_else(|error| {
            log::error(&format!(
                "a body runs without a tokio runtime, because none could be started: {error}"
            ));
            RuntimeRef::default()
        })
    }

    /// The runtime to enter for a future that this thread blocks on, if its present one will not do.
    pub(crate) fn for_block_on(of_pool: impl FnOnce() -> Option<RuntimeRef>) -> RuntimeRef {
        if RuntimeRef::current().drives_itself() {
            return RuntimeRef::default();
        }
        of_pool().unwrap_or_else(|| Self::default().without_caller(true))
    }

    /// The pool has terminated.
    pub(crate) fn close(&self) {
        let closed = State { is_closed: true, ..State::default() };
        let earlier = std::mem::replace(&mut *lock(&self.state), closed);
        lock(&UNUSED).extend(earlier.leased);
    }
}

fn started(
    slot: &mut Option<Reactor>,
    start: impl FnOnce() -> std::io::Result<Reactor>,
) -> std::io::Result<RuntimeRef> {
    let reactor = slot.take().map_or_else(start, Ok)?;
    Ok(slot.insert(reactor).runtime.clone())
}

/// A runtime with one thread of its own, which ends when this is dropped.
struct Reactor {
    runtime: RuntimeRef,
    _stop: oneshot::Sender<()>,
}

impl Reactor {
    fn start() -> std::io::Result<Self> {
        let ((stop, stopped), (report, handle)) = (oneshot::channel(), mpsc::channel());
        // It is built and dropped on its own thread, because it must not be dropped inside another.
        let run = move || {
            // This enables whichever drivers the application has compiled into tokio.
            match Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => {
                    let _ = report.send(Ok(runtime.handle().clone()));
                    let _ = runtime.block_on(stopped);
                }
                Err(error) => _ = report.send(Err(error)),
            }
        };
        let thread = std::thread::Builder::new().name("async-exec-reactor".into());
        priority::at_normal_priority(|| thread.spawn(run))?;
        let handle = handle.recv().map_err(std::io::Error::other)??;
        Ok(Self { runtime: RuntimeRef::new(handle), _stop: stop })
    }
}
