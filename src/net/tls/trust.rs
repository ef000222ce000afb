//! Checks a peer's certificate against the configured CAs. As in Redis, its names do not matter.
//!
//! webpki checks every chain that it can. It refuses three kinds of certificate that common recipes make: those of
//! version 1, those that call themselves a CA, and those with critical policies. Their chains are walked here.

use std::fs;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, SignatureScheme,
};
use webpki::{EndEntityCert, KeyUsage};

use super::certificate::{Certificate, Role};
use super::{Cause, files};
use crate::config::{ClientAuth, Config};

/// Bounds the signatures that a stranger can have checked.
const MAX_INTERMEDIATES: usize = 8;

#[derive(Debug)]
pub struct Trust {
    authorities: Vec<Certificate>,
    algorithms: WebPkiSupportedAlgorithms,
    requires_client_certificate: bool,
}

impl Trust {
    pub fn load(config: &Config, provider: &CryptoProvider) -> Result<Self, Cause> {
        let authorities = authorities(config)?;
        if authorities.is_empty() {
            return Err("tls-auth-clients, tls-replication and tls-cluster need a CA: from \
                        tls-ca-cert-file, or from a tls-ca-cert-dir that 'openssl rehash' has prepared"
                .into());
        }
        Ok(Self {
            authorities,
            algorithms: provider.signature_verification_algorithms,
            requires_client_certificate: config.tls_auth_clients == ClientAuth::Yes,
        })
    }

    fn verify(
        &self,
        own: &CertificateDer,
        intermediates: &[CertificateDer],
        role: Role,
        now: UnixTime,
    ) -> Result<(), CertificateError> {
        let own = parse(own)?;
        own.check_dates(now)?;
        if !own.may_act_as(role) {
            return Err(CertificateError::InvalidPurpose);
        }
        if own.is_self_issued() && self.authorities.iter().any(|trusted| trusted.der == own.der) {
            return Ok(());
        }
        let intermediates = &intermediates[..intermediates.len().min(MAX_INTERMEDIATES)];
        if !own.is_v3() || own.is_ca() {
            return self.walk(own, intermediates, role, now);
        }
        match self.ask_webpki(&own, intermediates, role, now) {
            Err(CertificateError::UnhandledCriticalExtension) => {
                self.walk(own, intermediates, role, now)
            }
            verdict => verdict,
        }
    }

    /// webpki takes any anchor at its word, so it gets only those that are fit.
    fn anchors(&self, role: Role, now: UnixTime) -> impl Iterator<Item = &Certificate> {
        self.authorities.iter().filter(move |trusted| {
            trusted.may_anchor(0) && trusted.has_purpose(role) && trusted.check_dates(now).is_ok()
        })
    }

    fn ask_webpki(
        &self,
        own: &Certificate,
        intermediates: &[CertificateDer],
        role: Role,
        now: UnixTime,
    ) -> Result<(), CertificateError> {
        let anchors = self.anchors(role, now);
        let anchors: Vec<_> =
            anchors.flat_map(|ca| webpki::anchor_from_trusted_cert(&ca.der)).collect();
        let usage = match role {
            Role::Server => KeyUsage::server_auth(),
            Role::Client => KeyUsage::client_auth(),
        };
        let own = EndEntityCert::try_from(&own.der).map_err(translate)?;
        let path = own.verify_for_usage(
            self.algorithms.all,
            &anchors,
            intermediates,
            now,
            usage,
            None,
            None,
        );
        path.map(drop).map_err(translate)
    }

