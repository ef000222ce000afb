//! A large value that a snapshot has begun to hand out. Any number of them can be under way at once.

use std::ops::ControlFlow;

use super::{Budget, Sink, ValueSink, walkable_of};
use crate::base::exempt::{Exemption, Reason};
use crate::base::hash::Key;
use crate::collections::record::{Payload, RecordMut};
use crate::collections::walk::{Orphan, Piece, Tracker, Walkable};
use crate::keyspace::view::Meta;
use crate::keyspace::{Database, KeyView};
use crate::value::{Part, Value};

/// About what this struct, its tracker and its sink take, beside their copies of the key.
const BOOKKEEPING_BYTES: usize = 768;

pub(super) struct LargeValue {
    source: Source,
    sink: Box<dyn ValueSink>,
    _bookkeeping: Exemption,
}

enum Source {
    /// A table or a string that is read where it lies, under the name that it has now.
    InPlace {
        tracker: Tracker,
        database: usize,
        key: Box<[u8]>,
    },
    /// One of those that has been deleted or overwritten since.
    Orphan(Box<dyn Orphan>),
    Parts(Parts),
}

/// A frozen list or stream.
struct Parts {
    /// `None` for those that have been handed out.
    parts: Vec<Option<Part>>,
    /// All before this have been.
    next: usize,
    /// Where the search for left-over parts goes on.
    searched: usize,
}

/// What a step is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Goal {
    /// Only to hand out what would otherwise have been freed.
    FreeMemory,
    Finish,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stepped {
    /// Another step can go on from here.
    Partly,
    /// Nothing more can be done towards the goal for now.
    Idle,
    Finished,
}

impl LargeValue {
    /// `None` for a value in a packed form, which cannot be taken apart.
    pub fn begin(
        id: u64,
        Home { saved_in, database }: Home,
        record: &mut RecordMut<Meta, Value>,
        sink: &mut dyn Sink,
    ) -> Option<Self> {
        let key: Box<[u8]> = record.view().key().into();
        let mut bookkeeping =
            Exemption::new(Reason::SnapshotBuffer, BOOKKEEPING_BYTES + 3 * key.len());
        let Payload::Object(value) = record.reborrow().into_payload() else { return None };
        let source = match value.walkable() {
            Some(value) => {
                let tracker = Tracker::new(id);
                value.begin_walk(tracker.link());
                Source::InPlace { tracker, database, key }
            }
            None => {
                let parts: Vec<_> =
                    value.freeze(sink.part_order())?.into_iter().map(Some).collect();
                let boxed_bytes: usize = parts.iter().flatten().map(Part::own_bytes).sum();
                bookkeeping.grow(parts.capacity() * size_of::<Part>() + boxed_bytes);
                Source::Parts(Parts { parts, next: 0, searched: 0 })
            }
        };
        let sink = sink.large_value(saved_in, KeyView(record.view()));
        Some(Self { source, sink, _bookkeeping: bookkeeping })
    }

    pub fn follow_to(&mut self, new_database: usize, new_key: &[u8]) {
        if let Source::InPlace { database, key, .. } = &mut self.source {
            (*database, *key) = (new_database, new_key.into());
        }
    }

    pub fn follow_swap(&mut self, first: usize, second: usize) {
        if let Source::InPlace { database, .. } = &mut self.source
            && [first, second].contains(database)
        {
            *database = first + second - *database;
        }
    }

    /// `has_turn` says that no other value is ahead of this one.
    pub fn step(
        &mut self,
        goal: Goal,
        has_turn: bool,
        databases: &mut [Database],
        budget: &mut Budget,
    ) -> Stepped {
        if let Source::InPlace { tracker, .. } = &self.source
            && let Some(orphan) = tracker.take_orphan()
        {
            self.source = Source::Orphan(orphan);
        }
        let sink = &mut *self.sink;
        if has_turn {
            sink.open();
        }
        let visit = &mut |piece: Piece| {
            sink.piece(piece);
            budget.spend(bytes_of(piece))
        };
        let finished_if = |has_ended| if has_ended { Stepped::Finished } else { Stepped::Partly };
        let stepped = match &mut self.source {
            Source::Parts(parts) => parts.step(goal, sink, budget),
            Source::Orphan(orphan) => finished_if(orphan.drain(visit)),
            Source::InPlace { tracker, .. }
                if goal == Goal::FreeMemory && !tracker.has_copies() =>
            {
                Stepped::Idle
            }
            in_place => match in_place.find(databases) {
                // It has been deleted, and will be an orphan once it is dropped.
                None => Stepped::Idle,
                Some(value) if goal == Goal::Finish => finished_if(value.visit_next(visit)),
                Some(value) => match value.visit_copies(visit) {
                    ControlFlow::Break(()) => Stepped::Partly,
                    ControlFlow::Continue(()) => Stepped::Idle,
                },
            },
        };
        match stepped {
            Stepped::Finished => self.sink.finish(),
            Stepped::Partly | Stepped::Idle => self.sink.flush(),
        }
        stepped
    }

    /// For a snapshot that has been given up. Returns all that is to be freed.
    pub fn abandon(self, databases: &mut [Database]) -> impl Send + use<> {
        (self.source.find(databases).map(Walkable::abandon_walk), self)
    }
}

/// The two numbers of a key's database, which `SWAPDB` can set apart.
#[derive(Clone, Copy)]
pub(super) struct Home {
    /// When the snapshot began.
    pub saved_in: usize,
    pub database: usize,
}

impl Source {
    fn find<'a>(&self, databases: &'a mut [Database]) -> Option<&'a mut dyn Walkable> {
        let Self::InPlace { tracker, database, key } = self else { return None };
        let keys = &mut databases[*database].keys;
        let value = walkable_of(keys.at_mut(keys.find(Key::new(key))?))?;
        value.tracker().is_some_and(|link| link.leads_to(tracker)).then_some(value)
    }
}

impl Parts {
    fn step(&mut self, goal: Goal, sink: &mut dyn ValueSink, budget: &mut Budget) -> Stepped {
        self.searched = self.searched.max(self.next);
        let cursor = if goal == Goal::Finish { &mut self.next } else { &mut self.searched };
        while let Some(place) = self.parts.get_mut(*cursor) {
            let part = place.take_if(|part| goal == Goal::Finish || part.is_left_over());
            let flow = budget.spend(part.as_ref().map_or(0, Part::memory_bytes));
            if let Some(part) = part {
                sink.part(*cursor, part);
            }
            *cursor += 1;
            if let ControlFlow::Break(()) = flow {
                return Stepped::Partly;
            }
        }
        self.searched = 0;
        if goal == Goal::Finish { Stepped::Finished } else { Stepped::Idle }
    }
}

fn bytes_of(piece: Piece) -> usize {
    match piece {
        Piece::Member(member) => member.name.len() + member.value.len(),
        Piece::Bytes { bytes, .. } => bytes.len(),
    }
}
