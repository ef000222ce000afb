//! What a cluster would refuse of the request that is running, for `cluster-compatibility-sample-ratio`.

use std::cell::Cell;

use crate::base::slot::Slot;

/// Whether some keys share a slot.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Spread {
    #[default]
    NoKeys,
    OneSlot(Slot),
    SeveralSlots,
}

impl Spread {
    pub fn with(self, other: Self) -> Self {
        match (self, other) {
            (Self::NoKeys, only) | (only, Self::NoKeys) => only,
            _ if self == other => self,
            _ => Self::SeveralSlots,
        }
    }
}

/// Cells, since those who find something out have only a shared view of the server.
#[derive(Default)]
pub struct Compatibility {
    is_refused: Cell<bool>,
    may_cross_slots: Cell<bool>,
    /// Of all the commands in a script or transaction.
    spread: Cell<Spread>,
}

impl Compatibility {
    /// For a reason other than the slots of the keys.
    pub fn note_refusal(&self) {
        self.is_refused.set(true);
    }

    /// The running script may reach keys of several slots, one command after another.
    pub fn allow_crossing(&self) {
        self.may_cross_slots.set(true);
    }

    /// Judges a command that has ended, given its own keys. A whole request also answers for the commands inside it.
    pub fn is_incompatible(&self, own: Spread, is_whole_request: bool) -> bool {
        self.spread.update(|spread| spread.with(own));
        let is_crossed = is_whole_request
            && (self.spread.take() == Spread::SeveralSlots) & !self.may_cross_slots.take();
        self.is_refused.take() || own == Spread::SeveralSlots || is_crossed
    }
}
