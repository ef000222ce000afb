//! The old form of the members of a table that change while a snapshot walks it.

use std::convert::Infallible;
use std::ops::ControlFlow;

use super::drain::Drain;
use crate::base::exempt::{Exemption, Reason};
use crate::collections::record::{Payload, Record, RecordRef};
use crate::collections::walk::{Member, Piece, TrackerLink, Visit};

/// The meta of a member's record.
pub trait Score: Copy + Send + 'static {
    fn score(self) -> f64;
}

impl Score for () {
    fn score(self) -> f64 {
        0.0
    }
}

impl Score for f64 {
    fn score(self) -> f64 {
        self
    }
}

/// Has copies of the members that changed before the walk had reached them.
pub(super) struct Keeper<M: Copy, O> {
    copies: Vec<Record<M, O>>,
    exemption: Exemption,
    pub tracker: TrackerLink,
    /// Hands the rest to the tracker. A table's `drop` cannot ask for the bounds on `M` that this needs.
    pub orphan: fn(Self, Drain<M, O>),
}

impl<M: Copy, O> Keeper<M, O> {
    pub fn new(tracker: TrackerLink, orphan: fn(Self, Drain<M, O>)) -> Self {
        let exemption = Exemption::new(Reason::SnapshotCopy, 0);
        Self { copies: Vec::new(), exemption, tracker, orphan }
    }

    pub fn keep(&mut self, record: RecordRef<M, O>) {
        if self.copies.is_empty() {
            self.tracker.set_has_copies(true);
        }
        let payload = Payload::Inline(record.value());
        self.copies.push(Record::new(record.key(), payload, record.deadline(), record.meta()));
        self.exemption.grow(copy_bytes(record));
    }
}

impl<M: Score> Keeper<M, Infallible> {
    pub fn visit_copies(&mut self, visit: Visit) -> ControlFlow<()> {
        while let Some(record) = self.copies.pop() {
            self.exemption.shrink(copy_bytes(record.view()));
            visit(piece_of(record.view()))?;
        }
        self.copies = Vec::new();
        self.tracker.set_has_copies(false);
        ControlFlow::Continue(())
    }
}

fn copy_bytes<M: Copy, O>(record: RecordRef<M, O>) -> usize {
    size_of::<Record<M, O>>() + record.memory_bytes()
}

pub(super) fn piece_of<M: Score>(record: RecordRef<'_, M>) -> Piece<'_> {
    let (name, value) = (record.key(), record.value());
    Piece::Member(Member { name, value, score: record.meta().score(), deadline: record.deadline() })
}
