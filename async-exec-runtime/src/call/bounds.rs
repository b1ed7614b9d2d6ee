//! The bounds on a body's value, each with an error that names the cure.
#![allow(missing_docs, reason = "each is explained by its error")]

#[diagnostic::on_unimplemented(
    message = "`retry` runs the body again on `Err`, but the body evaluates to `{Self}`",
    label = "make the body's value a `Result`, or remove `retry`"
)]
pub trait Retried {
    type Error;
    fn error(&self) -> Option<&Self::Error>;
}

#[diagnostic::do_not_recommend]
impl<T, E> Retried for Result<T, E> {
    type Error = E;

    fn error(&self) -> Option<&E> {
        self.as_ref().err()
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` is not `Send`, so it cannot come back from the executor's thread",
    label = "return a type that is `Send`",
    note = "for `Box<dyn Error>`, write `Box<dyn Error + Send + Sync>`"
)]
pub trait Sent: Send {}

#[diagnostic::do_not_recommend]
impl<T: Send> Sent for T {}
