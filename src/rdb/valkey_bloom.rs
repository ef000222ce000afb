//! The filters of Valkey's Bloom module, which stop a start. Their bits stand for other hashes than Redis's.

pub const TYPE_NAME: &str = "bloomfltr";
/// What its AOF rewrite has for a filter.
pub const LOAD_COMMAND: &[u8] = b"BF.LOAD";
pub const WAY_ACROSS: &str = "A filter of Valkey's Bloom module cannot be converted: delete it in Valkey, \
                              save or rewrite there, and add its items here anew";
