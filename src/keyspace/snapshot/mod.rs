//! A snapshot without a fork: the keys of one moment, handed to a [`Sink`] while commands go on.
//!
//! Each database is walked in the order of its hashes. Before a write changes a key that the walk has not
//! reached, the snapshot takes it: a small key goes to the sink at once, and a large value begins to be handed
//! out bit by bit. What only the snapshot keeps in memory is exempt from `maxmemory`, and is handed out first.

mod flushed;
mod large;
mod sink;
mod steps;
#[cfg(test)]
mod tests;

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::ops::ControlFlow;

use self::flushed::Flushed;
use self::large::{Home, LargeValue};
pub use self::sink::{Appetite, Sink, ValueSink};
pub use self::steps::Progress;
use super::view::Meta;
use super::{Database, KeyRecord, KeyView, Keyspace};
use crate::base::alloc;
use crate::base::exempt::Reason;
use crate::base::slot_set::SlotSet;
use crate::collections::record::{Payload, RecordMut};
use crate::collections::table::Position;
use crate::collections::walk::Walkable;
use crate::value::Value;

/// Copies may add one part in this many to the memory in use, but at least the second figure.
const COPIES_ONE_IN: usize = 16;
const MIN_COPY_BYTES: usize = 8 << 20;
/// What writes may add to the excess of one command, so that they need not wait until all of that is written.
const SLACK_BYTES: usize = 1 << 20;

/// One step hands out this much of copies and this much in order, and at most one small key or member more of each.
const STEP_BYTES: usize = 128 * 1024;
/// What a key or member costs to deal with, beside its bytes.
const ITEM_BYTES: usize = 48;

pub(super) struct Snapshot {
    sink: Box<dyn Sink>,
    /// Among these are all databases whose walk has not ended.
    unwalked: VecDeque<usize>,
    flushed: VecDeque<Flushed>,
    /// By the order in which they began.
    large_values: BTreeMap<u64, LargeValue>,
    next_id: u64,
    /// The large value at which the search for copies goes on.
    search_from: u64,
    max_copy_bytes: usize,
    /// The memory in use at the start. Up to there, copies only take the place of what was deleted.
    start_bytes: usize,
    /// How far beyond their limit the copies may be, until they are next within it.
    tolerated_bytes: Cell<usize>,
}

/// What is left of a step.
struct Budget(usize);

