//! The commands that are logged for what would not replay the same: because it depends on the time or
//! on the layout of the nodes, or because Redis 7.4 does not know it.

use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::value::stream::{Aftermath, Delivery, Id, Progress};

/// Entries that were deleted one by one, or that are pending no longer.
pub fn aftermath(db: &mut Keyspace, key: Key, aftermath: &Aftermath) {
    for (group, ids) in &aftermath.acknowledged {
        with_ids(db, &[b"XACK", key.bytes, group], ids);
    }
    with_ids(db, &[b"XDEL", key.bytes], &aftermath.deleted);
}

fn with_ids(db: &mut Keyspace, start: &[&[u8]], ids: &[Id]) {
    if db.journal.is_kept() && !ids.is_empty() {
        let texts: Vec<_> = ids.iter().map(|id| id.text()).collect();
        let words: Vec<_> = start.iter().copied().chain(texts.iter().map(|text| &**text)).collect();
        db.propagate(&words);
    }
}

/// What a consumer's read or claim did to its group.
#[derive(Default)]
pub struct GroupChanges {
    pub is_new_consumer: bool,
    /// Where the group stands now, if it has moved and no delivery says so.
    pub progress: Option<Progress>,
    pub deliveries: Vec<LoggedDelivery>,
}

/// It replays as a forced claim, which drops an entry that has been deleted just as the original did.
pub struct LoggedDelivery {
    pub id: Id,
    pub delivery: Delivery,
    /// How far the group had read by then.
    pub last_id: Id,
}

impl GroupChanges {
    pub fn count(&self) -> usize {
        usize::from(self.progress.is_some()) + self.deliveries.len()
    }

    pub fn log(&self, db: &mut Keyspace, key: Key, group: &[u8], consumer: &[u8]) {
        if !db.journal.is_kept() {
            return;
        }
        // A claim creates its consumer by itself.
        if self.is_new_consumer
            && !self.deliveries.iter().any(|logged| *logged.delivery.consumer == *consumer)
        {
            db.propagate(&[b"XGROUP", b"CREATECONSUMER", key.bytes, group, consumer]);
        }
        if let Some(Progress { last_id, entries_read }) = self.progress {
            let read = Decimal::new(entries_read.unwrap_or(-1).max(-1));
            db.propagate(&[
                b"XGROUP",
                b"SETID",
                key.bytes,
                group,
                &last_id.text(),
                b"ENTRIESREAD",
                &read,
            ]);
        }
        for LoggedDelivery { id, delivery, last_id } in &self.deliveries {
            let (at, count) = (Decimal::new(delivery.at.0), Decimal::new(delivery.count));
            #[rustfmt::skip]
            db.propagate(&[
                b"XCLAIM", key.bytes, group, &delivery.consumer, b"0", &id.text(),
                b"TIME", &at, b"RETRYCOUNT", &count, b"FORCE", b"JUSTID", b"LASTID", &last_id.text(),
            ]);
        }
    }
}
