//! Where libpq looks for the files of the user who runs the process.

use std::path::PathBuf;

pub fn passwords() -> Option<PathBuf> {
    path(".pgpass", "pgpass.conf")
}

pub fn services() -> Option<PathBuf> {
    path(".pg_service.conf", ".pg_service.conf")
}

pub fn authorities() -> Option<PathBuf> {
    path(".postgresql/root.crt", "root.crt")
}

pub fn revocations() -> Option<PathBuf> {
    path(".postgresql/root.crl", "root.crl")
}

pub fn key() -> Option<PathBuf> {
    path(".postgresql/postgresql.key", "postgresql.key")
}

fn path(on_unix: &str, on_windows: &str) -> Option<PathBuf> {
    match cfg!(windows) {
        true => {
            Some(PathBuf::from(std::env::var_os("APPDATA")?).join("postgresql").join(on_windows))
        }
        false => Some(std::env::home_dir()?.join(on_unix)),
    }
}
