//! Where RabbitMQ is, and how to trust it.

use lapin::tcp::{OwnedIdentity, OwnedTLSConfig};
use lapin::uri::{AMQPScheme, AMQPUri};

use super::tls_options::TlsOptions;

/// With the broker's own 60, a dead connection would be noticed after its calls had timed out.
const HEARTBEAT_SECONDS: u16 = 10;

/// It has no `Debug`, because it holds secrets.
pub struct Endpoint {
    pub uri: AMQPUri,
    pub tls: OwnedTLSConfig,
    /// For `install` to log.
    pub warnings: Vec<String>,
}

impl Endpoint {
    /// The authorities, and the identity's certificates and key, are PEM text.
    pub fn new(
        url: &str,
        authorities: &[String],
        identity: Option<&(String, String)>,
    ) -> Result<Self, String> {
        let mut uri = parse(url).map_err(|cause| {
            format!(
                "the broker's URL is wrong: {cause}. Write `amqp://user:password@host:port/vhost`, \
                 with `/`, `?`, `#` and `@` in any part percent-encoded"
            )
        })?;
        uri.query.heartbeat.get_or_insert(HEARTBEAT_SECONDS);
        let lacks_certificate = !authorities.concat().contains("-----BEGIN CERTIFICATE-----");
        if uri.scheme == AMQPScheme::AMQPS && !authorities.is_empty() && lacks_certificate {
            return Err("`trust` was given no certificate. Pass the text of a PEM file".into());
        }
        let options = TlsOptions::read(url, &uri)?;
        let authorities: Vec<_> = authorities.iter().cloned().chain(options.authorities).collect();
        let tls = OwnedTLSConfig {
            cert_chain: (!authorities.is_empty()).then(|| authorities.join("\n")),
            identity: identity
                .cloned()
                .or(options.identity)
                .map(|(pem, key)| OwnedIdentity::PKCS8 { pem: pem.into(), key: key.into() }),
        };
        if uri.scheme == AMQPScheme::AMQP && tls != OwnedTLSConfig::default() {
            return Err("the broker has certificates, but its URL asks for no TLS. Begin it with \
                        `amqps://`"
                .into());
        }
        Ok(Self { uri, tls, warnings: options.warnings })
    }
}

fn parse(url: &str) -> Result<AMQPUri, String> {
    let Some((_, rest)) = url.split_once("://") else {
        return Err("it has no `://`".into());
    };
    // A password with a `/` would be read as a port and a virtual host, which messages show.
    if rest.split_once(['/', '?', '#']).is_some_and(|(_, path)| path.contains('@')) {
        return Err("it has an `@` after the host".into());
    }
    let mut uri: AMQPUri = url.parse().map_err(|cause| wrong_number(url).unwrap_or(cause))?;
    // AMQP reads `amqp://host/` as a virtual host with an empty name, which no one means.
    if uri.vhost.is_empty() {
        uri.vhost = "/".into();
    }
    Ok(uri)
}

/// lapin does not say which option it could not read.
fn wrong_number(url: &str) -> Option<String> {
    let (_, query) = url.trim().split_once('?')?;
    query.split('&').find_map(|option| {
        let (name, value) = option.split_once('=').unwrap_or((option, ""));
        let max = match name {
            "heartbeat" | "channel_max" => u16::MAX.into(),
            "frame_max" => u32::MAX.into(),
            "connection_timeout" => u64::MAX,
            _ => return None,
        };
        let is_valid = value.parse().is_ok_and(|number: u64| number <= max);
        (!is_valid).then(|| format!("`{name}` must be a whole number from 0 to {max}"))
    })
}
