//! A table for each slot, and the sums over them that spare counting, sampling and sweeping a look at each.

use crate::base::clock::UnixMs;
use crate::base::exempt::Exemption;
use crate::base::hash::Key;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::collections::fenwick::Fenwick;
use crate::collections::record::Record;
use crate::collections::table::{Position, Swept, Table, starting_at};

/// Neighbours are allocated together, with their first record. A node mostly has a few long runs of slots.
const GROUP_LEN: usize = 64;
const GROUPS: usize = Slot::COUNT / GROUP_LEN;

type Group<M, O> = [Table<M, O>; GROUP_LEN];

pub(super) struct Slots<M: Copy, O> {
    groups: [Option<Box<Group<M, O>>>; GROUPS],
    /// No visible record of a group expires before this.
    earliest_deadlines: [UnixMs; GROUPS],
    next_to_sweep: usize,
    /// The visible records of each slot, and those of them that have a deadline.
    visible: [Fenwick; 2],
    hidden: SlotSet,
    sums: Figures,
    /// The slots whose walk has not ended, the next one last, and an exemption for what their walks take.
    pub walk: Option<(Vec<Slot>, Exemption)>,
}

/// Of one table, or of all together.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Figures {
    pub len: usize,
    pub deadlines: usize,
    pub deadline_sum_ms: i128,
    overhead_bytes: usize,
}

impl Figures {
    #[inline]
    fn of<M: Copy, O>(table: &Table<M, O>) -> Self {
        Self {
            len: table.len(),
            deadlines: table.expiring_len(),
            deadline_sum_ms: table.totals.deadline_sum_ms,
            overhead_bytes: table.overhead_bytes(),
        }
    }

    #[inline]
    fn replace_part(&mut self, old: Self, new: Self) {
        self.len = self.len + new.len - old.len;
        self.deadlines = self.deadlines + new.deadlines - old.deadlines;
        self.deadline_sum_ms += new.deadline_sum_ms - old.deadline_sum_ms;
        self.overhead_bytes = self.overhead_bytes + new.overhead_bytes - old.overhead_bytes;
    }
}

fn slot_at(index: usize) -> Slot {
    Slot::from_low_bits(index as u64)
}

/// Looking.
impl<M: Copy, O> Slots<M, O> {
    pub fn new(hidden: SlotSet) -> Self {
        Self {
            groups: std::array::from_fn(|_| None),
            earliest_deadlines: [UnixMs::NEVER; GROUPS],
            next_to_sweep: 0,
            visible: std::array::from_fn(|_| Fenwick::new(Slot::COUNT)),
            hidden,
            sums: Figures::default(),
            walk: None,
        }
    }

    #[inline(always)]
    pub fn get(&self, slot: Slot) -> Option<&Table<M, O>> {
        Some(&self.groups[slot.index() / GROUP_LEN].as_ref()?[slot.index() % GROUP_LEN])
    }

    /// Not for a change to the records' number or deadlines.
    #[inline(always)]
    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut Table<M, O>> {
        Some(&mut self.groups[slot.index() / GROUP_LEN].as_mut()?[slot.index() % GROUP_LEN])
    }

    #[inline(never)]
    pub fn find(&self, key: Key) -> Option<Position> {
        let slot = key.slot();
        Some(self.get(slot)?.find(key)?.in_slot(slot))
    }

    pub fn tables(&self) -> impl Iterator<Item = (Slot, &Table<M, O>)> {
        let groups = self.groups.iter().zip((0..).step_by(GROUP_LEN));
        let groups = groups.filter_map(|(group, first)| Some((group.as_ref()?, first)));
        groups.flat_map(|(group, first)| (first..).map(slot_at).zip(group.iter()))
    }

    pub fn visible_tables(&self) -> impl Iterator<Item = &Table<M, O>> {
        self.tables().filter(|&(slot, _)| !self.is_hidden(slot)).map(|(_, table)| table)
    }

    pub fn is_hidden(&self, slot: Slot) -> bool {
        self.hidden.contains(slot)
    }

    pub fn sums(&self) -> &Figures {
        &self.sums
    }

    pub fn visible(&self, only_expiring: bool) -> &Fenwick {
        &self.visible[usize::from(only_expiring)]
    }

    /// The first after `slot` that has visible records.
    pub fn next_visible(&self, slot: Slot) -> Option<Slot> {
        let counts = self.visible(false);
        counts.index_of(counts.sum_before(slot.index() + 1)).map(slot_at)
    }

    /// Picks the slot of a visible record, each record with the same chance.
    pub fn draw(&self, only_expiring: bool, rng: &mut fastrand::Rng) -> Option<Slot> {
        let counts = self.visible(only_expiring);
        counts.index_of(rng.usize(..=counts.total().checked_sub(1)?)).map(slot_at)
    }

