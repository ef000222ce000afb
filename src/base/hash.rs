//! The keyed hash behind every table. Keys are users' input, so it must resist chosen collisions.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use siphasher::sip::SipHasher13;

/// One secret for the whole process, so that an I/O thread can hash a key for any table.
static HASHER: LazyLock<SipHasher13> = LazyLock::new(|| {
    let secret = RandomState::new();
    SipHasher13::new_with_keys(secret.hash_one(0), secret.hash_one(1))
});

#[inline]
pub fn hash(bytes: &[u8]) -> u64 {
    HASHER.hash(bytes)
}

/// A name together with its hash, which is computed once however often the name is looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key<'a> {
    pub hash: u64,
    pub bytes: &'a [u8],
}

impl<'a> Key<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { hash: hash(bytes), bytes }
    }
}
