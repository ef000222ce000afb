//! The keyed hash behind every table. Keys are users' input, so it must resist chosen collisions.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use siphasher::sip::SipHasher13;

use super::slot::Slot;

/// A table places a record by the upper 40 bits of its hash and by the lowest 8. So the bits between them can carry
/// the key's slot from the parser to the keyspace, and have no say in where the key lies.
const SLOT_SHIFT: u32 = 8;
const HAS_SLOT: u64 = (Slot::COUNT as u64) << SLOT_SHIFT;

/// One secret for the whole process, so that an I/O thread can hash a key for any table.
static HASHER: LazyLock<SipHasher13> = LazyLock::new(|| {
    let secret = RandomState::new();
    SipHasher13::new_with_keys(secret.hash_one(0), secret.hash_one(1))
});

#[inline]
pub fn hash(bytes: &[u8]) -> u64 {
    HASHER.hash(bytes) & !HAS_SLOT
}

/// The slot that a hash carries. Without one, it is any slot.
#[inline]
pub fn slot_in(hash: u64) -> Slot {
    Slot::from_low_bits(hash >> SLOT_SHIFT)
}

/// A name together with its hash, which is computed once however often the name is looked up.
#[derive(Clone, Copy, Debug, Eq)]
pub struct Key<'a> {
    pub hash: u64,
    pub bytes: &'a [u8],
}

impl<'a> Key<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { hash: hash(bytes), bytes }
    }

    /// Has the hash carry the slot, so that this too is computed once.
    #[inline]
    pub fn with_slot(self) -> Self {
        let slot_bits = u64::from(Slot::of(self.bytes).number()) << SLOT_SHIFT;
        let other_bits = self.hash & !(u64::from(Slot::LAST.number()) << SLOT_SHIFT);
        Self { hash: other_bits | HAS_SLOT | slot_bits, ..self }
    }

    #[inline]
    pub fn slot(self) -> Slot {
        if self.hash & HAS_SLOT != 0 { slot_in(self.hash) } else { Slot::of(self.bytes) }
    }
}

impl PartialEq for Key<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}
