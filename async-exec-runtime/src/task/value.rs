//! How a cell keeps its value.

/// Whether a value is boxed before it is passed on. A debug build copies it on the stack at every
/// step that moves it, and a task has a dozen such steps.
pub(crate) const fn is_large<T>() -> bool {
    size_of::<T>() > 16 * 1024
}

/// A place for a `T`. Taking the value leaves the place, which makes few copies of it.
pub(super) trait Kept<T>: Send + 'static {
    fn new(value: T) -> Self;
    fn take(&mut self) -> Option<T>;
}

impl<T: Send + 'static> Kept<T> for Option<T> {
    #[inline]
    fn new(value: T) -> Self {
        Some(value)
    }

    #[inline]
    fn take(&mut self) -> Option<T> {
        Option::take(self)
    }
}

/// For a large value, so that the cell itself is small while the caller builds it.
pub(super) struct Boxed<T>(Box<Option<T>>);

impl<T: Send + 'static> Kept<T> for Boxed<T> {
    fn new(value: T) -> Self {
        Self(Box::new(Some(value)))
    }

    fn take(&mut self) -> Option<T> {
        Option::take(&mut self.0)
    }
}
