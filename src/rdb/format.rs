//! The numbers of the format that writing and reading share.

use crc_fast::{CrcAlgorithm, Digest};

/// The first versions that hold these.
pub const VERSION_WITH_FUNCTIONS: u8 = 10;
pub const VERSION_WITH_FIELD_DEADLINES: u8 = 12;

/// The bytes that stand where a key's type would.
pub mod opcode {
    pub const FUNCTION: u8 = 245;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const RESIZE_DB: u8 = 251;
    pub const DEADLINE_MS: u8 = 252;
    pub const SELECT_DB: u8 = 254;
    pub const END: u8 = 255;
}

/// The types of value.
pub mod code {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const HASH: u8 = 4;
    pub const SORTED_SET: u8 = 5;
    pub const STREAM_1: u8 = 15;
    pub const STREAM_2: u8 = 19;
    pub const STREAM_3: u8 = 21;
    pub const HASH_WITH_DEADLINES: u8 = 24;
}

/// The first bytes of a length, and of a string that is not stored as it is.
pub mod prefix {
    pub const LEN_14: u8 = 0x40;
    pub const LEN_32: u8 = 0x80;
    pub const LEN_64: u8 = 0x81;
    pub const INT_8: u8 = 0xC0;
    pub const INT_16: u8 = 0xC1;
    pub const INT_32: u8 = 0xC2;
    pub const LZF: u8 = 0xC3;
}

/// A stream entry's flag: its field names are those at the head of its node.
pub const STREAM_SAME_FIELDS: i64 = 2;

pub fn new_checksum() -> Digest {
    Digest::new(CrcAlgorithm::Crc64Redis)
}
