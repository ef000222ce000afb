//! The commands that are logged for what would not replay the same: because it depends on the time or
//! on the layout of the nodes, or because Redis 7.4 does not know it.

use crate::base::clock::UnixMs;
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::value::stream::{Aftermath, Id, Progress};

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
    /// They replay as forced claims.
    pub deliveries: Vec<LoggedDelivery>,
    /// The pending entries that were found to be deleted.
    pub forgotten: Vec<Id>,
}

pub struct LoggedDelivery {
    pub id: Id,
    pub at: UnixMs,
    pub count: i64,
}

impl GroupChanges {
    /// The group has come from the first of `progress` to the second.
    pub fn log(
        &self,
        db: &mut Keyspace,
        key: Key,
        group: &[u8],
        consumer: &[u8],
        progress: [Progress; 2],
    ) {
        if !db.journal.is_kept() {
            return;
        }
        let [before, after] = progress;
        for LoggedDelivery { id, at, count } in &self.deliveries {
            let (at, count) = (Decimal::new(at.0), Decimal::new(*count));
            #[rustfmt::skip]
            db.propagate(&[
                b"XCLAIM", key.bytes, group, consumer, b"0", &id.text(),
                b"TIME", &at, b"RETRYCOUNT", &count, b"FORCE", b"JUSTID", b"LASTID", &before.last_id.text(),
            ]);
        }
        with_ids(db, &[b"XACK", key.bytes, group], &self.forgotten);
        if after != before {
            let (id, read) = (after.last_id.text(), after.entries_read.unwrap_or(-1).max(-1));
            db.propagate(&[
                b"XGROUP",
                b"SETID",
                key.bytes,
                group,
                &id,
                b"ENTRIESREAD",
                &Decimal::new(read),
            ]);
        }
        // A claim creates its consumer by itself.
        if self.is_new_consumer && self.deliveries.is_empty() {
            db.propagate(&[b"XGROUP", b"CREATECONSUMER", key.bytes, group, consumer]);
        }
    }
}
