//! TLS for mocks, with certificates made for each test.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::support::thread_name;

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    /// For a server with a certificate from this authority.
    pub fn issue(&self, host: &str) -> Acceptor {
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new([host.into()]).unwrap().signed_by(&key, &self.0);
        let chain = vec![certificate.unwrap().der().clone()];
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let config = ServerConfig::builder_with_provider(provider);
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let key = PrivatePkcs8KeyDer::from(key.serialize_der());
        Acceptor::Tls(Arc::new(config.with_single_cert(chain, key.into()).unwrap()))
    }
}

pub trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

pub enum Acceptor {
    Plain,
    Tls(Arc<ServerConfig>),
}

impl Acceptor {
    pub fn scheme(&self) -> &'static str {
        match self {
            Self::Plain => "http",
            Self::Tls(_) => "https",
        }
    }

    /// The first read makes the handshake, and fails if the client refuses the certificate.
    pub fn accept(&self, socket: TcpStream) -> Box<dyn Stream> {
        let Self::Tls(config) = self else { return Box::new(socket) };
        Box::new(StreamOwned::new(ServerConnection::new(Arc::clone(config)).unwrap(), socket))
    }
}

/// Like `in_own_process`, on a system whose whole store is the file that `test` is given. The file
/// does not exist at first.
pub fn with_own_store(test: impl FnOnce(&Path)) -> Option<String> {
    const MARK: &str = "ASYNC_EXEC_TEST_STORE";
    if let Some(store) = std::env::var_os(MARK) {
        test(store.as_ref());
        return None;
    }
    let folder = tempfile::tempdir().unwrap();
    let store = folder.path().join("store.pem");
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.args([&thread_name(), "--exact", "--nocapture"]);
    child.env(MARK, &store).env("SSL_CERT_FILE", &store).env_remove("SSL_CERT_DIR");
    let output = child.output().unwrap();
    let [out, err] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success() && out.contains("running 1 test"), "{out}\n{err}");
    Some(err.into_owned())
}
