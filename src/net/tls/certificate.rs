//! One X.509 certificate of any version, and what it may be used for.

use rustls::CertificateError;
use rustls::pki_types::{
    CertificateDer, SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer, UnixTime,
};
use webpki::RawPublicKeyEntity;
use x509_cert::certificate::{CertificateInner, Raw, TbsCertificateInner, Version};
use x509_cert::der::asn1::{AnyRef, BitStringRef, ObjectIdentifier};
use x509_cert::der::oid::db::{rfc4519, rfc5280};
use x509_cert::der::{self, Decode, Encode, Reader, SliceReader};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAltName};

use crate::config::UserField;

/// An old way to restrict a certificate to servers or clients, which Redis's own recipe uses.
const NETSCAPE_TYPE: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.113730.1.1");

/// The extensions that are honoured here, or that restrict nothing.
const UNDERSTOOD: [ObjectIdentifier; 6] = [
    rfc5280::ID_CE_BASIC_CONSTRAINTS,
    rfc5280::ID_CE_KEY_USAGE,
    rfc5280::ID_CE_EXT_KEY_USAGE,
    rfc5280::ID_CE_SUBJECT_ALT_NAME,
    rfc5280::ID_CE_CERTIFICATE_POLICIES,
    NETSCAPE_TYPE,
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Server,
    Client,
}

#[derive(Debug)]
pub struct Certificate {
    pub der: CertificateDer<'static>,
    pub public_key: SubjectPublicKeyInfoDer<'static>,
    parsed: CertificateInner<Raw>,
    constraints: Option<BasicConstraints>,
    key_usage: Option<KeyUsage>,
    purposes: Option<ExtendedKeyUsage>,
}

impl Certificate {
    pub fn parse(der: &CertificateDer) -> der::Result<Self> {
        let parsed = CertificateInner::<Raw>::from_der(der)?;
        let body = parsed.tbs_certificate();
        Ok(Self {
            der: der.clone().into_owned(),
            public_key: body.subject_public_key_info().to_der()?.into(),
            constraints: body.get_extension()?.map(|(_, value)| value),
            key_usage: body.get_extension()?.map(|(_, value)| value),
            purposes: body.get_extension()?.map(|(_, value)| value),
            parsed,
        })
    }

    fn body(&self) -> &TbsCertificateInner<Raw> {
        self.parsed.tbs_certificate()
    }

    fn extension(&self, id: ObjectIdentifier) -> Option<&[u8]> {
        let mut extensions = self.body().extensions()?.iter();
        extensions.find(|own| own.extn_id == id).map(|own| own.extn_value.as_bytes())
    }

    pub fn is_v3(&self) -> bool {
        self.body().version() == Version::V3
    }

    pub fn is_ca(&self) -> bool {
        self.is_v3() && self.constraints.as_ref().is_some_and(|constraints| constraints.ca)
    }

    pub fn is_self_issued(&self) -> bool {
        self.names_as_issuer(self)
    }

    pub fn names_as_issuer(&self, other: &Self) -> bool {
        self.body().issuer() == other.body().subject()
    }

    /// What its holder is called in this field, which may have several values.
    pub fn names(&self, field: UserField) -> Vec<Vec<u8>> {
        match field {
            UserField::CommonName => {
                let attributes = self.body().subject().iter().filter(|it| it.oid == rfc4519::CN);
                attributes.take(1).map(|it| it.value.value().into()).collect()
            }
            UserField::Uri => {
                let names = self.body().get_extension::<SubjectAltName>().ok().flatten();
                let uris =
                    names.into_iter().flat_map(|(_, names)| names.0).filter_map(
                        |name| match name {
                            GeneralName::UniformResourceIdentifier(uri) => {
                                Some(uri.as_bytes().into())
                            }
                            _ => None,
                        },
                    );
                uris.collect()
            }
            UserField::Off => Vec::new(),
        }
    }

    /// In hex.
    pub fn serial_number(&self) -> String {
        let bytes = self.body().serial_number().as_bytes();
        let bytes = bytes.strip_prefix(&[0]).filter(|rest| !rest.is_empty()).unwrap_or(bytes);
        bytes.iter().map(|byte| format!("{byte:02X}")).collect()
    }

