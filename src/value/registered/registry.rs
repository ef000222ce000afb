//! Finds a type by the id in a file.

use std::sync::OnceLock;

use super::{ReadFields, Unreadable, ValueType};
use crate::value::Value;

const NAME_LEN: usize = 9;
const VERSION_BITS: u32 = 10;
/// Each character of a name takes six bits.
const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

/// A type's name and the version of its encoding, packed as a file has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TypeId(pub u64);

impl TypeId {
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
}

pub struct Registration {
    id: TypeId,
    pub load: fn(&mut dyn ReadFields, u16) -> Result<Value, Unreadable>,
}

impl Registration {
    pub fn of<T: ValueType>() -> Self {
        Self { id: T::ID, load: |input, version| T::load(input, version).map(Value::from) }
    }
}

static TYPES: OnceLock<Vec<Registration>> = OnceLock::new();

/// It must come before any file is read. Only the first call counts.
pub fn install(types: impl FnOnce() -> Vec<Registration>) {
    TYPES.get_or_init(types);
}

/// The type that can load what has this id. None can if the version is newer than its own.
pub fn find(id: TypeId) -> Option<&'static Registration> {
    let has_name = |known: TypeId| known.0 >> VERSION_BITS == id.0 >> VERSION_BITS;
    TYPES.get()?.iter().find(|known| has_name(known.id) && known.id.version() >= id.version())
}
