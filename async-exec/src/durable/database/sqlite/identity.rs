//! Noticing that the file has been deleted or replaced.
//!
//! On Unix, SQLite goes on writing to a file that has lost its name, where no one will look again.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

/// The database and its write-ahead log, as they were when they were opened.
pub struct Identity(Vec<(PathBuf, (u64, u64))>);

/// The path with this added to its name. SQLite puts such files beside the target of a link.
pub fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(path.canonicalize().unwrap_or_else(|_| path.into()));
    name.push(suffix);
    name.into()
}

impl Identity {
    pub fn of(path: &Path) -> Self {
        let paths = [path.into(), beside(path, "-wal")].into_iter();
        Self(paths.filter_map(|path: PathBuf| Some((path.clone(), number(&path).ok()?))).collect())
    }

    pub fn is_unchanged(&self) -> bool {
        self.0.iter().all(|(path, opened)| match number(path) {
            Ok(now) => now == *opened,
            Err(error) => error.kind() != ErrorKind::NotFound,
        })
    }
}

/// Its device and its inode.
#[cfg(unix)]
fn number(path: &Path) -> std::io::Result<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    path.metadata().map(|file| (file.dev(), file.ino()))
}

/// Other systems do not let a file go while SQLite has it open.
#[cfg(not(unix))]
fn number(_: &Path) -> std::io::Result<(u64, u64)> {
    Err(ErrorKind::Unsupported.into())
}
