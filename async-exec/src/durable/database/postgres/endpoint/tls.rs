//! TLS for PostgreSQL.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::trust::Trust;

/// It has no `Debug`, because it holds a key.
#[derive(Clone)]
pub struct Tls {
    /// `None` if TLS is only preferred. An attacker could then turn it off, so checking the server
    /// would add nothing, and would refuse the self-signed certificate of a stock installation.
    pub trust: Option<Trust>,
    pub identity: Option<(String, String)>,
}

impl Tls {
    /// `system` gives the system's authorities. No error quotes the PEM text, which may hold a key.
    pub fn connector(
        &self,
        system: impl FnOnce() -> Vec<CertificateDer<'static>>,
    ) -> Result<MakeRustlsConnect, String> {
        // As with the library's other features, it is `ring`. A program that wants post-quantum
        // key exchange, which `ring` lacks, installs a default provider of its own.
        #[allow(deprecated)]
        let ring = || Arc::new(rustls::crypto::ring::default_provider());
        let provider = CryptoProvider::get_default().map_or_else(ring, Arc::clone);
        let builder = ClientConfig::builder_with_provider(Arc::clone(&provider))
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?;
        let builder = match &self.trust {
            Some(trust) => {
                trust.damage().map_or(Ok(()), Err)?;
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(trust.certificates(system()));
                builder.with_root_certificates(roots)
            }
            None => {
                builder.dangerous().with_custom_certificate_verifier(Arc::new(AnyServer(provider)))
            }
        };
        let mut config = match &self.identity {
            None => builder.with_no_client_auth(),
            Some((certificates, key)) => {
                let chain: Result<_, _> =
                    CertificateDer::pem_slice_iter(certificates.as_bytes()).collect();
                let pair = chain.ok().zip(PrivateKeyDer::from_pem_slice(key.as_bytes()).ok());
                pair.and_then(|(chain, key)| builder.with_client_auth_cert(chain, key).ok()).ok_or(
                    "`identity` cannot be used. Pass the PEM text of a certificate chain, and of its \
                     unencrypted key",
                )?
            }
        };
        // `sslnegotiation=direct` needs it.
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(MakeRustlsConnect::new(config))
    }
}

/// Takes any certificate whose key the server has.
#[derive(Debug)]
struct AnyServer(Arc<CryptoProvider>);

impl ServerCertVerifier for AnyServer {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(
            message,
            certificate,
            signed,
            &self.0.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(
            message,
            certificate,
            signed,
            &self.0.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.signature_verification_algorithms.supported_schemes()
    }
}
