//! The hash table behind the keyspace and behind large hashes, sets and sorted sets.
//!
//! A directory maps the leading bits of a hash to a [`Segment`]. The table grows by splitting one
//! segment and shrinks by merging two, so no operation moves more than 2048 records. It costs 8 to
//! 16 bytes a record. Each segment knows its earliest deadline, which is all the index that expiry needs.

mod bucket;
mod drain;
mod keeper;
mod members;
mod segment;
mod slotted;
#[cfg(test)]
mod tests;
mod walk;

use std::convert::Infallible;
use std::ops::{AddAssign, ControlFlow};

use self::bucket::{Bucket, CELLS, tag_of};
pub use self::drain::{Drain, Drained};
pub use self::members::MemberTable;
use self::segment::{MAX_BUCKETS, Segment, buckets_for};
pub use self::slotted::SlottedTable;
use self::walk::Walk;
use super::record::{Payload, Record, RecordMut, RecordRef};
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::base::prefetch::prefetch;
use crate::base::slot::Slot;

/// One sweep removes records that weigh this much together, or one that weighs more.
const SWEEP_BYTES: usize = 1 << 20;

/// Where a record lies, until the next insertion or removal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    segment: u32,
    bucket: u8,
    cell: u8,
    /// It matters only in a [`SlottedTable`] that is divided.
    slot: Slot,
}

impl Position {
    #[inline]
    fn new(segment: usize, (bucket, cell): (usize, usize)) -> Self {
        Self { segment: segment as u32, bucket: bucket as u8, cell: cell as u8, slot: Slot::FIRST }
    }

    #[inline]
    fn in_slot(self, slot: Slot) -> Self {
        Self { slot, ..self }
    }
}

/// The work that one [`Table::sweep`] did.
#[derive(Clone, Copy, Debug, Default)]
pub struct Swept {
    pub examined: usize,
    pub removed: usize,
}

impl AddAssign for Swept {
    fn add_assign(&mut self, other: Self) {
        self.examined += other.examined;
        self.removed += other.removed;
    }
}

pub struct Table<M: Copy = (), O = Infallible> {
    /// An index into `segments` for each hash prefix. Its length is a power of two, or 0 if unused.
    directory: Box<[u32]>,
    /// Either one segment of any size, or several of the largest size.
    segments: Vec<Segment<M, O>>,
    len: usize,
    totals: Totals,
    next_to_sweep: usize,
    walk: Option<Box<Walk<M, O>>>,
}

/// Sums over a table's records.
#[derive(Clone, Copy, Default)]
struct Totals {
    record_bytes: usize,
    deadlines: usize,
    deadline_sum_ms: i128,
}

impl Totals {
    #[inline]
    fn add<M: Copy, O>(&mut self, record: RecordRef<M, O>) {
        self.record_bytes += record.memory_bytes();
        if let Some(deadline) = record.deadline() {
            self.deadlines += 1;
            self.deadline_sum_ms += i128::from(deadline.0);
        }
    }

    #[inline]
    fn subtract<M: Copy, O>(&mut self, record: RecordRef<M, O>) {
        self.record_bytes -= record.memory_bytes();
        if let Some(deadline) = record.deadline() {
            self.deadlines -= 1;
            self.deadline_sum_ms -= i128::from(deadline.0);
        }
    }
}

impl<M: Copy, O> Default for Table<M, O> {
    fn default() -> Self {
        Self {
            directory: Box::default(),
            segments: Vec::new(),
            len: 0,
            totals: Totals::default(),
            next_to_sweep: 0,
            walk: None,
        }
    }
}

impl<M: Copy, O: Clone> Clone for Table<M, O> {
    fn clone(&self) -> Self {
        Self {
            directory: self.directory.clone(),
            segments: self.segments.clone(),
            walk: None,
            ..*self
        }
    }
}

