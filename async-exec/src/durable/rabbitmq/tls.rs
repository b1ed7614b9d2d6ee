//! TLS on a system that has no certificate authorities, such as a minimal container.
//!
//! lapin refuses to connect there, even if it is given an authority to trust.

use std::io;
use std::time::Duration;

use lapin::tcp::{
    AMQPUriTcpExt, OwnedIdentity, OwnedTLSConfig, RustlsConnector, RustlsConnectorConfig,
};
use lapin::uri::{AMQPScheme, AMQPUri};
use lapin::{Connection, ConnectionProperties};
use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

pub async fn lacks_system_authorities(uri: &AMQPUri) -> bool {
    let read_store = || RustlsConnectorConfig::new_with_native_certs().is_err();
    uri.scheme == AMQPScheme::AMQPS && spawn_blocking(read_store).await.unwrap_or(false)
}

/// Trusts only the authorities in `tls`.
pub async fn connect(
    uri: AMQPUri,
    tls: &OwnedTLSConfig,
    properties: ConnectionProperties,
) -> lapin::Result<Connection> {
    let connector = connector(tls)?;
    let limit = uri.query.connection_timeout().unwrap_or(Duration::MAX);
    let runtime = lapin::runtime::default_runtime()?;
    Connection::connector(
        uri,
        runtime,
        async move |uri, runtime| {
            let plain = AMQPUri { scheme: AMQPScheme::AMQP, ..uri };
            let handshake = async {
                let stream = plain.connect_async(&runtime).await?;
                stream.into_rustls(&connector, &plain.authority.host).await
            };
            Ok(timeout(limit, handshake).await.map_err(io::Error::from)??)
        },
        properties,
    )
    .await
}

/// No error quotes the PEM text, which may hold a key.
fn connector(tls: &OwnedTLSConfig) -> io::Result<RustlsConnector> {
    let authorities = (tls.cert_chain.as_ref())
        .ok_or_else(|| invalid("this system has no certificate authorities, and none is given"))?;
    let mut config = RustlsConnectorConfig::default();
    config.add_root_certificates(certificates(authorities.as_bytes())?)?;
    let Some(OwnedIdentity::PKCS8 { pem, key }) = &tls.identity else {
        return config.connector_with_no_client_auth();
    };
    let key = PrivateKeyDer::from_pem_slice(key)
        .map_err(|_| invalid("the key is not an unencrypted private key in PEM"))?;
    config.connector_with_single_cert(certificates(pem)?, key)
}

fn certificates(pem: &[u8]) -> io::Result<Vec<CertificateDer<'static>>> {
    let certificates: Result<_, _> = CertificateDer::pem_slice_iter(pem).collect();
    certificates.map_err(|_| invalid("a certificate is not well-formed PEM"))
}

fn invalid(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}
