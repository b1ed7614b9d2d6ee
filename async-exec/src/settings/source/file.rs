//! A file, read by its path each time.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::time::Duration;

use super::interface::{Failure, Source};
use crate::settings::syntax::{self, Document, Format, MAX_BYTES};

/// How long new content must stand before it counts as whole.
const DEBOUNCE: Duration = Duration::from_millis(100);

/// A settings file. Its path is read twice a second and the content compared, which survives an
/// editor's rename, the swap of a Kubernetes ConfigMap, and network disks.
///
/// ```
/// # #[cfg(feature = "yaml")] {
/// use async_exec::settings::{self, FileSource, Format};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("pools");
/// std::fs::write(&path, "executors.mail.queue-capacity: 50")?;
/// let _watch = settings::watch(FileSource::new(&path).format(Format::Yaml))?;
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct FileSource {
    path: PathBuf,
    /// So that a later change of the working directory does not lose the file.
    absolute: PathBuf,
    format: Option<Format>,
    last: Option<Document>,
}

impl FileSource {
    /// The file at `path`, in the format that its extension gives.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        let absolute = std::path::absolute(&path).unwrap_or_else(|_| path.clone());
        let format = path.extension().and_then(|extension| Format::of(extension.to_str()?));
        Self { path, absolute, format, last: None }
    }

    /// Reads it in this format, whatever its name.
    #[must_use]
    pub fn format(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    fn content(&self) -> Result<Document, Failure> {
        let unreadable = |cause: io::Error| format!("it cannot be read: {cause}");
        let file = File::open(&self.absolute).map_err(unreadable)?;
        let mut bytes = Vec::new();
        file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
        syntax::check_size(bytes.len())?;
        Ok(Document::new(self.format.ok_or_else(Format::unknown)?, bytes))
    }
}

impl Source for FileSource {
    fn name(&self) -> String {
        self.path.display().to_string()
    }

    fn read(&mut self) -> Result<Document, Failure> {
        let now = self.content();
        let document = match &self.last {
            // An editor may be half-way through saving, and half a file can be a valid one.
            Some(last) if now.as_ref().ok() != Some(last) => {
                std::thread::sleep(DEBOUNCE);
                let again = self.content()?;
                if now.is_ok_and(|now| now == again) { again } else { last.clone() }
            }
            _ => now?,
        };
        Ok(self.last.insert(document).clone())
    }
}