impl Budget {
    /// Pays for one item, and says whether there is enough for another.
    #[inline]
    fn spend(&mut self, bytes: usize) -> ControlFlow<()> {
        self.0 = self.0.saturating_sub(ITEM_BYTES + bytes);
        if self.0 == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl Snapshot {
    fn is_given_up(&self) -> bool {
        self.sink.appetite() == Appetite::Closed
    }

    /// One command can take the copies far beyond their limit, as by replacing a large value. Writes then go on
    /// as long as they make that no worse.
    fn is_behind(&self) -> bool {
        let grown_bytes = bytes_with_copies().saturating_sub(self.start_bytes);
        let excess_bytes =
            grown_bytes.min(Reason::SnapshotCopy.bytes()).saturating_sub(self.max_copy_bytes);
        self.tolerated_bytes.update(|tolerated| match excess_bytes {
            0 => usize::MAX,
            _ => tolerated.min(excess_bytes + SLACK_BYTES),
        });
        excess_bytes >= self.tolerated_bytes.get()
    }

    /// Takes a key as it is now. Returns how much work that was, in bytes.
    #[inline]
    fn take(&mut self, home: Home, mut record: RecordMut<Meta, Value>) -> usize {
        let value = KeyView(record.view()).value();
        let work_bytes =
            value.map_or(Some(0), |value| Some(value.small_bytes()? + ITEM_BYTES * value.len()));
        if work_bytes.is_none()
            && let Some(value) = LargeValue::begin(self.next_id, home, &mut record, &mut *self.sink)
        {
            self.large_values.insert(self.next_id, value);
            self.next_id += 1;
        } else {
            self.sink.key(home.saved_in, KeyView(record.view()));
        }
        record.view().memory_bytes() + work_bytes.unwrap_or(STEP_BYTES)
    }
}

/// The memory in use with the copies, but without what is bounded otherwise.
fn bytes_with_copies() -> usize {
    alloc::used_bytes().saturating_sub(Reason::SnapshotBuffer.bytes() + Reason::Garbage.bytes())
}

fn walkable_of(record: RecordMut<'_, Meta, Value>) -> Option<&mut dyn Walkable> {
    let Payload::Object(value) = record.into_payload() else { return None };
    value.walkable()
}

impl Keyspace {
    /// Fixes the moment, for all keys or for those of `only` some slots. A snapshot that is still under way is
    /// given up first.
    pub fn begin_snapshot(&mut self, sink: Box<dyn Sink>, only: Option<&SlotSet>) {
        self.abandon_snapshot();
        let unwalked: VecDeque<usize> = self.used_databases().map(|(number, _)| number).collect();
        for &number in &unwalked {
            self.databases[number].number_in_snapshot = number;
            self.databases[number].keys.begin_walk(only);
        }
        let start_bytes = bytes_with_copies();
        self.snapshot = Some(Snapshot {
            sink,
            unwalked,
            flushed: VecDeque::new(),
            large_values: BTreeMap::new(),
            next_id: 0,
            search_from: 0,
            max_copy_bytes: (start_bytes / COPIES_ONE_IN).max(MIN_COPY_BYTES),
            start_bytes,
            tolerated_bytes: Cell::new(usize::MAX),
        });
    }

    #[inline]
    pub fn has_snapshot(&self) -> bool {
        self.snapshot.is_some()
    }

    /// Whether writes must wait, because the disk is slower than they are.
    #[inline]
    pub fn is_snapshot_behind(&self) -> bool {
        self.snapshot.as_ref().is_some_and(Snapshot::is_behind)
    }

    /// Whether more memory is exempt than is known yet.
    pub(super) fn is_measuring_flushed(&self) -> bool {
        self.snapshot.as_ref().is_some_and(|it| !it.flushed.iter().all(Flushed::is_measured))
    }
}

/// What writes call while a snapshot is under way.
impl Keyspace {
    #[cold]
    pub(super) fn keep_before_change(&mut self, position: Position) {
        let database = &mut self.databases[self.selected];
        let home = Home { saved_in: database.number_in_snapshot, database: self.selected };
        if let Some(snapshot) = self.snapshot.as_mut().filter(|snapshot| !snapshot.is_given_up())
            && let Some(record) = database.keys.claim(position)
        {
            snapshot.take(home, record);
        }
    }

    pub(super) fn keep_removed(&mut self, record: &mut KeyRecord) {
        let database = &self.databases[self.selected];
        let home = Home { saved_in: database.number_in_snapshot, database: self.selected };
        if let Some(snapshot) = self.snapshot.as_mut().filter(|snapshot| !snapshot.is_given_up())
            && database.keys.is_awaited(record.view())
        {
            snapshot.take(home, record.view_mut());
        }
    }

    /// Takes the keys of a database that is being flushed, if the snapshot still needs some.
    pub(super) fn keep_flushed(&mut self, database: &mut Database) {
        if let Some(snapshot) = self.snapshot.as_mut().filter(|snapshot| !snapshot.is_given_up())
            && database.keys.is_being_walked()
        {
            snapshot.flushed.push_back(Flushed::new(database));
        }
    }

    /// A value that is being added may be a large one that has been renamed.
    #[cold]
    pub(super) fn follow_renamed(&mut self, record: &mut KeyRecord) {
        if let Some(id) = walkable_of(record.view_mut()).and_then(|value| value.tracker()?.id())
            && let Some(value) = self.snapshot.as_mut().and_then(|it| it.large_values.get_mut(&id))
        {
            value.follow_to(self.selected, record.view().key());
        }
    }

    pub(super) fn follow_swap(&mut self, first: usize, second: usize) {
        let Some(snapshot) = &mut self.snapshot else { return };
        snapshot.large_values.values_mut().for_each(|value| value.follow_swap(first, second));
        for number in snapshot.unwalked.iter_mut().filter(|it| [first, second].contains(it)) {
            *number = first + second - *number;
        }
    }
}
