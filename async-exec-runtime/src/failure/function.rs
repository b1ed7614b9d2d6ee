//! What a task is a call of.

use std::collections::BTreeMap;
use std::panic::Location;
use std::sync::Mutex;

use crate::base::sync::lock;

/// An annotated function, a named schedule, or the type of a closure or future that was submitted
/// by hand.
#[derive(Debug)]
pub struct Function {
    name: Name,
    location: Option<&'static Location<'static>>,
}

#[derive(Debug)]
enum Name {
    /// `type_name` cannot be called in a constant.
    OfType(fn() -> &'static str),
    Given(&'static str),
}

impl Function {
    /// The function in whose body the type `Marker` is declared.
    #[track_caller]
    pub(crate) const fn around<Marker>() -> Self {
        fn enclosing<Marker>() -> &'static str {
            let path = std::any::type_name::<Marker>();
            path.rsplit_once("::").map_or(path, |(function, _)| function)
        }
        Self { name: Name::OfType(enclosing::<Marker>), location: Some(Location::caller()) }
    }

    #[inline]
    pub(crate) fn of<F>() -> &'static Self {
        const { &Self { name: Name::OfType(std::any::type_name::<F>), location: None } }
    }

    /// Errors and statistics outlive what they name, so each distinct name is kept for good.
    pub(crate) fn named(name: &str) -> &'static Self {
        static NAMED: Mutex<BTreeMap<&str, &Function>> = Mutex::new(BTreeMap::new());
        let mut named = lock(&NAMED);
        named.get(name).copied().unwrap_or_else(|| {
            let name: &str = Box::leak(name.into());
            let function = &*Box::leak(Box::new(Self { name: Name::Given(name), location: None }));
            named.insert(name, function);
            function
        })
    }

    pub(crate) fn name(&self) -> &'static str {
        match self.name {
            Name::OfType(name) => name(),
            Name::Given(name) => name,
        }
    }

    pub(crate) fn location(&self) -> Option<&'static Location<'static>> {
        self.location
    }
}
