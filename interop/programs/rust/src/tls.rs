//! What wtransport configures by default, plus the key log and the settings of a case.

use std::sync::Arc;

use serde_json::Value;
use wtransport::tls::WEBTRANSPORT_ALPN;
use wtransport::tls::rustls::crypto::{CryptoProvider, ring};
use wtransport::tls::rustls::pki_types::pem::PemObject;
use wtransport::tls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use wtransport::tls::rustls::server::WebPkiClientVerifier;
use wtransport::tls::rustls::{ClientConfig, KeyLogFile, NamedGroup, RootCertStore, ServerConfig, version};

use crate::{Result, list, text};

// It is deprecated for its lack of ML-KEM, but it is what wtransport uses by default.
#[allow(deprecated)]
fn provider(job: &Value) -> Arc<CryptoProvider> {
    let mut provider = ring::default_provider();
    if list(job, "groups").contains(&"P-384".into()) {
        provider.kx_groups.retain(|group| group.name() == NamedGroup::secp384r1);
    }
    Arc::new(provider)
}

fn roots(job: &Value) -> Result<Arc<RootCertStore>> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(text(job, "caFile"))?)?;
    Ok(Arc::new(roots))
}

fn identity(job: &Value) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)> {
    let chain = CertificateDer::pem_file_iter(text(job, "certFile"))?.collect::<std::result::Result<_, _>>()?;
    Ok((chain, PrivateKeyDer::from_pem_file(text(job, "keyFile"))?))
}

pub fn for_client(job: &Value) -> Result<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(provider(job))
        .with_protocol_versions(&[&version::TLS13])?
        .with_root_certificates(roots(job)?);
    let mut config = if job["clientCertificate"] == true {
        let (chain, key) = identity(job)?;
        builder.with_client_auth_cert(chain, key)?
    } else {
        builder.with_no_client_auth()
    };
    config.alpn_protocols = vec![WEBTRANSPORT_ALPN.to_vec()];
    config.key_log = Arc::new(KeyLogFile::new());
    Ok(config)
}

pub fn for_server(job: &Value) -> Result<ServerConfig> {
    let verifier = if job["clientCertificate"] == true {
        WebPkiClientVerifier::builder_with_provider(roots(job)?, provider(job)).build()?
    } else {
        WebPkiClientVerifier::no_client_auth()
    };
    let (chain, key) = identity(job)?;
    let mut config = ServerConfig::builder_with_provider(provider(job))
        .with_protocol_versions(&[&version::TLS13])?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain, key)?;
    if job["noTickets"] == true {
        config.send_tls13_tickets = 0;
    }
    config.alpn_protocols = vec![WEBTRANSPORT_ALPN.to_vec()];
    config.key_log = Arc::new(KeyLogFile::new());
    Ok(config)
}
