//! Keeps the AOF in step with the settings, and clients from learning of a write before it is logged.

use std::io;

use tracing::warn;

use super::{Server, Session};
use crate::base::ids::{ConnId, Milestone};
use crate::config::AppendFsync;
use crate::keyspace::Keyspace;
use crate::monitoring::latency::Event;

impl Server {
    /// Even a write that changes nothing counts: its answer may rest on one that is not logged.
    #[inline]
    pub fn note_writer(&mut self, id: ConnId) {
        if self.writers.last() != Some(&id) && !self.aof.is_failing() {
            self.writers.push(id);
        }
    }

    /// A milestone that all of a client's writes come before.
    pub fn last_write_of(&self, session: &Session, keyspace: &Keyspace) -> Milestone {
        let (now, Milestone { turn, offset }) = (self.milestone(keyspace), session.last_write);
        // A full sync may have begun a shorter stream since.
        if self.writers.contains(&session.conn) {
            now
        } else {
            Milestone { turn, offset: offset.min(now.offset) }
        }
    }

    #[inline]
    fn milestone(&self, keyspace: &Keyspace) -> Milestone {
        Milestone { turn: self.turn, offset: self.stream_offset(keyspace) }
    }

    /// Logs the writes of this turn. It must come before any output is sent.
    #[inline]
    pub fn persist(&mut self, keyspace: &mut Keyspace) {
        self.feed_backlog(keyspace);
        if self.aof.is_enabled() && !self.replication.is_replica() {
            self.replication.history.count_unkept(self.writers.len());
        }
        let now = self.milestone(keyspace);
        self.turn += 1;
        for &id in &self.writers {
            if let Some(session) = self.sessions.get_mut(id) {
                session.last_write = now;
            }
        }
        if self.aof.is_active() || !self.withheld.is_empty() {
            let (is_snapshotting, is_logging) = (self.is_snapshotting(), self.aof.is_logging());
            let start = self.clock.read();
            self.aof.persist(keyspace, &self.config, is_snapshotting, now);
            self.stats.turns.aof_ns += self.clock.read().ns_since(start);
            let event = match self.config.appendfsync {
                AppendFsync::Always => Event::AofFsyncAlways,
                _ => Event::AofWrite,
            };
            let write_ns = self.aof.take_longest_write().as_nanos() as u64;
            self.note_latency(event, write_ns);
            if is_logging && !self.aof.has_logged(now.turn) {
                self.withhold_acknowledgements(now.turn);
            }
            for (id, _) in self.withheld.extract_if(.., |_, &mut turn| self.aof.has_logged(turn)) {
                self.net.release_output(id);
            }
        }
        self.writers.clear();
    }

    /// Keeps back the replies that have been made so far until the writes of this turn are logged.
    pub fn withhold_unlogged_replies(&mut self) {
        if self.aof.is_logging() {
            for id in self.sessions.conns() {
                if self.net.get(id).is_some_and(|conn| !conn.reply.is_empty()) {
                    self.net.withhold_output(id);
                    self.withheld.insert(id, self.turn);
                }
            }
        }
    }

    /// A subscriber's output may tell of a write too, by a notification or a message from a transaction.
    fn withhold_acknowledgements(&mut self, turn: u64) {
        if self.writers.is_empty() {
            return;
        }
        let is_being_told = |&id: &ConnId| {
            self.sessions.get(id).is_some_and(|session| !session.subscriptions.is_empty())
                && self.net.get(id).is_some_and(|conn| !conn.reply.is_empty())
        };
        self.writers.extend(self.sessions.conns().filter(is_being_told));
        for &id in &self.writers {
            self.net.withhold_output(id);
            self.withheld.insert(id, turn);
        }
    }

    /// Returns whether the next start would find the data in the AOF, if that is where it would look.
    pub(super) fn complete_aof(&mut self, keyspace: &mut Keyspace) -> bool {
        if !self.aof.is_incomplete() {
            return true;
        }
        if self.aof.rewrites.is_running() {
            warn!("Writing initial AOF, can't exit.");
            return false;
        }
        let outcome = self.aof.create(keyspace, &self.config);
        outcome
            .inspect_err(|error| warn!("Error writing the initial AOF, can't exit: {error}"))
            .is_ok()
    }

    /// Follows a change of `appendonly` or `dir`. Unless `may_start`, the first rewrite is only scheduled.
    pub fn reconfigure_aof(&mut self, keyspace: &mut Keyspace, may_start: bool) -> io::Result<()> {
        if self.loading.is_some() {
            return Ok(());
        }
        if self.aof.is_enabled() && (!self.config.appendonly || self.aof.has_moved(&self.config)) {
            self.aof.turn_off(keyspace, &self.config);
        }
        if self.config.appendonly && !self.aof.is_enabled() {
            self.aof.turn_on(keyspace);
            if may_start
                && !self.is_snapshotting()
                && let Err(error) = self.aof.start_rewrite(keyspace, &self.config)
            {
                self.aof.turn_off(keyspace, &self.config);
                self.config.appendonly = false;
                return Err(error);
            }
        }
        self.aof.collect_history(&self.config);
        Ok(())
    }
}
