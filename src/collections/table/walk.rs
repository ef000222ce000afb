//! A walk that sees a table as it was when the walk began, however it changes between the steps.
//!
//! The walk goes through the hashes in order, so a record behind its cursor has been dealt with. A
//! record ahead of the cursor is marked if the walk must pass it over: it is new, or it was handed
//! out early because it was about to change. The walk clears the marks as it passes.

use std::ops::ControlFlow;

use super::keeper::Keeper;
use super::{Position, Table};
use crate::base::hash::hash;
use crate::collections::record::{RecordMut, RecordRef};

pub(super) struct Walk<M: Copy, O> {
    /// The lowest hash that has not been dealt with; `None` if there is none.
    pub cursor: Option<u64>,
    /// `None` if the table's owner hands out records itself before it changes them.
    pub keeper: Option<Keeper<M, O>>,
}

impl<M: Copy, O> Table<M, O> {
    /// Begins a walk. Before each change to a record, the owner must [`claim`](Self::claim) it.
    pub fn begin_walk(&mut self) {
        self.walk = Some(Box::new(Walk { cursor: Some(0), keeper: None }));
    }

    /// Gives up the walk at once. A later one clears its marks, segment by segment as it needs them.
    pub fn abandon_walk(&mut self) {
        if self.walk.take().is_some() {
            self.segments.iter_mut().for_each(|segment| segment.has_stale_marks = true);
        }
    }

    /// It must come before a walk reads or sets a mark in this segment.
    #[inline]
    pub(super) fn drop_stale_marks(&mut self, segment: usize) {
        if self.is_being_walked() && self.segments[segment].has_stale_marks {
            self.segments[segment].clear_marks();
        }
    }

    #[inline]
    pub fn is_being_walked(&self) -> bool {
        self.walk.is_some()
    }

    /// Whether the walk has yet to see a record that is in the table or has just been removed.
    pub fn is_awaited(&self, record: RecordRef<M, O>) -> bool {
        self.is_being_walked() && !record.is_marked() && self.is_ahead(hash(record.key()))
    }

    /// Takes a record out of the walk. Returns it if the walk has not seen it, which is now the caller's job.
    pub fn claim(&mut self, at: Position) -> Option<RecordMut<'_, M, O>> {
        self.drop_stale_marks(at.segment as usize);
        self.is_awaited(self.at(at)).then(|| {
            let mut record = self.record_mut(at);
            record.set_marked(true);
            record
        })
    }

    /// Visits what is awaited of one segment, until `visit` has had enough. Returns whether the walk has ended.
    pub fn walk(&mut self, mut visit: impl FnMut(RecordMut<M, O>) -> ControlFlow<()>) -> bool {
        let Some(walk) = &self.walk else { return true };
        let mut next = None;
        if let Some((cursor, index)) =
            walk.cursor.and_then(|at| Some((at, self.segment_index(at)?)))
        {
            self.drop_stale_marks(index);
            let segment = &mut self.segments[index];
            let rest = u64::MAX >> segment.depth;
            // After a merge, the cursor may lie inside the segment.
            let is_passed =
                |record: RecordRef<M, O>| cursor & rest != 0 && hash(record.key()) < cursor;
            let flow = segment.try_for_each_mut(|mut record| {
                if record.view().is_marked() || is_passed(record.view()) {
                    return ControlFlow::Continue(());
                }
                record.set_marked(true);
                visit(record)
            });
            if flow.is_break() {
                return false;
            }
            segment.clear_marks();
            next = (cursor | rest).checked_add(1);
        }
        self.walk.iter_mut().for_each(|walk| walk.cursor = next);
        self.walk.take_if(|walk| walk.cursor.is_none()).is_some()
    }

    fn is_ahead(&self, hash: u64) -> bool {
        self.walk.as_ref().and_then(|walk| walk.cursor).is_some_and(|cursor| hash >= cursor)
    }

    /// Hides from the walk a record that has just been added or replaced.
    #[cold]
    pub(super) fn hide_from_walk(&mut self, at: Position) {
        self.drop_stale_marks(at.segment as usize);
        let is_ahead = self.is_ahead(hash(self.at(at).key()));
        self.record_mut(at).set_marked(is_ahead);
    }
}