/// Lookups and changes.
impl<M: Copy, O> Table<M, O> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The memory of the table and its records, without what their objects own.
    pub fn memory_bytes(&self) -> usize {
        self.overhead_bytes() + self.totals.record_bytes
    }

    /// The memory of the table itself, without its records.
    pub fn overhead_bytes(&self) -> usize {
        let buckets =
            self.segments.first().map_or(0, |segment| segment.buckets.len() * self.segments.len());
        buckets * size_of::<Bucket<M, O>>()
            + self.segments.capacity() * size_of::<Segment<M, O>>()
            + size_of_val(&*self.directory)
    }

    #[inline]
    fn segment_index(&self, hash: u64) -> Option<usize> {
        let prefix = ((hash >> 32) * self.directory.len() as u64) >> 32;
        self.directory.get(prefix as usize).map(|&index| index as usize)
    }

    #[inline]
    fn segment(&self, hash: u64) -> Option<&Segment<M, O>> {
        self.segments.get(self.segment_index(hash)?)
    }

    #[inline(always)]
    pub fn find(&self, key: Key) -> Option<Position> {
        let segment = self.segment_index(key.hash)?;
        Some(Position::new(segment, self.segments[segment].find(key)?))
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<RecordRef<'_, M, O>> {
        self.find(key).map(|position| self.at(position))
    }

    #[inline(always)]
    pub fn at(&self, at: Position) -> RecordRef<'_, M, O> {
        self.segments[at.segment as usize].buckets[usize::from(at.bucket)].get(at.cell.into())
    }

    #[inline(always)]
    pub fn at_mut(&mut self, at: Position) -> RecordMut<'_, M, O> {
        if self.is_being_walked() {
            self.keep_before_change(at);
        }
        self.record_mut(at)
    }

    #[inline(always)]
    fn record_mut(&mut self, at: Position) -> RecordMut<'_, M, O> {
        self.segments[at.segment as usize].buckets[usize::from(at.bucket)].get_mut(at.cell.into())
    }

    /// Adds a record whose key has this `hash` and is not in the table.
    #[inline]
    pub fn insert(&mut self, hash: u64, record: Record<M, O>) -> Position {
        let segment = loop {
            match self.segment_index(hash) {
                Some(index) if self.segments[index].len() < self.segments[index].capacity() => {
                    break index;
                }
                Some(full) => self.grow(full),
                None => self.lay_out(1),
            }
        };
        self.len += 1;
        self.totals.add(record.view());
        let position = Position::new(segment, self.segments[segment].insert(hash, record));
        if self.is_being_walked() {
            self.hide_from_walk(position);
        }
        position
    }

    /// Replaces a record by what `change` makes of it, which must have the same key. Positions stay valid.
    #[inline]
    pub fn update(&mut self, at: Position, change: impl FnOnce(Record<M, O>) -> Record<M, O>) {
        if self.is_being_walked() {
            self.keep_before_change(at);
        }
        self.segments[at.segment as usize].update(at.bucket.into(), at.cell.into(), |record| {
            self.totals.subtract(record.view());
            let record = change(record);
            self.totals.add(record.view());
            record
        });
        if self.is_being_walked() {
            self.hide_from_walk(at);
        }
    }

    pub fn remove(&mut self, at: Position) -> Record<M, O> {
        self.drop_stale_marks(at.segment as usize);
        let record = self.segments[at.segment as usize].remove(at.bucket.into(), at.cell.into());
        self.len -= 1;
        self.totals.subtract(record.view());
        self.shrink(at.segment as usize);
        if self.is_being_walked() {
            self.keep_removed(record.view());
        }
        record
    }

    /// Leaves the table empty without freeing a record, for an owner that has their addresses.
    pub(super) fn leak_records(&mut self) {
        let mut table = std::mem::take(self);
        table
            .segments
            .iter_mut()
            .flat_map(|segment| &mut segment.buckets)
            .for_each(Bucket::leak_records);
    }

    /// Among very many small tables, a lookup would wait for the table itself, and then for its one segment.
    #[inline]
    fn prefetch_fields(&self) {
        let start = std::ptr::from_ref(self).cast::<u8>();
        for offset in [0, size_of::<Self>() / 2, size_of::<Self>() - 1] {
            prefetch(start.wrapping_add(offset));
        }
    }

    #[inline]
    fn prefetch_first_segment(&self) {
        prefetch(self.directory.as_ptr());
        prefetch(self.segments.as_ptr());
    }

    /// The first step of a lookup to come: asks for the bucket.
    #[inline]
    pub fn prefetch_bucket(&self, hash: u64) {
        if let Some(segment) = self.segment(hash) {
            prefetch(segment.buckets.as_ptr().wrapping_add(segment.home(hash)));
        }
    }

    /// The second step, once the bucket has had time to arrive: asks for the record.
    #[inline]
    pub fn prefetch_record(&self, hash: u64) {
        self.likely_record(hash).inspect(|record| record.prefetch());
    }

    /// The first record that may have this hash. Finding it does not touch it.
    #[inline]
    pub fn likely_record(&self, hash: u64) -> Option<RecordRef<'_, M, O>> {
        let segment = self.segment(hash)?;
        let mut buckets = segment.probe(segment.home(hash));
        buckets.find_map(|(_, bucket)| Some(bucket.get(bucket.tagged(tag_of(hash)).next()?)))
    }
}

