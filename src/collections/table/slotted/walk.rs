//! The walk of a snapshot, over the one table or from slot to slot.

use std::ops::ControlFlow;

use super::SlottedTable;
use crate::base::exempt::{Exemption, Reason};
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::collections::record::{RecordMut, RecordRef};
use crate::collections::table::walk::Walk;
use crate::collections::table::{Drain, Position, Table};

/// One step goes on to further slots while it has passed fewer records than a segment holds.
const RECORDS_PER_STEP: usize = 2048;

impl<M: Copy, O> SlottedTable<M, O> {
    /// As [`Table::begin_walk`], over all records or over those of `only` some slots.
    pub fn begin_walk(&mut self, only: Option<&SlotSet>) {
        let used = self.used_slots().map(|(slot, _)| slot);
        let mut unwalked: Vec<_> =
            used.filter(|&slot| only.is_none_or(|only| only.contains(slot))).collect();
        unwalked.reverse();
        unwalked.iter().for_each(|&slot| self.table_mut(slot).begin_walk());
        let Some(slots) = &mut self.slots else { return self.whole.begin_walk() };
        let walk_bytes = unwalked.len() * size_of::<Walk<M, O>>();
        slots.walk = Some((unwalked, Exemption::new(Reason::SnapshotBuffer, walk_bytes)));
    }

    pub fn abandon_walk(&mut self) {
        self.whole.abandon_walk();
        let walk = self.slots.as_mut().and_then(|slots| slots.walk.take());
        for slot in walk.into_iter().flat_map(|(unwalked, _)| unwalked) {
            self.table_mut(slot).abandon_walk();
        }
    }

    pub fn is_being_walked(&self) -> bool {
        self.slots.as_ref().map_or(self.whole.is_being_walked(), |slots| slots.walk.is_some())
    }

    pub fn is_awaited(&self, record: RecordRef<M, O>) -> bool {
        match self.slots {
            None => self.whole.is_awaited(record),
            Some(_) => self.table_of(Slot::of(record.key())).is_awaited(record),
        }
    }

    pub fn claim(&mut self, at: Position) -> Option<RecordMut<'_, M, O>> {
        self.table_mut(at.slot).claim(at)
    }

    /// As [`Table::walk`].
    pub fn walk(&mut self, mut visit: impl FnMut(RecordMut<M, O>) -> ControlFlow<()>) -> bool {
        let Some(slots) = &mut self.slots else { return self.whole.walk(visit) };
        let Some((mut unwalked, mut exemption)) = slots.walk.take() else { return true };
        let mut passed = 0;
        while let Some(table) = unwalked.last().and_then(|&slot| slots.get_mut(slot)) {
            if passed >= RECORDS_PER_STEP || !table.walk(&mut visit) {
                slots.walk = Some((unwalked, exemption));
                return false;
            }
            passed += table.len() + 1;
            unwalked.pop();
            exemption.shrink(size_of::<Walk<M, O>>());
        }
        true
    }

    /// As [`Table::drain`].
    pub fn drain(&mut self) -> Drain<M, O> {
        let mut drain = self.whole.drain();
        if let Some(mut slots) = self.slots.take() {
            let tables = Slot::all().filter_map(|slot| slots.get_mut(slot).map(Table::drain));
            tables.for_each(|table| drain.append(table));
        }
        drain
    }
}
