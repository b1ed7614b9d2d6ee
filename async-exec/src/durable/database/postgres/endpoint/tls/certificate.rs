//! Reading the certificates that OpenSSL takes and rustls does not: those of X.509 version 1, and
//! those with their host only in the common name. PostgreSQL's manual shows how to make both.

use std::net::IpAddr;

use rustls::CertificateError;
use rustls::pki_types::{CertificateDer, ServerName, SignatureVerificationAlgorithm, UnixTime};
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::der::oid::db::{rfc4519, rfc5280};
use x509_cert::der::{Decode, Encode};
use x509_cert::spki::AlgorithmIdentifierOwned;

pub struct Certificate(x509_cert::Certificate);

impl Certificate {
    pub fn parse(der: &CertificateDer<'_>) -> Result<Self, CertificateError> {
        x509_cert::Certificate::from_der(der).map(Self).map_err(|_| CertificateError::BadEncoding)
    }

    pub fn is_version_1(&self) -> bool {
        self.0.tbs_certificate.version == x509_cert::Version::V1
    }

    /// Whether it is an authority that may vouch for only some names.
    pub fn constrains_names(&self) -> bool {
        self.has_extension(rfc5280::ID_CE_NAME_CONSTRAINTS)
    }

    fn has_extension(&self, id: ObjectIdentifier) -> bool {
        self.0.tbs_certificate.extensions.iter().flatten().any(|extension| extension.extn_id == id)
    }

    pub fn check_dates(&self, now: UnixTime) -> Result<(), CertificateError> {
        let validity = &self.0.tbs_certificate.validity;
        if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
            return Err(CertificateError::NotValidYet);
        }
        if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
            return Err(CertificateError::Expired);
        }
        Ok(())
    }

    /// Whether the common name is this host. It counts only where there are no alternative names.
    pub fn has_common_name(&self, host: &ServerName<'_>) -> bool {
        if self.has_extension(rfc5280::ID_CE_SUBJECT_ALT_NAME) {
            return false;
        }
        let mut parts = self.0.tbs_certificate.subject.0.iter().flat_map(|names| names.0.iter());
        let Some(part) = parts.find(|part| part.oid == rfc4519::CN) else { return false };
        let (name, host) = (String::from_utf8_lossy(part.value.value()), host.to_str());
        if let Ok(address) = host.parse::<IpAddr>() {
            return name.parse() == Ok(address);
        }
        match name.strip_prefix("*.") {
            Some(domain) => {
                host.split_once('.').is_some_and(|it| it.1.eq_ignore_ascii_case(domain))
            }
            None => name.eq_ignore_ascii_case(&host),
        }
    }

    /// Whether this `SubjectPublicKeyInfo` is its key.
    pub fn has_key(&self, key: &[u8]) -> bool {
        self.0.tbs_certificate.subject_public_key_info.to_der().is_ok_and(|own| own == key)
    }

    /// Whether its key made the signature, by any of the algorithms.
    pub fn has_signed<'a>(
        &self,
        message: &[u8],
        signature: &[u8],
        algorithms: impl IntoIterator<Item = &'a &'static dyn SignatureVerificationAlgorithm>,
    ) -> bool {
        let key = &self.0.tbs_certificate.subject_public_key_info;
        let bits = key.subject_public_key.raw_bytes();
        algorithms.into_iter().any(|algorithm| {
            is_same(&key.algorithm, &algorithm.public_key_alg_id())
                && algorithm.verify_signature(bits, message, signature).is_ok()
        })
    }

    pub fn is_issued_by(
        &self,
        authority: &Self,
        algorithms: &[&'static dyn SignatureVerificationAlgorithm],
    ) -> bool {
        let Ok(signed) = self.0.tbs_certificate.to_der() else { return false };
        let named = &self.0.tbs_certificate.signature;
        let algorithms = algorithms.iter().filter(|it| is_same(named, &it.signature_alg_id()));
        self.0.tbs_certificate.issuer == authority.0.tbs_certificate.subject
            && authority.has_signed(&signed, self.0.signature.raw_bytes(), algorithms)
    }
}

/// rustls gives an algorithm's identifier without the header of its sequence.
fn is_same(algorithm: &AlgorithmIdentifierOwned, contents: &[u8]) -> bool {
    let der = algorithm.to_der().unwrap_or_default();
    AnyRef::from_der(&der).is_ok_and(|sequence| sequence.value() == contents)
}
