//! The keys of a database: one table, or in a cluster one for each hash slot.
//!
//! It has the methods of a [`Table`], and its positions name the slot too. Undivided, it costs each call one test.

mod slots;
#[cfg(test)]
mod tests;
mod walk;

use self::slots::Slots;
use super::{Position, Swept, Table, scan_about};
use crate::base::clock::UnixMs;
use crate::base::hash::{Key, slot_in};
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::collections::record::{Record, RecordMut, RecordRef};

pub struct SlottedTable<M: Copy, O> {
    /// Empty once there are slots.
    whole: Table<M, O>,
    slots: Option<Box<Slots<M, O>>>,
}

impl<M: Copy, O> Default for SlottedTable<M, O> {
    fn default() -> Self {
        Self { whole: Table::default(), slots: None }
    }
}

/// Slots.
impl<M: Copy, O> SlottedTable<M, O> {
    /// From now on each slot has its own table. There must be no record yet, unless that is so already.
    pub fn divide(&mut self, hidden: &SlotSet) {
        self.slots.get_or_insert_with(|| Box::new(Slots::new(hidden.clone())));
    }

    /// The records of a hidden slot are found by their keys and met by walks, but not listed, drawn or swept.
    pub fn set_hidden(&mut self, slot: Slot, is_hidden: bool) {
        self.slots.iter_mut().for_each(|slots| slots.set_hidden(slot, is_hidden));
    }

    /// `None` may stand for an empty one.
    pub fn of_slot(&self, slot: Slot) -> Option<&Table<M, O>> {
        self.slots.as_ref()?.get(slot)
    }

    /// The slots that have records, hidden or not.
    pub fn used_slots(&self) -> impl Iterator<Item = (Slot, &Table<M, O>)> {
        self.slots.iter().flat_map(|slots| slots.tables()).filter(|(_, table)| !table.is_empty())
    }

    /// Any record of a slot.
    pub fn any_in(&self, slot: Slot, rng: &mut fastrand::Rng) -> Option<Position> {
        Some(self.of_slot(slot)?.random(rng)?.in_slot(slot))
    }

    /// Gives an empty table, or an empty slot of one that is divided, room for about `len` records.
    pub fn reserve(&mut self, slot: Option<Slot>, len: usize) {
        let lay_out = |table: &mut Table<M, O>| table.is_empty().then(|| table.lay_out(len));
        match (&mut self.slots, slot) {
            (None, None) => lay_out(&mut self.whole),
            (Some(slots), Some(slot)) => slots.change(slot, lay_out),
            _ => None,
        };
    }

    pub fn shrink_all(&mut self) {
        self.whole.shrink_all();
        self.slots.iter_mut().for_each(|slots| slots.change_each(Table::shrink_all));
    }
}

/// Figures.
impl<M: Copy, O> SlottedTable<M, O> {
    /// With the hidden records.
    #[inline]
    pub fn len(&self) -> usize {
        self.slots.as_ref().map_or(self.whole.len(), |slots| slots.sums().len)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn visible_len(&self) -> usize {
        self.slots.as_ref().map_or(self.whole.len(), |slots| slots.visible(false).total())
    }

    /// The number of visible records with a deadline.
    pub fn expiring_len(&self) -> usize {
        self.slots.as_ref().map_or(self.whole.expiring_len(), |slots| slots.visible(true).total())
    }

    /// Likewise with the hidden ones.
    pub fn deadline_count(&self) -> usize {
        self.slots.as_ref().map_or(self.whole.expiring_len(), |slots| slots.sums().deadlines)
    }

    pub fn mean_deadline(&self) -> Option<UnixMs> {
        let Some(slots) = &self.slots else { return self.whole.mean_deadline() };
        let mean = slots.sums().deadline_sum_ms.checked_div(slots.sums().deadlines as i128)?;
        Some(UnixMs(mean as i64))
    }

    /// Whether the sums that are kept agree with the records. It looks at every record.
    pub fn are_slot_figures_right(&self) -> bool {
        self.slots.iter().all(|slots| slots.are_figures_right())
    }

    pub fn overhead_bytes(&self) -> usize {
        self.slots.as_ref().map_or(self.whole.overhead_bytes(), |slots| slots.overhead_bytes())
    }
}

/// Lookups and changes.
impl<M: Copy, O> SlottedTable<M, O> {
    #[inline(always)]
    pub fn find(&self, key: Key) -> Option<Position> {
        match &self.slots {
            None => self.whole.find(key),
            Some(slots) => slots.find(key),
        }
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<RecordRef<'_, M, O>> {
        self.find(key).map(|position| self.at(position))
    }

    #[inline(always)]
    pub fn at(&self, at: Position) -> RecordRef<'_, M, O> {
        self.table_of(at.slot).at(at)
    }