/// Walking and sampling.
impl<M: Copy, O> Table<M, O> {
    pub fn iter(&self) -> impl Iterator<Item = RecordRef<'_, M, O>> {
        self.segments.iter().flat_map(Segment::records)
    }

    /// Visits the records of one bucket and returns the next cursor. A walk starts and ends with 0.
    ///
    /// A cursor is a point in the order of hashes, its bits reversed to keep the number short. A walk
    /// therefore meets every record that is present throughout, however the table grows or shrinks.
    pub fn scan(&self, cursor: u64, mut visit: impl FnMut(Position)) -> u64 {
        let start = cursor.reverse_bits();
        let Some(index) = self.segment_index(start) else { return 0 };
        let segment = &self.segments[index];
        segment
            .places_with_home(segment.home(start))
            .for_each(|place| visit(Position::new(index, place)));
        segment.end_of_home(start).wrapping_add(1).reverse_bits()
    }

    /// Scans until about `count` records are visited, as the `COUNT` of a `SCAN` asks.
    pub fn scan_about<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(RecordRef<'a, M, O>),
    ) -> u64 {
        scan_about(cursor, count, |cursor, visited| {
            self.scan(cursor, |position| {
                *visited += 1;
                visit(self.at(position));
            })
        })
    }

    /// Picks a record, each with the same chance.
    pub fn random(&self, rng: &mut fastrand::Rng) -> Option<Position> {
        while !self.is_empty() {
            let index = rng.usize(..self.segments.len());
            let buckets = &self.segments[index].buckets;
            let (bucket, cell) = (rng.usize(..buckets.len()), rng.usize(..CELLS));
            if buckets[bucket].is_occupied(cell) {
                return Some(Position::new(index, (bucket, cell)));
            }
        }
        None
    }
}

/// Deadlines.
impl<M: Copy, O> Table<M, O> {
    /// The number of records with a deadline.
    pub fn expiring_len(&self) -> usize {
        self.totals.deadlines
    }

    pub fn mean_deadline(&self) -> Option<UnixMs> {
        self.totals
            .deadline_sum_ms
            .checked_div(self.totals.deadlines as i128)
            .map(|mean| UnixMs(mean as i64))
    }

    /// Picks a record with a deadline: the first after a random place, which is fair enough to sample by.
    pub fn random_expiring(&self, rng: &mut fastrand::Rng) -> Option<Position> {
        let mut round = |len: usize| starting_at(rng.usize(..=len), len);
        let index = round(self.segments.len()).find(|&at| self.segments[at].expiring_len() > 0)?;
        let buckets = &self.segments[index].buckets;
        round(buckets.len()).find_map(|bucket| {
            let cell = round(CELLS).find(|&cell| buckets[bucket].expires(cell))?;
            Some(Position::new(index, (bucket, cell)))
        })
    }

    /// No record expires before this. It asks every segment.
    pub fn earliest_deadline(&self) -> UnixMs {
        self.segments.iter().map(|segment| segment.earliest_deadline).min().unwrap_or(UnixMs::NEVER)
    }

    /// Removes expired records from the next segment that may have any; `None` if there is no such segment.
    /// `object_bytes` tells how much an object adds to the work.
    pub fn sweep(
        &mut self,
        now: UnixMs,
        object_bytes: impl Fn(&O) -> usize,
        mut receive: impl FnMut(Record<M, O>),
    ) -> Option<Swept> {
        let index = starting_at(self.next_to_sweep, self.segments.len())
            .find(|&index| self.segments[index].earliest_deadline < now)?;
        self.drop_stale_marks(index);
        let mut swept = Swept { examined: self.segments[index].expiring_len(), removed: 0 };
        let (mut expired, mut expired_bytes) = (Vec::new(), 0);
        let flow = self.segments[index].sweep(now, |record| {
            expired_bytes += record.view().memory_bytes();
            if let Payload::Object(object) = record.view().payload() {
                expired_bytes += object_bytes(object).min(SWEEP_BYTES);
            }
            expired.push(record);
            if expired_bytes < SWEEP_BYTES {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        });
        if flow.is_break() {
            swept.examined = expired.len();
        }
        for record in expired {
            swept.removed += 1;
            self.totals.subtract(record.view());
            if self.is_being_walked() {
                self.keep_removed(record.view());
            }
            receive(record);
        }
        self.len -= swept.removed;
        self.next_to_sweep = index + usize::from(flow.is_continue());
        self.shrink(index);
        Some(swept)
    }
}

/// Takes steps of a scan, each of which counts the records that it visits, until there are about `count`.
fn scan_about(mut cursor: u64, count: usize, mut step: impl FnMut(u64, &mut usize) -> u64) -> u64 {
    let mut visited = 0;
    for _ in 0..count.saturating_mul(10) {
        cursor = step(cursor, &mut visited);
        if cursor == 0 || visited >= count {
            break;
        }
    }
    cursor
}

/// Every index below `len`, going round from `start`.
fn starting_at(start: usize, len: usize) -> impl Iterator<Item = usize> {
    (start.min(len)..len).chain(0..start.min(len))
}

/// Growing and shrinking.
impl<M: Copy, O> Table<M, O> {
    /// A table with room for about `len` records. `len` must be a count of data at hand, not a claim.
    pub fn with_capacity(len: usize) -> Self {
        let mut table = Self::default();
        table.lay_out(len);
        table
    }

