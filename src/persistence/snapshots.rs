//! Keeps the users of snapshots out of each other's way: the keyspace can serve only one at a time.

use std::io;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::Persistence;
use crate::base::exempt::Reason;
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::monitoring::stats::CopyPeaks;
use crate::rdb::SaveOptions;

impl Persistence {
    pub fn is_snapshotting(&self) -> bool {
        self.dumps.running().is_some() || self.aof.rewrites().is_running()
    }

    /// Whether a snapshot could begin now.
    pub fn can_snapshot(&self, keyspace: &Keyspace) -> bool {
        !self.is_loading() && !self.is_snapshotting() && !keyspace.has_snapshot()
    }

    /// Writes the dump file before it returns, in place of any snapshot that is under way.
    pub fn save(
        &mut self,
        keyspace: &mut Keyspace,
        options: &SaveOptions,
        is_interrupted: &AtomicBool,
    ) -> io::Result<()> {
        if self.is_loading() {
            return Err(io::Error::other("the data is still being loaded"));
        }
        self.dumps.cancel();
        self.aof.postpone_rewrite(keyspace);
        self.dumps.save(keyspace, options, is_interrupted)
    }

    /// Starts a rewrite if one is due. Returns whether a save is due instead, for the caller to start.
    pub fn start_due_rewrite(&mut self, keyspace: &mut Keyspace, config: &Config) -> bool {
        if !self.can_snapshot(keyspace) || self.awaits_data {
            return false;
        }
        self.aof.start_rewrite_if_due(keyspace, config);
        !self.is_snapshotting() && self.dumps.is_due(keyspace, config)
    }

    /// Keeps the figures that stand for Redis's copy-on-write sizes.
    pub fn note_snapshot_copies(&self, peaks: &mut CopyPeaks) {
        peaks.running_bytes = peaks.running_bytes.max(Reason::SnapshotCopy.bytes());
        match (self.aof.rewrites().is_running(), self.dumps.running()) {
            (true, _) => peaks.last_rewrite_bytes = peaks.running_bytes,
            (_, Some(_)) => peaks.last_dump_bytes = peaks.running_bytes,
            _ => peaks.running_bytes = 0,
        }
    }

    /// Works until the time is up. Returns whether another should follow at once.
    pub fn advance_snapshot(
        &mut self,
        keyspace: &mut Keyspace,
        config: &Config,
        until: Instant,
    ) -> bool {
        if self.aof.rewrites().is_running() {
            return self.aof.step_rewrite(keyspace, config, until);
        }
        if self.is_snapshotting() {
            return self.dumps.step(keyspace, until);
        }
        keyspace.abandon_snapshot();
        false
    }
}
