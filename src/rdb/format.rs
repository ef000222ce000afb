//! The numbers of the format that writing and reading share.

use crc_fast::{CrcAlgorithm, Digest};

use crate::base::ids::ReplicationId;

/// Valkey's own, which is Redis's version 11 with a type for hashes whose fields have deadlines.
pub const VERSION_OF_VALKEY: u8 = 80;

/// The first of Redis's versions with [`opcode::SLOT_INFO`].
pub const FIRST_VERSION_WITH_SLOT_INFO: u8 = 12;

/// Auxiliary fields. Valkey tells a slot's size in the first, which any other reader passes over.
pub const AUX_SLOT_INFO: &str = "slot-info";
pub const AUX_HIDDEN_SLOTS: &str = "spindle-hidden-slots";
pub const AUX_MODULE_DATA: &str = "spindle-module-data";

/// The bytes that stand where a key's type would.
pub mod opcode {
    /// No type has this number or a higher one.
    pub const FIRST: u8 = 243;
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const RESIZE_DB: u8 = 251;
    pub const DEADLINE_MS: u8 = 252;
    pub const DEADLINE_SECS: u8 = 253;
    pub const SELECT_DB: u8 = 254;
    pub const END: u8 = 255;
}

/// The types of value. A draft was written only by release candidates.
pub mod code {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const SORTED_SET_TEXT: u8 = 3;
    pub const HASH: u8 = 4;
    pub const SORTED_SET: u8 = 5;
    pub const MODULE_DRAFT: u8 = 6;
    pub const MODULE: u8 = 7;
    pub const HASH_ZIPMAP: u8 = 9;
    pub const LIST_ZIPLIST: u8 = 10;
    pub const SET_INTSET: u8 = 11;
    pub const SORTED_SET_ZIPLIST: u8 = 12;
    pub const HASH_ZIPLIST: u8 = 13;
    pub const QUICKLIST_1: u8 = 14;
    pub const STREAM_1: u8 = 15;
    pub const HASH_LISTPACK: u8 = 16;
    pub const SORTED_SET_LISTPACK: u8 = 17;
    pub const QUICKLIST_2: u8 = 18;
    pub const STREAM_2: u8 = 19;
    pub const SET_LISTPACK: u8 = 20;
    pub const STREAM_3: u8 = 21;
    pub const HASH_WITH_DEADLINES_DRAFT: u8 = 22;
    pub const HASH_LISTPACK_WITH_DEADLINES_DRAFT: u8 = 23;
    pub const HASH_WITH_DEADLINES: u8 = 24;
    pub const HASH_LISTPACK_WITH_DEADLINES: u8 = 25;
    pub const STREAM_4: u8 = 26;
    pub const STREAM_5: u8 = 27;
    /// From here on, Valkey's numbers mean other things than Redis's.
    pub const VALKEY_HASH_WITH_DEADLINES: u8 = 22;
}

/// What comes before each field of a registered type, and after the last.
pub mod field {
    pub const END: u64 = 0;
    pub const SIGNED: u64 = 1;
    pub const UNSIGNED: u64 = 2;
    pub const FLOAT: u64 = 3;
    pub const DOUBLE: u64 = 4;
    pub const STRING: u64 = 5;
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

/// A stream entry's flags: it is deleted; its field names are those at the head of its node.
pub const STREAM_DELETED: i64 = 1;
pub const STREAM_SAME_FIELDS: i64 = 2;

/// How many bytes of seven bits repeat the size of a listpack's item. Servers before Redis 8.8 and Valkey 9.1 pad the
/// highest size of two, three or four bytes with a leading zero, and no version of the format tells which kind wrote a file.
pub fn listpack_trailer_bytes(item_bytes: usize, pads: bool) -> usize {
    let reach = item_bytes + usize::from(pads && item_bytes >= 1 << 7);
    1 + [1 << 7, 1 << 14, 1 << 21, 1 << 28].iter().filter(|&&bound| reach >= bound).count()
}

pub fn new_checksum() -> Digest {
    Digest::new(CrcAlgorithm::Crc64Redis)
}

/// The place in a replication stream at which a snapshot was taken.
#[derive(Clone, Copy, Debug)]
pub struct Position {
    pub id: ReplicationId,
    pub offset: u64,
    /// The one that the stream had selected.
    pub database: usize,
}
