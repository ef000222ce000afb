//! A run of buckets that holds all records whose hashes share a prefix.
//!
//! The bits after the prefix name a record's home bucket, so buckets are in the order of their hashes.
//! A record lies in its home or after it, with only full buckets in between. A removal closes the
//! gap that it leaves, so that there are no tombstones and churn never slows a segment down.

use std::ops::ControlFlow;

use super::bucket::{Bucket, CELLS, FAR, Occupant, tag_of};
use crate::base::clock::UnixMs;
use crate::base::hash::{Key, hash};
use crate::base::short;
use crate::collections::record::{Record, RecordMut, RecordRef};

/// The size at which a segment splits rather than grows: 16 KiB, for up to 2048 records.
pub const MAX_BUCKETS: usize = 256;

/// One cell in nine stays free, which keeps probes short and lets every probe end.
const RECORDS_PER_BUCKET: usize = CELLS - 1;

/// How many buckets ahead a walk over all records asks for them.
const PREFETCH_BUCKETS: usize = 2;

/// So many bits of a hash, after the prefix, choose the home.
const HOME_BITS: u32 = 16;

/// The fewest buckets that hold `len` records, of the sizes that a lone segment may have: powers of two, and from 8 on
/// also the numbers halfway between them. Those matter where there are very many tables, as for a cluster's slots.
pub fn buckets_for(len: usize) -> usize {
    let needed = len.div_ceil(RECORDS_PER_BUCKET);
    match needed.next_power_of_two() {
        power @ 16..=MAX_BUCKETS if needed <= power / 4 * 3 => power / 4 * 3,
        power => power,
    }
}

pub struct Segment<M: Copy, O> {
    pub buckets: Box<[Bucket<M, O>]>,
    /// No record here expires before this; it may be earlier than the true first deadline.
    pub earliest_deadline: UnixMs,
    /// The leading `depth` bits of every hash here.
    pub prefix: u32,
    pub depth: u8,
    /// A walk that was given up may have left marks here, which mean nothing.
    pub has_stale_marks: bool,
    len: u16,
    expiring_len: u16,
}

impl<M: Copy, O: Clone> Clone for Segment<M, O> {
    /// Every copy gets the place of its original, so nothing is hashed. It has no mark.
    fn clone(&self) -> Self {
        let buckets = self.buckets.iter().enumerate().map(|(index, bucket)| {
            self.prefetch_after(index);
            let mut copy = Bucket::new();
            for cell in bucket.occupied() {
                copy.put(cell, bucket.copy_of(cell), bucket.noted_distance(cell));
            }
            copy
        });
        Self { buckets: buckets.collect(), has_stale_marks: false, ..*self }
    }
}

impl<M: Copy, O> Segment<M, O> {
    pub fn new(prefix: u32, depth: u8, buckets: usize) -> Self {
        let buckets = std::iter::repeat_with(Bucket::new).take(buckets).collect();
        Self {
            buckets,
            earliest_deadline: UnixMs::NEVER,
            prefix,
            depth,
            has_stale_marks: false,
            len: 0,
            expiring_len: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len.into()
    }

    pub fn expiring_len(&self) -> usize {
        self.expiring_len.into()
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.buckets.len() * RECORDS_PER_BUCKET
    }

    /// Whether the records would lie well in half as many buckets, as they must after a merge. Their
    /// number alone does not tell: a sweep, or deleting along a scan, leaves them all on one side.
    pub fn fits_in_half(&self) -> bool {
        const STRETCH: usize = 16;
        let fits = |stretch: &[Bucket<M, O>]| {
            let len: usize = stretch.iter().map(|bucket| bucket.occupied().count()).sum();
            len <= STRETCH / 2 * RECORDS_PER_BUCKET
        };
        self.len() <= self.capacity() * 3 / 8 && self.buckets.chunks(STRETCH).all(fits)
    }

    #[inline]
    pub fn home(&self, hash: u64) -> usize {
        ((hash << self.depth >> (64 - HOME_BITS)) as usize * self.buckets.len()) >> HOME_BITS
    }

    /// The highest hash that has the same home as this one.
    pub fn end_of_home(&self, hash: u64) -> u64 {
        let next_home = ((self.home(hash) + 1) << HOME_BITS).div_ceil(self.buckets.len()) as u64;
        let last = (next_home - 1) << (64 - HOME_BITS) | u64::MAX >> HOME_BITS;
        hash & !(u64::MAX >> self.depth) | last >> self.depth
    }

    /// The first bucket follows the last.
    #[inline]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() { 0 } else { bucket + 1 }
    }

    #[inline]
    fn steps(&self, from: usize, to: usize) -> usize {
        if from <= to { to - from } else { to + self.buckets.len() - from }
    }

    /// The buckets in which a record of this home may lie, with their indexes.
    #[inline]
    pub fn probe(&self, home: usize) -> impl Iterator<Item = (usize, &Bucket<M, O>)> {
        let mut next = Some(home);
        std::iter::from_fn(move || {
            let (index, bucket) = next.map(|index| (index, &self.buckets[index]))?;
            next = bucket.is_full().then(|| self.after(index));
            Some((index, bucket))
        })
    }

    #[inline(always)]
    pub fn find(&self, key: Key) -> Option<(usize, usize)> {
        for (index, bucket) in self.probe(self.home(key.hash)) {
            for cell in bucket.tagged(tag_of(key.hash)) {
                if short::equal(bucket.get(cell).key(), key.bytes) {
                    return Some((index, cell));
                }
            }
        }
        None
    }

