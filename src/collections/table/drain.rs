//! A table that was deleted during its walk. It is freed record by record, so that memory comes back steadily.

use std::mem;

use super::Table;
use super::segment::Segment;
use crate::base::exempt::{Exemption, Reason};
use crate::collections::record::{Record, RecordRef};

pub struct Drain<M: Copy, O> {
    /// Each with the lowest hash that the walk of its table had not dealt with.
    segments: Vec<(Segment<M, O>, Option<u64>)>,
    /// What is left of the segment that is being taken apart.
    records: Vec<Drained<M, O>>,
    /// For the segments and the records, without what the records' objects own.
    exemption: Exemption,
}

pub struct Drained<M: Copy, O> {
    pub record: Record<M, O>,
    /// Whether the walk has yet to see it.
    pub is_awaited: bool,
}

impl<M: Copy, O> Table<M, O> {
    /// Leaves the table empty, and no longer walked.
    pub fn drain(&mut self) -> Drain<M, O> {
        let cursor = self.walk.take().and_then(|walk| walk.cursor);
        let exemption = Exemption::new(Reason::SnapshotCopy, self.memory_bytes());
        let segments = mem::take(&mut mem::take(self).segments);
        let segments = segments.into_iter().map(|segment| (segment, cursor)).collect();
        Drain { segments, records: Vec::new(), exemption }
    }
}

impl<M: Copy, O> Drain<M, O> {
    /// Takes over one that has not begun.
    pub(super) fn append(&mut self, mut other: Self) {
        self.segments.append(&mut other.segments);
        self.exemption.grow(other.exemption.bytes());
    }

    /// The segments that are still whole. The last is the next to be taken apart.
    pub fn segment_count(&self) -> usize {
        self.segments.len()
    }

    pub fn records_of(&self, segment: usize) -> impl Iterator<Item = RecordRef<'_, M, O>> {
        self.segments[segment].0.records()
    }
}

impl<M: Copy, O> Iterator for Drain<M, O> {
    type Item = Drained<M, O>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.records.is_empty() {
            let (segment, cursor) = self.segments.pop()?;
            self.exemption.shrink(size_of_val(&*segment.buckets));
            segment.drain(|hash, record| {
                let is_ahead = cursor.is_some_and(|cursor| hash >= cursor);
                let is_awaited = is_ahead && !record.view().is_marked();
                self.records.push(Drained { record, is_awaited });
            });
        }
        self.records.pop().inspect(|next| self.exemption.shrink(next.record.view().memory_bytes()))
    }
}
