//! libpq's service files, in which a section gives a name to a set of options.

use std::path::PathBuf;

use super::names::{self, Meaning};
use super::options::variable;

/// The options of a service. An error is the end of a sentence about whatever named the service.
pub fn find(service: &str) -> Result<Vec<(&'static str, String)>, String> {
    let own = variable("PGSERVICEFILE").map(PathBuf::from);
    let own = own.or_else(super::user_files::services);
    let shared = variable("PGSYSCONFDIR").map(|it| PathBuf::from(it).join("pg_service.conf"));
    let header = format!("[{service}]");
    for path in [own, shared].into_iter().flatten() {
        let Ok(text) = std::fs::read_to_string(&path) else { continue };
        let mut lines = (1..).zip(text.lines().map(str::trim));
        if !lines.any(|(_, line)| line == header) {
            continue;
        }
        let mut options = Vec::new();
        for (number, line) in lines.take_while(|(_, line)| !line.starts_with('[')) {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let option = line.split_once('=').map(|(key, value)| (names::meaning(key), value));
            let Some((Some(Meaning::Option(name)), value)) = option else {
                return Err(format!(
                    "names a service with no known option in line {number} of {}. Write \
                     `option=value` there",
                    path.display()
                ));
            };
            if !value.is_empty() {
                options.push((name, value.into()));
            }
        }
        return Ok(options);
    }
    Err("names a service that no file has. Add it to `~/.pg_service.conf`, or set \
         `PGSERVICEFILE`"
        .into())
}
