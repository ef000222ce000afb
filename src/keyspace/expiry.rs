//! Removing keys whose time has come: when they are met, and by sweeping for those that nobody asks for.

use std::time::Instant;

use super::{Change, Event, Freeing, KeyRecord, Keyspace};
use crate::base::hash::Key;
use crate::collections::table::Position;
use crate::config::EventClasses;

const EXPIRED: Event = Event { class: EventClasses::EXPIRED, name: "expired" };

/// Sweeping goes on without a rest while at least one in this many keys examined has expired.
const URGENT_ONE_IN: usize = 16;

impl Keyspace {
    /// Sweeps until nothing is left or the time is up. Returns whether another step should follow at once.
    pub fn sweep(&mut self, until: Instant) -> bool {
        let (mut examined, mut removed, mut expired) = (0, 0, Vec::new());
        let mut clean_databases = 0;
        while clean_databases < self.databases.len() {
            self.selected = self.next_database_to_sweep;
            self.next_database_to_sweep = (self.selected + 1) % self.databases.len();
            let now = self.now;
            let Some(swept) = self.table_mut().sweep(now, |record| expired.push(record)) else {
                clean_databases += 1;
                continue;
            };
            expired.drain(..).for_each(|record| self.bury_expired(record));
            (examined, removed) = (examined + swept.examined, removed + swept.removed);
            if Instant::now() >= until {
                return removed * URGENT_ONE_IN >= examined;
            }
            clean_databases = 0;
        }
        false
    }

    #[cold]
    pub(super) fn expire(&mut self, position: Position) {
        let record = self.take(position);
        self.bury_expired(record);
    }

    fn bury_expired(&mut self, record: KeyRecord) {
        self.stats.expired_keys += 1;
        self.bury(record, Change::Expired, EXPIRED, self.freeing.expired);
    }

    /// Deals with a key that no command has removed.
    pub(super) fn bury(
        &mut self,
        record: KeyRecord,
        change: Change,
        event: Event,
        freeing: Freeing,
    ) {
        let key = record.view().key();
        if self.effects.are_wanted {
            self.effects.record(self.selected, Key::new(key), change, Some(event));
        }
        self.journal.log(self.selected, [freeing.command(), key]);
        self.dispose(record, freeing);
    }
}
