//! Which file a `sqlite:` URL names.

use std::path::{Path, PathBuf};

pub struct Endpoint {
    pub path: PathBuf,
    /// As messages name it.
    pub address: String,
}

impl Endpoint {
    /// `rest` is what follows `sqlite:`. It may be written as for `sqlx`: `//shop.db?mode=rwc`.
    pub fn new(rest: &str) -> Result<Self, String> {
        let rest = rest.strip_prefix("//").unwrap_or(rest);
        let options = rest.rsplit_once('?').filter(|(_, options)| options.contains('='));
        let (path, options) = options.unwrap_or((rest, ""));
        let is_unfit = |option| matches!(option, "mode=memory" | "mode=ro" | "immutable=true");
        if path.is_empty() || path.ends_with(":memory:") || options.split('&').any(is_unfit) {
            return Err(
                "the broker's URL is wrong: durable calls need a file that can be written. \
                        Name one, as in `sqlite:calls.db`"
                    .into(),
            );
        }
        // The working folder may change before a connection is made again.
        let path = std::path::absolute(Path::new(path))
            .map_err(|cause| format!("the broker's path {path:?} cannot be used: {cause}"))?;
        Ok(Self { address: format!("sqlite:{}", path.display()), path })
    }
}
