//! Certificates and keys, as text or in files. No error quotes the text, which may hold a key.

use std::path::PathBuf;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::super::options::Value;
use super::certificate::Certificate;
use crate::trust::{self, Flaw};

/// It has no `Debug`, because it may hold a key.
#[derive(Clone)]
pub struct Pem {
    /// What gave it, as the subject of a message.
    giver: String,
    place: Place,
}

#[derive(Clone)]
enum Place {
    Text(String),
    /// It is read for each connection, so that a renewed certificate needs no restart.
    File(PathBuf),
}

impl Pem {
    pub fn text(giver: &str, text: &str) -> Self {
        Self { giver: giver.into(), place: Place::Text(text.into()) }
    }

    pub fn file(giver: String, path: PathBuf) -> Self {
        // The working folder may change before a connection is made.
        Self { giver, place: Place::File(std::path::absolute(&path).unwrap_or(path)) }
    }

    /// As in sqlx, an option may hold the text in place of a path.
    pub fn of_option(value: &Value) -> Self {
        match value.text.contains("-----BEGIN ") {
            true => Self::text(&value.origin.to_string(), &value.text),
            false => Self::file(value.origin.to_string(), (&value.text).into()),
        }
    }

    /// An error leaves out the path, because that may be a key in some other encoding.
    fn read(&self) -> Result<Vec<u8>, String> {
        match &self.place {
            Place::Text(text) => Ok(text.clone().into_bytes()),
            Place::File(path) => std::fs::read(path).map_err(|cause| {
                format!("{} names a file that cannot be read: {cause}. Check the path", self.giver)
            }),
        }
    }

    pub fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, String> {
        trust::parse(&String::from_utf8_lossy(&self.read()?)).map_err(|flaw| {
            let flaw = match flaw {
                Flaw::Empty => "no certificate",
                Flaw::Damaged => "a damaged certificate",
            };
            format!("{} cannot be used: it has {flaw}. Give it a whole PEM file", self.giver)
        })
    }

    /// These certificates, with the key that the client proves them by.
    pub fn certified(&self, key: &Self, provider: &CryptoProvider) -> Result<CertifiedKey, String> {
        let chain = self.certificates()?;
        let (bytes, giver) = (key.read()?, &key.giver);
        let der = PrivateKeyDer::from_pem_slice(&bytes).ok().or_else(|| bytes.try_into().ok());
        let key = der.and_then(|der| provider.key_provider.load_private_key(der).ok());
        let key = key.ok_or_else(|| {
            format!(
                "{giver} cannot be used: it has no usable key. Give it an unencrypted one in PEM"
            )
        })?;
        // The check in rustls would refuse a certificate of version 1.
        if let (Some(public), Ok(leaf)) = (key.public_key(), Certificate::parse(&chain[0]))
            && !leaf.has_key(&public)
        {
            return Err(format!(
                "{giver} cannot be used: its key is not that of the first certificate. Give it the \
                 key that belongs to the client's certificate"
            ));
        }
        Ok(CertifiedKey::new(chain, key))
    }
}
