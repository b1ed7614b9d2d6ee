//! The certificate authorities that HTTPS requests trust.

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{CertificateError, RootCertStore};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

/// The system's authorities, Mozilla's, and those that the user added. Mozilla's are compiled in,
/// because a container often has no store, or one that holds only a private authority.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Trust {
    /// Builders cannot fail, so the texts are kept as they were given.
    pems: Vec<String>,
}

impl Trust {
    pub(crate) fn add(&mut self, pem: String) {
        self.pems.push(pem);
    }

    /// What is wrong with the added authorities, for a URL that does or does not ask for TLS.
    pub(crate) fn problem(&self, is_https: bool) -> Option<&'static str> {
        if !is_https && !self.pems.is_empty() {
            return Some(
                "`trust` is set, but its URL asks for no TLS. Begin the URL with `https://`",
            );
        }
        self.pems.iter().find_map(|pem| parse(pem).err())
    }

    /// Reads the system's store each time, so that a change to it needs no restart, and a failure
    /// to read it does not last.
    pub(crate) fn tls_config(&self) -> TlsConfig {
        let roots = self.roots(rustls_native_certs::load_native_certs().certs);
        TlsConfig::builder().root_certs(roots).build()
    }

    fn roots(&self, system: Vec<CertificateDer<'static>>) -> RootCerts {
        let added = self.pems.iter().filter_map(|pem| parse(pem).ok()).flatten();
        let bundled = webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter();
        let others = added.chain(system).map(|der| Certificate::from_der(&der).to_owned());
        others.chain(bundled.map(|der| Certificate::from_der(der))).into()
    }
}

/// `ureq` would skip a damaged certificate in silence. The errors quote nothing, because the text
/// may hold a private key.
fn parse(pem: &str) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    const DAMAGED: &str =
        "`trust` was given a damaged certificate. Pass the whole text of a PEM file";
    // Text that was pasted into code or YAML is often indented, and a file may begin with a mark.
    let lines: Vec<_> = pem.trim_start_matches('\u{feff}').lines().map(str::trim).collect();
    let certificates: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(lines.join("\n").as_bytes()).collect();
    let certificates = certificates.map_err(|_| DAMAGED)?;
    match RootCertStore::empty().add_parsable_certificates(certificates.iter().cloned()) {
        (0, 0) => Err("`trust` was given no certificate. Pass the text of a PEM file"),
        (_, 0) => Ok(certificates),
        _ => Err(DAMAGED),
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
