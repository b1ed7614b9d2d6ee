//! The TLS client that tokio-postgres is given.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, RootCertStore};
use tokio_postgres::Socket;
use tokio_postgres::tls::{MakeTlsConnect, TlsConnect};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::verifier::{Check, Verifier};
use super::{Tls, Verification};
use crate::trust;

/// As with the library's other features, it is `ring`. A program that wants post-quantum key
/// exchange, which `ring` lacks, installs a default provider of its own.
pub fn provider() -> Arc<CryptoProvider> {
    #[allow(deprecated)]
    let ring = || Arc::new(rustls::crypto::ring::default_provider());
    CryptoProvider::get_default().map_or_else(ring, Arc::clone)
}

impl Tls {
    /// Reads the files. `system` gives the system's authorities.
    pub fn connector(
        &self,
        system: impl FnOnce() -> Vec<CertificateDer<'static>>,
    ) -> Result<MakeRustlsConnect, String> {
        let provider = provider();
        let verifier = Verifier {
            check: self.verification.as_ref().map(|it| it.load(system)).transpose()?,
            algorithms: provider.signature_verification_algorithms,
        };
        let builder = ClientConfig::builder_with_provider(Arc::clone(&provider))
            .with_protocol_versions(&self.versions)
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match &self.identity {
            None => builder.with_no_client_auth(),
            Some((certificates, key)) => {
                let identity = SingleCertAndKey::from(certificates.certified(key, &provider)?);
                builder.with_client_cert_resolver(Arc::new(identity))
            }
        };
        config.enable_sni = self.sends_name;
        // `sslnegotiation=direct` needs it.
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(MakeRustlsConnect::new(config))
    }
}

impl Verification {
    fn load(&self, system: impl FnOnce() -> Vec<CertificateDer<'static>>) -> Result<Check, String> {
        let mut given: Vec<_> = self.trust.added().collect();
        let mut public = RootCertStore::empty();
        match &self.root_file {
            Some(file) => given.extend(file.certificates()?),
            None => {
                public.add_parsable_certificates(trust::public(system()));
                // No one has asked for this file, so it may be missing or damaged.
                given.extend(self.default_file.iter().flat_map(|it| it.certificates()).flatten());
            }
        }
        Ok(Check { given, public, name: self.name })
    }
}

/// A TLS client that notes whether a handshake began, which tokio-postgres does not tell.
pub struct Watched<T> {
    pub client: T,
    pub has_begun: Arc<AtomicBool>,
}

impl<T: MakeTlsConnect<Socket>> MakeTlsConnect<Socket> for Watched<T> {
    type Stream = T::Stream;
    type TlsConnect = Watched<T::TlsConnect>;
    type Error = T::Error;

    fn make_tls_connect(&mut self, host: &str) -> Result<Self::TlsConnect, Self::Error> {
        let client = self.client.make_tls_connect(host)?;
        Ok(Watched { client, has_begun: Arc::clone(&self.has_begun) })
    }
}

impl<T: TlsConnect<Socket>> TlsConnect<Socket> for Watched<T> {
    type Stream = T::Stream;
    type Error = T::Error;
    type Future = T::Future;

    fn connect(self, socket: Socket) -> Self::Future {
        self.has_begun.store(true, Relaxed);
        self.client.connect(socket)
    }
}
