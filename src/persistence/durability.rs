//! Keeps the AOF in step with the settings, and clients from learning of a write before it is logged.

use std::io;

use tracing::warn;

use super::Persistence;
use crate::base::ids::{ConnId, Milestone};
use crate::clients::{Session, Sessions};
use crate::config::{AppendFsync, Config};
use crate::keyspace::Keyspace;
use crate::net::Net;

impl Persistence {
    /// Even a write that changes nothing counts: its answer may rest on one that is not logged.
    #[inline]
    pub fn note_writer(&mut self, id: ConnId) {
        if self.writers.last() != Some(&id) && !self.aof.is_failing() {
            self.writers.push(id);
        }
    }

    #[inline]
    pub fn writer_count(&self) -> usize {
        self.writers.len()
    }

    /// A milestone that all of a client's writes come before. The replication stream is `stream_offset` long.
    pub fn last_write_of(&self, session: &Session, stream_offset: u64) -> Milestone {
        let Milestone { turn, offset } = session.last_write;
        if self.writers.contains(&session.conn) {
            self.milestone(stream_offset)
        } else {
            // A full sync may have begun a shorter stream since.
            Milestone { turn, offset: offset.min(stream_offset) }
        }
    }

    /// One that all writes so far come before. The replication stream is `stream_offset` long.
    pub fn milestone(&self, stream_offset: u64) -> Milestone {
        Milestone { turn: self.turn, offset: stream_offset }
    }

    /// Whether the AOF, if there is one, has the writes before this milestone.
    pub fn has_logged(&self, writes: Milestone) -> bool {
        !self.aof.is_logging() || self.aof.has_logged(writes.turn)
    }

    /// Whether [`end_turn`](Self::end_turn) has more to do than to count.
    #[inline]
    pub fn has_log_work(&self) -> bool {
        self.aof.is_active() || !self.withheld.is_empty()
    }

    /// Logs the writes of this turn. It must come before any output is sent.
    #[inline]
    pub fn end_turn(
        &mut self,
        keyspace: &mut Keyspace,
        stream_offset: u64,
        sessions: &mut Sessions,
        net: &mut Net,
        config: &Config,
    ) {
        let now = self.milestone(stream_offset);
        self.turn += 1;
        for &id in &self.writers {
            if let Some(session) = sessions.get_mut(id) {
                session.last_write = now;
            }
        }
        if self.has_log_work() {
            let (is_snapshotting, is_logging) = (self.is_snapshotting(), self.aof.is_logging());
            self.aof.persist(keyspace, config, is_snapshotting, now);
            if is_logging && !self.aof.has_logged(now.turn) {
                self.withhold_acknowledgements(now.turn, sessions, net);
            }
            for (id, _) in self.withheld.extract_if(.., |_, &mut turn| self.aof.has_logged(turn)) {
                net.release_output(id);
            }
        }
        self.writers.clear();
    }

    /// Keeps back what writers and subscribers have been told so far, until the writes of this turn are logged. Under
    /// `appendfsync always`, nor may a reader learn of a write before then.
    pub fn withhold_unlogged_replies(
        &mut self,
        sessions: &Sessions,
        net: &mut Net,
        config: &Config,
    ) {
        if self.aof.is_logging() {
            // The client whose script is running is absent, and nobody has seen its writes.
            let holds_readers = config.appendfsync == AppendFsync::Always
                && self.writers.iter().any(|&id| net.get(id).is_some());
            for id in sessions.conns() {
                let is_subscriber = sessions.get(id).is_some_and(|it| !it.subscriptions.is_empty());
                if net.get(id).is_some_and(|conn| !conn.reply.is_empty())
                    && (holds_readers || is_subscriber || self.writers.contains(&id))
                {
                    net.withhold_output(id);
                    self.withheld.insert(id, self.turn);
                }
            }
        }
    }

    /// A subscriber's output may tell of a write too, by a notification or a message from a transaction.
    fn withhold_acknowledgements(&mut self, turn: u64, sessions: &Sessions, net: &mut Net) {
        if self.writers.is_empty() {
            return;
        }
        let is_being_told = |&id: &ConnId| {
            sessions.get(id).is_some_and(|session| !session.subscriptions.is_empty())
                && net.get(id).is_some_and(|conn| !conn.reply.is_empty())
        };
        self.writers.extend(sessions.conns().filter(is_being_told));
        for &id in &self.writers {
            net.withhold_output(id);
            self.withheld.insert(id, turn);
        }
    }

    /// Returns whether the next start would find the data in the AOF, if that is where it would look.
    pub fn complete_aof(&mut self, keyspace: &mut Keyspace, config: &Config) -> bool {
        if !self.aof.is_incomplete() {
            return true;
        }
        if self.aof.rewrites().is_running() {
            warn!("Writing initial AOF, can't exit.");
            return false;
        }
        let outcome = self.aof.create(keyspace, config);
        outcome
            .inspect_err(|error| warn!("Error writing the initial AOF, can't exit: {error}"))
            .is_ok()
    }

    /// Follows a change of `appendonly` or `dir`. Unless `may_start`, the first rewrite is only scheduled.
    pub fn reconfigure_aof(
        &mut self,
        keyspace: &mut Keyspace,
        config: &mut Config,
        may_start: bool,
    ) -> io::Result<()> {
        if self.loading.is_some() || self.awaits_data {
            return Ok(());
        }
        if self.aof.is_enabled() && (!config.appendonly || self.aof.has_moved(config)) {
            self.aof.turn_off(keyspace, config);
        }
        if config.appendonly && !self.aof.is_enabled() {
            self.aof.turn_on(keyspace);
            if may_start
                && !self.is_snapshotting()
                && let Err(error) = self.aof.start_rewrite(keyspace, config)
            {
                self.aof.turn_off(keyspace, config);
                config.appendonly = false;
                return Err(error);
            }
        }
        self.aof.collect_history(config);
        Ok(())
    }
}
