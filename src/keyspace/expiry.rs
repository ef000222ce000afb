//! Removing keys whose time has come: when they are met, and by sweeping for those that nobody asks for.

use std::time::Instant;

use super::{Change, Event, Freeing, KeyRecord, KeyView, Keyspace};
use crate::base::hash::Key;
use crate::collections::table::{Position, Swept};
use crate::config::EventClasses;
use crate::value::{Hash, Value};

const EXPIRED: Event = Event { class: EventClasses::EXPIRED, name: "expired" };

/// Sweeping goes on without a rest while at least one in this many keys examined has expired.
const URGENT_ONE_IN: usize = 16;

impl Keyspace {
    /// Sweeps until nothing is left or the time is up. Returns whether another step should follow at once.
    pub fn sweep(&mut self, until: Instant) -> bool {
        self.live_fields = Hash::default();
        self.audit();
        self.update_all_indexes();
        self.forget_unused();
        if self.keeps_expired {
            return false;
        }
        let mut total = Swept::default();
        // A database is swept until it is clean, since a look at all the others between its steps could cost more
        // than the steps. The next call begins with its neighbour, so none is starved.
        for _ in 0..self.used.len() {
            self.next_database_to_sweep = (self.next_database_to_sweep + 1) % self.used.len();
            self.selected = self.used[self.next_database_to_sweep];
            while let steps @ ([Some(_), _] | [_, Some(_)]) =
                [self.sweep_keys(), self.sweep_fields(until)]
            {
                steps.into_iter().flatten().for_each(|swept| total += swept);
                if Instant::now() >= until {
                    return total.removed * URGENT_ONE_IN >= total.examined;
                }
            }
        }
        false
    }

    /// Removes the key, or its fields, if their time has come. Returns whether a deadline is left.
    pub fn expires_later(&mut self, key: Key) -> bool {
        _ = self.write_hash(key, super::Reach::All);
        self.peek(key).is_some_and(KeyView::has_any_deadline)
    }

    fn sweep_keys(&mut self) -> Option<Swept> {
        let (now, mut expired) = (self.expiry_cutoff(), Vec::new());
        let weigh = |value: &Value| value.known_bytes().unwrap_or(usize::MAX);
        let swept = self.table_mut().sweep(now, weigh, |record| expired.push(record))?;
        for mut record in expired {
            self.keep_removed(&mut record);
            self.forget(KeyView(record.view()));
            self.propagate_expiry(record);
        }
        Some(swept)
    }

    #[cold]
    pub(super) fn expire(&mut self, position: Position) {
        if !self.keeps_expired {
            let record = self.take(position);
            self.propagate_expiry(record);
        }
    }

    /// Removes the expired key that may have been kept where a new one is about to go.
    #[cold]
    pub(super) fn expire_before_insert(&mut self, key: Key) {
        if let Some(position) = self.table().find(key) {
            let record = self.take(position);
            self.propagate_expiry(record);
        }
    }

    fn propagate_expiry(&mut self, record: KeyRecord) {
        self.stats.expired_keys += 1;
        self.propagate_deletion(record, Change::Expired, Some(EXPIRED), self.freeing.expired);
    }

    /// Announces and frees a key that has expired, was evicted or has left with its slot, and logs its deletion for
    /// the AOF and replicas.
    pub(super) fn propagate_deletion(
        &mut self,
        record: KeyRecord,
        change: Change,
        event: Option<Event>,
        freeing: Freeing,
    ) {
        let key = record.view().key();
        if self.effects.are_wanted {
            self.effects.record(self.selected, Key::new(key), change, event);
        }
        self.journal.log_for_all(self.selected, [freeing.command(), key]);
        self.dispose(record, freeing);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::clock::UnixMs;
    use crate::config::Config;
    use crate::keyspace::Ttl;
    use crate::value::Str;

    #[test]
    fn one_step_removes_few_large_values() {
        let (mut keyspace, value) = (Keyspace::new(&Config::default()), vec![0; 300_000]);
        for name in 0..20 {
            keyspace.set_string(
                Key::new(&[name]),
                Str::Plain(&value),
                Ttl::Until(UnixMs(5)),
                EXPIRED,
            );
        }
        keyspace.set_time(UnixMs(10));
        for left in [16, 12, 8, 4, 0] {
            assert!(keyspace.sweep(Instant::now()));
            assert_eq!(keyspace.len(), left);
        }
    }
}
