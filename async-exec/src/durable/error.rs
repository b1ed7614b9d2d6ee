//! What went wrong with a store, and what that means for the request.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

/// Its text names the store, the cause and the cure, and has no full stop at its end.
#[derive(Clone)]
pub struct StoreError {
    pub kind: StoreErrorKind,
    text: String,
    source: Option<Arc<dyn Error + Send + Sync>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(dead_code, reason = "no one store has them all")]
pub enum StoreErrorKind {
    /// Nothing was changed, because another connection has a lock. The request has waited a little.
    Locked,
    /// Nothing was changed, because the server allows no further connection for now.
    TooManyConnections,
    /// Nothing was changed, and a later try may succeed.
    Transient,
    /// The request may or may not have been committed.
    InDoubt,
    /// Nothing was changed, and it stays so until someone acts: a full disk, a wrong password.
    Refused,
    /// Nothing was changed, because of the contents of some call in the request.
    BadCall,
}

impl StoreError {
    pub fn new(kind: StoreErrorKind, text: impl Into<String>) -> Self {
        Self { kind, text: text.into(), source: None }
    }

    pub fn refused(text: impl Into<String>) -> Self {
        Self::new(StoreErrorKind::Refused, text)
    }

    /// The store has closed before it could answer.
    pub fn closed() -> Self {
        Self::refused("the guard was dropped")
    }

    #[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), allow(dead_code))]
    pub fn of_database(kind: StoreErrorKind, address: &str, cause: impl fmt::Display) -> Self {
        Self::new(kind, format!("the database at {address}: {cause}"))
    }

    pub fn with_source(self, source: impl Error + Send + Sync + 'static) -> Self {
        Self { source: Some(Arc::new(source)), ..self }
    }

    /// For a failure to connect, which leaves no doubt about the request that was to follow.
    #[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), allow(dead_code))]
    pub fn before_request(self) -> Self {
        match self.kind {
            StoreErrorKind::InDoubt => Self { kind: StoreErrorKind::Transient, ..self },
            StoreErrorKind::BadCall => Self { kind: StoreErrorKind::Refused, ..self },
            _ => self,
        }
    }

    /// Adds a sentence that says what to do.
    pub fn with_cure(self, cure: &str) -> Self {
        Self { text: format!("{}. {cure}", self.text), ..self }
    }
}

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// The source is left out, because a server's details can quote a call's arguments.
impl fmt::Debug for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.kind, self.text)
    }
}

impl Error for StoreError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}
