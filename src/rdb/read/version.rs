//! Who wrote a snapshot, and in which format. Redis and Valkey share the numbers up to format 11.

use std::fmt;

use crate::base::number::parse_u64;
use crate::rdb::format::VERSION_OF_VALKEY;

const NEWEST_OF_REDIS: u16 = 14;
/// Both the first and the newest.
const OF_VALKEY: u16 = VERSION_OF_VALKEY as u16;
const FIRST_WITH_CHECKSUM: u16 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    Redis(u16),
    Valkey(u16),
}

impl Version {
    pub fn of_file(signature: [u8; 9]) -> Option<Self> {
        let number = |digits: &[u8]| {
            let start = digits.iter().position(|&digit| digit != b'0')?;
            parse_u64(&digits[start..]).map(|number| number as u16)
        };
        match signature.strip_prefix(b"REDIS") {
            Some(digits) => number(digits).map(Self::Redis),
            None => number(signature.strip_prefix(b"VALKEY")?).map(Self::Valkey),
        }
    }

    /// A payload has only the number.
    pub fn of_payload(number: u16) -> Self {
        if number < OF_VALKEY { Self::Redis(number) } else { Self::Valkey(number) }
    }

    pub fn is_newer_than_known(self) -> bool {
        match self {
            Self::Redis(number) => number > NEWEST_OF_REDIS,
            Self::Valkey(number) => number > OF_VALKEY,
        }
    }

    pub fn has_checksum(self) -> bool {
        !matches!(self, Self::Redis(..FIRST_WITH_CHECKSUM))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Redis(number) => write!(f, "RDB format {number}"),
            Self::Valkey(number) => write!(f, "Valkey's RDB format {number}"),
        }
    }
}
