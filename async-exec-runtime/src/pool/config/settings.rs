//! The settings that are plain data, and so can come from outside the program too.

use std::time::Duration;

use super::policy::{Growth, RejectionPolicy};
use crate::context::RuntimeChoice;

macro_rules! settings {
    ($($field:ident: $type:ty,)*) => {
        /// The settings of a builder that are plain data. `usize::MAX` is unbounded.
        #[derive(Clone, Debug, Default)]
        pub struct PoolSettings {
            $(#[doc = stringify!($field)] pub $field: Option<$type>,)*
        }

        impl PoolSettings {
            /// These, and what they leave unset from `beneath`.
            pub fn over(&self, beneath: &Self) -> Self {
                Self { $($field: self.$field.as_ref().or(beneath.$field.as_ref()).cloned(),)* }
            }

            /// Whether nothing is set.
            pub fn is_empty(&self) -> bool {
                true $(&& self.$field.is_none())*
            }
        }

        impl Layers {
            /// Sets only what `next` says differently, so that other live changes survive.
            pub(in crate::pool) fn step(&self, next: &Self, given: &mut PoolSettings) {
                let (old, new) = (self.flattened(), next.flattened());
                $(
                    let is_set = |layers: &Self| layers.overlay.values.$field.is_some();
                    if is_set(self) != is_set(next) || !is_same(&old.$field, &new.$field) {
                        given.$field = new.$field;
                    }
                )*
            }
        }
    };
}

settings! {
    thread_name_prefix: String,
    core_threads: usize,
    max_threads: usize,
    queue_capacity: usize,
    growth: Growth,
    keep_alive: Duration,
    allow_core_timeout: bool,
    prestart: bool,
    rejection_policy: RejectionPolicy,
    max_in_flight: usize,
    stack_size: usize,
    run_timeout: Duration,
    queue_timeout: Duration,
    runtime: RuntimeChoice,
    max_queue_wait: Duration,
    low_priority: bool,
    auto_size: bool,
}

/// A policy has no `PartialEq`. Only the code's can be custom, so its text tells enough.
fn is_same<T: std::fmt::Debug>(old: &T, new: &T) -> bool {
    format!("{old:?}") == format!("{new:?}")
}

/// What a file says about one pool.
#[derive(Clone, Debug, Default)]
pub struct Overlay {
    /// What it sets, which beats the code.
    pub values: PoolSettings,
    /// The defaults of its dialect, which the code beats.
    pub defaults: PoolSettings,
}

/// Where the settings of a registered pool came from.
#[derive(Default)]
pub(crate) struct Layers {
    /// As the pool was registered.
    pub(in crate::pool) code: PoolSettings,
    pub(in crate::pool) overlay: Overlay,
    /// The name that `overlay` was given under. A pool can be registered under several.
    pub(in crate::pool) name: String,
}

impl Layers {
    fn flattened(&self) -> PoolSettings {
        let mut defaults = self.overlay.defaults.clone();
        // Each of the two follows from the other, so a default could contradict the code.
        if self.code.core_threads.is_some() || self.code.max_threads.is_some() {
            (defaults.core_threads, defaults.max_threads) = (None, None);
        }
        self.overlay.values.over(&self.code).over(&defaults)
    }
}
