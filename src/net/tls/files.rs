//! Reads certificates and private keys from PEM files.

use std::fmt::Display;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use memchr::memmem;
use pkcs8::EncryptedPrivateKeyInfoRef;
use pkcs8::der::{Decode, pem};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use super::Cause;
use super::certificate::Certificate;

const ENCRYPTED_BEGIN: &[u8] = b"-----BEGIN ENCRYPTED PRIVATE KEY-----";
const ENCRYPTED_END: &[u8] = b"-----END ENCRYPTED PRIVATE KEY-----";
const TRUSTED_BEGIN: &[u8] = b"-----BEGIN TRUSTED CERTIFICATE-----";
const PLAIN_BEGIN: &[u8] = b"-----BEGIN CERTIFICATE-----";
const LEGACY_ENCRYPTION: &[u8] = b"Proc-Type: 4,ENCRYPTED";

/// A chain of certificates, our own first, with its key. A lone certificate is completed from the `authorities`.
pub fn identity(
    certificate_path: &Path,
    key_path: &Path,
    passphrase: &[u8],
    authorities: &[Certificate],
    provider: &CryptoProvider,
) -> Result<Arc<SingleCertAndKey>, Cause> {
    let about_certificate = |cause| failure("certificate", certificate_path, cause);
    let about_key = |cause| failure("private key", key_path, cause);
    let mut chain = certificates(certificate_path).map_err(about_certificate)?;
    let own =
        Certificate::parse(&chain[0]).map_err(|error| about_certificate(error.to_string()))?;
    let key = private_key(key_path, passphrase).map_err(about_key)?;
    let key = provider.key_provider.load_private_key(key).map_err(|_| {
        about_key("it is none of RSA with 2048 to 4096 bits, P-256, P-384 and Ed25519".into())
    })?;
    if key.public_key().is_some_and(|public| public != own.public_key) {
        return Err(about_key("it does not belong to the certificate".into()));
    }
    if chain.len() == 1 {
        chain.extend(issuers_of(&own, authorities).map(|issuer| issuer.der.clone()));
    }
    Ok(Arc::new(CertifiedKey::new(chain, key).into()))
}

/// The intermediate certificates above this one, which a peer needs that trusts only the root.
fn issuers_of<'a>(
    own: &'a Certificate,
    authorities: &'a [Certificate],
) -> impl Iterator<Item = &'a Certificate> {
    let issuer_of = |below: &&Certificate| {
        authorities.iter().find(|above| below.names_as_issuer(above) && !above.is_self_issued())
    };
    std::iter::successors(Some(own), issuer_of).skip(1).take(authorities.len())
}

pub fn failure(what: &str, path: &Path, cause: impl Display) -> Cause {
    format!("Failed to load {what}: {}: {cause}", path.display())
}

/// At least one.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Cause> {
    let text = fs::read(path).map_err(|error| error.to_string())?;
    if memmem::find(&text, TRUSTED_BEGIN).is_some() && memmem::find(&text, PLAIN_BEGIN).is_none() {
        return Err("it holds a TRUSTED CERTIFICATE, whose rules of trust are OpenSSL's own. \
                    Convert it with 'openssl x509 -in OLD -out NEW'"
            .into());
    }
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&text).collect();
    found.ok().filter(|found| !found.is_empty()).ok_or("it holds no certificate as PEM".into())
}

/// No error quotes the file or the passphrase.
fn private_key(path: &Path, passphrase: &[u8]) -> Result<PrivateKeyDer<'static>, Cause> {
    let text = fs::read(path).map_err(|error| error.to_string())?;
    if memmem::find(&text, LEGACY_ENCRYPTION).is_some() {
        return Err(
            "it is encrypted in OpenSSL's old way. Convert it with 'openssl pkcs8 -topk8'".into()
        );
    }
    match memmem::find(&text, ENCRYPTED_BEGIN) {
        Some(_) if passphrase.is_empty() => Err("it is encrypted, and no passphrase is set".into()),
        Some(start) => decrypt(&text[start..], passphrase).ok_or(
            "the passphrase is wrong, or the encryption is not PBES2 with AES or 3DES".into(),
        ),
        None => PrivateKeyDer::from_pem_slice(&text).map_err(|_| "it holds no key as PEM".into()),
    }
}

fn decrypt(text: &[u8], passphrase: &[u8]) -> Option<PrivateKeyDer<'static>> {
    let end = memmem::find(text, ENCRYPTED_END)? + ENCRYPTED_END.len();
    let (_, der) = pem::decode_vec(&text[..end]).ok()?;
    let key = EncryptedPrivateKeyInfoRef::from_der(&der).ok()?.decrypt(passphrase).ok()?;
    Some(PrivateKeyDer::Pkcs8(key.as_bytes().to_vec().into()))
}
