//! The server's side of TLS, from PEM files.

use std::path::PathBuf;
use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{Error, ServerConfig, crypto};

use crate::reload::Watched;

#[allow(
    deprecated,
    reason = "it lacks post-quantum key exchange, but the other provider takes minutes to build"
)]
fn ring() -> crypto::CryptoProvider {
    crypto::ring::default_provider()
}

fn acceptor(texts: &[String], _: Option<&TlsAcceptor>) -> Result<TlsAcceptor, String> {
    let chain = CertificateDer::pem_slice_iter(texts[0].as_bytes()).collect::<Result<Vec<_>, _>>();
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    let chain = chain.ok_or("the first must hold the certificate in PEM form")?;
    let key = PrivateKeyDer::from_pem_slice(texts[1].as_bytes())
        .map_err(|_| "the second must hold the private key in PEM form, with no passphrase")?;
    let mut config = ServerConfig::builder_with_provider(ring().into())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|error| match error {
            Error::InconsistentKeys(_) => "the key is not the certificate's".to_owned(),
            Error::General(_) => {
                "the key must be RSA, Ed25519, or ECDSA on P-256 or P-384".to_owned()
            }
            error => error.to_string(),
        })?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(Arc::new(config).into())
}

pub(crate) fn watch(files: &[PathBuf; 2]) -> std::io::Result<Watched<TlsAcceptor>> {
    Watched::open(files, acceptor)
}

/// Clients that leave the choice of cryptography to the process need this first.
pub fn use_ring() {
    drop(ring().install_default());
}
