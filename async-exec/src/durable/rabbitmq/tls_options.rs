//! The options for TLS that RabbitMQ defines for a URL, which lapin drops.

use lapin::uri::{AMQPScheme, AMQPUri};
use percent_encoding::percent_decode_str;
use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};

/// The certificates and the key are PEM text. It has no `Debug`, because it holds a key.
#[derive(Default)]
pub struct TlsOptions {
    pub authorities: Option<String>,
    pub identity: Option<(String, String)>,
    pub warnings: Vec<String>,
}

impl TlsOptions {
    /// Reads the files that the URL names.
    pub fn read(url: &str, uri: &AMQPUri) -> Result<Self, String> {
        let query = url.trim().split_once('?').map_or("", |(_, query)| query);
        let option = |name: &str| {
            let mut options = query.split('&').filter_map(|option| option.split_once('='));
            let (_, value) = options.find(|(key, value)| *key == name && !value.is_empty())?;
            Some(percent_decode_str(value).decode_utf8_lossy().into_owned())
        };
        let mut this = Self::default();
        let mut ignore = |name: &str, reason: &str| {
            this.warnings
                .push(format!("`{name}` in the broker's URL is ignored, because {reason}"));
        };
        if uri.scheme == AMQPScheme::AMQP {
            for name in ["cacertfile", "certfile", "keyfile", "verify"] {
                if option(name).is_some() {
                    ignore(name, "the URL asks for no TLS. Begin it with `amqps://`");
                }
            }
            return Ok(this);
        }
        if option("verify").is_some_and(|verify| verify != "verify_peer") {
            ignore(
                "verify",
                "the certificate is always checked. Name its authority in `cacertfile`",
            );
        }
        if option("server_name_indication").is_some_and(|name| name != uri.authority.host) {
            let reason = "the certificate must name the URL's host. Make that name the host";
            ignore("server_name_indication", reason);
        }

        if let Some(path) = option("cacertfile") {
            this.authorities = Some(certificates("cacertfile", &path)?);
        }
        this.identity = match (option("certfile"), option("keyfile")) {
            (None, None) => None,
            (None, Some(_)) => {
                return Err("the broker's URL has `keyfile` but no `certfile`. Add it".into());
            }
            (Some(path), Some(key_path)) => {
                Some((certificates("certfile", &path)?, key("keyfile", &key_path)?))
            }
            // One file may hold both.
            (Some(path), None) => Some((certificates("certfile", &path)?, key("certfile", &path)?)),
        };
        Ok(this)
    }
}

fn certificates(option: &str, path: &str) -> Result<String, String> {
    let pem = read(option, path)?;
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    if !found.is_ok_and(|found| !found.is_empty()) {
        return Err(format!(
            "`{option}` in the broker's URL names a file with no certificate, or a damaged one. \
             Name a whole PEM file"
        ));
    }
    Ok(pem)
}

fn key(option: &str, path: &str) -> Result<String, String> {
    let pem = read(option, path)?;
    if PrivateKeyDer::from_pem_slice(pem.as_bytes()).is_err() {
        return Err(format!(
            "`{option}` in the broker's URL names a file with no usable key. Name an unencrypted \
             one in `keyfile`"
        ));
    }
    Ok(pem)
}

fn read(option: &str, path: &str) -> Result<String, String> {
    let bytes = std::fs::read(path).map_err(|cause| {
        format!(
            "`{option}` in the broker's URL names a file that cannot be read: {cause}. Check the path"
        )
    })?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
