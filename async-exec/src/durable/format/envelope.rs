//! A call as JSON. `version-1.json` is one that every release must read.

use std::any::type_name;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::time::Duration;

use async_exec_runtime::integration::contain;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::trace::TraceContext;

const VERSION: u64 = 1;
const END: &[u8] = b"}}";

/// A thousand years in milliseconds. It stands for "never", and any database can add it to a date.
const LONGEST_MS: i64 = 1000 * 365 * 24 * 3600 * 1000;

/// A duration as it is stored, rounded up so that nothing comes early.
pub fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_nanos().div_ceil(1_000_000)).unwrap_or(i64::MAX).min(LONGEST_MS)
}

/// The options that a database applies to a call. Those that are unset take no room.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Options {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_ms: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unique: Option<String>,
}

/// The value of `unique` as text that is the same in every process: its JSON, with sorted keys.
pub fn unique_key(value: &(impl Serialize + ?Sized)) -> Result<String, String> {
    let sorted = serde_json::to_value(value).map(|mut value| {
        value.sort_all_objects();
        value.to_string()
    });
    // A `Value` has no room for the largest integers.
    sorted
        .or_else(|_| serde_json::to_string(value))
        .map_err(|error| format!("the value of `unique` cannot be written as JSON: {error}"))
}

/// Writes an envelope, and stops as soon as it is too large.
#[derive(Debug)]
pub struct Writer {
    bytes: Vec<u8>,
    limit: usize,
    has_arguments: bool,
}

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.bytes.len() + bytes.len() + END.len() > self.limit {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.bytes.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Writer {
    /// Neither `id`, `call` nor an argument's name has a character that JSON escapes.
    pub fn new(id: &str, call: &str, limit: usize) -> Self {
        let start = format!(r#"{{"version":{VERSION},"id":"{id}","call":"{call}","args":{{"#);
        Self { bytes: start.into_bytes(), limit, has_arguments: false }
    }

    /// Adds an argument, which the worker will read as a `Read`.
    pub fn add<Read: DeserializeOwned>(
        &mut self,
        name: &str,
        value: &(impl Serialize + ?Sized),
    ) -> Result<(), String> {
        let comma = if std::mem::replace(&mut self.has_arguments, true) { "," } else { "" };
        write!(self, r#"{comma}"{name}":"#).map_err(|_| self.too_large(name))?;
        let start = self.bytes.len();
        serde_json::to_writer(&mut *self, value).map_err(|error| match error.is_io() {
            true => self.too_large(name),
            false => format!("the argument `{name}` cannot be written as JSON: {error}"),
        })?;
        // The worker parses each argument by itself, so the envelope adds nothing to its depth.
        let written = &self.bytes[start..];
        let read_back = || serde_json::from_slice::<Read>(written).map(drop);
        let problem = match contain("an argument's `Deserialize`", read_back) {
            Some(Ok(())) => return Ok(()),
            Some(Err(error)) => safe(&error),
            None => "its `Deserialize` panicked".into(),
        };
        Err(format!(
            "the argument `{name}` cannot be read back from JSON: {problem}. Its type must read \
             what it writes: a field that is skipped needs a `default`, a float must be finite, and \
             the nesting must be under 128 levels"
        ))
    }

    fn too_large(&self, name: &str) -> String {
        format!(
            "the argument `{name}` takes its message over {} bytes. Pass a key to the data \
             instead, or raise `max_message_bytes`",
            self.limit
        )
    }

    pub fn finish(
        mut self,
        options: &Options,
        trace: Option<&TraceContext>,
    ) -> Result<String, String> {
        #[derive(Serialize)]
        struct Rest<'a> {
            #[serde(flatten)]
            options: &'a Options,
            #[serde(skip_serializing_if = "Option::is_none")]
            traceparent: Option<&'a str>,
            #[serde(skip_serializing_if = "Option::is_none")]
            tracestate: Option<&'a str>,
        }

        let (traceparent, tracestate) =
            (trace.map(TraceContext::traceparent), trace.and_then(TraceContext::tracestate));
        let rest = serde_json::to_vec(&Rest { options, traceparent, tracestate });
        // The arguments are closed, and the fields of `rest` follow them in the same object.
        match &rest.map_err(|error| error.to_string())?[..] {
            b"{}" => self.bytes.extend_from_slice(END),
            rest => self.bytes.extend(b"},".iter().chain(&rest[1..])),
        }
        if self.bytes.len() > self.limit {
            return Err(format!(
                "its options and its trace context take its message over {} bytes. Shorten the \
                 value of any `unique`, or raise `max_message_bytes`",
                self.limit
            ));
        }
        String::from_utf8(self.bytes).map_err(|error| error.to_string())
    }
}

/// Fields and arguments that it does not know are ignored, so that either side may be the newer.
#[derive(Debug, Deserialize)]
pub struct Envelope {
    version: u64,
    pub id: String,
    call: String,
    args: BTreeMap<String, Box<RawValue>>,
    unique: Option<IgnoredAny>,
    /// Of any type, because a bad trace context is no reason to lose a call.
    traceparent: Option<Box<RawValue>>,
    tracestate: Option<Box<RawValue>>,
}

impl Envelope {
    /// Reads a message from the queue of the function `call`.
    pub fn open(bytes: &[u8], call: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }

        let malformed = |error| format!("its message is not a call's envelope: {}", safe(&error));
        let envelope = serde_json::from_slice::<Self>(bytes);
        let version = match &envelope {
            Ok(envelope) => envelope.version,
            // Another version may have another shape.
            Err(_) => serde_json::from_slice::<Versioned>(bytes).map_err(malformed)?.version,
        };
        if version != VERSION {
            return Err(format!(
                "its message has version {version}, and this worker reads version {VERSION}. \
                 Upgrade `async-exec` here, and send the call again"
            ));
        }
        let envelope = envelope.map_err(malformed)?;
        if envelope.call != call {
            return Err(format!("its message is not a call of `{call}`, in whose queue it was"));
        }
        Ok(envelope)
    }

    pub fn has_unique_value(&self) -> bool {
        self.unique.is_some()
    }

    pub fn trace_context(&self) -> Option<TraceContext> {
        let text = |raw: &Option<Box<RawValue>>| serde_json::from_str(raw.as_ref()?.get()).ok();
        let (parent, state): (String, _) = (text(&self.traceparent)?, text(&self.tracestate));
        TraceContext::new(&parent, state.as_deref())
    }

    pub fn argument_names(&self) -> impl Iterator<Item = &str> {
        self.args.keys().map(String::as_str)
    }

    /// An absent argument reads as `null`, which an `Option` accepts.
    pub fn argument<T: DeserializeOwned>(&self, name: &str) -> Result<T, String> {
        let stored = self.args.get(name);
        serde_json::from_str(stored.map_or("null", |raw| raw.get())).map_err(|error| match stored {
            None => format!(
                "its message has no argument `{name}`. Make a new argument an `Option`, and send \
                 the call again"
            ),
            Some(_) => format!(
                "its argument `{name}` cannot be read as `{}`: {}. Make the type accept what was \
                 stored, and send the call again",
                type_name::<T>(),
                safe(&error)
            ),
        })
    }
}

/// Most of serde's errors quote the value, which may be a secret.
fn safe(error: &serde_json::Error) -> String {
    let text = error.to_string();
    if !error.is_data() || text.starts_with("missing field `") {
        return text;
    }
    format!("an unexpected value at line {} column {}", error.line(), error.column())
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIXTURE: &str = include_str!("version-1.json");
    const ID: &str = "0b0e6f1c-52f4-4a57-9d3e-7c1a8e55b2d0";

    fn write(limit: usize) -> Result<String, String> {
        let mut writer = Writer::new(ID, "send-receipt", limit);
        writer.add::<u64>("order", &7)?;
        writer.add::<String>("to", "buyer@example.com")?;
        writer.finish(&Options::default(), None)
    }

    fn open(text: &str) -> Result<Envelope, String> {
        Envelope::open(text.as_bytes(), "send-receipt")
    }

    #[test]
    fn version_1_is_read_in_any_order_and_with_a_new_option() {
        let envelope = open(FIXTURE).unwrap();
        assert_eq!(envelope.id, ID);
        assert_eq!(envelope.argument("to"), Ok("buyer@example.com".to_owned()));
        assert_eq!(envelope.argument("copy_to"), Ok(None::<String>));
        assert_eq!(envelope.argument("order"), Ok(7_u64));
        assert!(envelope.argument::<u8>("copies").unwrap_err().contains("no argument `copies`"));
    }

    #[test]
    fn version_1_is_written_up_to_exactly_the_limit() {
        assert_eq!(write(FIXTURE.len()).unwrap(), FIXTURE);
        assert!(write(FIXTURE.len() - 1).unwrap_err().contains("`to` takes its message over"));
    }

    #[test]
    fn numbers_keep_every_bit() {
        let numbers = (u128::MAX, i64::MIN, 0.1 + 0.2, 1.234_567_890_123_456_7e-300);
        let mut writer = Writer::new(ID, "send-receipt", 1024);
        writer.add::<(u128, i64, f64, f64)>("n", &numbers).unwrap();
        let envelope = open(&writer.finish(&Options::default(), None).unwrap()).unwrap();
        assert_eq!(envelope.argument("n"), Ok(numbers));
    }

    #[test]
    fn unknown_fields_are_ignored_but_not_an_unknown_version_or_function() {
        assert!(open(&FIXTURE.replace(r#""id""#, r#""later":[1],"id""#)).is_ok());
        assert!(open(r#"{"version":2,"args":[]}"#).unwrap_err().contains("has version 2"));
        assert!(open(&FIXTURE.replace("send-", "burn-")).unwrap_err().contains("not a call of"));
    }

    #[test]
    fn options_follow_the_arguments_and_count_against_the_limit() {
        let options = Options { priority: Some(-2), delay_ms: Some(5), unique: Some("\"".into()) };
        let write = |limit| Writer::new("a", "b", limit).finish(&options, None);
        let text = write(1024).unwrap();
        assert!(text.ends_with(r#""args":{},"priority":-2,"delay_ms":5,"unique":"\""}"#), "{text}");
        assert!(write(text.len() - 1).unwrap_err().contains("`unique`"));
    }

    #[test]
    fn equal_maps_have_one_unique_key() {
        let map = || std::collections::HashMap::<_, _>::from_iter((0..20).map(|n| (n, n)));
        assert_eq!(unique_key(&map()), unique_key(&map()));
        assert_eq!(unique_key(&u128::MAX), Ok(u128::MAX.to_string()));
    }

    #[test]
    fn a_trace_context_of_the_wrong_type_is_ignored() {
        let envelope = open(&FIXTURE.replace(r#""id""#, r#""traceparent":[1],"id""#)).unwrap();
        assert_eq!(envelope.trace_context(), None);
    }

    #[test]
    fn every_cut_of_a_message_is_refused() {
        for end in 0..FIXTURE.len() {
            assert!(open(&FIXTURE[..end]).unwrap_err().contains("not a call's envelope"));
        }
    }

    #[test]
    fn errors_quote_no_value() {
        let error = open(FIXTURE).unwrap().argument::<u64>("to").unwrap_err();
        assert!(error.contains("`to` cannot be read as `u64`") && !error.contains("buyer"));
        assert!(!open(r#"{"version":"buyer"}"#).unwrap_err().contains("buyer"));
    }
}
