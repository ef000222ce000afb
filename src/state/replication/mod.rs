//! Connects `replication` to the sockets and the data. This file has the changes of role.

mod divergence;
mod failover;
mod follow;
mod full_sync;
mod lead;
mod pace;
mod snapshots;
mod waits;

use tracing::{info, warn};

pub use self::lead::SyncRequest;
use super::{Role, Server};
use crate::base::ids::{ConnId, ReplicationId};
use crate::config::HostAndPort;
use crate::keyspace::Keyspace;
use crate::monitoring::logging;
use crate::net::Conn;
use crate::rdb::Position;
use crate::replication::{History, Master};
use crate::resp::Error;

const DEMOTED: Error = Error::new(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

impl Server {
    /// Makes this server a replica, or gives it another master. It offers what it has as a start.
    pub fn follow(&mut self, keyspace: &mut Keyspace, address: HostAndPort) {
        self.leave_master();
        if self.replication.master.take().is_none() {
            self.feed_backlog(keyspace);
            self.replication.database = keyspace.journal.replicas.database().unwrap_or(0);
            keyspace.journal.replicas.stop();
        }
        // What they wait for could now come from the master, which must stay the only writer.
        for id in self.sessions.conns().collect::<Vec<_>>() {
            if self.cancel_wait(id, Some(&DEMOTED)) {
                self.net.update(id, Conn::close_after_reply);
            }
        }
        self.config.replicaof = Some(address.clone());
        self.replication.master = Some(Master::new(address));
        self.take_up_role(keyspace);
    }

    /// Makes a replica a master. Those who have followed the same stream can go on with it.
    pub fn promote(&mut self, keyspace: &mut Keyspace) {
        self.leave_master();
        (self.replication.master, self.config.replicaof) = (None, None);
        self.replication.own_deadlines.clear();
        self.replication.needed_at = self.clock.last_reading();
        if self.has_diverged() {
            // Whoever has followed the same stream has other data.
            self.replication.history.begin();
            self.drop_replicas();
        } else {
            self.branch_history(ReplicationId::random());
        }
        self.forget_divergence();
        if self.replication.history.backlog().is_some() {
            keyspace.journal.replicas.start();
        }
        self.take_up_role(keyspace);
        self.restart_aof(keyspace);
    }

    fn take_up_role(&mut self, keyspace: &mut Keyspace) {
        self.choose_expiry(keyspace);
        self.adjust_oom_score();
        logging::set_role(&self.config);
    }

    /// Replicas learn of a new id only by connecting again.
    fn branch_history(&mut self, id: ReplicationId) {
        let history = &mut self.replication.history;
        info!("Replication ID {id} takes over from {} at offset {}", history.id, history.offset());
        history.branch(id);
        self.drop_replicas();
    }

    /// A full sync turns the AOF off. Its first rewrite is only scheduled.
    fn restart_aof(&mut self, keyspace: &mut Keyspace) {
        if let Err(error) = self.reconfigure_aof(keyspace, false) {
            warn!("Failed enabling the AOF after a synchronization: {error}");
        }
    }

    /// The length of the stream, with the writes of this turn that the backlog has yet to take.
    #[inline]
    pub fn stream_offset(&self, keyspace: &Keyspace) -> u64 {
        self.replication.history.offset() + keyspace.journal.replicas.unread_bytes() as u64
    }

    /// Where in the stream the data stands, for a snapshot to note. `None` in the middle of a write, and for
    /// data that the stream alone would not have made.
    pub(super) fn position(&mut self, keyspace: &mut Keyspace) -> Option<Position> {
        let link = self.replication.master.as_ref().and_then(Master::open);
        if self.has_diverged()
            || keyspace.journal.replicas.is_within_unit()
            || link.is_some_and(|open| self.sessions.get(open.conn).is_none())
        {
            return None;
        }
        self.feed_backlog(keyspace);
        let history = &self.replication.history;
        let database = keyspace.journal.replicas.database().unwrap_or(self.replication.database);
        history.backlog().map(|_| Position { id: history.id, offset: history.offset(), database })
    }

    /// Takes up the stream at which the dump file was saved. A master may have gone further before it stopped.
    pub fn resume_stream(&mut self, Position { id, offset, database }: Position) {
        self.replication.history = History::joining(id, offset);
        self.replication.database = database;
        self.replication.needed_at = self.clock.last_reading();
        if !self.replication.is_replica() {
            self.replication.history.branch(ReplicationId::random());
        }
    }

    /// Follows [`persist`](Self::persist), so that what it sends is logged, and precedes the writing.
    #[inline]
    pub fn tend_replication(&mut self, keyspace: &mut Keyspace) {
        if self.replication.history.backlog().is_some() {
            self.acknowledge_master();
        }
        if self.replication.failover.is_some() {
            self.advance_failover(keyspace);
        }
        if !self.replication.waits.is_empty() {
            self.release_waits();
        }
        if self.replication.history.backlog().is_some() {
            self.lead(keyspace);
        }
    }

    /// For a connection that has closed.
    pub(super) fn forget_link(&mut self, id: ConnId, role: Role) {
        self.replication.waits.remove(&id);
        self.replication.announcements.remove(&id);
        match role {
            Role::Client => {}
            Role::Master => self.note_link_lost(),
            Role::Replica => {
                for replica in
                    self.replication.replicas.extract_if(.., |replica| replica.conn == id)
                {
                    info!("Connection with replica {} lost.", replica.name());
                }
                // What it was owed would otherwise count towards `maxmemory`.
                self.replication.trim_backlog(&self.config);
            }
        }
    }
}
