//! What the commands about each hash slot have cost, for `CLUSTER SLOT-STATS`.

use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;

#[derive(Clone, Copy, Default)]
pub struct SlotCost {
    pub cpu_us: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
}

#[derive(Default)]
pub struct SlotCosts {
    /// Empty until a slot is charged.
    by_slot: Vec<SlotCost>,
}

impl SlotCosts {
    pub fn of(&self, slot: Slot) -> SlotCost {
        self.by_slot.get(slot.index()).copied().unwrap_or_default()
    }

    pub fn of_mut(&mut self, slot: Slot) -> &mut SlotCost {
        self.by_slot.resize(Slot::COUNT, SlotCost::default());
        &mut self.by_slot[slot.index()]
    }

    pub fn forget(&mut self, slots: &SlotSet) {
        if !self.by_slot.is_empty() {
            slots.iter().for_each(|slot| self.by_slot[slot.index()] = SlotCost::default());
        }
    }
}
