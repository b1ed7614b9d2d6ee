//! Renewing leases while someone else has the file's lock.
//!
//! An application that writes without a pause leaves the lock free only for moments, and a worker
//! may miss them all for longer than its lease. So a worker whose renewal is held up writes it in a
//! *note*, a small file beside the database, which needs no lock. No sweep ends a lease that a note
//! has renewed.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

use super::identity::beside;

/// A row and its fence.
pub type Lease = (i64, i64);

#[derive(Deserialize, Serialize)]
struct Note {
    /// In milliseconds since 1970.
    expires: i64,
    leases: Vec<Lease>,
}

pub struct Notes {
    database: PathBuf,
    /// The name of this store's note.
    name: String,
    is_written: AtomicBool,
}

impl Notes {
    pub fn new(database: &Path) -> Self {
        let name = uuid::Uuid::new_v4().simple().to_string();
        Self { database: database.into(), name, is_written: AtomicBool::new(false) }
    }

    fn folder(&self) -> PathBuf {
        beside(&self.database, "-leases")
    }

    /// If it fails, the leases are no worse off than without it.
    pub fn write(&self, leases: Vec<Lease>, expires: i64) -> std::io::Result<()> {
        let folder = self.folder();
        let (draft, path) = (folder.join(format!("{}.draft", self.name)), folder.join(&self.name));
        self.is_written.store(true, Relaxed);
        fs::create_dir_all(&folder)?;
        fs::write(&draft, serde_json::to_vec(&Note { expires, leases })?)?;
        fs::rename(draft, path)
    }

    /// The folder goes with the last note.
    pub fn remove(&self) {
        if self.is_written.swap(false, Relaxed) {
            let folder = self.folder();
            drop(fs::remove_file(folder.join(&self.name)));
            drop(fs::remove_dir(folder));
        }
    }

    /// The leases that any process's note has renewed. It deletes the notes that have expired.
    pub fn renewed(&self, now: i64) -> HashSet<Lease> {
        let mut renewed = HashSet::new();
        for entry in fs::read_dir(self.folder()).into_iter().flatten().flatten() {
            let text = fs::read(entry.path()).unwrap_or_default();
            match serde_json::from_slice::<Note>(&text) {
                Ok(note) if note.expires >= now => renewed.extend(note.leases),
                Ok(_) => drop(fs::remove_file(entry.path())),
                Err(_) => {}
            }
        }
        // It stays unless it is empty.
        drop(fs::remove_dir(self.folder()));
        renewed
    }
}
