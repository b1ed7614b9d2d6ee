//! Settings from outside the program, laid over those of the code.
//!
//! A pool keeps its [`Layers`] in its builder, so they change in one step with its settings.

use std::sync::Arc;

use super::PoolBuilder;
use super::resolved::Config;
use super::settings::{Layers, Overlay, PoolSettings};
use crate::base::error::Error;

impl Overlay {
    /// Every setting of a pool that has only these, and a warning if it deserves one.
    pub fn effective(&self, name: &str) -> Result<(PoolSettings, Option<String>), Error> {
        let settings = Config::new(PoolBuilder::default().name(name).under(name, self))?;
        let effective = PoolSettings {
            thread_name_prefix: Some(settings.thread_name_prefix.clone()),
            core_threads: Some(settings.core_threads),
            max_threads: Some(settings.max_threads),
            queue_capacity: Some(settings.queue_capacity),
            growth: Some(settings.growth),
            keep_alive: Some(settings.keep_alive),
            allow_core_timeout: Some(settings.allow_core_timeout),
            prestart: Some(settings.prestart),
            rejection_policy: Some(settings.rejection_policy.clone()),
            max_in_flight: Some(settings.max_in_flight),
            ..settings.given.settings.clone()
        };
        Ok((effective, settings.warning()))
    }

    fn is_empty(&self) -> bool {
        self.values.is_empty() && self.defaults.is_empty()
    }
}

impl PoolBuilder {
    /// These settings, with `overlay` in place of the one that `name` had.
    pub(crate) fn under(&self, name: &str, overlay: &Overlay) -> Self {
        let bare = || Arc::new(Layers { code: self.settings.clone(), ..Layers::default() });
        let old = self.layers.clone().unwrap_or_else(bare);
        let mut builder = self.clone();
        if old.name == name || !overlay.is_empty() || self.layers.is_none() {
            let (code, overlay) = (old.code.clone(), overlay.clone());
            let new = Layers { code, overlay, name: name.into() };
            old.step(&new, &mut builder.settings);
            builder.layers = Some(Arc::new(new));
        }
        builder
    }
}
