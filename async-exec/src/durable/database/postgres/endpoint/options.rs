//! The value of each option: from the URL, else from a service file, else from the environment.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;

use super::names::{OPTIONS, UNSUPPORTED};
use super::service;
use super::url::Url;

/// It has no `Debug`, because it holds secrets.
pub struct Options {
    values: HashMap<&'static str, Value>,
    pub password: Option<Vec<u8>>,
    /// The server's arguments from `options[NAME]`, which follow those of `options`.
    pub settings: Vec<String>,
    pub warnings: Vec<String>,
}

pub struct Value {
    pub text: String,
    pub origin: Origin,
}

/// Where a value was given. Messages show this, and never the value.
#[derive(Clone, Copy)]
pub enum Origin {
    Url(&'static str),
    Service(&'static str),
    Variable(&'static str),
}

impl Origin {
    pub fn is_url(self) -> bool {
        matches!(self, Self::Url(_))
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Url(name) => write!(f, "`{name}` in the broker's URL"),
            Self::Service(name) => write!(f, "`{name}` in the PostgreSQL service file"),
            Self::Variable(name) => write!(f, "the variable `{name}`"),
        }
    }
}

/// An empty variable counts as unset.
pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|text| !text.is_empty())
}

impl Options {
    pub fn gather(url: Url) -> Result<Self, String> {
        let Url { options, password, settings, foreign } = url;
        let warnings = foreign.iter().map(|name| {
            format!("`{name}` in the broker's URL is another client's option, and is ignored")
        });
        let mut this =
            Self { values: HashMap::new(), password, settings, warnings: warnings.collect() };
        for (name, mut text) in options {
            if let Some(earlier) = this.text(name).filter(|_| name == "options") {
                text = format!("{earlier} {text}");
            }
            this.values.insert(name, Value { text, origin: Origin::Url(name) });
        }
        this.read_service()?;
        this.read_environment();
        if this.password.is_none() {
            this.password = this.text("password").map(Into::into);
        }
        this.check_support()?;
        Ok(this)
    }

    /// Gives an option a value, unless it has one.
    pub fn fill(&mut self, name: &'static str, text: Option<String>, origin: Origin) {
        if let Some(text) = text {
            self.values.entry(name).or_insert(Value { text, origin });
        }
    }

    fn read_service(&mut self) -> Result<(), String> {
        self.fill("service", variable("PGSERVICE"), Origin::Variable("PGSERVICE"));
        let Some(Value { text, origin }) = self.get("service") else { return Ok(()) };
        match service::find(text) {
            Ok(options) => {
                for (name, text) in options {
                    self.fill(name, Some(text), Origin::Service(name));
                }
                Ok(())
            }
            Err(problem) => self.reject("service", format!("{origin} {problem}")),
        }
    }

    fn read_environment(&mut self) {
        // sqlx lets a URL's host win over `PGHOSTADDR`, and the application's tables are where sqlx goes.
        let has_host = self.get("host").is_some();
        for &(name, stand_in) in OPTIONS {
            if let Some(stand_in) = stand_in.filter(|_| !(name == "hostaddr" && has_host)) {
                self.fill(name, variable(stand_in), Origin::Variable(stand_in));
            }
        }
        if variable("PGREQUIRESSL").is_some_and(|text| text.starts_with('1')) {
            self.fill("sslmode", Some("require".into()), Origin::Variable("PGREQUIRESSL"));
        }
    }

    fn check_support(&mut self) -> Result<(), String> {
        for (name, harmless) in UNSUPPORTED {
            if let Some(value) = self.get(name).filter(|value| !harmless.contains(&&*value.text)) {
                let origin = value.origin;
                let problem = format!("{origin} asks for what `async-exec` cannot do. Remove it");
                self.reject(name, problem)?;
            }
        }
        Ok(())
    }

    /// A problem with the URL's own option is an error. The environment may be meant for other
    /// programs, so its value is dropped with a warning.
    pub fn reject(&mut self, name: &str, problem: String) -> Result<(), String> {
        if self.values.remove(name).is_some_and(|value| value.origin.is_url()) {
            return Err(problem);
        }
        self.warnings.push(format!("{problem}. It is ignored"));
        Ok(())
    }

    pub fn get(&self, name: &str) -> Option<&Value> {
        debug_assert!(OPTIONS.iter().any(|(known, _)| *known == name), "{name}");
        self.values.get(name)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name).map(|value| &*value.text)
    }

    pub fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>, String> {
        let Some(Value { text, origin }) = self.get(name) else { return Ok(None) };
        let number = text.trim().parse();
        number.map(Some).map_err(|_| format!("{origin} is wrong. Make it a whole number"))
    }

    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>, String> {
        let Some(Value { text, origin }) = self.get(name) else { return Ok(None) };
        match choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text)) {
            Some((_, choice)) => Ok(Some(*choice)),
            None => {
                let words: Vec<_> = choices.iter().map(|(word, _)| format!("`{word}`")).collect();
                Err(format!("{origin} is wrong. Make it one of {}", words.join(", ")))
            }
        }
    }
}
