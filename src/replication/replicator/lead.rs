//! Serving replicas: taking them on, sending them the stream, and dropping those that fall behind.

use std::mem;
use std::time::Duration;

use tracing::{info, warn};

use super::Replicator;
use super::snapshots;
use crate::base::clock::Reading;
use crate::base::ids::ReplicationId;
use crate::clients::pause::Purpose;
use crate::clients::{Role, Session};
use crate::config::{Config, OutputLimit};
use crate::keyspace::Keyspace;
use crate::net::{Conn, Owner};
use crate::replication::{History, Need, Replica, ReplicaPhase, Replication};
use crate::resp::Reply;

const PING: &[u8] = b"*1\r\n$4\r\nping\r\n";
const GET_ACK: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n";
const LONGEST_RELAY_STALL: Duration = Duration::from_secs(2);

/// What a client asks for, to become a replica.
#[derive(Clone, Copy)]
pub enum SyncRequest {
    /// `SYNC`, which knows no ids or offsets.
    Plain,
    Full,
    /// It has so much of this stream. `None` stands for a pair that no server could have.
    Partial(Option<(ReplicationId, u64)>),
}

impl Replicator<'_> {
    /// Makes the client that is running a command a replica.
    pub fn admit_replica(
        &mut self,
        keyspace: &mut Keyspace,
        session: &mut Session,
        output: &mut Reply,
        request: SyncRequest,
    ) {
        self.feed_backlog(keyspace);
        let Replication { history, announcements, stats, .. } = &mut self.replication;
        let announced = announcements.remove(&session.conn).unwrap_or_default();
        let mut replica =
            Replica::new(session.conn, session.peer.host(), announced, self.clock.last_reading());
        replica.acknowledges = !matches!(request, SyncRequest::Plain);
        let name = replica.name();
        info!("Replica {name} asks for synchronization");
        if let SyncRequest::Partial(known) = request {
            let known = known.ok_or(History::UNKNOWN_ID);
            let start = known.and_then(|(id, offset)| {
                history.can_continue(id, offset)?;
                let is_beyond = |need| replica.announced.cannot_meet(need, self.config);
                match history.needs_after(offset).any(is_beyond) {
                    true => Err("it cannot apply a write that it has missed"),
                    false => Ok(offset),
                }
            });
            match start {
                Ok(offset) => {
                    let len = history.offset() - offset;
                    info!(
                        "Partial resynchronization request from {name} accepted. Sending {len} bytes of backlog."
                    );
                    stats.partial_syncs += 1;
                    replica.continue_from(offset, history, output);
                }
                Err(cause) => {
                    info!("Partial resynchronization not accepted for {name}: {cause}");
                    stats.refused_partial_syncs += 1;
                }
            }
        }
        stats.full_syncs += u64::from(!replica.is_online());
        if history.backlog().is_none() {
            history.begin();
            keyspace.journal.replicas.start();
        }
        if self.replication.replicas.is_empty() {
            self.replication.pinged_at = self.clock.last_reading();
        }
        self.replication.needed_at = self.clock.last_reading();
        session.role = Role::Replica;
        self.replication.replicas.push(replica);
    }

    /// Moves what the journal holds for replicas to the stream. No transaction may be running.
    #[inline]
    pub fn feed_backlog(&mut self, keyspace: &mut Keyspace) {
        if let Some(commands) = keyspace.journal.replicas.unread() {
            commands.slices().for_each(|bytes| self.replication.history.append(bytes));
            commands.advance(commands.len());
        }
    }

    /// Adds the writes of this turn, which so many clients have made, to the stream. Returns its length.
    #[inline]
    pub fn take_writes(&mut self, keyspace: &mut Keyspace, writers: usize) -> u64 {
        self.feed_backlog(keyspace);
        if self.persistence.aof().is_enabled() && !self.replication.is_replica() {
            self.replication.history.advance_without_backlog(writers);
        }
        self.replication.stream_offset(keyspace)
    }

    /// Asks all replicas how far they are, after the writes so far.
    pub fn ask_for_acknowledgements(&mut self, keyspace: &mut Keyspace) {
        self.feed_backlog(keyspace);
        if !self.replication.is_replica() && !self.replication.replicas.is_empty() {
            self.replication.history.append(GET_ACK);
        }
    }

    /// For a write that is about to join the stream. A replica that could not apply it has to sync in full, now or when
    /// it returns.
    pub fn note_need(&mut self, need: Need, keyspace: &Keyspace) {
        let offset = self.replication.stream_offset(keyspace);
        self.replication.history.note_need(need, offset);
        let is_unfit = |replica: &mut Replica| {
            !matches!(replica.phase, ReplicaPhase::AwaitingSnapshot)
                && replica.announced.cannot_meet(need, self.config)
        };
        for replica in self.replication.replicas.extract_if(.., is_unfit) {
            warn!("Disconnecting replica {}, as it cannot apply a write", replica.name());
            self.net.update(replica.conn, Conn::close);
        }
    }

    pub fn drop_replicas(&mut self) {
        for replica in mem::take(&mut self.replication.replicas) {
            info!("Connection with replica {} lost.", replica.name());
            self.net.update(replica.conn, Conn::close);
        }
        self.cancel_unwanted_snapshot();
        self.replication.snapshot = None;
        self.replication.trim_backlog(self.config);
    }

    /// One turn's work for all replicas.
    pub(super) fn lead(&mut self, keyspace: &mut Keyspace) {
        // During a pause the offset stands still, so that replicas can reach it.
        if self.clients.pauses().kind().is_none()
            && mem::take(&mut self.replication.wants_acknowledgements)
        {
            self.ask_for_acknowledgements(keyspace);
        }
        self.serve_snapshots(keyspace);
        for index in 0..self.replication.replicas.len() {
            self.replication.replicas[index].turn_bytes = 0;
            self.feed_replica(index);
        }
    }

    /// Tops up a replica's output, and writes it. Returns whether the socket has taken any.
    pub(super) fn feed_replica(&mut self, index: usize) -> bool {
        let Replication { replicas, history, stats, next_snapshot_at, .. } = &mut self.replication;
        let (replica, now) = (&mut replicas[index], self.clock.last_reading());
        replica.has_more = false;
        self.net.update(replica.conn, |conn| {
            if !conn.is_open() {
                return;
            }
            conn.hand_to(Owner::Replica, self.config.repl_disable_tcp_nodelay);
            let before = conn.reply.len();
            match replica.feed(history, &mut conn.reply, now) {
                Ok(has_more) => replica.has_more = has_more,
                Err(error) => {
                    warn!("Error sending DB to replica {}: {error}", replica.name());
                    *next_snapshot_at = now + snapshots::RETRY_AFTER;
                    conn.close();
                }
            }
            stats.output_bytes += (conn.reply.len() - before) as u64;
            if let ReplicaPhase::Served = replica.phase {
                conn.close_after_reply();
            }
        });
        let sent_bytes = self.net.write_link(replica.conn);
        replica.turn_bytes += sent_bytes;
        replica.has_more |= self.net.get(replica.conn).is_some_and(|conn| !conn.reply.is_empty());
        self.replication.trim_relay(&self.replication.replicas[index]);
        sent_bytes > 0
    }

    /// Comes after the turn's sending, so that a large turn costs no replica that can take it its link.
    pub(super) fn enforce_output_limits(&mut self) {
        let Replication { replicas, history, .. } = &mut self.replication;
        for replica in replicas {
            if self.net.get(replica.conn).is_some_and(|conn| {
                conn.is_open() && has_broken_output_limit(replica, history, conn, self.config)
            }) {
                warn!("Closing replica {} for overcoming of output buffer limits", replica.name());
                self.net.update(replica.conn, Conn::close);
            }
        }
    }

    /// The chores that go by the clock.
    pub fn cron(&mut self, keyspace: &mut Keyspace) {
        // `appendonly` may have changed during a load that has failed since.
        if self.config.appendonly != self.persistence.aof().is_enabled() {
            self.restart_aof(keyspace);
        }
        self.forget_replaced_files();
        let (now, replication) = (self.clock.last_reading(), &mut self.replication);
        if replication.is_replica() || !replication.replicas.is_empty() {
            replication.needed_at = now;
        } else if replication.history.backlog().is_some()
            && (1..now.secs_since(replication.needed_at))
                .contains(&self.config.repl_backlog_ttl_secs)
        {
            info!(
                "Replication backlog freed after {} seconds without connected replicas.",
                self.config.repl_backlog_ttl_secs
            );
            replication.history.end();
            keyspace.journal.replicas.stop();
        }
        if !self.replication.replicas.is_empty() {
            self.ping_replicas(keyspace, now);
            self.watch_replicas(now);
            if keyspace.is_snapshot_behind() {
                self.drop_stalled_relays(now);
            }
        }
    }

    /// A replica passes on its master's pings, since both must count the same bytes.
    fn ping_replicas(&mut self, keyspace: &mut Keyspace, now: Reading) {
        let stands_still =
            self.clients.pauses().iter().any(|(purpose, _)| purpose != Purpose::Client);
        let is_due =
            now.secs_since(self.replication.pinged_at) >= self.config.repl_ping_period_secs;
        if is_due && !stands_still && !self.replication.is_replica() {
            self.feed_backlog(keyspace);
            self.replication.history.append(PING);
            self.replication.pinged_at = now;
        }
    }

    /// Writes are waiting for a snapshot, so they must not go on waiting for a replica that takes none of it.
    fn drop_stalled_relays(&mut self, now: Reading) {
        let Some((snapshot, _)) = &self.replication.snapshot else { return };
        for replica in self.replication.replicas.iter().filter(|it| it.is_receiving(snapshot)) {
            if snapshot.relay().is_some() && now - replica.progress_at >= LONGEST_RELAY_STALL {
                warn!("Disconnecting replica {}, whose full sync holds up writes", replica.name());
                self.net.update(replica.conn, Conn::close);
            }
        }
    }

    /// Shows those who wait for a snapshot that this server is alive, and drops those who seem not to be.
    fn watch_replicas(&mut self, now: Reading) {
        if now.secs_since(self.replication.watched_at) == 0 {
            return;
        }
        self.replication.watched_at = now;
        for replica in &self.replication.replicas {
            let heard_at =
                self.clients.sessions().get(replica.conn).map_or(now, |session| session.active_at);
            let (stage, alive_at) = match replica.phase {
                _ if replica.is_idle() => {
                    self.net.update(replica.conn, |conn| conn.reply.raw(b"\n"));
                    continue;
                }
                ReplicaPhase::Online if !replica.acknowledges => continue,
                ReplicaPhase::Online | ReplicaPhase::Loading => {
                    ("streaming", heard_at.max(replica.acked_at))
                }
                _ => ("full", replica.progress_at),
            };
            // After a long command, what the replica has said meanwhile is yet to be read.
            if now.secs_since(alive_at) > self.config.repl_timeout_secs
                && !self.net.has_input(replica.conn)
            {
                warn!("Disconnecting timedout replica ({stage} sync): {}", replica.name());
                self.net.update(replica.conn, Conn::close);
            }
        }
    }
}

/// What the backlog holds anyway costs nothing, so the hard limit is never below its size.
fn has_broken_output_limit(
    replica: &mut Replica,
    history: &History,
    conn: &Conn,
    config: &Config,
) -> bool {
    let limit = config.client_output_buffer_limit.replica;
    let hard_bytes = match limit.hard_bytes {
        0 => 0,
        bytes => bytes.max(Replication::backlog_size_bytes(config)),
    };
    let owed_bytes = replica.owed_bytes(history, &conn.reply);
    OutputLimit { hard_bytes, ..limit }.is_broken_by(owed_bytes, &mut replica.over_soft_limit_since)
}