    /// Adds a record to a segment that is below its capacity.
    #[inline]
    pub fn insert(&mut self, hash: u64, record: Record<M, O>) -> (usize, usize) {
        let home = self.home(hash);
        let free = self.probe(home).find_map(|(index, bucket)| Some((index, bucket.free_cell()?)));
        let (bucket, cell) = free.expect("a probe ends at a bucket with room");
        self.place(bucket, cell, tag_of(hash), self.steps(home, bucket), record);
        (bucket, cell)
    }

    #[inline]
    fn place(
        &mut self,
        bucket: usize,
        cell: usize,
        tag: u8,
        distance: usize,
        record: Record<M, O>,
    ) {
        let deadline = record.view().deadline();
        if let Some(deadline) = deadline {
            self.expiring_len += 1;
            self.earliest_deadline = self.earliest_deadline.min(deadline);
        }
        self.len += 1;
        self.buckets[bucket].put(
            cell,
            Occupant { record, tag, expires: deadline.is_some() },
            distance,
        );
    }

    #[inline]
    fn lift(&mut self, bucket: usize, cell: usize) -> Occupant<M, O> {
        let occupant = self.buckets[bucket].take(cell);
        self.len -= 1;
        self.expiring_len -= u16::from(occupant.expires);
        occupant
    }

    /// Replaces a record by what `change` makes of it, which must have the same key.
    #[inline]
    pub fn update(
        &mut self,
        bucket: usize,
        cell: usize,
        change: impl FnOnce(Record<M, O>) -> Record<M, O>,
    ) {
        let distance = self.buckets[bucket].noted_distance(cell);
        let Occupant { record, tag, .. } = self.lift(bucket, cell);
        self.place(bucket, cell, tag, distance, change(record));
    }

    pub fn remove(&mut self, bucket: usize, cell: usize) -> Record<M, O> {
        let was_full = self.buckets[bucket].is_full();
        let record = self.lift(bucket, cell).record;
        if was_full {
            self.close_gap((bucket, cell));
        }
        record
    }

    /// Moves back records that had to pass the bucket of `gap` while it was full.
    fn close_gap(&mut self, mut gap: (usize, usize)) {
        let mut bucket = gap.0;
        loop {
            bucket = self.after(bucket);
            let steps = self.steps(gap.0, bucket);
            let was_full = self.buckets[bucket].is_full();
            let mut distances =
                self.buckets[bucket].occupied().map(|cell| (cell, self.distance(bucket, cell)));
            if let Some((cell, distance)) = distances.find(|&(_, distance)| distance >= steps) {
                let occupant = self.buckets[bucket].take(cell);
                self.buckets[gap.0].put(gap.1, occupant, distance - steps);
                gap = (bucket, cell);
            }
            if !was_full {
                return;
            }
        }
    }

    /// How many buckets a record lies from its home.
    fn distance(&self, bucket: usize, cell: usize) -> usize {
        match self.buckets[bucket].noted_distance(cell) {
            FAR => self.steps(self.home(hash(self.buckets[bucket].get(cell).key())), bucket),
            near => near,
        }
    }

    /// The bucket and the cell of each record whose home is `home`.
    pub fn places_with_home(&self, home: usize) -> impl Iterator<Item = (usize, usize)> {
        self.probe(home).enumerate().flat_map(move |(distance, (index, bucket))| {
            let cells =
                bucket.occupied().filter(move |&cell| self.distance(index, cell) == distance);
            cells.map(move |cell| (index, cell))
        })
    }

    pub fn records(&self) -> impl Iterator<Item = RecordRef<'_, M, O>> {
        self.buckets.iter().enumerate().flat_map(|(index, bucket)| {
            self.prefetch_after(index);
            bucket.occupied().map(|cell| bucket.get(cell))
        })
    }

    pub fn try_for_each_mut(
        &mut self,
        mut visit: impl FnMut(RecordMut<M, O>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        (0..self.buckets.len()).try_for_each(|index| {
            self.prefetch_after(index);
            let bucket = &mut self.buckets[index];
            bucket.occupied().try_for_each(|cell| visit(bucket.get_mut(cell)))
        })
    }

    pub fn clear_marks(&mut self) {
        self.has_stale_marks = false;
        _ = self.try_for_each_mut(|mut record| {
            record.set_marked(false);
            ControlFlow::Continue(())
        });
    }

    fn prefetch_after(&self, bucket: usize) {
        if let Some(ahead) = self.buckets.get(bucket + PREFETCH_BUCKETS) {
            ahead.prefetch_records(ahead.occupied());
        }
    }

    /// Hands every record, with its hash, to `receive`.
    pub fn drain(mut self, mut receive: impl FnMut(u64, Record<M, O>)) {
        if self.has_stale_marks {
            self.clear_marks();
        }
        for bucket in 0..self.buckets.len() {
            self.prefetch_after(bucket);
            for cell in self.buckets[bucket].occupied() {
                let record = self.buckets[bucket].take(cell).record;
                receive(hash(record.view().key()), record);
            }
        }
    }

    /// Removes the records that have expired, touching only those with a deadline.
    pub fn sweep(
        &mut self,
        now: UnixMs,
        mut receive: impl FnMut(Record<M, O>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut earliest = UnixMs::NEVER;
        for bucket in 0..self.buckets.len() {
            if let Some(ahead) = self.buckets.get(bucket + PREFETCH_BUCKETS) {
                ahead.prefetch_records(ahead.occupied().filter(|&cell| ahead.expires(cell)));
            }
            for cell in self.buckets[bucket].occupied() {
                // A removal may move another record into the same cell.
                while self.buckets[bucket].expires(cell) {
                    let record = self.buckets[bucket].get(cell);
                    if !record.is_expired(now) {
                        earliest = earliest.min(record.deadline().unwrap_or(UnixMs::NEVER));
                        break;
                    }
                    receive(self.remove(bucket, cell))?;
                }
            }
        }
        self.earliest_deadline = earliest;
        ControlFlow::Continue(())
    }
}
