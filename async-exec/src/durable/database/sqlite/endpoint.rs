//! Which file a `sqlite:` URL names.
//!
//! The path is decoded as sqlx decodes it. Earlier releases took it literally, so a file with the
//! literal name may hold calls.

use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

const NO_FILE: &str = "the broker's URL is wrong: durable calls need a file that can be written. \
                       Name one, as in `sqlite:calls.db`";

pub struct Endpoint {
    pub path: PathBuf,
    /// As messages name it.
    pub address: String,
    /// For `install` to log.
    pub warnings: Vec<String>,
}

impl Endpoint {
    /// `rest` is what follows `sqlite:`. It may be written as for `sqlx`: `//shop.db?mode=rwc`.
    pub fn new(rest: &str) -> Result<Self, String> {
        let rest = rest.strip_prefix("//").unwrap_or(rest);
        let options = rest.rsplit_once('?').filter(|(_, options)| options.contains('='));
        let (written, options) = options.unwrap_or((rest, ""));
        check_is_file(written, options)?;
        let literal = absolute(written)?;
        let (path, warning) = match decode(written).and_then(|name| absolute(&name)) {
            Ok(decoded) => choose(decoded, literal),
            Err(_) if literal.exists() => (literal, None),
            Err(problem) => return Err(problem),
        };
        let address = format!("sqlite:{}", path.display());
        Ok(Self { path, address, warnings: warning.into_iter().collect() })
    }
}

/// The file to use, and a warning if the other one may hold calls or the application's tables.
fn choose(decoded: PathBuf, literal: PathBuf) -> (PathBuf, Option<String>) {
    if decoded == literal {
        return (decoded, None);
    }
    let has_folder = |path: &Path| path.parent().is_some_and(Path::is_dir);
    let can_only_make_literal = has_folder(&literal) && !has_folder(&decoded);
    if !decoded.exists() && (literal.exists() || can_only_make_literal) {
        let warning = format!(
            "the broker's URL names {decoded:?}, as it does for sqlx, but that does not exist. \
             Calls are kept in {literal:?}, as earlier releases of `async-exec` read the URL. Stop \
             all processes, and rename that file with its `-wal` and `-shm` files"
        );
        return (literal, Some(warning));
    }
    let warning = literal.exists().then(|| {
        format!(
            "the broker's URL names {decoded:?}, as it does for sqlx, but earlier releases of \
             `async-exec` read it as {literal:?}. Calls may be waiting there: run a worker on that \
             file until they are done, and then delete it"
        )
    });
    (decoded, warning)
}

/// sqlx decodes the path, and gives it to SQLite, which reads one with `file:` as a URI of its own.
fn decode(written: &str) -> Result<String, String> {
    let name = unescape(written.strip_suffix('?').unwrap_or(written));
    let Some(uri) = name.strip_prefix("file:") else {
        return check_is_file(&name, "").map(|()| name);
    };
    let uri = uri.split_once('#').map_or(uri, |(uri, _fragment)| uri);
    let (mut path, options) = uri.split_once('?').unwrap_or((uri, ""));
    if let Some(rest) = path.strip_prefix("//") {
        let host;
        (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        if !matches!(host, "" | "localhost") {
            return Err("the broker's URL is wrong: it has a host after `file://`. Write \
                        `sqlite:file:calls.db`, or `sqlite:file:///folder/calls.db`"
                .into());
        }
    }
    // On Windows a drive's letter follows the first slash.
    if cfg!(windows) && path.starts_with('/') && path.get(2..3) == Some(":") {
        path = &path[1..];
    }
    let name = unescape(path);
    check_is_file(&name, options).map(|()| name)
}

/// Text whose codes give no name is taken as it stands.
fn unescape(text: &str) -> String {
    let name = percent_decode_str(text).decode_utf8().ok().filter(|name| !name.contains('\0'));
    name.map_or_else(|| text.into(), Into::into)
}

fn check_is_file(name: &str, options: &str) -> Result<(), String> {
    let is_unfit = |option| matches!(option, "mode=memory" | "mode=ro" | "immutable=true");
    if name.is_empty() || name.ends_with(":memory:") || options.split('&').any(is_unfit) {
        return Err(NO_FILE.into());
    }
    Ok(())
}

/// The working folder may change before a connection is made again.
fn absolute(path: &str) -> Result<PathBuf, String> {
    std::path::absolute(path)
        .map_err(|cause| format!("the broker's path {path:?} cannot be used: {cause}"))
}
