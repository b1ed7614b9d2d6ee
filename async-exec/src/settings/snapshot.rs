//! Settings that have been read, and putting them in force.

use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;
use std::sync::Mutex;

use async_exec_runtime::integration::{self, Occasion, error, lock, log};
use serde::de::{self, Deserialize, Deserializer};

use super::dialect::{self, Reading};
use super::source::{self, FileSource, Source};
use super::syntax::{Document, Format, Node, printable};
use crate::Error;
#[cfg(feature = "monitor")]
use crate::monitor::{origin::Origin, periodic};

const UNNAMED: &str = "settings";

/// The warnings of the settings in force, once there are any settings.
static WARNED: Mutex<Option<BTreeSet<String>>> = Mutex::new(None);

/// What a file and the environment say about pools. Nothing changes until [`apply`](Self::apply).
///
/// It can be a field of the application's own settings, in any self-describing `serde` format. It
/// then takes our own keys.
///
/// ```
/// use async_exec::settings::Settings;
///
/// #[derive(serde::Deserialize)]
/// struct App {
///     port: u16,
///     #[serde(default)]
///     pools: Settings,
/// }
///
/// let app: App = toml::from_str("port = 8080\npools.executors.mail.max-threads = 6")?;
/// app.pools.apply()?;
/// assert_eq!(async_exec::lookup("mail")?.stats().max_threads, 6);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct Settings {
    origin: Option<String>,
    /// `None` is an empty section, whose environment has not been read yet.
    reading: Option<Reading>,
}

impl Settings {
    /// Reads a file, in the format that its extension gives.
    ///
    /// ```
    /// let error = async_exec::settings::Settings::read("missing.toml").unwrap_err();
    /// assert!(error.to_string().starts_with("missing.toml: it cannot be read"));
    /// ```
    ///
    /// # Errors
    ///
    /// If it is missing, empty, over 4 MiB or malformed, has a bad value, or has an unknown key in
    /// one of our own sections.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::fetch(FileSource::new(path.as_ref()))
    }

    /// Reads a source once. See [`Source`] for an example.
    ///
    /// # Errors
    ///
    /// As [`read`](Self::read), and if the source is down.
    pub fn fetch(mut source: impl Source) -> Result<Self, Error> {
        let origin = printable(&source.name());
        Self::of(&origin, &source::read(&origin, &mut source)?)
    }

    /// Reads text as if it were a file.
    ///
    /// ```
    /// # #[cfg(feature = "yaml")] {
    /// use async_exec::settings::{Format, Settings};
    ///
    /// Settings::parse(Format::Yaml, "spring.task.execution.pool.core-size: 3")?.apply()?;
    /// assert_eq!(async_exec::lookup("taskExecutor")?.stats().core_threads, 3);
    /// # }
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As [`read`](Self::read).
    pub fn parse(format: Format, text: &str) -> Result<Self, Error> {
        Self::of(UNNAMED, &Document::new(format, text))
    }

    pub(super) fn of(origin: &str, document: &Document) -> Result<Self, Error> {
        let mut warnings = Vec::new();
        let reading =
            document.parse(&mut warnings).and_then(|roots| dialect::read_file(&roots, warnings));
        let reading = reading.map_err(|cause| error(format!("{origin}: {cause}")))?;
        Ok(Self { origin: Some(origin.into()), reading: Some(reading) })
    }

    /// Warnings about input that was accepted but has no effect, such as a key that only means
    /// something to Java. [`apply`](Self::apply) logs them.
    ///
    /// ```
    /// # #[cfg(feature = "properties")] {
    /// use async_exec::settings::{Format, Settings};
    ///
    /// let settings = Settings::parse(Format::Properties, "dynamictp.enabledBanner=true")?;
    /// assert!(settings.warnings().any(|warning| warning.contains("enabledBanner")));
    /// # }
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.reading.iter().flat_map(|reading| &reading.warnings).map(String::as_str)
    }

    /// Puts these settings in force in place of any earlier ones, for all pools or for none. They
    /// also reach pools that are built or registered later.
    ///
    /// Only keys that differ from the earlier settings are touched, so a
    /// [`reconfigure`](crate::ThreadPool::reconfigure) of another key survives.
    ///
    /// # Errors
    ///
    /// If the settings would make a pool invalid, if they size an executor that is not a pool, or
    /// if their `default` names no executor.
    pub fn apply(&self) -> Result<(), Error> {
        let (origin, reading) = (self.origin(), self.reading()?);
        let warned = || lock(&WARNED);
        let occasion = if warned().is_some() { Occasion::Change } else { Occasion::First };
        integration::apply(origin, &reading.plan, occasion)?;
        #[cfg(feature = "monitor")]
        periodic::set(Origin::Settings, reading.log_every);
        #[cfg(feature = "alarms")]
        install_alarms(origin, reading.alarms, occasion);
        let earlier =
            warned().replace(reading.warnings.iter().cloned().collect()).unwrap_or_default();
        let news = reading.warnings.iter().filter(|warning| !earlier.contains(*warning));
        news.for_each(|warning| log::warn(&format!("{origin}: {warning}")));
        Ok(())
    }

    pub(super) fn origin(&self) -> &str {
        self.origin.as_deref().unwrap_or(UNNAMED)
    }

    pub(super) fn reading(&self) -> Result<Reading, Error> {
        self.reading.clone().map_or_else(|| dialect::read_section(Node::Null), Ok)
    }
}

/// The pools have changed by now, so trouble here is logged and undoes nothing.
#[cfg(feature = "alarms")]
fn install_alarms(origin: &str, alarms: crate::monitor::Alarms, occasion: Occasion) {
    // At first, executors may yet be registered, and `start()` checks the names.
    let rules = alarms.rules.iter().filter(|_| occasion == Occasion::Change);
    let unknown = rules.filter_map(crate::monitor::Rule::unknown_executor);
    unknown.for_each(|cause| log::warn(&format!("{origin}: {cause}")));
    if let Err(cause) = alarms.install_from(Origin::Settings) {
        log::error(&format!("{origin}: {cause}"));
    }
}

impl<'de> Deserialize<'de> for Settings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let reading = dialect::read_section(Node::deserialize(deserializer)?);
        Ok(Self { origin: None, reading: Some(reading.map_err(de::Error::custom)?) })
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pools = self.reading.iter().flat_map(|reading| reading.plan.pools.keys());
        f.debug_struct("Settings")
            .field("origin", &self.origin())
            .field("executors", &pools.collect::<Vec<_>>())
            .finish_non_exhaustive()
    }
}
