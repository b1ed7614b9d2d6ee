//! The process's variables, as they were when a reading began.

use std::collections::BTreeMap;

use async_exec_runtime::integration::loose;

use super::spelling;

pub(in crate::settings) struct Environment {
    values: BTreeMap<String, String>,
    /// From a loose name to the real one.
    names: BTreeMap<String, String>,
}

impl Environment {
    pub(in crate::settings) fn capture() -> Self {
        let text = |os: std::ffi::OsString| os.to_string_lossy().into_owned();
        let values: BTreeMap<_, _> = std::env::vars_os().map(|(k, v)| (text(k), text(v))).collect();
        Self { names: values.keys().map(|name| (loose(name), name.clone())).collect(), values }
    }

    /// The name and the value of the variable `name`, or of one that is spelled another way.
    pub(in crate::settings) fn get(&self, name: &str) -> Option<(&str, &str)> {
        self.exactly(name).or_else(|| self.get_loose(&loose(name)))
    }

    /// As `get`, for a name that is in its loose form already.
    pub(super) fn get_loose(&self, name: &str) -> Option<(&str, &str)> {
        self.exactly(self.names.get(name)?)
    }

    fn exactly(&self, name: &str) -> Option<(&str, &str)> {
        self.values.get_key_value(name).map(|(name, value)| (&**name, &**value))
    }

    /// The value that Spring finds for a placeholder. Only a canonical name matches loosely.
    pub(super) fn get_as_spring(&self, name: &str) -> Option<&str> {
        let spellings = [name.to_owned(), name.to_uppercase()].into_iter().flat_map(|name| {
            [&[][..], &['.'], &['-'], &['.', '-']].map(|signs| name.replace(signs, "_"))
        });
        let exact = spellings.filter_map(|name| self.values.get(&name)).next();
        let loosely = || Some(self.get(name).filter(|_| spelling::is_canonical(name))?.1);
        exact.map(String::as_str).or_else(loosely)
    }

    pub(in crate::settings) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.values.iter().map(|(name, value)| (&**name, &**value))
    }
}