    #[inline(always)]
    pub fn at_mut(&mut self, at: Position) -> RecordMut<'_, M, O> {
        self.table_mut(at.slot).at_mut(at)
    }

    #[inline]
    pub fn insert(&mut self, key: Key, record: Record<M, O>) -> Position {
        match &mut self.slots {
            None => self.whole.insert(key.hash, record),
            Some(slots) => slots.insert(key, record),
        }
    }

    #[inline]
    pub fn update(&mut self, at: Position, change: impl FnOnce(Record<M, O>) -> Record<M, O>) {
        match &mut self.slots {
            None => self.whole.update(at, change),
            Some(slots) => slots.update(at, change),
        }
    }

    #[inline]
    pub fn remove(&mut self, at: Position) -> Record<M, O> {
        match &mut self.slots {
            None => self.whole.remove(at),
            Some(slots) => slots.change(at.slot, |table| table.remove(at)),
        }
    }

    pub fn sweep(
        &mut self,
        now: UnixMs,
        object_bytes: impl Fn(&O) -> usize,
        receive: impl FnMut(Record<M, O>),
    ) -> Option<Swept> {
        match &mut self.slots {
            None => self.whole.sweep(now, object_bytes, receive),
            Some(slots) => slots.sweep(now, object_bytes, receive),
        }
    }

    /// For a slot that has had a record.
    #[inline(always)]
    fn table_of(&self, slot: Slot) -> &Table<M, O> {
        self.slots.as_ref().and_then(|slots| slots.get(slot)).unwrap_or(&self.whole)
    }

    /// Likewise, and for what changes no figure.
    #[inline(always)]
    fn table_mut(&mut self, slot: Slot) -> &mut Table<M, O> {
        self.slots.as_mut().and_then(|slots| slots.get_mut(slot)).unwrap_or(&mut self.whole)
    }
}

/// The steps of a lookup to come, for a hash that carries its slot. Only a divided table needs the first two.
impl<M: Copy, O> SlottedTable<M, O> {
    #[inline]
    pub fn prefetch_table(&self, hash: u64) {
        self.table_of(slot_in(hash)).prefetch_fields();
    }

    #[inline]
    pub fn prefetch_segment(&self, hash: u64) {
        self.table_of(slot_in(hash)).prefetch_first_segment();
    }

    #[inline]
    pub fn prefetch_bucket(&self, hash: u64) {
        self.table_of(slot_in(hash)).prefetch_bucket(hash);
    }

    #[inline]
    pub fn prefetch_record(&self, hash: u64) {
        self.table_of(slot_in(hash)).prefetch_record(hash);
    }

    #[inline]
    pub fn likely_record(&self, hash: u64) -> Option<RecordRef<'_, M, O>> {
        self.table_of(slot_in(hash)).likely_record(hash)
    }
}

/// Listing and sampling, of what is not hidden.
impl<M: Copy, O> SlottedTable<M, O> {
    pub fn iter(&self) -> impl Iterator<Item = RecordRef<'_, M, O>> {
        let slots = self.slots.iter().flat_map(|slots| slots.visible_tables());
        slots.chain([&self.whole]).flat_map(Table::iter)
    }

    /// As [`Table::scan`]. With slots, the cursor's lowest bits name one, and the rest is that table's cursor.
    /// The scan ends after the slot `last`.
    pub fn scan(&self, cursor: u64, last: Slot, mut visit: impl FnMut(Position)) -> u64 {
        const SLOT_BITS: u32 = Slot::COUNT.ilog2();
        let Some(slots) = &self.slots else { return self.whole.scan(cursor, visit) };
        let slot = Slot::from_low_bits(cursor);
        let table = slots.get(slot).filter(|_| !slots.is_hidden(slot));
        let visit = |position: Position| visit(position.in_slot(slot));
        match table.map_or(0, |table| table.scan(cursor >> SLOT_BITS, visit)) {
            0 => {
                slots.next_visible(slot).filter(|&next| next <= last).map_or(0, Slot::number).into()
            }
            within => within << SLOT_BITS | u64::from(slot.number()),
        }
    }

    pub fn scan_about<'a>(
        &'a self,
        (cursor, last): (u64, Slot),
        count: usize,
        mut visit: impl FnMut(RecordRef<'a, M, O>),
    ) -> u64 {
        scan_about(cursor, count, |cursor, visited| {
            self.scan(cursor, last, |position| {
                *visited += 1;
                visit(self.at(position));
            })
        })
    }

    pub fn random(&self, rng: &mut fastrand::Rng) -> Option<Position> {
        let Some(slots) = &self.slots else { return self.whole.random(rng) };
        self.any_in(slots.draw(false, rng)?, rng)
    }

    pub fn random_expiring(&self, rng: &mut fastrand::Rng) -> Option<Position> {
        let Some(slots) = &self.slots else { return self.whole.random_expiring(rng) };
        let slot = slots.draw(true, rng)?;
        Some(slots.get(slot)?.random_expiring(rng)?.in_slot(slot))
    }
}