    /// Counts and weighs all records anew, and compares that with what is kept for each slot and for all.
    pub fn are_figures_right(&self) -> bool {
        let mut sums = Figures::default();
        self.tables()
            .for_each(|(_, table)| sums.replace_part(Figures::default(), Figures::of(table)));
        let weigh =
            |table: &Table<M, O>| table.iter().map(|record| record.memory_bytes()).sum::<usize>();
        sums == self.sums
            && self.tables().all(|(_, table)| weigh(table) == table.totals.record_bytes)
    }

    pub fn overhead_bytes(&self) -> usize {
        let group_bytes = self.groups.iter().flatten().count() * size_of::<Group<M, O>>();
        let count_bytes: usize = self.visible.iter().map(Fenwick::memory_bytes).sum();
        size_of::<Self>() + group_bytes + count_bytes + self.sums.overhead_bytes
    }
}

/// Changing.
impl<M: Copy, O> Slots<M, O> {
    /// Keeps the sums right, whatever `change` does.
    #[inline(never)]
    pub fn change<R>(&mut self, slot: Slot, change: impl FnOnce(&mut Table<M, O>) -> R) -> R {
        let group = self.groups[slot.index() / GROUP_LEN].get_or_insert_with(Self::new_group);
        let table = &mut group[slot.index() % GROUP_LEN];
        let old = Figures::of(table);
        let result = change(table);
        let new = Figures::of(table);
        self.sums.replace_part(old, new);
        if !self.is_hidden(slot) {
            self.count_visible(slot, old, new);
        }
        result
    }

    #[cold]
    fn new_group() -> Box<Group<M, O>> {
        Box::new(std::array::from_fn(|_| Table::default()))
    }

    #[inline]
    fn count_visible(&mut self, slot: Slot, old: Figures, new: Figures) {
        self.visible[0].change(slot.index(), [old.len, new.len]);
        self.visible[1].change(slot.index(), [old.deadlines, new.deadlines]);
    }

    pub fn change_each(&mut self, mut change: impl FnMut(&mut Table<M, O>)) {
        let slots: Vec<_> = self.tables().map(|(slot, _)| slot).collect();
        slots.into_iter().for_each(|slot| self.change(slot, &mut change));
    }

    #[inline]
    pub fn insert(&mut self, key: Key, record: Record<M, O>) -> Position {
        let slot = key.slot();
        self.note_deadline(slot, record.view().deadline());
        self.change(slot, |table| table.insert(key.hash, record)).in_slot(slot)
    }

    #[inline]
    pub fn update(&mut self, at: Position, change: impl FnOnce(Record<M, O>) -> Record<M, O>) {
        let deadline = self.change(at.slot, |table| {
            table.update(at, change);
            table.at(at).deadline()
        });
        self.note_deadline(at.slot, deadline);
    }

    #[inline]
    fn note_deadline(&mut self, slot: Slot, deadline: Option<UnixMs>) {
        let earliest = &mut self.earliest_deadlines[slot.index() / GROUP_LEN];
        *earliest = deadline.map_or(*earliest, |deadline| deadline.min(*earliest));
    }

    pub fn set_hidden(&mut self, slot: Slot, is_hidden: bool) {
        let (none, own) = (Figures::default(), self.get(slot).map(Figures::of).unwrap_or_default());
        if is_hidden && self.hidden.insert(slot) {
            self.count_visible(slot, own, none);
        } else if !is_hidden && self.hidden.remove(slot) {
            self.count_visible(slot, none, own);
            self.note_deadline(slot, self.get(slot).map(Table::earliest_deadline));
        }
    }

    /// One step of [`Table::sweep`], in the next slot that may need one.
    pub fn sweep(
        &mut self,
        now: UnixMs,
        object_bytes: impl Fn(&O) -> usize,
        receive: impl FnMut(Record<M, O>),
    ) -> Option<Swept> {
        let mut groups = starting_at(self.next_to_sweep / GROUP_LEN, GROUPS);
        let slot = groups.find_map(|group| self.next_due_in(group, now))?;
        self.next_to_sweep = slot.index() + 1;
        self.change(slot, |table| table.sweep(now, object_bytes, receive))
    }

    /// If there is none, the group learns its true earliest deadline.
    fn next_due_in(&mut self, group: usize, now: UnixMs) -> Option<Slot> {
        if self.earliest_deadlines[group] >= now {
            return None;
        }
        let mut earliest = UnixMs::NEVER;
        for offset in starting_at(self.next_to_sweep % GROUP_LEN, GROUP_LEN) {
            let slot = slot_at(group * GROUP_LEN + offset);
            let table = self.get(slot).filter(|it| it.expiring_len() > 0 && !self.is_hidden(slot));
            earliest = table.map_or(earliest, |table| table.earliest_deadline().min(earliest));
            if earliest < now {
                return Some(slot);
            }
        }
        self.earliest_deadlines[group] = earliest;
        None
    }
}
