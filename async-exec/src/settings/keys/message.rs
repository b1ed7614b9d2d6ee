//! Errors and warnings about a key. They leave out values that may be secret.

use async_exec_runtime::integration::{error, loose};

use super::key::Key;
use super::spelling;
use super::text::MAVEN_TOKEN;
use crate::Error;
use crate::settings::syntax::quoted;

impl Key<'_> {
    /// The error for a value that will not do.
    pub(in crate::settings) fn bad(&self, why: &str) -> Error {
        let cause = if self.has_maven_token() { format!(". {MAVEN_TOKEN}") } else { String::new() };
        error(format!("{}: {why}{cause}", self.label_and_value()))
    }

    /// An error that goes on from the key's name.
    pub(in crate::settings) fn fault(&self, predicate: &str) -> Error {
        error(format!("{} {predicate}", self.label()))
    }

    /// The error for a key that no one knows.
    pub(in crate::settings) fn unknown(&self, cure: &str) -> Error {
        error(format!("{}; {cure}", self.not_known()))
    }

    /// Warns once for all keys of this name, however many pools have one.
    pub(in crate::settings) fn warn(&self, predicate: &str) {
        self.warn_once(predicate, format!("{} {predicate}", self.label()));
    }

    /// As `warn`, in the form of `bad`.
    pub(in crate::settings) fn warn_about_value(&self, why: &str) {
        self.warn_once(why, format!("{}: {why}", self.label_and_value()));
    }

    /// Turns an error about this key into a warning that ends with `consequence`.
    pub(in crate::settings) fn tolerate<T>(
        &self,
        result: Result<T, Error>,
        consequence: &str,
    ) -> Option<T> {
        result.map_err(|cause| self.warn_once("", format!("{cause}. {consequence}"))).ok()
    }

    pub(in crate::settings) fn warn_unknown(&self, known: &[&str]) {
        self.context.warnings.add_unknown(loose(self.name()), || {
            let nearest = spelling::nearest(self.name(), known.iter().copied());
            let nearest = nearest.filter(|nearest| spelling::is_close(self.name(), nearest));
            let cure = nearest.map(|nearest| format!("; the nearest is `{nearest}`"));
            let cure =
                cure.unwrap_or_else(|| ". Remove it, or check its name and its place".into());
            format!("{}, and is ignored{cure}", self.not_known())
        });
    }

    /// Warns, if the key is there, that it only means something to Java.
    pub(in crate::settings) fn ignore(&self) {
        if self.is_present() {
            self.context.warnings.add_ignored(loose(self.name()), self.label());
        }
    }

    fn warn_once(&self, about: &str, line: String) {
        self.context.warnings.add_about(loose(self.name()) + about, line);
    }

    fn name(&self) -> &str {
        self.path.rsplit('.').next().unwrap_or_default()
    }

    fn not_known(&self) -> String {
        // Its placeholders are not filled in: nothing says that it is ours to read.
        let value = self.written().filter(|value| {
            !self.rules.is_secret
                && !spelling::suggests_secret(self.name())
                && !value.contains("://")
        });
        let value = value.map(|value| format!(" (set to {})", quoted(value))).unwrap_or_default();
        format!("{}{value} is not a known key", self.label())
    }

    fn label(&self) -> String {
        match self.variable() {
            Some((name, _)) => format!("the variable {}", quoted(name)),
            None if self.path.is_empty() => "the section".into(),
            None => quoted(&self.path),
        }
    }

    fn label_and_value(&self) -> String {
        let shown = self.written().filter(|written| !self.rules.is_secret && !written.is_empty());
        let Some(written) = shown else { return self.label() };
        let may_fill = self.variable().is_none() && !spelling::suggests_secret(written);
        let filled = self.entry.filled.get().filter(|filled| {
            may_fill
                && filled.problem.is_none()
                && !filled.text.is_empty()
                && filled.text != written
        });
        let filled = filled.map(|filled| format!("{}, from ", quoted(&filled.text)));
        format!("{} is {}{}", self.label(), filled.unwrap_or_default(), quoted(written))
    }
}
