//! Checking the server's certificate.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use super::certificate::Certificate;

/// When the certificate must name the host.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NameCheck {
    Always,
    /// A certificate that the user has given is known to be that server's.
    UnlessGiven,
    Never,
}

#[derive(Debug)]
pub struct Check {
    /// The user's own authorities, or the server's own certificate.
    pub given: Vec<CertificateDer<'static>>,
    /// The system's authorities and Mozilla's, unless the given ones take their place.
    pub public: RootCertStore,
    pub name: NameCheck,
}

#[derive(Debug)]
pub struct Verifier {
    /// With `None`, it takes any certificate whose key the server has.
    pub check: Option<Check>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

/// Who vouches for a certificate.
#[derive(Clone, Copy, PartialEq)]
enum Voucher {
    /// The user has given this very certificate.
    User,
    GivenAuthority,
    PublicAuthority,
}

impl Check {
    fn find_voucher(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        now: UnixTime,
        algorithms: &WebPkiSupportedAlgorithms,
    ) -> Result<Voucher, Error> {
        match Certificate::parse(leaf) {
            // OpenSSL marks a self-signed certificate as an authority, which rustls refuses in a server.
            Ok(certificate) if self.given.contains(leaf) => {
                certificate.check_dates(now)?;
                Ok(Voucher::User)
            }
            Ok(certificate) if certificate.is_version_1() => {
                let mut given = self.given.iter().filter_map(|der| Certificate::parse(der).ok());
                let is_issued = given.any(|authority| {
                    !authority.constrains_names()
                        && certificate.is_issued_by(&authority, algorithms.all)
                });
                if !is_issued {
                    return Err(CertificateError::UnknownIssuer.into());
                }
                certificate.check_dates(now)?;
                Ok(Voucher::GivenAuthority)
            }
            _ => {
                let leaf = ParsedCertificate::try_from(leaf)?;
                let verify = |roots: &RootCertStore| {
                    verify_server_cert_signed_by_trust_anchor(
                        &leaf,
                        roots,
                        chain,
                        now,
                        algorithms.all,
                    )
                };
                let mut given = RootCertStore::empty();
                given.add_parsable_certificates(self.given.iter().cloned());
                match verify(&given) {
                    Ok(()) => Ok(Voucher::GivenAuthority),
                    Err(Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {
                        verify(&self.public).map(|()| Voucher::PublicAuthority)
                    }
                    Err(error) => {
                        verify(&self.public).map(|()| Voucher::PublicAuthority).or(Err(error))
                    }
                }
            }
        }
    }

    /// Whether the certificate names the host in the old way, as a private authority's often does.
    fn has_common_name(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        host: &ServerName<'_>,
    ) -> bool {
        // rustls applies an authority's limits on names only to alternative names.
        let is_unlimited = |der| Certificate::parse(der).is_ok_and(|it| !it.constrains_names());
        self.given.iter().chain(chain).all(is_unlimited)
            && Certificate::parse(leaf).is_ok_and(|leaf| leaf.has_common_name(host))
    }
}

impl Verifier {
    /// Checks the handshake's signature for a certificate that rustls cannot read.
    fn verify_by_key(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let algorithms = schemes.flat_map(|(_, algorithms)| *algorithms);
        match Certificate::parse(certificate)?.has_signed(message, signed.signature(), algorithms) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(check) = &self.check else { return Ok(ServerCertVerified::assertion()) };
        let voucher = check.find_voucher(leaf, chain, now, &self.algorithms)?;
        let needs_name = match check.name {
            NameCheck::Always => true,
            NameCheck::UnlessGiven => voucher != Voucher::User,
            NameCheck::Never => false,
        };
        let is_private = voucher != Voucher::PublicAuthority;
        if needs_name && !(is_private && check.has_common_name(leaf, chain, host)) {
            let leaf =
                ParsedCertificate::try_from(leaf).or(Err(CertificateError::NotValidForName))?;
            verify_server_name(&leaf, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match ParsedCertificate::try_from(certificate) {
            Ok(_) => verify_tls12_signature(message, certificate, signed, &self.algorithms),
            Err(_) => self.verify_by_key(message, certificate, signed),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match ParsedCertificate::try_from(certificate) {
            Ok(_) => verify_tls13_signature(message, certificate, signed, &self.algorithms),
            Err(_) => self.verify_by_key(message, certificate, signed),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
