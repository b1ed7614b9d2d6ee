//! The certificate authorities that TLS connections trust.

#[cfg(any(feature = "apollo", feature = "webhooks"))]
mod https;

use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

#[cfg(any(feature = "apollo", feature = "webhooks"))]
pub(crate) use https::explain;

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

    /// What is wrong with the added authorities.
    pub(crate) fn damage(&self) -> Option<&'static str> {
        self.pems.iter().find_map(|pem| parse(pem).err()).map(|flaw| match flaw {
            Flaw::Empty => "`trust` was given no certificate. Pass the text of a PEM file",
            Flaw::Damaged => {
                "`trust` was given a damaged certificate. Pass the whole text of a PEM file"
            }
        })
    }

    /// The certificates that the user added.
    pub(crate) fn added(&self) -> impl Iterator<Item = CertificateDer<'static>> {
        self.pems.iter().filter_map(|pem| parse(pem).ok()).flatten()
    }
}

/// The authorities that are trusted without being added, given those of the system.
pub(crate) fn public(
    system: Vec<CertificateDer<'static>>,
) -> impl Iterator<Item = CertificateDer<'static>> {
    system.into_iter().chain(webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter().cloned())
}

/// What is wrong with a PEM text. It quotes nothing, because the text may hold a private key.
pub(crate) enum Flaw {
    Empty,
    Damaged,
}

/// Gives at least one certificate. A TLS library would skip a damaged one in silence.
pub(crate) fn parse(pem: &str) -> Result<Vec<CertificateDer<'static>>, Flaw> {
    // Text that was pasted into code or YAML is often indented, and a file may begin with a mark.
    let lines: Vec<_> = pem.trim_start_matches('\u{feff}').lines().map(str::trim).collect();
    let certificates: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(lines.join("\n").as_bytes()).collect();
    let certificates = certificates.map_err(|_| Flaw::Damaged)?;
    match RootCertStore::empty().add_parsable_certificates(certificates.iter().cloned()) {
        (0, 0) => Err(Flaw::Empty),
        (_, 0) => Ok(certificates),
        _ => Err(Flaw::Damaged),
    }
}
