//! The table of a large set, hash or sorted set during a snapshot. It keeps the old form of what changes.

use std::convert::Infallible;
use std::ops::ControlFlow;

use super::keeper::{Keeper, Score, piece_of};
use super::walk::Walk;
use super::{Drain, Drained, Position, Table};
use crate::collections::record::RecordRef;
use crate::collections::walk::{Orphan, TrackerLink, Visit, Walkable};

/// The most members of a deleted table that are freed at once, if the walk has seen them already.
const DRAIN_MEMBERS: usize = 2048;
/// The most members that a file is believed to have before they are read. Room for them takes half a megabyte.
const TRUSTED_MEMBERS: usize = 1 << 16;

/// What others than its collection may do to a table. None of it changes or moves a member.
pub trait MemberTable: Walkable {
    fn prefetch_bucket(&self, hash: u64);
    fn prefetch_record(&self, hash: u64);
    /// Gives an empty table room for the members that a file announces, as far as that is safe to believe.
    fn expect(&mut self, len: usize);
}

impl<M: Copy, O> Table<M, O> {
    /// Keeps a copy of a member that is about to change.
    #[cold]
    pub(super) fn keep_before_change(&mut self, at: Position) {
        if self.keeper().is_some()
            && self.claim(at).is_some()
            && let Some(mut walk) = self.walk.take()
        {
            walk.keeper.iter_mut().for_each(|keeper| keeper.keep(self.at(at)));
            self.walk = Some(walk);
        }
    }

    /// Keeps a copy of a member that has just been removed.
    #[cold]
    pub(super) fn keep_removed(&mut self, record: RecordRef<M, O>) {
        if self.keeper().is_some()
            && self.is_awaited(record)
            && let Some(keeper) = self.keeper()
        {
            keeper.keep(record);
        }
    }

    fn keeper(&mut self) -> Option<&mut Keeper<M, O>> {
        self.walk.as_mut()?.keeper.as_mut()
    }
}

impl<M: Copy, O> Drop for Table<M, O> {
    /// A table of members that is still being walked goes to its walker.
    fn drop(&mut self) {
        if let Some(keeper) = self.walk.as_mut().and_then(|walk| walk.keeper.take()) {
            (keeper.orphan)(keeper, self.drain());
        }
    }
}

impl<M: Score> MemberTable for Table<M> {
    fn prefetch_bucket(&self, hash: u64) {
        Table::prefetch_bucket(self, hash);
    }

    fn prefetch_record(&self, hash: u64) {
        Table::prefetch_record(self, hash);
    }

    fn expect(&mut self, len: usize) {
        if self.is_empty() {
            self.lay_out(len.min(TRUSTED_MEMBERS));
        }
    }
}

impl<M: Score> Walkable for Table<M> {
    fn begin_walk(&mut self, tracker: TrackerLink) {
        let keeper = Keeper::new(tracker, |keeper, rest| {
            keeper.tracker.clone().adopt(Deleted { keeper, rest })
        });
        self.walk = Some(Box::new(Walk { cursor: Some(0), keeper: Some(keeper) }));
    }

    fn tracker(&self) -> Option<&TrackerLink> {
        Some(&self.walk.as_ref()?.keeper.as_ref()?.tracker)
    }

    fn visit_copies(&mut self, visit: Visit) -> ControlFlow<()> {
        self.keeper().map_or(ControlFlow::Continue(()), |keeper| keeper.visit_copies(visit))
    }

    fn visit_next(&mut self, visit: Visit) -> bool {
        self.visit_copies(visit).is_continue() && self.walk(|record| visit(piece_of(record.view())))
    }

    fn abandon_walk(&mut self) -> Box<dyn Send> {
        let keeper = self.walk.as_mut().and_then(|walk| walk.keeper.take());
        Table::abandon_walk(self);
        Box::new(keeper)
    }
}

struct Deleted<M: Copy> {
    keeper: Keeper<M, Infallible>,
    rest: Drain<M, Infallible>,
}

impl<M: Score> Orphan for Deleted<M> {
    fn drain(&mut self, visit: Visit) -> bool {
        if self.keeper.visit_copies(visit).is_break() {
            return false;
        }
        for _ in 0..DRAIN_MEMBERS {
            let Some(Drained { record, is_awaited }) = self.rest.next() else { return true };
            if is_awaited && visit(piece_of(record.view())).is_break() {
                break;
            }
        }
        false
    }
}
