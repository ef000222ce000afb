//! The order of a snapshot's work: first what frees memory, then the large values that have begun, then the walk.

use super::large::{Goal, Home, Stepped};
use super::{Appetite, Budget, STEP_BYTES, Snapshot};
use crate::base::exempt::Reason;
use crate::collections::table::Drained;
use crate::keyspace::{Database, Freeing, Keyspace, LazyFree};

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

    /// Forgets a snapshot that nobody wants any more. What it has kept is freed in the background.
    pub fn abandon_snapshot(&mut self) {
        let Some(Snapshot { unwalked, flushed, large_values, .. }) = self.snapshot.take() else {
            return;
        };
        unwalked.into_iter().for_each(|number| self.databases[number].keys.abandon_walk());
        let values: Vec<_> =
            large_values.into_values().map(|it| it.abandon(&mut self.databases)).collect();
        if !values.is_empty() || !flushed.is_empty() {
            self.lazy_free.free_unmeasured((values, flushed), 0);
        }
    }
}

impl Snapshot {
    fn step(&mut self, databases: &mut [Database], lazy_free: &mut LazyFree) -> Progress {
        let unmeasured = self.flushed.iter_mut().find(|flushed| !flushed.is_measured());
        let has_measured = unmeasured.map(|flushed| flushed.measure_step()).is_some();
        let (appetite, budget) = (self.sink.appetite(), &mut Budget(STEP_BYTES));
        match appetite {
            Appetite::Nothing | Appetite::Closed if has_measured => return Progress::Working,
            Appetite::Nothing | Appetite::Closed => return Progress::Waiting,
            Appetite::Anything | Appetite::CopiesOnly => {}
        }
        // Below half of the limit, values are left to come in order, which spares the sink a spool.
        let has_more_copies = Reason::SnapshotCopy.bytes() > self.max_copy_bytes / 2
            && self.hand_out_copies(databases, &mut Budget(STEP_BYTES));
        let progress = match appetite {
            _ if self.drain_flushed(lazy_free, budget) => Progress::Working,
            Appetite::Anything => self.go_on_in_order(databases, budget),
            _ => Progress::Waiting,
        };
        if has_more_copies && progress == Progress::Waiting { Progress::Working } else { progress }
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
        let Some(&database) = self.unwalked.front() else { return Progress::Finished };
        let home = Home { saved_in: databases[database].number_in_snapshot, database };
        if databases[database].keys.walk(|record| budget.spend(self.take(home, record))) {
            self.unwalked.pop_front();
        }
        Progress::Working
    }
}
