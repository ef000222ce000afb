//! Keeps the users of snapshots out of each other's way: the keyspace can serve only one at a time.

use std::io;
use std::time::Instant;

use super::Server;
use crate::base::exempt::Reason;
use crate::keyspace::Keyspace;
use crate::rdb::SaveOptions;

impl Server {
    pub fn is_snapshotting(&self) -> bool {
        self.dumps.running().is_some() || self.aof.rewrites.is_running()
    }

    /// Writes the dump file before it returns, in place of any snapshot that is under way.
    /// SIGINT makes it fail.
    pub fn save(&mut self, keyspace: &mut Keyspace) -> io::Result<()> {
        if self.loading.is_some() {
            return Err(io::Error::other("the data is still being loaded"));
        }
        self.dumps.cancel();
        self.aof.postpone_rewrite(keyspace);
        let options = self.save_options(keyspace);
        self.dumps.save(keyspace, &options, &self.is_interrupted)
    }

    /// No other snapshot may be running.
    pub fn start_save(&mut self, keyspace: &mut Keyspace) -> io::Result<()> {
        let options = self.save_options(keyspace);
        self.dumps.start(keyspace, &options).map(drop)
    }

    pub(super) fn save_options(&mut self, keyspace: &mut Keyspace) -> SaveOptions {
        let mut options = SaveOptions::new(&self.config);
        options.position = self.position(keyspace);
        options
    }

    /// Starts the snapshot that is due, if none is under way.
    pub fn start_due_snapshot(&mut self, keyspace: &mut Keyspace) {
        let is_serving = self.loading.is_none() && !self.is_stopping;
        if is_serving && !self.is_snapshotting() && !keyspace.has_snapshot() {
            self.aof.start_rewrite_if_due(keyspace, &self.config);
            if !self.is_snapshotting() && self.dumps.is_due(keyspace, &self.config) {
                // The failure is logged and remembered.
                _ = self.start_save(keyspace);
            }
        }
    }

    /// Keeps the figures that stand for Redis's copy-on-write sizes.
    pub fn note_snapshot_copies(&mut self) {
        let peaks = &mut self.stats.copy_peaks;
        peaks.running_bytes = peaks.running_bytes.max(Reason::SnapshotCopy.bytes());
        match (self.aof.rewrites.is_running(), self.dumps.running()) {
            (true, _) => peaks.last_rewrite_bytes = peaks.running_bytes,
            (_, Some(_)) => peaks.last_dump_bytes = peaks.running_bytes,
            _ => peaks.running_bytes = 0,
        }
    }

    /// Works until the time is up. Returns whether another should follow at once.
    pub fn advance_snapshot(&mut self, keyspace: &mut Keyspace, until: Instant) -> bool {
        if self.aof.rewrites.is_running() {
            return self.aof.step_rewrite(keyspace, &self.config, until);
        }
        if self.is_snapshotting() {
            return self.dumps.step(keyspace, until);
        }
        keyspace.abandon_snapshot();
        false
    }
}
