//! Saves and the log note where in the replication stream they stand, so they need both subsystems.

use std::io;

use super::Node;
use crate::config::AppendFsync;
use crate::keyspace::Keyspace;
use crate::monitoring::latency::Event;

impl Node {
    /// Writes the dump file before it returns, in place of any snapshot that is under way. SIGINT makes it fail.
    pub fn save(&mut self, keyspace: &mut Keyspace) -> io::Result<()> {
        let options =
            self.replicate(keyspace, |replicator, keyspace| replicator.save_options(keyspace));
        self.persistence.save(keyspace, &options, &self.process.is_interrupted)
    }

    /// No other snapshot may be running.
    pub fn start_save(&mut self, keyspace: &mut Keyspace) -> io::Result<()> {
        let options =
            self.replicate(keyspace, |replicator, keyspace| replicator.save_options(keyspace));
        self.persistence.dumps_mut().start(keyspace, &options).map(drop)
    }

    /// Starts the rewrite or the save that is due, if no snapshot is under way.
    pub fn start_due_snapshot(&mut self, keyspace: &mut Keyspace) {
        if !self.process.is_stopping && self.persistence.start_due_rewrite(keyspace, &self.config) {
            // The failure is logged and remembered.
            _ = self.start_save(keyspace);
        }
    }

    /// Adds the writes of this turn to the stream and the log. It must come before any output is sent.
    #[inline]
    pub fn persist(&mut self, keyspace: &mut Keyspace) {
        let writers = self.persistence.writer_count();
        let offset = self
            .replicate(keyspace, |replicator, keyspace| replicator.take_writes(keyspace, writers));
        let start = self.persistence.has_log_work().then(|| self.clock.read());
        let sessions = self.clients.sessions_mut();
        self.persistence.end_turn(keyspace, offset, sessions, &mut self.net, &self.config);
        if let Some(start) = start {
            self.stats.turns.aof_ns += self.clock.read().ns_since(start);
            let event = match self.config.appendfsync {
                AppendFsync::Always => Event::AofFsyncAlways,
                _ => Event::AofWrite,
            };
            let write_ns = self.persistence.aof_mut().take_longest_write().as_nanos() as u64;
            self.note_latency(event, write_ns);
        }
    }
}
