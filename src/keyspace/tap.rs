//! The writes to some slots, for a node that is being sent those slots.

use crate::base::decimal::Decimal;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::resp::{Args, Reply, Request};

/// Tells which slot a logged command writes to. In a cluster no command has keys in two.
pub type SlotFinder = fn(Args) -> Option<Slot>;

/// It logs no `MULTI` or `EXEC`, since its reader serves none of the keys until the move has ended.
pub struct Tap {
    slots: SlotSet,
    slot_of: SlotFinder,
    pub unread: Reply,
    /// The one that the reader has selected.
    database: Option<usize>,
}

impl Tap {
    pub fn new(slots: SlotSet, slot_of: SlotFinder) -> Self {
        Self { slots, slot_of, unread: Reply::default(), database: None }
    }

    #[cold]
    pub(super) fn add(&mut self, database: usize, words: &[&[u8]]) {
        let request: Request = words.iter().collect();
        if (self.slot_of)(request.args()).is_some_and(|slot| self.slots.contains(slot)) {
            if self.database.replace(database) != Some(database) {
                self.unread.bulks([b"SELECT", &Decimal::new(database)[..]]);
            }
            self.unread.bulks(words);
        }
    }
}
