//! Trust for HTTPS requests.

use rustls::CertificateError;
use rustls::pki_types::CertificateDer;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::Trust;

impl Trust {
    /// What is wrong with the added authorities, for a URL that does or does not ask for TLS.
    pub(crate) fn problem(&self, is_https: bool) -> Option<&'static str> {
        if !is_https && !self.pems.is_empty() {
            return Some(
                "`trust` is set, but its URL asks for no TLS. Begin the URL with `https://`",
            );
        }
        self.damage()
    }

    /// Reads the system's store each time, so that a change to it needs no restart, and a failure
    /// to read it does not last.
    pub(crate) fn tls_config(&self) -> TlsConfig {
        let roots = self.roots(rustls_native_certs::load_native_certs().certs);
        TlsConfig::builder().root_certs(roots).build()
    }

    fn roots(&self, system: Vec<CertificateDer<'static>>) -> RootCerts {
        let all = self.added().chain(super::public(system));
        all.map(|der| Certificate::from_der(&der).to_owned()).into()
    }
}

/// The cause and the cure, if a request failed because of the server's certificate.
pub(crate) fn explain(failure: &ureq::Error) -> Option<String> {
    let ureq::Error::Io(failure) = failure else { return None };
    let rustls::Error::InvalidCertificate(cause) = failure.get_ref()?.downcast_ref()? else {
        return None;
    };
    // A bad signature is what an authority with a trusted name and another key gives.
    if !matches!(cause, CertificateError::UnknownIssuer | CertificateError::BadSignature) {
        return Some(format!(
            "the server's certificate is not valid. Check the host's name and this machine's \
             clock, or have an authority issue a new one ({cause})"
        ));
    }
    let errors = rustls_native_certs::load_native_certs().errors;
    let unread = errors.first().map(|cause| format!(", which cannot be read in full ({cause})"));
    Some(format!(
        "the server's certificate is from an unknown authority. Pass that authority's certificate \
         to `trust`, or add it to the system's store{}",
        unread.unwrap_or_default()
    ))
}

#[cfg(test)]
mod tests {
    use rustls::RootCertStore;

    use super::*;

    #[test]
    fn a_system_with_no_certificates_still_trusts_the_public_authorities() {
        let RootCerts::Specific(roots) = Trust::default().roots(Vec::new()) else { panic!() };
        let mut store = RootCertStore::empty();
        roots.iter().for_each(|root| store.add(root.der().into()).unwrap());
        for name in ["ISRG Root X1", "DigiCert Global Root G2", "GlobalSign"] {
            let mut subjects =
                store.roots.iter().map(|root| String::from_utf8_lossy(&root.subject));
            assert!(subjects.any(|subject| subject.contains(name)), "{name}");
        }
    }
}
