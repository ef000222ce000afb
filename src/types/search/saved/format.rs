//! The numbers of the format `ft_index0`.

use crate::types::search::schema::{FieldFlags, Options};
use crate::value::registered::{ReadFields, Unreadable};

/// The version of RediSearch 2.0.
pub const OLDEST_VERSION: u16 = 17;
pub const WITH_PATHS: u16 = 18;
pub const WITH_BLOB_SIZES: u16 = 20;
pub const WITH_MULTIPLE_VECTORS: u16 = 21;
/// The version of Redis Stack 7.2 and 7.4.
pub const WITH_SHAPES: u16 = 23;
pub const WITH_INDEXALL: u16 = 24;
/// The version of Redis 8.2. It no longer has the sizes to reserve for vectors.
pub const WITH_EPSILON: u16 = 25;
pub const NEWEST_VERSION: u16 = 26;

/// The flags of an index.
pub mod index {
    pub const HAS_STOP_WORDS: u64 = 0x8;
    pub const WIDE: u64 = 0x80;
    pub const HAS_SYNONYMS: u64 = 0x100;
    pub const TEMPORARY: u64 = 0x200;
    pub const HAS_PHONETIC_FIELD: u64 = 0x400;
    pub const SKIPS_SCAN: u64 = 0x1000;
    pub const HAS_RENAMED_FIELD: u64 = 0x4000;
    pub const HAS_VECTORS: u64 = 0x8000;
    pub const HAS_SUFFIXES: u64 = 0x1_0000;
    pub const HAS_SHAPES: u64 = 0x4_0000;
    /// Some field of text or tags leaves out empty values.
    pub const SKIPS_EMPTY: u64 = 0x8_0000;
}

/// The flags that an index has unless it has the option.
pub const STORED_UNLESS: [(u64, Options); 4] = [
    (0x1, Options::NOOFFSETS),
    (0x2, Options::NOFIELDS),
    (0x10, Options::NOFREQS),
    (0x40, Options::NOHL),
];

pub mod kind {
    pub const TEXT: u64 = 0x1;
    pub const NUMERIC: u64 = 0x2;
    pub const GEO: u64 = 0x4;
    pub const TAG: u64 = 0x8;
    pub const VECTOR: u64 = 0x10;
    pub const SHAPE: u64 = 0x20;
}

/// In an order in which `FT.CREATE` takes them.
pub const FIELD_FLAGS: [(u64, FieldFlags); 7] = [
    (0x2, FieldFlags::NOSTEM),
    (0x40, FieldFlags::WITHSUFFIXTRIE),
    (0x100, FieldFlags::INDEXEMPTY),
    (0x200, FieldFlags::INDEXMISSING),
    (0x1, FieldFlags::SORTABLE),
    (0x20, FieldFlags::UNF),
    (0x4, FieldFlags::NOINDEX),
];
pub const PHONETIC: u64 = 0x8;
/// The flags of a field of tags.
pub const CASE_SENSITIVE: u64 = 0x1;
pub const USUAL_TAG_FLAGS: u64 = 0x6;

pub mod algorithm {
    pub const FLAT: u64 = 0;
    pub const HNSW: u64 = 1;
    /// A buffer in front of one of the others, which is named next.
    pub const TIERED: u64 = 2;
    pub const SVS: u64 = 3;
}

/// Each is saved as its place in its list.
pub const ELEMENT_NAMES: &str = "FLOAT32 FLOAT64 BFLOAT16 FLOAT16 INT8 UINT8";
pub const METRIC_NAMES: &str = "L2 IP COSINE";
pub const SURFACE_NAMES: &str = "FLAT SPHERICAL";
pub const LANGUAGE_NAMES: &str = "english arabic basque catalan chinese danish dutch finnish french german greek hindi \
    hungarian italian indonesian irish lithuanian nepali norwegian portuguese romanian russian spanish swedish tamil \
    turkish armenian serbian yiddish tagalog";

/// Most strings end with a zero.
pub fn text(input: &mut dyn ReadFields) -> Result<Vec<u8>, Unreadable> {
    input.string().map(|bytes| bytes.strip_suffix(&[0]).unwrap_or(bytes).into())
}
