//! libpq's password file, whose lines are `host:port:database:user:password`.

use std::path::PathBuf;

use super::options::Options;
use super::servers::Server;

/// It is read for each connection, so that a new password needs no restart.
#[derive(Clone)]
pub struct Passfile {
    path: PathBuf,
    database: String,
    user: String,
}

impl Passfile {
    /// `None` if a password is given, or the file must not be used.
    pub fn new(options: &mut Options, database: &str, user: &str) -> Option<Self> {
        if options.password.is_some() {
            return None;
        }
        let path = options.text("passfile").and_then(|path| std::path::absolute(path).ok());
        let path = path.or_else(super::user_files::passwords)?;
        #[cfg(unix)]
        {
            use std::os::unix::fs::PermissionsExt;
            if path.metadata().is_ok_and(|file| file.permissions().mode() & 0o077 != 0) {
                options.warnings.push(format!(
                    "the password file {} is ignored, because other users have access to it. Give \
                     it the mode 0600",
                    path.display()
                ));
                return None;
            }
        }
        Some(Self { path, database: database.into(), user: user.into() })
    }

    /// The password in the first line that matches.
    pub fn password(&self, server: &Server) -> Option<Vec<u8>> {
        let bytes = std::fs::read(&self.path).ok()?;
        let (host, port) = (server.name(), server.port.to_string());
        let text = String::from_utf8_lossy(&bytes);
        text.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
            let fields = split(line);
            let [for_host, for_port, database, user, password, ..] = &fields[..] else {
                return None;
            };
            let is_local = server.is_default_socket() && for_host.matches("localhost");
            let is_match = (is_local || for_host.matches(&host))
                && for_port.matches(&port)
                && database.matches(&self.database)
                && user.matches(&self.user);
            is_match.then(|| password.text.clone().into_bytes())
        })
    }
}

#[derive(Default)]
struct Field {
    text: String,
    has_escape: bool,
}

impl Field {
    fn matches(&self, wanted: &str) -> bool {
        self.text == wanted || (self.text == "*" && !self.has_escape)
    }
}

/// A backslash takes the special meaning from the next character.
fn split(line: &str) -> Vec<Field> {
    let (mut fields, mut field) = (Vec::new(), Field::default());
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => {
                field.has_escape = true;
                field.text.push(characters.next().unwrap_or('\\'));
            }
            _ => field.text.push(character),
        }
    }
    fields.push(field);
    fields
}
