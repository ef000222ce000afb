//! What a registered type is called, in replies and in files.

use std::borrow::Cow;

use super::fields::Framing;

/// The number that Redis has for all types of modules.
const MODULE_NUMBER: u32 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TypeId {
    /// A type that is built into Redis.
    Native(&'static NativeType),
    Module(ModuleId),
}

#[derive(Debug, PartialEq, Eq)]
pub struct NativeType {
    pub name: &'static str,
    pub encoding: &'static str,
    pub number: u32,
    /// What stands before such a key in a file.
    pub rdb_code: u8,
}

impl TypeId {
    /// As `TYPE` gives it.
    pub fn name(self) -> Cow<'static, str> {
        match self {
            Self::Native(native) => native.name.into(),
            Self::Module(id) => id.name().into(),
        }
    }

    /// As `OBJECT ENCODING` gives it.
    pub fn encoding(self) -> &'static str {
        if let Self::Native(native) = self { native.encoding } else { "raw" }
    }

    /// The number that Redis has for it, which goes into a digest.
    pub fn number(self) -> u32 {
        if let Self::Native(native) = self { native.number } else { MODULE_NUMBER }
    }

    pub fn framing(self) -> Framing {
        if let Self::Native(_) = self { Framing::Bare } else { Framing::Tagged }
    }
}

const NAME_LEN: usize = 9;
const VERSION_BITS: u32 = 10;
/// Each character of a name takes six bits.
const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

/// The name of a module's type and the version of its encoding, packed as a file has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModuleId(pub u64);

impl ModuleId {
    /// A name that is not allowed fails the build.
    pub const fn new(name: &[u8; NAME_LEN], version: u16) -> Self {
        assert!(version < 1 << VERSION_BITS);
        let (mut bits, mut index) = (0, 0);
        while index < NAME_LEN {
            let mut digit = 0;
            while ALPHABET[digit] != name[index] {
                digit += 1;
            }
            (bits, index) = (bits << 6 | digit as u64, index + 1);
        }
        Self(bits << VERSION_BITS | version as u64)
    }

    pub fn name(self) -> String {
        let digit = |index: usize| (self.0 >> VERSION_BITS >> (6 * index)) as usize % 64;
        (0..NAME_LEN).rev().map(|index| char::from(ALPHABET[digit(index)])).collect()
    }

    pub fn version(self) -> u16 {
        (self.0 % (1 << VERSION_BITS)) as u16
    }

    pub fn with_version(self, version: u16) -> Self {
        Self(self.0 >> VERSION_BITS << VERSION_BITS | u64::from(version))
    }

    /// Whether the type that writes this id can read what has the `other`.
    pub(super) fn reads(self, other: Self) -> bool {
        self.0 >> VERSION_BITS == other.0 >> VERSION_BITS && self.version() >= other.version()
    }
}
