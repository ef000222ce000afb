//! The form of a large hash: a table with one record for each field.

use super::Field;
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::collections::packed::Item;
use crate::collections::record::{Payload, Record, RecordRef};
use crate::collections::table::{MemberTable, Swept, Table};

#[derive(Clone)]
pub struct Large {
    table: Table,
    /// No field expires before this. The table would have to ask each of its segments.
    earliest_deadline: UnixMs,
}

impl Large {
    pub fn with_capacity(len: usize) -> Self {
        Self { table: Table::with_capacity(len), earliest_deadline: UnixMs::NEVER }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn member_table(&self) -> &dyn MemberTable {
        &self.table
    }

    pub fn member_table_mut(&mut self) -> &mut dyn MemberTable {
        &mut self.table
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.table.memory_bytes()
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<Field<'_>> {
        self.table.get(Key::new(name)).map(field_of)
    }

    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        self.table.iter().map(field_of)
    }

    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Field<'a>)) -> u64 {
        self.table.scan_about(cursor, count, |record| visit(field_of(record)))
    }

    pub fn random(&self, rng: &mut fastrand::Rng) -> Option<Field<'_>> {
        self.table.random(rng).map(|position| field_of(self.table.at(position)))
    }

    #[inline]
    pub fn insert(&mut self, name: &[u8], value: &[u8], deadline: Option<UnixMs>) -> bool {
        self.note(deadline);
        let (key, payload) = (Key::new(name), Payload::Inline(value));
        let Some(position) = self.table.find(key) else {
            self.table.insert(key.hash, Record::new(name, payload, deadline, ()));
            return true;
        };
        self.table.update(position, |mut record| {
            record.set(payload, deadline);
            record
        });
        false
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        self.table.find(Key::new(name)).map(|position| self.table.remove(position)).is_some()
    }

    #[inline]
    pub fn earliest_deadline(&self) -> Option<UnixMs> {
        (self.table.expiring_len() > 0).then_some(self.earliest_deadline)
    }

    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<UnixMs>) {
        if let Some(position) = self.table.find(Key::new(name)) {
            self.note(deadline);
            self.table.update(position, |record| record.with_deadline(deadline));
        }
    }

    pub fn sweep(&mut self, now: UnixMs, mut receive: impl FnMut(&[u8])) -> Swept {
        self.table.sweep(now, |_| 0, |record| receive(record.view().key())).unwrap_or_else(|| {
            self.earliest_deadline = self.table.earliest_deadline();
            Swept::default()
        })
    }

    #[inline]
    fn note(&mut self, deadline: Option<UnixMs>) {
        if let Some(deadline) = deadline {
            self.earliest_deadline = self.earliest_deadline.min(deadline);
        }
    }
}

#[inline]
fn field_of(record: RecordRef<'_>) -> Field<'_> {
    let (name, value) = (Item::Bytes(record.key()), Item::Bytes(record.value()));
    Field { name, value, deadline: record.deadline() }
}
