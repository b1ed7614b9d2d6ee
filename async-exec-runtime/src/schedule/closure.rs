//! Making the runs of a schedule from a closure that keeps state.

use std::panic::resume_unwind;
use std::sync::{Arc, Mutex};

use super::every::Every;
use super::periodic::{Adjustable, Run, Schedule};
use crate::base::error::Error;
use crate::base::sync::lock;
use crate::base::unwind::{catch, contain};
use crate::call::body::Body;
use crate::executor::Managed;
use crate::failure::{ByError, Classify, Function, Opaque};

/// What a scheduled closure may return. Users cannot name this trait, and so cannot implement it.
#[diagnostic::on_unimplemented(
    message = "a scheduled run must give `()` or `Result<(), E>`, not `{Self}`",
    note = "`E` must convert into `Box<dyn Error + Send + Sync>`",
    note = "for a closure that returns a future, use `schedule_async`"
)]
pub trait RunOutput: Sized + 'static {
    /// Tells whether the run has failed.
    type Classifier: Classify<Self>;
}

impl RunOutput for () {
    type Classifier = Opaque;
}

impl<E: Into<Box<dyn std::error::Error + Send + Sync>> + 'static> RunOutput for Result<(), E> {
    type Classifier = ByError;
}

/// From edition 2024 on, a closure that ends in `todo!()` or `loop` returns `!`.
impl RunOutput for <fn() -> ! as Returns>::Output {
    type Classifier = Opaque;
}

/// Stable Rust can name `!` only as what a function returns.
pub trait Returns {
    /// The function's return type.
    type Output;
}

impl<T> Returns for fn() -> T {
    type Output = T;
}

/// The closure, which the runs share. Each takes it out, so that it does not run under the lock.
pub(crate) struct SharedClosure<F>(Mutex<Option<F>>);

impl<F> SharedClosure<F> {
    pub(crate) fn call<T>(&self) -> T
    where
        F: FnMut() -> T,
    {
        let mut f = lock(&self.0).take().expect("the runs of a schedule never overlap");
        let result = catch(&mut f);
        *lock(&self.0) = Some(f);
        result.unwrap_or_else(|panic| resume_unwind(panic.into_payload()))
    }
}

impl<F> Drop for SharedClosure<F> {
    fn drop(&mut self) {
        // The last run may drop it while that run is being counted.
        let f = lock(&self.0).take();
        contain("a scheduled closure's destructor", || drop(f));
    }
}

/// Starts a schedule. `body` makes the body of one run.
pub(crate) fn schedule<F: Send + 'static, B: Body<Value: RunOutput>>(
    executor: Arc<dyn Managed>,
    every: &Every,
    f: F,
    body: impl Fn(Arc<SharedClosure<F>>) -> B + Send + Sync + 'static,
) -> Result<Schedule, Error> {
    let trigger = every.trigger()?;
    let function = every.name.as_deref().map_or_else(Function::of::<F>, Function::named);
    let f = Arc::new(SharedClosure(Mutex::new(Some(f))));
    let make_run = move |run: Run| {
        run.with_body::<B, <B::Value as RunOutput>::Classifier>(function, body(Arc::clone(&f)))
    };
    let executor = move || Ok(Arc::clone(&executor));
    Ok(Adjustable::start(trigger, every.initial_delay, Box::new(executor), Box::new(make_run))
        .downgrade())
}