    fn walk(
        &self,
        mut current: Certificate,
        intermediates: &[CertificateDer],
        role: Role,
        now: UnixTime,
    ) -> Result<(), CertificateError> {
        if !current.is_understood() {
            return Err(CertificateError::UnhandledCriticalExtension);
        }
        let mut unused: Vec<_> = intermediates.iter().flat_map(Certificate::parse).collect();
        unused.retain(|issuer| issuer.has_purpose(role) && issuer.check_dates(now).is_ok());
        let mut below = 0;
        loop {
            let has_signed = |issuer: &Certificate| {
                issuer.is_understood() && current.is_signed_by(issuer, self.algorithms.all)
            };
            if self.anchors(role, now).any(|anchor| anchor.may_anchor(below) && has_signed(anchor))
            {
                return Ok(());
            }
            let next =
                unused.iter().position(|issuer| issuer.may_issue(below) && has_signed(issuer));
            current = unused.swap_remove(next.ok_or(CertificateError::UnknownIssuer)?);
            below += 1;
        }
    }

    fn verify_tls12(
        &self,
        message: &[u8],
        signer: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let signer = parse(signer)?;
        let schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = schemes.flat_map(|(_, algorithms)| algorithms.iter().copied());
        match algorithms.any(|algorithm| signer.has_signed(message, signed.signature(), algorithm))
        {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13(
        &self,
        message: &[u8],
        signer: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = parse(signer)?.public_key;
        crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }
}

/// The certificates of `tls-ca-cert-file` and `tls-ca-cert-dir`.
pub fn authorities(config: &Config) -> Result<Vec<Certificate>, Cause> {
    let mut found = Vec::new();
    if let Some(path) = &config.tls_ca_cert_file {
        found =
            files::certificates(path).map_err(|cause| files::failure("CA file", path, cause))?;
    }
    if let Some(path) = &config.tls_ca_cert_dir {
        let entries =
            fs::read_dir(path).map_err(|error| files::failure("CA directory", path, error))?;
        // OpenSSL looks only at the links that `openssl rehash` makes. No other file was trusted before.
        let paths = entries.flatten().map(|entry| entry.path()).filter(|path| is_hash_link(path));
        found.extend(paths.flat_map(|path| files::certificates(&path)).flatten());
    }
    Ok(found.iter().flat_map(Certificate::parse).collect())
}

fn translate(error: webpki::Error) -> CertificateError {
    match error {
        webpki::Error::UnknownIssuer => CertificateError::UnknownIssuer,
        webpki::Error::UnsupportedCriticalExtension => CertificateError::UnhandledCriticalExtension,
        webpki::Error::UnsupportedSignatureAlgorithmContext(_)
        | webpki::Error::UnsupportedSignatureAlgorithmForPublicKeyContext(_) => {
            let cause = "it is signed in a way that is not supported, such as with SHA-1, by ECDSA with SHA-512, or by a P-521 key";
            CertificateError::Other(OtherError(Arc::from(Box::from(cause))))
        }
        other => CertificateError::Other(OtherError(Arc::new(other))),
    }
}

fn parse(der: &CertificateDer) -> Result<Certificate, CertificateError> {
    Certificate::parse(der).map_err(|_| CertificateError::BadEncoding)
}

/// Such as `5ed36f99.0`.
fn is_hash_link(path: &std::path::Path) -> bool {
    let parts = path.file_name().and_then(|name| name.to_str()?.split_once('.'));
    parts.is_some_and(|(hash, number)| {
        hash.len() == 8 && u32::from_str_radix(hash, 16).is_ok() && number.parse::<u32>().is_ok()
    })
}

/// The two traits have these in common.
macro_rules! handshake_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            signer: &CertificateDer,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.verify_tls12(message, signer, signed)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            signer: &CertificateDer,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.verify_tls13(message, signer, signed)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

impl ClientCertVerifier for Trust {
    fn client_auth_mandatory(&self) -> bool {
        self.requires_client_certificate
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        own: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.verify(own, intermediates, Role::Client, now)?;
        Ok(ClientCertVerified::assertion())
    }

    handshake_signatures!();
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        intermediates: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.verify(own, intermediates, Role::Server, now)?;
        Ok(ServerCertVerified::assertion())
    }

    handshake_signatures!();
}