    /// Gives an empty table room for about `len` records.
    fn lay_out(&mut self, len: usize) {
        let buckets = buckets_for(len);
        let count = buckets.div_ceil(MAX_BUCKETS) as u32;
        let segment = |prefix| Segment::new(prefix, count.ilog2() as u8, buckets.min(MAX_BUCKETS));
        self.directory = (0..count).collect();
        self.segments = (0..count).map(segment).collect();
    }

    #[cold]
    fn grow(&mut self, index: usize) {
        let Segment { prefix, depth, ref buckets, .. } = self.segments[index];
        if buckets.len() < MAX_BUCKETS {
            return self.resize_only_segment(buckets_for(self.len + 1));
        }
        if self.directory.len() == 1 << depth {
            self.directory = self.directory.iter().flat_map(|&index| [index; 2]).collect();
        }
        let [mut lower, mut upper] =
            [0, 1].map(|bit| Segment::new(prefix * 2 + bit, depth + 1, MAX_BUCKETS));
        self.segments.swap_remove(index).drain(|hash, record| {
            let half = if (hash << depth) >> 63 == 0 { &mut lower } else { &mut upper };
            half.insert(hash, record);
        });
        self.point_directory_at(index);
        self.add_segment(lower);
        self.add_segment(upper);
    }

    fn resize_only_segment(&mut self, buckets: usize) {
        let old = std::mem::replace(&mut self.segments[0], Segment::new(0, 0, buckets));
        old.drain(|hash, record| _ = self.segments[0].insert(hash, record));
    }

    /// Gives back the room that [`with_capacity`](Self::with_capacity) made in vain.
    pub fn shrink_all(&mut self) {
        let mut segments_before = usize::MAX;
        while self.segments.len() < segments_before {
            segments_before = self.segments.len();
            for index in (0..segments_before).rev() {
                if index < self.segments.len() {
                    self.shrink(index);
                }
            }
        }
    }

    /// Gives back memory if the segment has become sparse.
    fn shrink(&mut self, mut index: usize) {
        while self.segments[index].len() < self.segments[index].capacity() / 4 {
            let segment = &self.segments[index];
            if self.is_empty() {
                return (self.directory, self.segments) = Default::default();
            }
            if segment.depth == 0 {
                let buckets = buckets_for(self.len * 2);
                if buckets < segment.buckets.len() {
                    self.resize_only_segment(buckets);
                }
                return;
            }
            let buddy =
                self.directory[self.entries_of(segment.prefix ^ 1, segment.depth).start] as usize;
            let pair = [segment, &self.segments[buddy]];
            if pair[1].depth != segment.depth || !pair.into_iter().all(Segment::fits_in_half) {
                return;
            }
            index = self.merge(index.min(buddy), index.max(buddy));
        }
    }

    /// Joins two segments whose prefixes differ in the last bit, and returns the index of the result.
    fn merge(&mut self, first: usize, second: usize) -> usize {
        let Segment { prefix, depth, .. } = self.segments[first];
        let mut merged = Segment::new(prefix / 2, depth - 1, MAX_BUCKETS);
        for index in [second, first] {
            self.segments.swap_remove(index).drain(|hash, record| _ = merged.insert(hash, record));
            self.point_directory_at(index);
        }
        self.add_segment(merged);
        if self.directory.chunks_exact(2).all(|pair| pair[0] == pair[1]) {
            self.directory = self.directory.iter().copied().step_by(2).collect();
            self.segments.shrink_to_fit();
        }
        self.segments.len() - 1
    }

    fn add_segment(&mut self, segment: Segment<M, O>) {
        self.segments.push(segment);
        self.point_directory_at(self.segments.len() - 1);
    }

    /// Points the directory at the segment that has come to lie at `index`, if any has.
    fn point_directory_at(&mut self, index: usize) {
        if let Some(segment) = self.segments.get(index) {
            let entries = self.entries_of(segment.prefix, segment.depth);
            self.directory[entries].fill(index as u32);
        }
    }

    /// The directory's entries for the hashes that start with `prefix`, which is `depth` bits long.
    fn entries_of(&self, prefix: u32, depth: u8) -> std::ops::Range<usize> {
        let width = self.directory.len() >> depth;
        prefix as usize * width..(prefix as usize + 1) * width
    }
}
