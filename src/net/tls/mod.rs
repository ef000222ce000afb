//! TLS, by rustls: the settings for both ends of a connection, and the stream that a connection goes through.

mod certificate;
mod ciphers;
mod files;
mod resumption;
mod stream;
#[cfg(test)]
mod tests;
mod trust;
mod watch;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::Resumption;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::ServerName;
use rustls::server::NoServerSessionStorage;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, ClientConnection, ServerConfig, ServerConnection};

pub use self::certificate::Certificate;
use self::resumption::SessionCache;
pub use self::stream::{Progress, Stream};
use self::trust::Trust;
pub use self::watch::FileWatch;
use crate::config::{ClientAuth, Config};

/// Why the settings cannot be used.
type Cause = String;

/// What new connections are made with. Open ones keep what they have.
#[derive(Default)]
pub struct Tls {
    /// While there is a `tls-port`.
    server: Option<Arc<ServerConfig>>,
    /// For the bus under `tls-cluster`. It always asks for a certificate.
    bus: Option<Arc<ServerConfig>>,
    /// Under `tls-replication` or `tls-cluster`.
    client: Option<Arc<ClientConfig>>,
    /// The server's, the client's, and of the CAs the one that expires first.
    certificates: [Option<Certificate>; 3],
}

impl Tls {
    pub fn load_at_start(config: &Config) -> io::Result<Self> {
        Self::load(config)
            .map_err(|cause| io::Error::other(format!("Failed to configure TLS. {cause}")))
    }

    /// Reads the files that the config names, as far as TLS is in use.
    pub fn load(config: &Config) -> Result<Self, Cause> {
        let (is_server, is_client) =
            (config.tls_port != 0, config.tls_replication || config.tls_cluster);
        if !is_server && !is_client {
            return Ok(Self::default());
        }
        let cipher_suites = ciphers::select(config)?;
        #[expect(
            deprecated,
            reason = "ring has no post-quantum key exchange, but needs only a C compiler"
        )]
        let provider = Arc::new(CryptoProvider { cipher_suites, ..ring::default_provider() });
        let needs_trust = is_client || config.tls_auth_clients != ClientAuth::No;
        let trust =
            needs_trust.then(|| Trust::load(config, &provider).map(Arc::new)).transpose()?;
        let server = is_server.then(|| for_server(config, &provider, trust.clone()));
        let bus = (config.cluster_enabled && config.tls_cluster).then(|| {
            let mut strict = config.clone();
            strict.tls_auth_clients = ClientAuth::Yes;
            for_server(&strict, &provider, Some(Arc::new(Trust::load(&strict, &provider)?)))
        });
        let client = trust.filter(|_| is_client).map(|trust| for_client(config, &provider, trust));
        let first_in = |path: &Option<PathBuf>| {
            Certificate::parse(files::certificates(path.as_ref()?).ok()?.first()?).ok()
        };
        let authority =
            trust::authorities(config).into_iter().flatten().min_by_key(Certificate::expires_at);
        let certificates =
            [first_in(&config.tls_cert_file), first_in(&config.tls_client_cert_file), authority];
        Ok(Self {
            server: server.transpose()?,
            bus: bus.transpose()?,
            client: client.transpose()?,
            certificates,
        })
    }

    /// With the words by which `INFO` knows them.
    pub fn certificates(&self) -> impl Iterator<Item = (&'static str, Option<&Certificate>)> {
        ["server", "client", "ca"].into_iter().zip(self.certificates.iter().map(Option::as_ref))
    }

    pub fn accept(&self) -> io::Result<Stream> {
        accept(&self.server)
    }

    /// For a connection to a cluster's bus.
    pub fn accept_node(&self) -> io::Result<Stream> {
        accept(&self.bus)
    }

    /// The host is only announced to the server. Its certificate must come from our CA, whatever name it has.
    pub fn connect(&self, host: &str) -> io::Result<ClientConnection> {
        let config = self.client.clone().ok_or(io::Error::other("TLS is off"))?;
        let unnamed = || std::net::Ipv4Addr::UNSPECIFIED.into();
        let name = ServerName::try_from(host.to_owned()).unwrap_or_else(|_| unnamed());
        ClientConnection::new(config, name).map_err(io::Error::other)
    }
}

fn accept(config: &Option<Arc<ServerConfig>>) -> io::Result<Stream> {
    let config = config.clone().ok_or(io::Error::other("TLS is off"))?;
    ServerConnection::new(config).map(Stream::new).map_err(io::Error::other)
}

fn for_server(
    config: &Config,
    provider: &Arc<CryptoProvider>,
    trust: Option<Arc<Trust>>,
) -> Result<Arc<ServerConfig>, Cause> {
    let builder = ServerConfig::builder_with_provider(provider.clone());
    let builder =
        builder.with_safe_default_protocol_versions().map_err(|error| error.to_string())?;
    let builder = match trust.filter(|_| config.tls_auth_clients != ClientAuth::No) {
        Some(trust) => builder.with_client_cert_verifier(trust),
        None => builder.with_no_client_auth(),
    };
    let certificate = config.tls_cert_file.as_ref().ok_or("No tls-cert-file configured")?;
    let mut server = builder.with_cert_resolver(own_identity(certificate, config, provider)?);
    server.ignore_client_order = config.tls_prefer_server_ciphers;
    (server.session_storage, server.send_tls13_tickets) = match config.tls_session_caching {
        true => (Arc::new(SessionCache::new(config)) as _, 1),
        false => (Arc::new(NoServerSessionStorage {}) as _, 0),
    };
    Ok(Arc::new(server))
}

fn for_client(
    config: &Config,
    provider: &Arc<CryptoProvider>,
    trust: Arc<Trust>,
) -> Result<Arc<ClientConfig>, Cause> {
    let builder = ClientConfig::builder_with_provider(provider.clone());
    let builder =
        builder.with_safe_default_protocol_versions().map_err(|error| error.to_string())?;
    let builder = builder.dangerous().with_custom_certificate_verifier(trust);
    let mut client = match (&config.tls_client_cert_file, &config.tls_cert_file) {
        (Some(certificate), _) => {
            let key =
                config.tls_client_key_file.as_ref().ok_or("No tls-client-key-file configured")?;
            let passphrase = &config.tls_client_key_file_pass;
            builder.with_client_cert_resolver(files::identity(
                certificate,
                key,
                passphrase,
                &trust::authorities(config)?,
                provider,
            )?)
        }
        (None, Some(certificate)) => {
            builder.with_client_cert_resolver(own_identity(certificate, config, provider)?)
        }
        (None, None) => builder.with_no_client_auth(),
    };
    client.resumption = Resumption::disabled();
    Ok(Arc::new(client))
}

fn own_identity(
    certificate: &Path,
    config: &Config,
    provider: &CryptoProvider,
) -> Result<Arc<SingleCertAndKey>, Cause> {
    let key = config.tls_key_file.as_ref().ok_or("No tls-key-file configured")?;
    // Where no peer is checked, the CAs need not be there.
    let authorities = trust::authorities(config).unwrap_or_default();
    files::identity(certificate, key, &config.tls_key_file_pass, &authorities, provider)
}
