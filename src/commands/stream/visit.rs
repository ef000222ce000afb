//! What reading and claiming share: a consumer comes to its group, and is handed entries.

use super::groups::CONSUMER_CREATED;
use super::replay::{GroupChanges, LoggedDelivery};
use crate::base::clock::UnixMs;
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::value::Stream;
use crate::value::stream::{Entries, Group, Id, Name};

#[derive(Clone, Copy)]
pub struct Visitor<'a> {
    pub group: &'a [u8],
    pub consumer: &'a [u8],
}

pub struct Visit<'a> {
    pub entries: &'a Entries,
    pub group: &'a mut Group,
    pub now: UnixMs,
    consumer: Name,
    is_active: bool,
    changes: GroupChanges,
}

/// Looks a group up for reading. `context` ends the error if there is none.
pub fn find_group<'a>(
    db: &'a mut Keyspace,
    key: Key,
    group: &[u8],
    context: &str,
) -> Result<&'a Group, Error> {
    let found = db.read::<Stream>(key)?.and_then(|stream| stream.group(group));
    found.ok_or_else(|| missing_group(key, group, context))
}

pub fn missing_group(key: Key, group: &[u8], context: &str) -> Error {
    let [key, group] = [key.bytes, group].map(|word| errors::clip(word, usize::MAX));
    Error::join(&[
        b"NOGROUP No such key '",
        key,
        b"' or consumer group '",
        group,
        b"'",
        context.as_bytes(),
    ])
}

impl Visitor<'_> {
    /// Runs `work` on a group that has been found, creating the consumer if need be, and records the changes.
    pub fn visit<R>(
        self,
        db: &mut Keyspace,
        key: Key,
        work: impl FnOnce(&mut Visit) -> R,
    ) -> Result<R, Error> {
        let now = db.now();
        let mut stream = db.write::<Stream>(key)?.ok_or(errors::NO_SUCH_KEY)?;
        let (group, entries) = stream.group_mut(self.group).ok_or(errors::NO_SUCH_KEY)?;
        let changes = GroupChanges {
            is_new_consumer: group.add_consumer(self.consumer, now),
            ..Default::default()
        };
        let (consumer, before) = (group.consumer_mut(self.consumer).name().clone(), group.progress);
        let mut visit = Visit { entries, group, now, consumer, is_active: false, changes };
        let result = work(&mut visit);

        let Visit { group, is_active, changes, .. } = visit;
        let consumer = group.consumer_mut(self.consumer);
        consumer.seen_at = now;
        consumer.active_at = if is_active { Some(now) } else { consumer.active_at };
        let after = group.progress;
        // Readers that wait for entries to become idle must work out again when that will be.
        let concerns_waiters = group.is_read_by_idle_time() && !changes.deliveries.is_empty();
        let has_changed = is_active || after != before || !changes.forgotten.is_empty();
        stream.changed_unwatched(changes.is_new_consumer.into(), Some(CONSUMER_CREATED));
        stream.changed_unwatched(has_changed.into(), None);
        if concerns_waiters {
            stream.wake_waiters();
        }
        drop(stream);
        changes.log(db, key, self.group, self.consumer, [before, after]);
        Ok(result)
    }
}

impl Visit<'_> {
    /// The consumer's first `count` pending ids from `start` on.
    pub fn own_pending(&mut self, start: Id, count: usize) -> Vec<Id> {
        let pending = self.group.consumer_mut(&self.consumer).pending();
        pending.range(start..=Id::MAX).take(count).map(|(id, ())| id).collect()
    }

    /// Makes an entry pending with the consumer.
    pub fn deliver(&mut self, id: Id, at: UnixMs, count: i64) {
        self.is_active = true;
        self.assign(id, at, count);
    }

    /// Counts another delivery of one of the consumer's own entries, which is no sign of activity.
    pub fn deliver_again(&mut self, id: Id) {
        let count = self.group.pending().get(id).map_or(0, |delivery| delivery.count);
        self.assign(id, self.now, count.saturating_add(1));
    }

    fn assign(&mut self, id: Id, at: UnixMs, count: i64) {
        self.group.assign(id, &self.consumer, at, count);
        self.changes.deliveries.push(LoggedDelivery { id, at, count });
    }

    /// Forgets a pending entry that has been deleted.
    pub fn forget(&mut self, id: Id) {
        if self.group.acknowledge(id).is_some() {
            self.changes.forgotten.push(id);
        }
    }
}
