//! Connects replication's state to the sockets, the files and the data. This file has the changes of role.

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
use crate::base::clock::Clock;
use crate::base::ids::{ConnId, ReplicationId};
use crate::clients::{Clients, Role};
use crate::config::{Config, HostAndPort};
use crate::keyspace::Keyspace;
use crate::net::Net;
use crate::persistence::Persistence;
use crate::rdb::{Position, SaveOptions};
use crate::replication::{History, Master, Replication};
use crate::resp::Error;

/// Replication's state, with all that it works on. The node lends it for one call.
pub struct Replicator<'a> {
    replication: &'a mut Replication,
    persistence: &'a mut Persistence,
    clients: &'a mut Clients,
    net: &'a mut Net,
    config: &'a mut Config,
    clock: &'a mut Clock,
    requests: Vec<Request>,
}

/// What replication wants done that concerns more than itself. The node does it when the call has ended.
pub enum Request {
    /// The server has become a master or a replica.
    TakeUpRole,
    /// What blocked clients wait for could now come from the master, which must stay the only writer.
    DismissWaiters,
    /// A `WAIT` has its answer, or this error.
    EndWait(ConnId, Option<Error>),
    PauseForFailover,
    EndPauseForFailover,
    StartDueSnapshot,
}

impl<'a> Replicator<'a> {
    #[inline(always)]
    pub fn new(
        replication: &'a mut Replication,
        persistence: &'a mut Persistence,
        clients: &'a mut Clients,
        net: &'a mut Net,
        config: &'a mut Config,
        clock: &'a mut Clock,
    ) -> Self {
        Self { replication, persistence, clients, net, config, clock, requests: Vec::new() }
    }

    #[inline(always)]
    pub fn into_requests(self) -> Vec<Request> {
        self.requests
    }
}

impl Replicator<'_> {
    /// Makes this server a replica, or gives it another master. It offers what it has as a start.
    pub fn follow(&mut self, keyspace: &mut Keyspace, address: HostAndPort) {
        self.leave_master();
        let former = self.replication.master.take();
        if former.is_none() {
            self.feed_backlog(keyspace);
            self.replication.database = keyspace.journal.replicas.database().unwrap_or(0);
            keyspace.journal.replicas.stop();
        }
        self.requests.push(Request::DismissWaiters);
        self.config.replicaof = Some(address.clone());
        // The data is no fresher for having another master, and a Sentinel judges it by this.
        let down_since = former.and_then(|master| master.down_since);
        self.replication.master = Some(Master { down_since, ..Master::new(address) });
        self.requests.push(Request::TakeUpRole);
    }

    /// For data that the stream alone has not made. A link that is open has offered the stream already.
    pub fn require_full_sync(&mut self) {
        if self.replication.master.as_ref().is_some_and(|master| master.open().is_none()) {
            self.drop_replicas();
            self.replication.history.end();
        }
    }

    /// Makes a replica a master. Those who have followed the same stream can go on with it.
    pub fn promote(&mut self, keyspace: &mut Keyspace) {
        self.leave_master();
        (self.replication.master, self.config.replicaof) = (None, None);
        self.replication.own_deadlines.clear();
        self.replication.needed_at = self.clock.last_reading();
        if self.replication.has_diverged(self.config) {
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
        self.requests.push(Request::TakeUpRole);
        self.persistence.await_data(false);
        self.restart_aof(keyspace);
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
        if let Err(error) = self.persistence.reconfigure_aof(keyspace, self.config, false) {
            warn!("Failed enabling the AOF after a synchronization: {error}");
        }
    }

    /// For a save that begins now.
    pub fn save_options(&mut self, keyspace: &mut Keyspace) -> SaveOptions {
        let mut options = SaveOptions::new(self.config);
        options.position = self.position(keyspace);
        options
    }

    /// Where in the stream the data stands, for a snapshot to note. `None` in the middle of a write, and for
    /// data that the stream alone would not have made.
    fn position(&mut self, keyspace: &mut Keyspace) -> Option<Position> {
        let link = self.replication.master.as_ref().and_then(Master::open);
        if self.replication.has_diverged(self.config)
            || keyspace.journal.replicas.is_within_unit()
            || link.is_some_and(|open| self.clients.sessions().get(open.conn).is_none())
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

    /// One turn's work. It follows the logging of the writes that it sends, and precedes the sending of replies.
    #[inline]
    pub fn step(&mut self, keyspace: &mut Keyspace) {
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

    /// Ends a client, a replica or the master's link, none of which may be checked out.
    pub fn disconnect(&mut self, id: ConnId) {
        let Some(role) = self.clients.close(id, self.net) else { return };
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
                self.replication.trim_backlog(self.config);
            }
        }
    }
}
