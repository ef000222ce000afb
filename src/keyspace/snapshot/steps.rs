//! The order of a snapshot's work: first what frees memory, then the large values that have begun, then the walk.

use std::ops::ControlFlow;

use super::large::{Goal, Home, Stepped};
use super::{Appetite, Budget, STEP_BYTES, Snapshot, bytes_with_copies};
use crate::base::exempt::Reason;
use crate::collections::record::RecordMut;
use crate::collections::table::Drained;
use crate::keyspace::entry::Meta;
use crate::keyspace::{Database, Freeing, Keyspace, LazyFree};
use crate::value::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Another step can follow at once.
    Working,
    /// For the sink, or for a deleted value to come back from the thread that frees values.
    Waiting,
    /// All has been handed out.
    Finished,
}

impl Keyspace {
    /// Takes one bounded step.
    pub fn advance_snapshot(&mut self) -> Progress {
        let Some(snapshot) = &mut self.snapshot else { return Progress::Finished };
        let progress = snapshot.step(&mut self.databases, &mut self.lazy_free);
        if progress == Progress::Finished {
            snapshot.sink.finish();
            self.snapshot = None;
        }
        progress
    }

    /// Takes one bounded step of clearing the marks of a snapshot that nobody wants any more.
    pub fn discard_snapshot_step(&mut self) {
        self.snapshot.take_if(|it| it.discard_step(&mut self.databases, &mut self.lazy_free));
    }
}

impl Snapshot {
    fn step(&mut self, databases: &mut [Database], lazy_free: &mut LazyFree) -> Progress {
        let copy_bytes = Reason::SnapshotCopy.bytes();
        self.peak_bytes = self.peak_bytes.max(bytes_with_copies().saturating_sub(copy_bytes));
        let unmeasured = self.flushed.iter_mut().find(|flushed| !flushed.is_measured());
        let has_measured = unmeasured.map(|flushed| flushed.measure_step()).is_some();
        let (appetite, budget) = (self.sink.appetite(), &mut Budget(STEP_BYTES));
        match appetite {
            Appetite::Nothing | Appetite::Closed if has_measured => return Progress::Working,
            Appetite::Nothing | Appetite::Closed => return Progress::Waiting,
            Appetite::Anything | Appetite::CopiesOnly => {}
        }
        // Below half of the limit, values are left to come in order, which spares the sink a spool.
        let is_freeing = (copy_bytes > self.max_copy_bytes / 2
            && self.hand_out_copies(databases, budget))
            || self.drain_flushed(lazy_free, budget);
        match appetite {
            _ if is_freeing => Progress::Working,
            Appetite::Anything => self.go_on_in_order(databases, budget),
            _ => Progress::Waiting,
        }
    }

    /// Goes through the large values for what they have kept. Returns whether it has stopped before the last.
    fn hand_out_copies(&mut self, databases: &mut [Database], budget: &mut Budget) -> bool {
        let first = self.large_values.keys().next().copied();
        while let Some((&id, value)) = self.large_values.range_mut(self.search_from..).next() {
            match value.step(Goal::FreeMemory, first == Some(id), databases, budget) {
                Stepped::Partly => return true,
                Stepped::Idle => self.search_from = id + 1,
                Stepped::Finished => drop(self.large_values.remove(&id)),
            }
            if budget.spend(0).is_break() {
                return true;
            }
        }
        self.search_from = 0;
        false
    }

    /// Returns whether there was a flushed database.
    fn drain_flushed(&mut self, lazy_free: &mut LazyFree, budget: &mut Budget) -> bool {
        let Some(mut flushed) = self.flushed.pop_front() else { return false };
        let home = Home { saved_in: flushed.saved_in, database: flushed.saved_in };
        while let Some(Drained { mut record, is_awaited }) = flushed.next() {
            let bytes = if is_awaited { self.take(home, record.view_mut()) } else { 0 };
            if let Ok(value) = record.into_object() {
                lazy_free.dispose(value, Freeing::Lazily);
            }
            if budget.spend(bytes).is_break() {
                self.flushed.push_front(flushed);
                break;
            }
        }
        true
    }

    fn go_on_in_order(&mut self, databases: &mut [Database], budget: &mut Budget) -> Progress {
        if let Some(mut first) = self.large_values.first_entry() {
            match first.get_mut().step(Goal::Finish, true, databases, budget) {
                Stepped::Partly => {}
                Stepped::Idle => return Progress::Waiting,
                Stepped::Finished => drop(first.remove()),
            }
            return Progress::Working;
        }
        match self.walk_keys(databases, |this, home, record| budget.spend(this.take(home, record)))
        {
            true => Progress::Finished,
            false => Progress::Working,
        }
    }

    /// Visits keys of one segment. Returns whether no database was left to walk.
    fn walk_keys(
        &mut self,
        databases: &mut [Database],
        mut visit: impl FnMut(&mut Self, Home, RecordMut<Meta, Value>) -> ControlFlow<()>,
    ) -> bool {
        let Some(&database) = self.unwalked.front() else { return true };
        let home = Home { saved_in: databases[database].number_in_snapshot, database };
        if databases[database].keys.walk(|record| visit(self, home, record)) {
            self.unwalked.pop_front();
        }
        false
    }

    /// Returns whether nothing is left.
    fn discard_step(&mut self, databases: &mut [Database], lazy_free: &mut LazyFree) -> bool {
        let budget = &mut Budget(STEP_BYTES);
        self.flushed.drain(..).for_each(|flushed| lazy_free.free_unmeasured(flushed, 0));
        while let Some(mut first) = self.large_values.first_entry() {
            let has_ended = first.get_mut().discard_step(databases, budget);
            if has_ended {
                lazy_free.free_exempt(first.remove());
            }
            if !has_ended || budget.spend(0).is_break() {
                return false;
            }
        }
        self.walk_keys(databases, |_, _, _| ControlFlow::Continue(()))
    }
}
