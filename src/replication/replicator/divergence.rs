//! What a replica does from a command of its master that it could not apply, until its next full sync.
//!
//! It acknowledges nothing, and offers neither its data nor its place in the stream to anyone.

use std::time::Duration;

use tracing::warn;

use super::Replicator;
use crate::net::Conn;
use crate::replication::divergence::{DivergedFiles, dump_version};
use crate::replication::{Divergence, Master, ReplicaPhase};

/// After the first divergence that has cost the link.
const RESYNC_AFTER: Duration = Duration::from_secs(10);

impl Replicator<'_> {
    /// Redis counts any replica that has been connected lately for `min-replicas-to-write`, and would pause its
    /// writers for it in a `FAILOVER`. Only closing the link stops that.
    #[inline]
    pub fn must_leave_master(&self) -> bool {
        self.replication.has_diverged(self.config)
            && self.replication.master.as_ref().is_some_and(|master| {
                master.is_up() && master.open().is_some_and(|open| !open.link.can_report_divergence)
            })
    }

    /// Comes after the master's commands, before anything is acknowledged or saved.
    pub fn handle_divergence(&mut self) {
        if !self.replication.has_diverged(self.config) {
            return;
        }
        if let Some(divergence) = self.replication.divergence.as_mut().filter(|it| !it.is_handled) {
            divergence.is_handled = true;
            warn!(
                "This replica has diverged from its master, since a command could not be applied. Until its next \
                 full sync it acknowledges no write and takes no part in a failover."
            );
            divergence.record(self.config);
            if let Some(open) = self.replication.master.as_mut().and_then(Master::open_mut) {
                open.owes_acknowledgement = true;
            }
            // A snapshot that has begun holds the data from before.
            for replica in &self.replication.replicas {
                if let ReplicaPhase::AwaitingSnapshot = replica.phase {
                    self.net.update(replica.conn, Conn::close);
                }
            }
        }
        if self.must_leave_master() {
            self.leave_for_full_sync();
        }
    }

    /// For a stream that cannot be parsed, which would be no better if it were sent again.
    pub fn note_broken_stream(&mut self) {
        self.replication.divergence.get_or_insert_with(Divergence::of_protocol);
        if self.replication.has_diverged(self.config) {
            self.leave_for_full_sync()
        } else {
            self.leave_master()
        }
    }

    fn leave_for_full_sync(&mut self) {
        let secs = self.back_off(RESYNC_AFTER).as_secs();
        warn!("Leaving the master, to ask it for a full sync in {secs} seconds.");
        self.leave_master();
    }

    /// At the start. A master's data is right by definition.
    pub fn recall_divergence(&mut self) {
        self.replication.divergence = Divergence::recall(self.config);
        if !self.replication.is_replica() {
            self.forget_divergence();
        } else if self.replication.has_diverged(self.config) {
            warn!(
                "This replica had diverged from its master before the start, and needs a full sync."
            );
        }
    }

    pub(super) fn forget_divergence(&mut self) {
        let (divergence, old_files) =
            (self.replication.divergence.take(), self.replication.diverged_files.take());
        if divergence.is_some() || old_files.is_some() {
            Divergence::erase(self.config);
        }
    }

    /// After a full sync. A restart must still learn of it for as long as it would load the old data.
    pub(super) fn end_divergence(&mut self, has_replaced_dump: bool) {
        let old_files = self.replication.diverged_files.take();
        if let Some(divergence) =
            self.replication.divergence.take().or(old_files.map(|it| it.divergence))
        {
            let dump = dump_version(self.config).filter(|_| !has_replaced_dump);
            self.replication.diverged_files = Some(DivergedFiles { divergence, dump });
            self.forget_replaced_files();
        }
    }

    /// Comes after the dump file or the AOF may have been replaced.
    pub fn forget_replaced_files(&mut self) {
        let (Some(old), None) = (&self.replication.diverged_files, &self.replication.divergence)
        else {
            return;
        };
        let aof = self.persistence.aof();
        let are_replaced = match self.config.appendonly {
            true => aof.is_enabled() && !aof.is_incomplete(),
            false => old.dump.is_none() || old.dump != dump_version(self.config),
        };
        if are_replaced {
            self.forget_divergence();
        }
    }

    /// Comes after `dir` or `dbfilename` has changed. The old record stays with the old files.
    pub fn record_divergence_anew(&mut self) {
        let of_files = self.replication.diverged_files.as_ref().map(|files| &files.divergence);
        let divergence =
            self.replication.divergence.as_ref().filter(|it| it.is_handled).or(of_files);
        if let Some(divergence) = divergence {
            divergence.record(self.config);
        }
    }
}