    /// In seconds since 1970.
    pub fn expires_at(&self) -> u64 {
        self.body().validity().not_after.to_unix_duration().as_secs()
    }

    pub fn check_dates(&self, now: UnixTime) -> Result<(), CertificateError> {
        let validity = self.body().validity();
        match now.as_secs() {
            now if now < validity.not_before.to_unix_duration().as_secs() => {
                Err(CertificateError::NotValidYet)
            }
            now if now > validity.not_after.to_unix_duration().as_secs() => {
                Err(CertificateError::Expired)
            }
            _ => Ok(()),
        }
    }

    /// Whether its extended key usage, if any, has the role. An issuer's binds all below it.
    pub fn has_purpose(&self, role: Role) -> bool {
        let wanted = match role {
            Role::Server => rfc5280::ID_KP_SERVER_AUTH,
            Role::Client => rfc5280::ID_KP_CLIENT_AUTH,
        };
        self.purposes.as_ref().is_none_or(|purposes| purposes.0.contains(&wanted))
    }

    /// Whether its holder may take the role.
    pub fn may_act_as(&self, role: Role) -> bool {
        let bit = if role == Role::Client { 0x80 } else { 0x40 };
        let has_type = |der| {
            let types = BitStringRef::from_der(der).map(|types| types.raw_bytes());
            types.is_ok_and(|types| types.first().is_some_and(|first| first & bit != 0))
        };
        self.has_purpose(role) && self.extension(NETSCAPE_TYPE).is_none_or(has_type)
    }

    /// Whether it may head a chain with so many more issuers below it.
    pub fn may_issue(&self, issuers_below: usize) -> bool {
        let limit = self.constraints.as_ref().and_then(|own| own.path_len_constraint);
        self.is_ca()
            && self.key_usage.is_none_or(|usage| usage.key_cert_sign())
            && limit.is_none_or(|limit| issuers_below <= limit.into())
    }

    /// Likewise for one that the operator trusts. An old root has no extension that calls it a CA.
    pub fn may_anchor(&self, issuers_below: usize) -> bool {
        let is_old_root = self.is_self_issued()
            && self.constraints.is_none()
            && self.key_usage.map_or(!self.is_v3(), |usage| usage.key_cert_sign());
        is_old_root || self.may_issue(issuers_below)
    }

    /// Whether it imposes nothing that only webpki can check, or that nobody can.
    pub fn is_understood(&self) -> bool {
        let mut extensions = self.body().extensions().into_iter().flatten();
        self.extension(rfc5280::ID_CE_NAME_CONSTRAINTS).is_none()
            && extensions.all(|own| !own.critical || UNDERSTOOD.contains(&own.extn_id))
    }

    pub fn is_signed_by(
        &self,
        issuer: &Self,
        algorithms: &[&dyn SignatureVerificationAlgorithm],
    ) -> bool {
        let Some((body, algorithm_id, signature)) = self.signed_parts() else { return false };
        let mut algorithms = algorithms.iter().copied();
        self.names_as_issuer(issuer)
            && self.body().signature() == self.parsed.signature_algorithm()
            && algorithms.any(|algorithm| {
                *algorithm.signature_alg_id() == *algorithm_id
                    && issuer.has_signed(body, signature, algorithm)
            })
    }

    /// The bytes as they were signed, which encoding them anew need not give.
    fn signed_parts(&self) -> Option<(&[u8], &[u8], &[u8])> {
        let mut parts = SliceReader::new(AnyRef::from_der(&self.der).ok()?.value()).ok()?;
        let (body, algorithm) = (parts.tlv_bytes().ok()?, AnyRef::decode(&mut parts).ok()?);
        Some((body, algorithm.value(), self.parsed.signature().as_bytes()?))
    }

    pub fn has_signed(
        &self,
        message: &[u8],
        signature: &[u8],
        algorithm: &dyn SignatureVerificationAlgorithm,
    ) -> bool {
        RawPublicKeyEntity::try_from(&self.public_key)
            .is_ok_and(|key| key.verify_signature(algorithm, message, signature).is_ok())
    }
}
